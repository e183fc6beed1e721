"""The review of one frame's repairs: which tests have a say in them, and putting back what they find to be subject."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from at2ff_stream.backends import on_the_host
from at2ff_stream.backends.protocol import Backend, Plane
from at2ff_stream.backends.samples import Array, on_host, store_in
from at2ff_stream.filter.cells import GRID, subsample_mask, true_places
from at2ff_stream.filter.damage.case import Protection
from at2ff_stream.filter.pictures.scale import picture_scale
from at2ff_stream.filter.protect.mosaic import subject_in_mosaic
from at2ff_stream.filter.protect.points import PointFollower
from at2ff_stream.filter.repair import Outcome, RepairedPicture, union
from at2ff_stream.filter.timeline import Position
from at2ff_stream.filter.workspace import InputFrame

if TYPE_CHECKING:
    from at2ff_stream.filter.protect.veto import Veto

VETO_REACH = 3  # pictures on either side that bear on a repair


class Review(ABC):
    """One test of one picture's repairs. `note` is called once the targets hold them, and `take_back` after that."""

    def __init__(self, sources: Sequence[Plane], targets: Sequence[Plane], certain: Sequence[Array]) -> None:
        self._sources = sources
        self._targets = targets
        self._certain = union(certain)
        self._before: list[Array] = []
        self._after: list[Array] = []

    def note(self) -> None:
        self._before = [on_host(source) for source in self._sources]
        self._after = [on_host(target) for target in self._targets]

    def waits_for_later_pictures(self) -> bool:
        """Whether those could change what it takes back. It is asked after `note`."""
        return False

    @abstractmethod
    def _subject(self) -> list[tuple[Array, Array]]:
        """For each plane, the rows and columns of the samples that are subject. It may be empty if there are none."""

    def amended(self, outcome: Outcome) -> Outcome:
        """The frame's outcome, with whatever `take_back` has to tell the user."""
        return outcome

    def take_back(self) -> None:
        for (y, x), before, after, target in zip(
            self._subject(), self._before, self._after, self._targets, strict=False
        ):
            restored = before[y, x]
            if self._certain is not None:
                restored = np.where(subsample_mask(self._certain, before.shape)[y, x], after[y, x], restored)
            after[y, x] = restored
            store_in(target, after)


class _MosaicReview(Review):
    """It takes the four colours of a mosaic together."""

    def __init__(self, frame: InputFrame, colours: Sequence[RepairedPicture]) -> None:
        certain = []
        for colour in colours:
            for mask in colour.certain:
                certain.append(np.zeros(frame.sources[0].shape, bool))
                colour.picture.region.within(certain[-1])[...] = mask
        super().__init__(frame.sources[:1], frame.targets[:1], certain)

    def _subject(self) -> list[tuple[Array, Array]]:
        y, x = subject_in_mosaic(self._before[0], self._after[0])
        return [(y, x)] if len(y) else []


