"""Repairing a sensor's defects, by thresholds that follow the data's own noise."""

import dataclasses
import math

import numpy as np

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.filter.repairs.base import Repair, Task
from at2ff_stream.filter.role import Role
from at2ff_stream.filter.scale import Scale
from at2ff_stream.filter.tuning import CROWDED_RATE, OPTICS, SENSOR
from at2ff_stream.settings.fields import Settings


class _Filling(Repair):
    def _fill(self, task: Task, source: Plane, flags: Plane, widest: int, out: Plane) -> None:
        step: steps.Step = steps.Fill3(epsilon=self._settings.epsilon2, corner=0.5, fallback=task.scale.typical)
        if self._role.invalid is not None:
            step = steps.HoleFill(invalid=self._role.invalid, size=widest, reach=(widest + 1) // 2)
        self._lane.run(step, source, flags, out=out)


class KnownDefectRepair(_Filling):
    """Mapped defects, holes, NaN and infinity."""

    def __init__(self, lane: Lane, settings: Settings, role: Role, defects: Plane | None) -> None:
        super().__init__(lane, settings, role)
        self._defects = defects

    def applies_to(self, source: Plane) -> bool:
        return self._defects is not None or self._role.invalid is not None or source.dtype.kind == "f"

    def __call__(self, task: Task, out: Plane) -> None:
        flags, invalid = self._lane.scratch("flags", np.uint8), self._role.invalid
        step = steps.Known(mapped=self._defects is not None, has_invalid=invalid is not None, invalid=invalid or 0)
        mapped = self._lane.scratch("spot flags", np.uint8) if self._defects is None else self._defects
        self._lane.run(step, task.source, mapped, out=flags)
        self._fill(task, task.source, flags, self._settings.hole_size, out)


class SensorRepair(_Filling):
    """Hot pixels, spots and tracks, with their halos."""

    def __call__(self, task: Task, out: Plane) -> None:
        lane, settings, optics, (bright, dark) = self._lane, self._settings, task.optics, self._settings.sides
        size = settings.spot_size or (self._role.spot_size if optics.spots else 1)
        has_subject, is_common = optics.subject > 0 and size == 1, optics.has_many_defects
        pixel, spot, track, halo = self._floors(task.scale, is_common and not has_subject)
        # Any lower, and the shoulders of the subject's own peaks would be lost in the noise.
        faintest = OPTICS.shoulder * optics.subject * task.scale.noise / settings.sensitivity
        source, flags = task.source, lane.scratch("flags", np.uint8)
        hot = steps.HotPixels(
            floor=max(pixel, task.scale.threshold(faintest) * has_subject),
            crowded=0,
            wary=not is_common,
            softness=optics.softness,
            calm=task.scale.threshold(
                math.inf if size > 1 or (optics.spots and is_common) else SENSOR.span * task.scale.noise
            ),
            bright=bright,
            dark=dark,
        )
        if task.candidates.rate > CROWDED_RATE:
            lane.run(dataclasses.replace(hot, crowded=1, wary=1), source, out=flags)
            source = lane.scratch("first look", source.dtype)
            self._fill(task, task.source, flags, size + 2, source)
        lane.run(hot, source, out=flags)
        wider: list[steps.Step] = []
        if size > 1:
            wider.append(steps.Spots(size=size, floor=spot, bright=bright, dark=dark))
        has_tracks = bright and (settings.tracks or (optics.tracks and self._role.spot_size > 1))
        is_wary = has_subject and not settings.tracks
        if has_tracks:
            softness = OPTICS.narrowest * (1 if is_wary else 3)
            wider.append(steps.Tracks(floor=track, softness=softness, margin=2 * task.scale.noise))
        if wider:  # a track's halo lies across whatever it has crossed
            calm = task.scale.threshold(math.inf if has_tracks and not is_wary else SENSOR.calm * task.scale.noise)
            wider += [steps.Halos(floor=halo, calm=calm, bright=bright, dark=dark)] * (1 if is_wary else 2)
        for turn, step in enumerate(wider):
            flags, so_far = lane.scratch("flags" if turn % 2 else "spot flags", np.uint8), flags
            lane.run(step, source, so_far, out=flags)
        self._fill(task, source, flags, size + 2, out)

    def _floors(self, scale: Scale, common: bool) -> list[float]:
        """For a pixel, a spot, a track and a halo."""
        pixel = (SENSOR.common_pixel if common else SENSOR.rare_pixel) * scale.noise
        rare_spot = max(SENSOR.rare_spot * scale.noise, SENSOR.rare_spot_levels * scale.level)
        spot = SENSOR.common_spot * scale.noise if common else rare_spot
        floors = pixel, spot, SENSOR.track * scale.noise, SENSOR.halo * scale.noise
        return [scale.threshold(floor / self._settings.sensitivity) for floor in floors]
