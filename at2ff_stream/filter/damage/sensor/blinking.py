"""Blinking pixels as a kind of damage. They are learned from a measurement's first frames, and then always replaced."""

from collections.abc import Mapping

import numpy as np

from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.case import Case, Proposal
from at2ff_stream.filter.damage.effort import Budget
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.kind import Damage, InSteps, Look, Repaired
from at2ff_stream.filter.damage.sensor.blink_meter import FEWEST_FRAMES, BlinkMeter
from at2ff_stream.filter.damage.sensor.repair import fill_flagged
from at2ff_stream.filter.pictures.picture import WorkPicture
from at2ff_stream.filter.pictures.regions import Region
from at2ff_stream.filter.timeline import References
from at2ff_stream.settings.fields import Settings

Pixels = Mapping[Region, tuple[Array, Array]]  # rows and columns, by the plane that they are in

_FRAMES_TO_SETTLE = 48
_MOST_SAMPLES = 1 << 24  # of a plane. Its sums take 24 bytes for each


class BlinkingPixels(Damage[Pixels, Pixels]):
    needs_every_frame = True

    def __init__(self, picture: WorkPicture) -> None:
        super().__init__(picture)
        self._plane = picture.planes[0]
        self._first: Array | None = None  # a single picture should not pay for the sums
        self._meter: BlinkMeter | None = None
        self._verdict: InSteps[tuple[Array, Array]] | None = None  # while it is being worked out
        self._found: Pixels | None = None
        self._is_settled = False
        self._flags: tuple[object, Array, Plane] | None = None  # the finding, its mask, and that in the backend

    @classmethod
    def applies_to(cls, picture: WorkPicture) -> bool:
        is_a_sensors_own = picture.has_sensor_samples and picture.role.is_measurement and picture.model == "grey"
        height, width = picture.shape
        is_wanted = picture.settings.temporal and picture.role.invalid is None and height * width <= _MOST_SAMPLES
        return is_a_sensors_own and is_wanted

    def measure(self, look: Look) -> Pixels | None:
        """Each call adds a frame, or takes one step towards a verdict. It returns None while it has no news."""
        if self._is_settled:
            return self._found
        if self._verdict:
            return self._advance(self._verdict)
        frame = self._plane.lane.peek(self._plane.source)
        if self._first is None:
            self._first = frame.copy()
            return None
        meter = self._meter = self._meter or BlinkMeter(self._first)
        frames_before = meter.frames
        meter.add(frame)
        if frames_before < meter.frames and meter.frames in (FEWEST_FRAMES, _FRAMES_TO_SETTLE):
            self._verdict = meter.blinking_pixels()
        return None

    def _advance(self, verdict: InSteps[tuple[Array, Array]]) -> Pixels | None:
        try:
            next(verdict)
        except StopIteration as end:
            self._verdict, self._found = None, {self._plane.region: end.value}
            if self._meter and self._meter.frames >= _FRAMES_TO_SETTLE:
                self._is_settled, self._meter, self._first = True, None, None
            return self._found
        return None

    def glance_interval(self, evidence: Evidence) -> int | None:
        return None if self._is_settled else 1

    @classmethod
    def propose(cls, case: Case) -> Proposal | None:
        """What a stream has once learned outlasts its evidence."""
        looks = case.evidence.looks(cls)
        newest = {region: pixels for picture in looks[-1] for region, pixels in picture.items()} if looks else None
        found = case.earlier.get(cls, {}) if newest is None else newest
        return Proposal(found, frozenset(["blinking"]), comes_before_copies=True) if _count(found) else None

    def repair(self, references: References, finding: Pixels, budget: Budget) -> Repaired | None:
        plane = self._plane
        pixels = finding.get(plane.region)
        if pixels is None or not len(pixels[0]):
            return None
        if self._flags is None or self._flags[0] is not pixels:
            mask = np.zeros(plane.region.shape, bool)
            mask[pixels] = True
            self._flags = pixels, mask, plane.lane.upload("blinking", mask * np.uint8(255))
        _, mask, flags = self._flags
        filled = plane.lane.scratch("without blinking", plane.source.dtype)
        fill_flagged(plane, self.settings, plane.source, flags, 1, out=filled)
        plane.replace_source(filled)
        return Repaired(certain=mask)

    def mark_fixed_defects(self, finding: Pixels, repaired: Array, known: Array) -> None:
        if self._plane.region in finding:
            known[finding[self._plane.region]] = True

    @classmethod
    def amounts(cls, evidence: Evidence, finding: Pixels) -> dict[str, float]:
        return {"blinking": _count(finding)}

    @classmethod
    def reason(cls, evidence: Evidence, finding: Pixels, settings: Settings) -> str:
        return "Single pixels vary far more from frame to frame than any of their neighbours."


def _count(pixels: Pixels) -> int:
    return sum(len(rows) for rows, _ in pixels.values())
