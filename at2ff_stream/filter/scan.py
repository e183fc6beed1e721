"""Scanned film, which is too large or too deep for the networks. They see a small 8-bit picture of it instead."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.list_steps import Reduce, Tone
from at2ff_stream.backends.protocol import Lane, Later, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.evidence.shot import Shapes
from at2ff_stream.filter.evidence.votes import Votes
from at2ff_stream.filter.plan import Plan
from at2ff_stream.filter.plane import PlaneFilter
from at2ff_stream.filter.repairs.enlarge import enlarge
from at2ff_stream.filter.scale import picture_scale
from at2ff_stream.filter.specks import Place, Reference, References, Specks, thumbnails_of
from at2ff_stream.filter.tuning import SCAN
from at2ff_stream.settings.fields import Settings

_MOST_FACTOR, _SAMPLES = 16, 16000
# Cineon's coding, in shares of the range. Only half its toe is taken off, which spares the grain of the blacks.
_WHITE, _DECADE, _TOE = 685 / 1023, 300 / 1023, 0.0108 / 2


class Grade(NamedTuple):
    """Level n stands for the light whose power of `gamma` is n x `step`."""

    gamma: float
    step: float
    log_top: float = 0  # if the scan holds printing density and not light, its largest value

    def curve(self) -> Array:
        light = (self.step * np.arange(256.0)[None]) ** (1 / self.gamma)
        return np.asarray(
            self.log_top * (_WHITE + _DECADE * np.log10(light + _TOE)) if self.log_top else light, np.float32
        )


def grade_for(rows: Array, top: float) -> Grade:
    """One that shows log and linear scans as a print would. It goes in coarse steps, so that it seldom changes."""
    light = np.nan_to_num(rows.astype(np.float64), posinf=0).clip(0)
    black, middle, white = np.percentile(light, (1, 50, 99)).tolist()
    gamma = min(SCAN.gammas, key=lambda one: abs((middle / (white or 1)) ** one - SCAN.middle))
    if is_log := SCAN.pedestal[0] < black / top < SCAN.pedestal[1] and white / top < SCAN.pedestal[2]:
        gamma, light = 1 / 2.2, (10 ** ((light.clip(max=top) / top - _WHITE) / _DECADE) - _TOE).clip(0)
    # A dark or blank shot is not raised until its grain looks like dirt.
    white = max(np.percentile(light, 99) ** gamma, SCAN.noises * np.median(abs(np.diff(light**gamma))), 1e-9)
    return Grade(gamma, 2 ** (math.ceil(4 * math.log2(white)) / 4) / SCAN.white, top * is_log)


def factor_for(shape: tuple[int, ...]) -> int:
    return min(max(round(max(shape) / SCAN.width), 1), _MOST_FACTOR, max(min(shape) // 32, 1))


class Scan:
    def __init__(
        self,
        planes: list[PlaneFilter],
        lanes: Callable[[tuple[int, int]], Lane],
        shapes: Sequence[tuple[int, ...]],
        model: str,
        settings: Settings,
        load: Callable[[Sequence[Plane]], list[Plane]],
    ) -> None:
        """`lanes` makes one for 8-bit planes of a shape. `load` is as for `Specks`."""
        self._planes, self._load, self.factor = planes, load, factor_for(shapes[0])
        self._shapes = [(-(-height // self.factor), -(-width // self.factor)) for height, width in shapes]
        role = replace(planes[0].role, measured=False, top=255, levels=[(0, 255)])
        self._small = [
            PlaneFilter(lanes(shape), settings, role, one.part, None)
            for one, shape in zip(planes, self._shapes, strict=True)
        ]
        self._watched, self._lane = int(model == "rgb" and len(planes) > 1), self._small[0].lane
        # A scan's grain is part of the picture.
        self.specks = Specks(
            self._small, Place(0, 0, 1, 0), self._shapes, model, settings.replace(dering=False), self._toned
        )
        self._grade: Grade | None = None
        self._plain = self._lane.upload("plain curve", Grade(0.65, planes[0].role.top ** 0.65 / 255).curve())
        self._slots: dict[int, int] = {}  # of the frames whose means are kept, by their numbers
        self.start()

    def start(self) -> None:
        """The planes have been started on a new frame."""
        self._is_made = False
        self._references: tuple[References, References] | None = None

    def _means(self, slot: int) -> list[Plane]:
        return [self._lane.buffer(f"means {slot} {n}", shape, np.float32) for n, shape in enumerate(self._shapes)]

    def _reduce(self, planes: Sequence[Plane], slot: int) -> None:
        for plane, out in zip(planes, self._means(slot), strict=True):
            self._lane.run(Reduce(factor=self.factor), plane, out=out)

    def _toned(self, means: Sequence[Plane], name: str = "toned") -> list[Plane]:
        planes = [one.lane.scratch(name, np.uint8) for one in self._small]
        for plane, out in zip(means, planes, strict=True):
            self._lane.run(Tone(), plane, self._curve, out=out)
        return planes

    def _make(self) -> None:
        """The small picture of this frame, if it is not made yet."""
        if self._is_made:
            return
        self._slot = min({0, 1, 2, 3} - {*self._slots.values()})
        self._reduce([plane.source for plane in self._planes], self._slot)
        role, means = self._planes[0].role, self._means(self._slot)
        grade = Grade(1, picture_scale(role.top).level)
        if role.measured:
            rows = means[self._watched][:: math.prod(self._shapes[0]) // _SAMPLES + 1]
            grade = grade_for(self._lane.peek(rows), role.top)
        if grade != self._grade:
            self._grade, self._curve = grade, self._lane.upload("curve", grade.curve())
            self.specks.forget()
        for plane, source in zip(self._small, self._toned(means, "small"), strict=True):
            plane.start(source, plane.lane.scratch("small out", np.uint8))
        self._is_made = True

    def thumbnails(self) -> Later:
        """In one grade for all frames, so that they can be compared."""
        lane = self._small[self._watched].lane
        means, small = lane.scratch("plain", np.float32), lane.scratch("plain", np.uint8)
        self._lane.run(Reduce(factor=self.factor), self._planes[self._watched].source, out=means)
        self._lane.run(Tone(), means, self._plain, out=small)
        return thumbnails_of(self._lane, small, 0)

    def references(self, references: References) -> References:
        """The same, for its own specks. A reference with no planes is used if it has been through here itself."""
        if self._references and self._references[0] is references:
            return self._references[1]
        self._make()
        others = [one for one in references.others if one.planes or one.number in self._slots]
        self._slots = {one.number: self._slots[one.number] for one in others if one.number in self._slots}
        self._slots[references.number] = self._slot
        for one in others:
            if one.number not in self._slots:
                self._slots[one.number] = min({0, 1, 2} - {*self._slots.values()})
                self._reduce(self._load(one.planes or ()), self._slots[one.number])
        own = [Reference(one.number, self._means(self._slots[one.number])) for one in others]
        self._references = references, references._replace(others=own)
        return self._references[1]

    def sample(self, references: References, flaws: Collection[str]) -> tuple[Votes, Shapes]:
        """Dropouts are lost in a picture that is made smaller."""
        return self.specks.sample(self.references(references), {*flaws} - ({"dropouts"} if self.factor > 1 else set()))

    def repair(self, plan: Plan, references: References, is_light: bool, may_be_light: bool) -> tuple[Array, Array]:
        """Corrects the planes' outputs. Returns what the veto is to see: one small plane, before and after."""
        own = self.references(references)
        for plane in self._small:
            plane.lane.copy(plane.source, plane.out)
        self.specks.repair(plan, own, is_light, may_be_light)
        certain = self.specks.fill(plan, own, is_hurried=is_light)
        asked = [[one.lane.fetch(plane) for plane in (one.source, one.out)] for one in self._small]
        pairs = [[plane() for plane in pair] for pair in asked]
        enlarge(self._planes, self._small, pairs, self._means(self._slot), self._curve, self.factor)
        before, after = pairs[self._watched]
        return before if certain is None else np.where(certain, after, before), after
