"""Repairing exact impulses: samples that are known to be lost, among samples known to be good."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.filter.plan import Noise
from at2ff_stream.filter.repairs.base import Repair, Task
from at2ff_stream.filter.repairs.candidates import Candidates, company_limits, densities
from at2ff_stream.filter.repairs.outliers import OutlierRepair
from at2ff_stream.filter.repairs.sensor import SensorRepair
from at2ff_stream.filter.tuning import EXACT_CHANCE, POLISH, SWEEP_PAIR, SWEEPS
from at2ff_stream.settings.fields import Settings


class ExactRepair(Repair):
    """Flags, fills and refines; then takes detail from another colour and from the previous frame."""

    _draft: tuple[Candidates, "_Rebuilt"] | None = None

    def draft(self, task: Task, out: Plane) -> None:
        """The result without guides. The work is kept for the repair itself."""
        self._draft = task.candidates, self._rebuilt(task)
        self._draft[1].write(out)

    def __call__(self, task: Task, out: Plane) -> None:
        rebuilt = self._draft[1] if self._draft and self._draft[0] is task.candidates else self._rebuilt(task)
        self._draft = None
        result = self._lane.scratch("draft", out.dtype) if task.candidates.noise.has_strays else out
        rebuilt.write(result, [plane for plane in (task.guide, task.previous) if plane is not None])
        if task.candidates.noise.has_strays:
            strays = (SensorRepair if self._role.measured else OutlierRepair)(self._lane, self._settings, self._role)
            candidates = Candidates(Noise("outliers"), task.candidates.gate)
            strays(dataclasses.replace(task, source=result, candidates=candidates), out)

    def _rebuilt(self, task: Task) -> "_Rebuilt":
        scale, (pepper, salt) = task.scale, task.candidates.noise.levels
        if self._role.measured:  # the sample that the scale comes from may lack the ends
            scale = dataclasses.replace(scale, black=min(scale.black, pepper), white=max(scale.white, salt))
        return _Rebuilt(self._lane, self._settings, dataclasses.replace(task, scale=scale))


class _Rebuilt:
    """One plane: flagged on creation, then rebuilt and stored by `write`."""

    def __init__(self, lane: Lane, settings: Settings, task: Task) -> None:
        source, candidates, scale, (low, high) = task.source, task.candidates, task.scale, task.candidates.noise.levels
        self._lane, self._source, self._type = lane, source, source.dtype
        local, (pepper, salt) = densities(candidates)
        density = min(pepper + salt, 0.999)
        limits = company_limits(EXACT_CHANCE / settings.sensitivity**4)[np.ceil(local * 1000).astype(int)]
        # A level that is far rarer than the other is the picture's own.
        bright, dark = settings.sides
        detect = steps.Impulses(
            pepper=low, salt=high, bright=bright and 50 * salt >= pepper, dark=dark and 50 * pepper >= salt
        )
        self._flags = lane.scratch("flags", np.uint8)
        lane.run(detect, source, lane.upload("gate", limits & candidates.gate), out=self._flags)

        # Past this half size, a window with no good sample is no longer chance.
        densest = min(float(local.max()) * density / max(pepper, salt, 1e-9), 0.999)
        reach = math.ceil((math.sqrt(math.log(EXACT_CHANCE) / math.log(max(densest, 1e-6)) + 1) - 1) / 2) + 1
        strides = () if task.is_light else next(row[1] for row in SWEEPS if density <= row[0])
        fill = steps.Fill5 if density > 0.75 else steps.Seed if strides else steps.Fill3
        self._fill = fill(epsilon=2 * settings.epsilon2, corner=0.25, reach=reach, vote=1, pepper=low, salt=high)
        self._wide = source.dtype == np.uint8 and len(strides) > 1
        unit = 256 if self._wide else 1
        self._terms = terms = {
            "per_level": 1 / (scale.level * unit),
            "low": scale.black * unit,
            "high": scale.white * unit,
        }
        tension = max(0.0, 1.5 * density - 0.55)  # curvature alone overshoots across wide gaps
        self._sweeps = [steps.Refine(**terms, stride=stride, tension=tension) for stride in strides]
        self._polish: list[steps.Step] = []
        if settings.preset == "best" and not task.is_light:
            _, pairs, fours, sixes = next(row for row in POLISH if density <= row[0])
            self._polish += [steps.Refine(**terms, stride=s, tension=tension) for s in SWEEP_PAIR * pairs]
            fit = terms | {"stride": 0.7, "doubt": 0.8, "ridge": 0.02 + 0.15 * density}
            self._polish += [steps.Regress4(**fit)] * fours + [steps.Regress6(**fit)] * sixes

    @functools.cached_property
    def _rebuilt(self) -> Plane:
        return self._rebuild(self._source, "rebuilt")

    @functools.cached_property
    def _result(self) -> Plane:
        return self._sweep(self._rebuilt, self._polish, "polished")

    def _borrow(self, guide: Plane, result: Plane) -> None:
        """Takes detail from a guide, where that is like this plane."""
        echo = self._rebuild(guide, "echo")
        inputs = self._result, self._flags, self._rebuilt, echo, self._widened(guide)
        self._lane.run(steps.GuidedFill(**self._terms), *inputs, out=result)
        self._result = result

    def write(self, out: Plane, guides: Sequence[Plane] = ()) -> None:
        """`guides` are another colour of this frame, or the previous frame; the last has the last word."""
        if len(guides) == len(self._sweeps) == 1 and not self._polish:  # the impulses are few
            filled = self._lane.scratch("filled", self._type)
            self._lane.run(self._fill, self._source, self._flags, out=filled)
            step = steps.GuidedRefine(**vars(self._sweeps[0]))
            self._lane.run(step, filled, self._flags, guides[0], out=out)
            return
        for to_go, guide in enumerate(guides, 1 - len(guides)):
            direct = not (to_go or self._wide)
            self._borrow(
                guide, out if direct else self._lane.scratch("guided" if to_go else "spare", self._result.dtype)
            )
        if self._wide:
            self._lane.run(steps.Narrow(), self._result, out=out)
        elif self._result is not out:
            self._lane.copy(self._result, out)

    def _widened(self, plane: Plane) -> Plane:
        if not self._wide:
            return plane
        wide = self._lane.scratch("wide", np.uint16)
        self._lane.run(steps.Widen(), plane, out=wide)
        return wide

    def _rebuild(self, plane: Plane, name: str) -> Plane:
        filled = self._lane.scratch("filled" if self._sweeps else name, self._type)
        self._lane.run(self._fill, plane, self._flags, out=filled)
        return self._sweep(self._widened(filled), self._sweeps, name)

    def _sweep(self, plane: Plane, sweeps: Sequence[steps.Step], name: str) -> Plane:
        """Runs the sweeps back and forth between two scratch planes, so as to end in `name`."""
        for to_go, sweep in enumerate(sweeps, 1 - len(sweeps)):
            plane, before = self._lane.scratch("spare" if to_go % 2 else name, plane.dtype), plane
            self._lane.run(sweep, before, self._flags, out=plane)
        return plane
