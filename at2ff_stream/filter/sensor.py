"""Repairing a sensor's defects, by thresholds that follow the data's own noise."""

import numpy as np

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.filter.scale import Scale
from at2ff_stream.filter.settings import Settings
from at2ff_stream.filter.survey import Finding

_CROWDED = 0.015  # spikes for each sample


class SensorRepair:
    def __init__(self, lane: Lane, settings: Settings, invalid: float | None, defects: Plane | None) -> None:
        self._lane, self._settings, self._invalid, self._defects = lane, settings, invalid, defects

    def has_known(self, source: Plane) -> bool:
        return self._defects is not None or self._invalid is not None or source.dtype.kind == "f"

    def repair_known(self, scale: Scale, source: Plane, out: Plane) -> None:
        """Mapped defects, holes, NaN and infinity."""
        flags = self._lane.scratch("flags", np.uint8)
        step = steps.Known(self._defects is not None, self._invalid is not None, self._invalid or 0)
        mapped = self._lane.scratch("spot flags", np.uint8) if self._defects is None else self._defects
        self._lane.run(step, source, mapped, out=flags)
        self._fill(scale, source, flags, self._settings.hole_size, out)

    def repair_found(self, finding: Finding, scale: Scale, spot_size: int, source: Plane, out: Plane) -> None:
        """Where defects are rare, more of what stands out is the scene, so more evidence is asked for."""
        lane, settings, common = self._lane, self._settings, finding.is_noisy
        single = (4.5 if common else 10) * scale.noise
        spot = 12 * scale.noise if common else max(20 * scale.noise, 100 * scale.level)
        single, spot = (scale.threshold(floor / settings.sensitivity) for floor in (single, spot))
        flags, crowded = lane.scratch("flags", np.uint8), finding.rate > _CROWDED
        if crowded:
            lane.run(steps.Deviants(single, True, True, *settings.sides), source, out=flags)
            source, noisier = lane.scratch("first look", source.dtype), source
            self._fill(scale, noisier, flags, spot_size + 2, source)
        lane.run(steps.Deviants(single, False, not common, *settings.sides), source, out=flags)
        if spot_size > 1:
            flags, singles = lane.scratch("spot flags", np.uint8), flags
            lane.run(steps.Spots(spot_size, spot, *settings.sides), source, singles, out=flags)
        self._fill(scale, source, flags, spot_size + 2, out)

    def _fill(self, scale: Scale, source: Plane, flags: Plane, widest: int, out: Plane) -> None:
        step: steps.Step = steps.Fill3(self._settings.epsilon2, 0.5, 10, scale.typical, 0, 0, 0)
        if self._invalid is not None:
            step = steps.Pick(self._invalid, widest, (widest + 1) // 2)
        self._lane.run(step, source, flags, out=out)
