"""Repairing exact impulses: samples that are known to be lost, among samples that are known to be good.

They are flagged, filled, and refined in sweeps. Then they take detail from another colour and from the previous frame.
The counts of sweeps were chosen on Set12.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import pool_3x3, totals
from at2ff_stream.filter.damage.impulses.located import Located, company_limits
from at2ff_stream.filter.pictures.plane import WorkPlane
from at2ff_stream.settings.fields import Settings

# A kept impulse costs thousands of times what a repair does, so true black and white must be this sure.
_CHANCE = 1e-6
_RAREST_LEVEL = 50  # a level that is so many times rarer than the other is the picture's own
_FEWEST_CHANCES = 64  # that a density is worked out from. A few would give any density at all
_NO_GOOD_SAMPLE = 0.97  # the sum of both levels' densities

_LONG_AND_SHORT = 1.8, 0.55  # strides that converge faster in turn than even ones do
_STRIDES_UP_TO_DENSITY = {
    0.15: (1.1,),
    0.6: (1.4, 0.9),
    0.8: (1.7, 0.6, 1.7, 0.6, 0.9),
    1: (*_LONG_AND_SHORT * 4, 0.9),
}


class _Polish(NamedTuple):
    """What preset `best` adds, up to a density."""

    density: float
    pairs_of_sweeps: int
    regressions_from_4_pairs: int
    regressions_from_6_pairs: int


_POLISHES = (
    _Polish(0.03, 0, 0, 2),
    _Polish(0.15, 0, 1, 2),
    _Polish(0.4, 1, 1, 1),
    _Polish(0.6, 3, 1, 1),
    _Polish(0.8, 5, 1, 1),
    _Polish(1, 14, 0, 1),
)


class _Densities(NamedTuple):
    by_cell: Array  # of the commoner level
    pepper: float  # where the impulses lie
    salt: float

    @property
    def total(self) -> float:
        return min(self.pepper + self.salt, 0.999)


def _densities(located: Located) -> _Densities:
    assert located.at_levels is not None
    counts = located.at_levels()
    if not located.gate.all():
        counts = counts * (located.gate > 0)[..., None]
    peppers, salts, pepper_chances, salt_chances = totals(counts)
    pepper, salt = peppers / max(pepper_chances, _FEWEST_CHANCES), salts / max(salt_chances, _FEWEST_CHANCES)
    # Impulses on a black or a white ground leave no sample between the levels. The commoner level is then the picture.
    is_on_a_level = pepper + salt > _NO_GOOD_SAMPLE and not 0.5 < pepper / max(salt, 1e-9) < 2
    if is_on_a_level:
        pepper = salt = min(pepper, salt)
    overall = max(pepper, salt)

    # Lettering raises the count of one level in a cell, and noise of both levels raises both.
    has_both_levels = min(pepper, salt) > 0.5 * overall
    pepper_by_cell = counts[..., 0] / np.maximum(counts[..., 2], _FEWEST_CHANCES)
    salt_by_cell = counts[..., 1] / np.maximum(counts[..., 3], _FEWEST_CHANCES)
    by_cell = (np.minimum if has_both_levels else np.maximum)(pepper_by_cell, salt_by_cell)
    # A cell at the rim of a noisy patch is as dense as its neighbours, in the part of it that is noisy.
    nearby = pool_3x3(by_cell, np.maximum)
    is_denser = nearby > 1.5 * overall + 0.015
    if is_denser.any():
        around_an_impulse = float(np.vdot(by_cell, counts[..., 0] + counts[..., 1])) / max(peppers + salts, 1)
        boost = max(1.0, around_an_impulse / overall)
        pepper, salt = pepper * boost, salt * boost
    return _Densities(np.where(is_denser, nearby, overall), pepper, salt)


class ExactRepair:
    """For one plane of one frame. The impulses are flagged when it is made, and `write` may be called twice."""

    def __init__(self, plane: WorkPlane, settings: Settings, located: Located, is_light: bool) -> None:
        self._lane = plane.lane
        self._source = plane.source
        densities = _densities(located)
        self._flags = self._flag(settings, located, densities)

        density = densities.total
        strides = () if is_light else next(one for most, one in _STRIDES_UP_TO_DENSITY.items() if density <= most)
        self._fill = _fill_step(settings, located, densities, is_refined=bool(strides))
        # Several sweeps need fractions of a level, so 8 bits are widened to 16 for them.
        self._is_widened = plane.source.dtype == np.uint8 and len(strides) > 1
        self._per_level = 1 / (plane.scale.level * (256 if self._is_widened else 1))
        self._sweeps = self._refinements(strides, density)
        self._polish = self._polish_steps(density) if settings.preset == "best" and not is_light else []

    def _flag(self, settings: Settings, located: Located, densities: _Densities) -> Plane:
        """A sample at a level is an impulse, unless more of its kind surround it than the local density explains."""
        pepper, salt = located.noise.levels
        bright, dark = settings.sides
        step = steps.Impulses(
            pepper=pepper,
            salt=salt,
            bright=bright and _RAREST_LEVEL * densities.salt >= densities.pepper,
            dark=dark and _RAREST_LEVEL * densities.pepper >= densities.salt,
        )
        limits = company_limits(_CHANCE / settings.sensitivity**4)[np.ceil(densities.by_cell * 1000).astype(int)]
        flags = self._lane.scratch("flags", np.uint8)
        self._lane.run(step, self._source, self._lane.upload("gate", limits & located.gate), out=flags)
        return flags

    def _refinements(self, strides: Sequence[float], density: float) -> list[steps.Refine]:
        tension = max(0.0, 1.5 * density - 0.55)  # curvature alone overshoots across wide gaps
        return [steps.Refine(per_level=self._per_level, stride=stride, tension=tension) for stride in strides]

    def _polish_steps(self, density: float) -> list[steps.Step]:
        polish = next(polish for polish in _POLISHES if density <= polish.density)
        regression = {"per_level": self._per_level, "stride": 0.7, "doubt": 0.8, "ridge": 0.02 + 0.15 * density}
        return [
            *self._refinements(_LONG_AND_SHORT * polish.pairs_of_sweeps, density),
            *[steps.Regress4(**regression)] * polish.regressions_from_4_pairs,
            *[steps.Regress6(**regression)] * polish.regressions_from_6_pairs,
        ]

    @functools.cached_property
    def _rebuilt(self) -> Plane:
        return self._rebuild(self._source, "rebuilt")

    @functools.cached_property
    def _polished(self) -> Plane:
        return self._sweep(self._rebuilt, self._polish, "polished")

    def write(self, out: Plane, guides: Sequence[Plane] = ()) -> None:
        """`guides` lend their detail: another colour of this frame, or the previous frame. The last counts most."""
        lane = self._lane
        if len(guides) == len(self._sweeps) == 1 and not self._polish:  # the impulses are few, so one step does it
            filled = lane.scratch("filled", self._source.dtype)
            lane.run(self._fill, self._source, self._flags, out=filled)
            lane.run(steps.GuidedRefine(**vars(self._sweeps[0])), filled, self._flags, guides[0], out=out)
            return

        result = self._polished
        for number, guide in enumerate(guides, 1):
            if number < len(guides):
                guided = lane.scratch("guided", result.dtype)
            else:
                guided = lane.scratch("spare", result.dtype) if self._is_widened else out
            # What the guide loses when it is rebuilt with the same samples missing is the detail to add.
            rebuilt_guide = self._rebuild(guide, "echo")
            inputs = result, self._flags, self._rebuilt, rebuilt_guide, self._widened(guide)
            lane.run(steps.GuidedFill(per_level=self._per_level), *inputs, out=guided)
            result = guided

        if self._is_widened:
            lane.run(steps.Narrow(), result, out=out)
        elif result is not out:
            lane.copy(result, out)

    def _widened(self, plane: Plane) -> Plane:
        if not self._is_widened:
            return plane
        wide = self._lane.scratch("wide", np.uint16)
        self._lane.run(steps.Widen(), plane, out=wide)
        return wide

    def _rebuild(self, plane: Plane, name: str) -> Plane:
        """Fills and refines the flagged samples of a plane, into the scratch plane of that name."""
        filled = self._lane.scratch("filled" if self._sweeps else name, self._source.dtype)
        self._lane.run(self._fill, plane, self._flags, out=filled)
        return self._sweep(self._widened(filled), self._sweeps, name)

    def _sweep(self, plane: Plane, sweeps: Sequence[steps.Step], name: str) -> Plane:
        """Runs the sweeps back and forth between two scratch planes, so as to end in the one of that name."""
        for done, sweep in enumerate(sweeps, 1):
            swept = self._lane.scratch("spare" if (len(sweeps) - done) % 2 else name, plane.dtype)
            self._lane.run(sweep, plane, self._flags, out=swept)
            plane = swept
        return plane


def _fill_step(settings: Settings, located: Located, densities: _Densities, is_refined: bool) -> steps.Fill3:
    commoner = max(densities.pepper, densities.salt, 1e-9)
    densest = min(float(densities.by_cell.max()) * densities.total / commoner, 0.999)
    # In a window of more samples than this, it is no longer chance if none is good.
    most_samples = math.log(_CHANCE) / math.log(max(densest, 1e-6))
    reach = math.ceil((math.sqrt(most_samples + 1) - 1) / 2) + 1

    step_class = steps.Fill5 if densities.total > 0.75 else steps.Seed if is_refined else steps.Fill3
    pepper, salt = located.noise.levels
    return step_class(epsilon=2 * settings.epsilon2, corner=0.25, reach=reach, vote=1, pepper=pepper, salt=salt)
