"""Smoothing away what a codec has spread around damage. The repairs of impulses and of specks both use it."""

import math
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Later, Plane
from at2ff_stream.filter.pictures.plane import WorkPlane

_DETAIL_ROWS = 16
_FINE_CHROMA = 0.6  # levels of detail, from which smoothing would take more than noise


class SmoothingParams(NamedTuple):
    """What `steps.Dering` is made from."""

    sigma: float  # the size of the errors at full energy, in 8-bit levels
    base: float  # the energy that every sample has
    half_energy: float
    soften: float  # the share of the way to the neighbours' mean
    side: float  # the weights of a neighbour 1, 1.4 and 2 pixels away, against the sample's own 1
    corner: float
    far: float
    past: float  # the weight of the previous frame
    unlike: float  # what the previous frame's squared distance counts for, against that of the errors
    drift: float  # what its squared mean difference counts for
    follow: float  # the share of that difference by which it is shifted


def dering(
    plane: WorkPlane, params: SmoothingParams, source: Plane, energy: Plane, previous: Plane | None, out: Plane
) -> None:
    """Smooths `source` as far as `energy` says that damage was removed nearby. `previous` is the last frame's result.

    The factors that turn the parameters into the step's whole numbers were chosen on four of the training's clips.
    """
    level = plane.scale.level
    total = 1 + 4 * (params.side + params.corner + params.far)
    step = steps.Dering(
        reach=3 * params.sigma * level,
        base=round(params.base),
        half_energy=params.half_energy,
        soften=round(64 * params.soften),
        own=round(256 / total),
        side=round(256 * params.side / total),
        corner=round(256 * params.corner / total),
        far=round(256 * params.far / total),
        past=0 if previous is None else round(36 * params.past / (total + params.past)),
        unlike=round(30 * math.sqrt(params.unlike)),
        drift=round(7.2 * math.sqrt(params.drift)),
        follow=round(256 / 9 * params.follow),
        high=plane.scale.white,
        least=3 * level // 4,
    )
    plane.lane.run(step, source, energy, source if previous is None else previous, out=out)


class ChromaDetail:
    """Tells whether a chroma plane is too fine to smooth. It goes by the last frame, so a GPU is not waited for."""

    def __init__(self, plane: WorkPlane) -> None:
        self._plane = plane
        self._rows: list[Later] | None = None

    def is_fine(self, samples: Plane) -> bool:
        """Whether the samples lie far from the mean of their four neighbours, along some rows."""
        if min(samples.shape) < 3:
            return True
        height = samples.shape[0]
        apart = 2 * (height // (2 * _DETAIL_ROWS)) + 1  # odd, unlike a codec's blocks
        last_rows = self._rows
        self._rows = [self._plane.lane.fetch(samples[y : height - 2 + y : apart]) for y in range(3)]

        above, own, below = (rows().astype(np.float32) for rows in last_rows or self._rows)
        around = (above[:, 1:-1] + below[:, 1:-1] + own[:, :-2] + own[:, 2:]) / 4
        return float(abs(own[:, 1:-1] - around).mean()) > _FINE_CHROMA * self._plane.scale.level
