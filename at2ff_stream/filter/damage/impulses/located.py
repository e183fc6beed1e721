"""What kind of impulses a plane has, and where they lie in the frame at hand."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from at2ff_stream.backends.protocol import Later
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL
from at2ff_stream.filter.cells import local_rate, pool_3x3
from at2ff_stream.filter.damage.impulses.spikes import Ringing, ask_for_levels, ask_for_ringing
from at2ff_stream.filter.pictures.plane import WorkPlane
from at2ff_stream.filter.pictures.role import Levels

ImpulseForm = Literal["exact", "outliers", "compressed"]

_LEAST_SHARE = 0.1  # of the usual count around a spike, for a cell to be worked on
_NEARLY_ALL = 0.8  # with this share of the cells open, the gaps are chance, or texture that hides spikes
_SPARSE_COUNT, _NEARLY_ALL_IF_SPARSE = 12, 0.5  # with fewer spikes than this around each, that share is enough
_CROWDED_RATE = 0.015  # spikes for each sample, above which noise hides some of itself


@dataclass(frozen=True)
class ImpulseNoise:
    """The noise of one plane throughout a shot."""

    form: ImpulseForm
    levels: Levels = (0, 0)  # of exact impulses
    has_strays: bool = False  # beside exact impulses, noise at other values
    at_ends: bool = False  # it lies near black and white
    heavy_grain: float = 0  # by how many 8-bit levels the ordinary noise around it exceeds that of usual footage


@dataclass(frozen=True, eq=False)
class Located:
    """That noise in one frame."""

    noise: ImpulseNoise
    gate: Array  # 255 for each cell to work on, and 0 for the others
    rate: float = 0.0  # spikes for each sample of those cells
    # The rest is asked for ahead, if the form of the noise needs it, so that a GPU is waited for only once.
    ringing: Callable[[], Ringing] = Ringing
    cell_samples: Later | None = None  # one sample of each cell
    at_levels: Later | None = None

    @property
    def is_crowded(self) -> bool:
        return self.rate > _CROWDED_RATE


def locate(plane: WorkPlane, noise: ImpulseNoise, is_everywhere: bool) -> Located | None:
    """None if this frame has no spikes."""
    counts = plane.spike_counts
    if not (is_everywhere or counts.any()):
        return None
    nearby = pool_3x3(counts)
    usual = float(np.vdot(nearby, counts.astype(np.float64))) / max(int(counts.sum()), 1)
    is_open = nearby >= max(1, _LEAST_SHARE * usual)
    if is_everywhere or is_open.mean() > (_NEARLY_ALL_IF_SPARSE if usual < _SPARSE_COUNT else _NEARLY_ALL):
        is_open[...] = True
    open_area = math.prod(plane.region.shape) * float(is_open.mean())
    located = Located(noise, is_open.view(np.uint8) * np.uint8(255), local_rate(counts, open_area))

    if noise.form == "exact":
        return replace(located, at_levels=ask_for_levels(plane, noise.levels))
    if noise.form == "compressed":
        ringing = functools.cache(ask_for_ringing(plane))
        return replace(located, ringing=ringing, cell_samples=plane.lane.fetch(plane.source[::CELL, ::CELL]))
    return located


@functools.cache
def company_limits(chance: float) -> Array:
    """For each density in thousandths: the count of like samples in 5x5 that noise reaches with under that chance."""
    neighbours = 24
    density = np.arange(1001)[:, None] / 1000
    counts = np.arange(neighbours + 1)
    ways = np.array([math.comb(neighbours, int(count)) for count in counts])
    exactly = ways * density**counts * (1 - density) ** (neighbours - counts)
    at_least = np.cumsum(exactly[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.count_nonzero(at_least >= chance, axis=1), np.uint8)
