"""Smoothing the ringing that compression has spread around impulses, once the impulses themselves are filled.

The parameters were fitted on the clips that `outliers.py` tells of, and chroma's then adjusted on the benchmark's.
"""

import math
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array, distance
from at2ff_stream.filter.damage.impulses.located import Located
from at2ff_stream.filter.damage.smoothing import ChromaDetail, SmoothingParams, dering
from at2ff_stream.filter.pictures.plane import WorkPlane
from at2ff_stream.settings.fields import Settings

_ENERGY_PER_LEVEL, _ENERGY_KEPT = 0.7, 0.3  # of what was removed in this frame; of the last frame's energy
_DESPECKLE_FLOOR = 6  # 8-bit levels
_DESPECKLE_RATE = 0.008  # spikes for each sample. Under it, the floor rises in proportion
_CUT_CHANGE = 12  # levels by which the median sample changes at a cut
_FLOOR_AT_A_CUT = 3  # times the usual one
_SOFTENING = 80  # at light effort: levels towards the median, times the root of the rate

# `sigma` is for a roughness of 1.
_LUMA = SmoothingParams(
    sigma=6.3,
    base=0,
    half_energy=30,
    soften=0.2,
    side=1,
    corner=0.35,
    far=0.35,
    past=15,
    unlike=0.048,
    drift=1.9,
    follow=0.55,
)
# `corner`, `far` and `past` are for a rate of _CHROMA_RATE, and follow the rate up to _MOST_CHROMA_RATE times that.
_CHROMA = SmoothingParams(
    sigma=5.5,
    base=52,
    half_energy=150,
    soften=0.7,
    side=0.6,
    corner=3.2,
    far=4,
    past=30,
    unlike=0.0024,
    drift=1,
    follow=0,
)
_CHROMA_RATE, _MOST_CHROMA_RATE = 0.009, 1.3
# Black and white impulses only bleach chroma a little, and starve it of bits. Fitted on the training's clips,
# photographs and screens, counting harm five times. `sigma` does not follow the roughness.
_BLEACHED_CHROMA = _CHROMA._replace(sigma=1, base=2500, soften=0.12, side=2.5, past=25, unlike=0.0096, drift=0.22)


class Energy(NamedTuple):
    """What de-ringing luma tells its chroma."""

    located: Located  # luma's impulses
    plane: Plane  # how much was removed near each sample, in this frame or lately


def _for_roughness(params: SmoothingParams, luma: Located) -> SmoothingParams:
    return params._replace(sigma=params.sigma * math.sqrt(luma.ringing().roughness + 0.1))


def soften(plane: WorkPlane, settings: Settings, located: Located, filled: Plane, out: Plane) -> None:
    """For light effort: a bounded step towards the median, in place of de-ringing."""
    bright, dark = settings.sides
    most = plane.scale.threshold(round(_SOFTENING * math.sqrt(located.rate) * plane.scale.level))
    gate = plane.lane.upload("gate", located.gate)
    plane.lane.run(steps.Soften(most=most, bright=bright, dark=dark), filled, gate, out=out)


class Deringer:
    """Smooths one plane as far as impulse energy was removed nearby. It takes frame after frame."""

    def __init__(self, plane: WorkPlane, settings: Settings) -> None:
        self._plane = plane
        self._settings = settings
        self._frames = 0
        self._cell_samples: Array = np.zeros(0)  # of the last frame

    def _scratch(self, name: str, frames_back: int = 0) -> Plane:
        """Frames take turns with two planes of each name, so that the last frame's is still there."""
        dtype = np.uint8 if name == "energy" else self._plane.source.dtype
        return self._plane.lane.scratch(f"{name} {(self._frames - frames_back) % 2}", dtype)

    def room_for_the_fill(self) -> Plane:
        """Where the caller is to put this frame with its impulses filled."""
        return self._scratch("filled")

    def __call__(self, located: Located, previous: Plane | None, out: Plane) -> Energy:
        """`previous` is the last frame's result."""
        plane, lane = self._plane, self._plane.lane
        has_past = previous is not None and self._frames > 0
        filled, energy = self._scratch("filled"), self._scratch("energy")
        removed = lane.scratch("despeckled", filled.dtype)
        lane.run(steps.Removed(), plane.source, filled, out=removed)
        gather = steps.Energy(scale=_ENERGY_PER_LEVEL / plane.scale.level, keep=_ENERGY_KEPT if has_past else 0)
        last_energy = self._scratch("energy", frames_back=1) if has_past else lane.scratch("flags", np.uint8)
        lane.run(gather, removed, last_energy, out=energy)

        despeckled = self._despeckle(located, filled, has_past)
        dering(plane, _for_roughness(_LUMA, located), despeckled, energy, previous, out)
        self._frames += 1
        return Energy(located, energy)

    def _despeckle(self, located: Located, filled: Plane, has_past: bool) -> Plane:
        """Removes the specks on flat ground that dense noise hid from the flags."""
        level, (bright, dark) = self._plane.scale.level, self._settings.sides
        rarity = max(1, _DESPECKLE_RATE / max(located.rate, 1e-6))
        floor = _DESPECKLE_FLOOR * level * rarity / self._settings.sensitivity

        assert located.cell_samples is not None
        last_samples, self._cell_samples = self._cell_samples, located.cell_samples()
        if has_past and np.median(distance(self._cell_samples, last_samples)) >= _CUT_CHANGE * level:
            has_past = False  # all its detail is new, as specks are
            floor *= _FLOOR_AT_A_CUT

        ramp = 1 / (_DESPECKLE_FLOOR * level)
        step = steps.Despeckle(floor=floor, ramp=ramp, has_previous=has_past, bright=bright, dark=dark)
        despeckled = self._plane.lane.scratch("despeckled", filled.dtype)
        last_filled = self._scratch("filled", frames_back=1) if has_past else filled
        self._plane.lane.run(step, filled, last_filled, out=despeckled)
        return despeckled


class ChromaDeringer:
    """An impulse in any of R, G and B bleeds into chroma, too faintly to find. Luma's energy says where."""

    def __init__(self, plane: WorkPlane) -> None:
        self._plane = plane
        self._detail = ChromaDetail(plane)

    def __call__(self, luma: Energy, filled: Plane, previous: Plane | None, out: Plane) -> None:
        lane, (height, width) = self._plane.lane, self._plane.region.shape
        luma_height, luma_width = luma.plane.shape
        subsampled = luma.plane[:: -(-luma_height // height), :: -(-luma_width // width)]
        is_tiny = subsampled.shape != (height, width)  # a field of a very few rows
        is_bleached = luma.located.noise.at_ends
        if is_tiny or (is_bleached and self._detail.is_fine(filled)):
            lane.copy(filled, out)
            return
        energy = lane.scratch("luma's energy", np.uint8)
        lane.copy(subsampled, energy)

        params = _BLEACHED_CHROMA if is_bleached else _for_roughness(_CHROMA, luma.located)
        density = min(luma.located.rate / _CHROMA_RATE, _MOST_CHROMA_RATE)
        params = params._replace(
            # Luma misses most blue impulses, so chroma is smoothed a little all over if the noise is everywhere.
            base=params.base if luma.located.gate.all() else 0,
            corner=params.corner * density,
            far=params.far * density,
            past=params.past * density,
        )
        dering(self._plane, params, filled, energy, previous, out)
