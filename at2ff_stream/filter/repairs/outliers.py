"""Repairing a picture's single samples, at any value."""

import dataclasses
import math

import numpy as np

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.filter import tuning
from at2ff_stream.filter.repairs.base import Repair, Task
from at2ff_stream.filter.repairs.candidates import company_limits


class OutlierRepair(Repair):
    """Flags and fills. Dense noise hides some of itself, so it gets a second look among cleaned neighbours."""

    def __call__(self, task: Task, out: Plane) -> None:
        lane, source, candidates = self._lane, task.source, task.candidates
        if candidates.noise.kind == "compressed":
            looks = [(tuning.COMPRESSED_AT_ENDS if candidates.noise.at_ends else tuning.COMPRESSED_COLOURED, out)]
        elif not task.is_light and candidates.rate > tuning.CROWDED_RATE:
            looks = [(tuning.UNCOMPRESSED, lane.scratch("first look", source.dtype)), (tuning.SECOND_LOOK, out)]
        else:
            looks = [(tuning.UNCOMPRESSED, out)]
        gate, flags = lane.upload("gate", candidates.gate), lane.scratch("flags", np.uint8)
        fill = steps.Fill3(epsilon=self._settings.epsilon2, corner=tuning.OUTLIER_CORNER, vote=1, salt=task.scale.white)
        neighbours, previous = source, source if task.previous is None else task.previous
        for detector, result in looks:
            lane.run(self._fitted(detector, task), neighbours, source, previous, gate, out=flags)
            lane.run(fill, source, flags, out=result)
            neighbours = result
        self._keep_strokes(task, flags, out)

    def _keep_strokes(self, task: Task, flags: Plane, out: Plane) -> None:
        """Noise seldom falls on three joined samples twice. In one frame alone, it takes more company to be sure."""
        limits = company_limits(
            tuning.RANDOM_STROKE_CHANCE if task.candidates.noise.kind == "outliers" else tuning.STROKE_CHANCE
        )
        by_chance = limits[math.ceil(1000 * min(task.candidates.rate, 1))]
        company = max(int(by_chance), tuning.STROKE_COMPANY + 1) if task.earlier is None else tuning.STROKE_COMPANY
        step = steps.KeepStrokes(company=company, tolerance=tuning.STROKE_TOLERANCE * task.scale.level)
        self._lane.run(step, out, flags, task.source, task.source if task.earlier is None else task.earlier, out=out)

    def _fitted(self, detector: tuning.Detector, task: Task) -> steps.Outliers:
        rarity = math.log(0.05 / min(max(task.candidates.rate, 1e-4), 0.05))
        bright, dark = self._settings.sides
        return dataclasses.replace(
            detector.step,
            floor=(detector.step.floor + detector.for_rarity * rarity) * task.scale.level / self._settings.sensitivity,
            salt=task.scale.white,
            doubt=1 if task.previous is None else detector.step.doubt,
            bright=bright,
            dark=dark,
        )
