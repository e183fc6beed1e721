"""Repairing exact impulses: samples that are known to be lost, among samples known to be good."""

import math
from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.filter.scale import Scale
from at2ff_stream.filter.settings import Settings
from at2ff_stream.filter.survey import Finding, Survey, company_limits

# Up to each density, the strides of the refining sweeps. Long and short in turn converge faster than even.
_SWEEPS = (
    (0.15, (1.1,)),
    (0.6, (1.4, 0.9)),
    (0.8, (1.7, 0.6, 1.7, 0.6, 0.9)),
    (1, (*(1.8, 0.55) * 4, 0.9)),
)
# What `best` adds: pairs of sweeps, then regressions from four pairs, and from six.
_POLISH = ((0.03, 0, 0, 2), (0.15, 0, 1, 2), (0.4, 1, 1, 1), (0.6, 3, 1, 1), (0.8, 5, 1, 1), (1, 14, 0, 1))
# A kept impulse costs thousands of times what a repair does, so true black and white must be this sure.
_CHANCE = 1e-6


class ExactRepair:
    """One frame's repair: flagged and rebuilt on creation, then stored by `write`."""

    def __init__(
        self, lane: Lane, settings: Settings, survey: Survey, finding: Finding, scale: Scale, source: Plane
    ) -> None:
        self._lane, self._type = lane, source.dtype
        local, (pepper, salt) = survey.densities(source, finding, scale)
        density = min(pepper + salt, 0.999)
        limits = company_limits(_CHANCE / settings.sensitivity**4)[np.ceil(local * 1000).astype(int)]
        # A level that is far rarer than the other is the picture's own.
        bright, dark = settings.sides
        detect = steps.Impulses(*survey.levels, bright and 50 * salt >= pepper, dark and 50 * pepper >= salt)
        self._flags = lane.scratch("flags", np.uint8)
        lane.run(detect, source, lane.upload("gate", limits & finding.gate), out=self._flags)

        # Past this half size, a window with no good sample is no longer chance.
        densest = min(float(local.max()) * density / max(pepper, salt, 1e-9), 0.999)
        reach = math.ceil((math.sqrt(math.log(_CHANCE) / math.log(max(densest, 1e-6)) + 1) - 1) / 2) + 1
        strides = () if settings.preset == "fast" else next(row[1] for row in _SWEEPS if density <= row[0])
        fill = steps.Fill5 if density > 0.75 else steps.Seed if strides else steps.Fill3
        self._fill = fill(2 * settings.epsilon2, 0.25, reach, 0, 1, *survey.levels)
        self._wide = source.dtype == np.uint8 and len(strides) > 1
        unit = 256 if self._wide else 1
        self._terms = terms = 1 / (scale.level * unit), scale.black * unit, scale.white * unit
        tension = max(0.0, 1.5 * density - 0.55)  # curvature alone overshoots across wide gaps
        self._sweeps = [steps.Refine(*terms, stride, tension) for stride in strides]
        self._rebuilt = self._result = self._rebuild(source, "rebuilt")
        if settings.preset == "best":
            _, pairs, fours, sixes = next(row for row in _POLISH if density <= row[0])
            polish: list[steps.Step] = [steps.Refine(*terms, stride, tension) for stride in (1.8, 0.55) * pairs]
            fit = *terms, 0.7, 0.8, 0.02 + 0.15 * density
            polish += [steps.Regress4(*fit)] * fours + [steps.Regress6(*fit)] * sixes
            self._result = self._sweep(self._rebuilt, polish, "polished")

    def _borrow(self, guide: Plane, result: Plane) -> None:
        """Takes detail from a guide, where that is like this plane."""
        echo = self._rebuild(guide, "echo")
        inputs = self._result, self._flags, self._rebuilt, echo, self._widened(guide)
        self._lane.run(steps.Recall(*self._terms), *inputs, out=result)
        self._result = result

    def write(self, out: Plane, guides: Sequence[Plane] = ()) -> None:
        """`guides` are another colour of this frame, or the previous frame; the last has the last word."""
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
