"""Smoothing the stray colour that a colour sensor's faintest damage, and its ringing, leave all over chroma."""

import numpy as np

from at2ff_stream.filter.damage.smoothing import ChromaDetail, SmoothingParams, dering
from at2ff_stream.filter.pictures.plane import WorkPlane

# Fitted on five of the training's clips. No other frame is used.
_PARAMS = SmoothingParams(
    sigma=2.2,
    base=2500,
    half_energy=150,
    soften=0.25,
    side=1.5,
    corner=1,
    far=1,
    past=0,
    unlike=0.0096,
    drift=0.22,
    follow=0,
)


class StrayColourRepair:
    """For one chroma plane, frame after frame."""

    def __init__(self, plane: WorkPlane) -> None:
        self._plane = plane
        self._detail = ChromaDetail(plane)
        self._no_energy = plane.lane.upload("no energy", np.zeros(plane.region.shape, np.uint8))

    def __call__(self) -> None:
        """Smooths the plane's output, unless it has fine detail."""
        out = self._plane.output()
        if not self._detail.is_fine(out):
            repaired = self._plane.lane.scratch("filled", out.dtype)
            self._plane.lane.copy(out, repaired)
            dering(self._plane, _PARAMS, repaired, self._no_energy, None, out)
