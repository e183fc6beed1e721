"""The small 8-bit copy of a film scan, which is too large or too deep for the networks to take as it is.

The copy is measured and repaired like any other picture. Its repairs are then carried back to the scan.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.list_steps import Reduce, Tone
from at2ff_stream.backends.protocol import Backend, Later, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.pictures.enlarge import enlarge_step, repaired_squares
from at2ff_stream.filter.pictures.grading import Grade, grade_for
from at2ff_stream.filter.pictures.picture import SMALLEST_SIDE, WorkPicture
from at2ff_stream.filter.pictures.plane import WorkPlane
from at2ff_stream.filter.pictures.regions import Region
from at2ff_stream.filter.pictures.scale import picture_scale
from at2ff_stream.filter.timeline import Reference, References

_WIDEST = 2000  # pixels, of a picture that the networks take as it is
_WIDTH = 680  # about that of the copy
_MOST_FACTOR = 16
_SAMPLES_FOR_THE_GRADE = 16000
_SLOTS = range(4)  # for the means of a picture, its two references, and the next picture


class BeforeAndAfter(NamedTuple):
    """A plane on the host, without its repairs and with them."""

    before: Array
    after: Array


def needs_small_copy(picture: WorkPicture) -> bool:
    """Whether a picture may be a scan of film, whose damage is sought, and is beyond the networks as it is."""
    may_have_film_damage = picture.settings.seeks_film_damage and picture.role.may_be_film
    is_beyond_them = picture.role.is_measurement or max(picture.shape) > _WIDEST
    return may_have_film_damage and is_beyond_them and min(picture.shape) >= SMALLEST_SIDE


def factor_for(shape: tuple[int, ...]) -> int:
    """How many times smaller the copy is."""
    wanted = max(round(max(shape) / _WIDTH), 1)
    return min(wanted, _MOST_FACTOR, max(min(shape) // 32, 1))


class SmallCopy(WorkPicture):
    """Its planes hold the scan's frame once `make` has been called for that frame."""

    has_sensor_samples = False
    is_despiked = False

    def __init__(self, scan: WorkPicture, backend: Backend, factor: int | None = None) -> None:
        self.scan = scan
        self.factor = factor or factor_for(scan.shape)
        role = replace(scan.role, is_measurement=False, fits_a_proxy=True, top=255, levels=[(0, 255)])
        planes = []
        for plane in scan.planes:
            height, width = plane.region.shape
            shape = -(-height // self.factor), -(-width // self.factor)
            planes.append(WorkPlane(backend.lane(shape, np.uint8), Region(plane.region.plane, 0, 0, shape), role))
        # A scan's grain is part of the picture, so nothing is smoothed.
        super().__init__(planes, scan.model, scan.settings.replace(dering=False))
        self.field = scan.field

        self._made_for: int | None = None  # the frame's number
        self._slots: dict[int, int] = {}  # where the means of recent frames are kept, by the frame's number
        self._grade: Grade | None = None
        self._curve: Plane = None
        self._fixed_curve = self.lane.upload("plain curve", Grade(0.65, scan.role.top**0.65 / 255).curve())

    @property
    def is_of_use(self) -> bool:
        """Whether it is worth measuring for the frame that the scan holds."""
        return True

    def thumbnail(self) -> Later:
        """It has one grade for all frames, so that they can be compared. It does not need `make`."""
        lane = self.planes[self.main_plane].lane
        means, toned = lane.scratch("plain", np.float32), lane.scratch("plain", np.uint8)
        self.lane.run(Reduce(factor=self.factor), self.scan.planes[self.main_plane].source, out=means)
        self.lane.run(Tone(), means, self._fixed_curve, out=toned)
        return self._thumbnail_of(toned)

    def make(self, references: References) -> References:
        """Makes the copy of the scan's loaded frame. Returns the references that the copy's `view` takes.

        A reference whose planes were not kept is left out, unless a copy was made when it was loaded itself.
        """
        if references.number != self._made_for:
            self._slots.pop(references.number, None)
            self._reduce(references.number, [plane.source for plane in self.scan.planes])
            self._grade_and_begin(self._means(references.number))
            self._made_for = references.number

        others = [other for other in references.others if other.planes or other.number in self._slots]
        wanted = {references.number, *(other.number for other in others)}
        self._slots = {number: slot for number, slot in self._slots.items() if number in wanted}
        for other in others:
            if other.number not in self._slots:
                self._reduce(other.number, self.scan.uploaded(other.planes or ()))
        return References(references.number, [Reference(other.number, self._means(other.number)) for other in others])

    def _planes_of(self, reference: Reference) -> list[Plane]:
        return self._toned(reference.planes or (), "toned")

    def _means(self, number: int) -> list[Plane]:
        """The planes of that frame at the copy's size, before grading."""
        slot = self._slots[number]
        shapes = [plane.region.shape for plane in self.planes]
        return [self.lane.buffer(f"means {slot} {n}", shape, np.float32) for n, shape in enumerate(shapes)]

    def _reduce(self, number: int, planes: Sequence[Plane]) -> None:
        self._slots[number] = next(slot for slot in _SLOTS if slot not in self._slots.values())
        for plane, out in zip(planes, self._means(number), strict=True):
            self.lane.run(Reduce(factor=self.factor), plane, out=out)

    def _toned(self, means: Sequence[Plane], name: str) -> list[Plane]:
        toned = [plane.lane.scratch(name, np.uint8) for plane in self.planes]
        for plane, out in zip(means, toned, strict=True):
            self.lane.run(Tone(), plane, self._curve, out=out)
        return toned

    def _grade_and_begin(self, means: Sequence[Plane]) -> None:
        role = self.scan.role
        grade = Grade(1, picture_scale(role.top).level)
        if role.is_measurement:
            rows = means[self.main_plane][:: math.prod(self.shape) // _SAMPLES_FOR_THE_GRADE + 1]
            grade = grade_for(self.lane.peek(rows), role.top)
        if grade != self._grade:
            self._grade = grade
            self._curve = self.lane.upload("curve", grade.curve())
            self._forget_proxies()
        for plane, source in zip(self.planes, self._toned(means, "small"), strict=True):
            plane.begin(source, plane.lane.scratch("small out", np.uint8), plane.scale)

    def carry_back(self) -> BeforeAndAfter:
        """Makes the copy's repairs in the scan's outputs. Returns the copy's main plane."""
        on_their_way = [(plane.lane.fetch(plane.source), plane.lane.fetch(plane.output())) for plane in self.planes]
        planes = [BeforeAndAfter(before(), after()) for before, after in on_their_way]
        # Planes of one size take their grain from one place.
        for _, indices in itertools.groupby(range(len(planes)), lambda index: planes[index].before.shape):
            self._enlarge({index: planes[index] for index in indices})
        return planes[self.main_plane]

    def _to_repair(self, plane: WorkPlane) -> Plane:
        """The samples of one of the scan's planes that the copy's repairs are made on."""
        return plane.source

    def _enlarge(self, planes: dict[int, BeforeAndAfter]) -> None:
        is_changed = np.logical_or.reduce([plane.before != plane.after for plane in planes.values()])
        if not is_changed.any():
            return
        guide = list(planes.values())[len(planes) // 2]
        squares = self.lane.upload("squares", repaired_squares(guide.before, guide.after, is_changed))
        assert self._made_for is not None
        means = self._means(self._made_for)
        for index in planes:
            small, large = self.planes[index], self.scan.planes[index]
            inputs = squares, self._to_repair(large), means[index], small.source, small.output(), self._curve
            large.lane.run(enlarge_step(self.factor, large.role.top), *inputs, out=large.output())