class _VetoReview(Review):
    """It shows the veto the picture's main plane, or that of a scan's small copy."""

    def __init__(
        self,
        frame: InputFrame,
        repaired: RepairedPicture,
        number: int,
        veto: "Veto",
        rules: Protection,
        is_hurried: bool,
    ) -> None:
        super().__init__(repaired.picture.of(frame.sources), repaired.picture.of(frame.targets), repaired.certain)
        self._small = repaired.small
        self._main_plane = repaired.picture.main_plane
        self._number = number
        self._veto = veto
        self._rules = rules
        self._is_hurried = is_hurried
        self._is_out_of_proportion = False

    def note(self) -> None:
        super().note()
        if self._small:
            (before, after), certain = self._small.plane, self._small.certain
            self._before = [plane() for plane in self._small.without_impulses] or self._before
        else:
            before, after, certain = self._before[self._main_plane], self._after[self._main_plane], self._certain
        self._veto.note(self._number, before, after, certain, self._rules, self._is_hurried)

    def waits_for_later_pictures(self) -> bool:
        return True

    def amended(self, outcome: Outcome) -> Outcome:
        if self._is_out_of_proportion:
            return replace(outcome, is_withheld=True)
        if self._veto.has_huge_blotch_left(self._number):
            return replace(outcome, doubts=outcome.doubts | {"blotches"})
        return outcome

    def _subject(self) -> list[tuple[Array, Array]]:
        self._veto.forget_before(self._number)
        self._is_out_of_proportion = self._veto.is_out_of_proportion(self._number, self._rules)
        if self._is_out_of_proportion:
            return [true_places(before != after) for before, after in zip(self._before, self._after, strict=True)]
        rows, columns = self._veto.subject_squares(self._number, self._rules)
        if not len(rows):
            return []
        side = GRID * (self._small.factor if self._small else 1)
        full_height, full_width = self._before[0].shape
        samples = []
        for height, width in (plane.shape for plane in self._before):
            down, across = max(side // -(-full_height // height), 1), max(side // -(-full_width // width), 1)
            y = np.minimum(rows[:, None, None] * down + np.arange(down)[:, None], height - 1)
            x = np.minimum(columns[:, None, None] * across + np.arange(across), width - 1)
            samples.append((y, x))
        return samples


class _PointReview(Review):
    """It follows the repaired points of a measurement's main plane from frame to frame."""

    def __init__(self, frame: InputFrame, repaired: RepairedPicture, number: int, follower: PointFollower) -> None:
        picture = repaired.picture
        super().__init__(picture.of(frame.sources), picture.of(frame.targets), repaired.certain)
        self._main_plane = picture.main_plane
        self._noise = picture.planes[picture.main_plane].scale.noise
        self._number = number
        self._follower = follower

    def note(self) -> None:
        super().note()
        self._follower.note(self._number, self._before[self._main_plane])

    def waits_for_later_pictures(self) -> bool:
        return self._has_repairs

    @functools.cached_property
    def _has_repairs(self) -> bool:
        return not np.array_equal(self._before[self._main_plane], self._after[self._main_plane])

    def _subject(self) -> list[tuple[Array, Array]]:
        y, x = self._follower.moving_points(self._number, self._after[self._main_plane], self._noise)
        shape = self._before[self._main_plane].shape
        return [(y, x) for plane in self._before if plane.shape == shape] if len(y) else []


class Protector:
    """Makes the reviews for the frames of one stream, and keeps each picture's veto from frame to frame."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._vetoes: dict[object, Veto] = {}
        self._followers: dict[object, PointFollower] = {}

    def reviews(
        self,
        frame: InputFrame,
        position: Position,
        pictures: Sequence[RepairedPicture],
        rules: Protection,
        is_hurried: bool,
    ) -> list[Review]:
        if rules.compares_colours and pictures[0].picture.mosaic_planes:
            return [_MosaicReview(frame, pictures)]
        if not (pictures and pictures[0].picture.settings.temporal):
            return []
        if rules.follows_points:
            return self._point_reviews(frame, position, pictures)
        if not rules.follows_marks:
            return []
        from at2ff_stream.filter.protect.veto import Veto  # SciPy takes a while to load

        reviews: list[Review] = []
        old_vetoes, self._vetoes = self._vetoes, {}
        for repaired in pictures:
            picture = repaired.picture
            if picture.has_proxy or repaired.small:
                level = 1 if repaired.small else picture_scale(picture.role.top).level
                key = picture.region, level, repaired.small is None
                veto = self._vetoes[key] = old_vetoes.get(key) or Veto(level, picture.region.row_step, VETO_REACH)
                reviews.append(_VetoReview(frame, repaired, position.pictures[picture.field], veto, rules, is_hurried))
        return reviews

    def _point_reviews(
        self, frame: InputFrame, position: Position, pictures: Sequence[RepairedPicture]
    ) -> list[Review]:
        reviews: list[Review] = []
        old_followers, self._followers = self._followers, {}
        for repaired in pictures:
            picture = repaired.picture
            dtype = frame.sources[0].dtype
            follower = old_followers.get(key := (picture.region, dtype))
            if follower is None:
                follower = PointFollower(on_the_host(self._backend).lane(picture.region.shape, dtype), VETO_REACH)
            self._followers[key] = follower
            reviews.append(_PointReview(frame, repaired, position.pictures[picture.field], follower))
        return reviews
