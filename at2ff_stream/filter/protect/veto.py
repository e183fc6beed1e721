"""The veto: damage falls at random, while a ball keeps to a path and sparks keep to a crowd.

Each test gives a mark a p-value, which is how often damage would do as well by chance. Benjamini and Hochberg's rule
then asks much of a mark where few like it pass, and little where many do. The parameters come from where those of
`marks.py` do.
"""

import itertools
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import dilate, sixteenth_of, true_places
from at2ff_stream.filter.damage.case import Protection
from at2ff_stream.filter.protect.marks import CLASSES, Marks
from at2ff_stream.filter.protect.paths import P_FLYING, score_paths

_FALSE_DISCOVERIES, _FALSE_DISCOVERIES_IF_DENSE = 0.25, 0.05  # the share of damage in what a test takes back
_STUMP_WIDTH, _STUMP_WIDTH_IF_DENSE = 3, 12  # pixels
_CROWD_RADIUS, _FLOCK_RADIUS = 18, 70  # pixels
_DENSEST_CLUSTER = 5  # times its usual rate, that an old print's dirt reaches in places
_MARKS_OF_A_PATH = 3
# A picture's repair is out of proportion if it visibly changes more of it than all three of these allow.
_MOST_CHANGED = 0.03  # the share of the picture
_MOST_OF_A_DAMAGED_CELL = 0.25  # the share of each cell that the plan expects damage in
_MOST_OVER_THE_OTHERS = 3  # times the median of the pictures around it
_FEWEST_OTHERS = 3
_SAME_PLACE = 0.7  # pixels
_PAUSE = 30  # pictures that are passed over in a hurry, after one with far too many marks
_P_LEVELS = 2.0 ** np.arange(-24, -2)  # at which Benjamini and Hochberg's rule is tried


class Veto:
    """For one picture of a stream, of which it sees one plane. The repeats of a picture share one verdict."""

    def __init__(self, level: float, row_step: int, reach: int) -> None:
        """`reach` is the number of pictures on either side that bear on a verdict."""
        self._level = level
        self._row_step = row_step
        self._reach = reach
        self._marks: dict[int, Marks] = {}  # by the picture's number
        self._newest: Array | None = None  # the last picture that was noted, with its repairs
        self._paused_until = 0

    def note(
        self, number: int, before: Array, after: Array, certain: Array | None, rules: Protection, is_hurried: bool
    ) -> None:
        """Takes the next picture. `certain` is a mask of the repairs that it has no say in.

        Among far more marks than it looks at it saves little, so in a hurry it pauses.
        """
        if number in self._marks or (is_hurried and number < self._paused_until):
            return
        after = after.copy()
        marks = self._marks[number] = Marks(before, after, certain, self._level, self._row_step)
        self._paused_until = number + _PAUSE if marks.share_kept < 0.5 else 0
        if number - 1 in self._marks and self._newest is not None:
            marks.compare(after, self._newest)
            self._marks[number - 1].compare(self._newest, after)
        self._newest = after

        unbroken = itertools.takewhile(self._marks.__contains__, range(number, number - self._reach - 1, -1))
        score_paths([self._marks[earlier] for earlier in unbroken], rules)

    def _around(self, number: int) -> list[Marks]:
        return [marks for other, marks in self._marks.items() if 0 < abs(other - number) <= self._reach]

    def is_out_of_proportion(self, number: int, rules: Protection) -> bool:
        """Whether a picture's repair has changed far more than those of the pictures around it have.

        Its own certain repairs do not count against it, while those of the others show what the shot calls for.
        """
        others = [marks.share_changed + marks.share_certain for marks in self._around(number)]
        if number not in self._marks or len(others) < _FEWEST_OTHERS:
            return False
        limits = (
            _MOST_CHANGED,
            _MOST_OF_A_DAMAGED_CELL * rules.density,
            _MOST_OVER_THE_OTHERS * statistics.median_low(others),
        )
        return self._marks[number].share_changed > max(limits)

    def has_huge_blotch_left(self, number: int) -> bool:
        return number in self._marks and self._marks[number].has_huge_blotch_left

    def forget_before(self, number: int) -> None:
        """Lets go of the pictures that bear neither on this one nor on any later one."""
        self._marks = {other: marks for other, marks in self._marks.items() if other >= number - self._reach}

    def subject_squares(self, number: int, rules: Protection) -> tuple[Array, Array]:
        """The rows and columns of the squares of GRID x GRID pixels to take back."""
        own, around = self._marks.get(number), self._around(number)
        if own is None or not len(own) or not (is_subject := _are_subject(own, around, rules)).any():
            return np.zeros(0, int), np.zeros(0, int)
        return true_places(dilate(own.squares_of(is_subject)))


class _Pool(NamedTuple):
    """The marks of several pictures together."""

    pictures: Array  # which of them each mark is in
    centres: Array
    classes: Array
    flies: Array
    p_on_a_path: Array
    p_seen_nearby: Array


def _pool(pictures: Sequence[Marks]) -> _Pool:
    return _Pool(
        np.repeat(range(len(pictures)), [len(marks) for marks in pictures]),
        np.concatenate([marks.centres for marks in pictures]),
        np.concatenate([marks.classes for marks in pictures]),
        np.concatenate([marks.flies for marks in pictures]),
        np.concatenate([marks.p_on_a_path for marks in pictures]),
        np.concatenate([marks.p_seen_nearby for marks in pictures]),
    )


def _are_subject(own: Marks, around: Sequence[Marks], rules: Protection) -> Array:
    """For each of a picture's marks."""
    pool = _pool([own, *around])
    is_transient = np.ones(len(pool.pictures), bool)
    if rules.has_fixed_defects:
        in_one_place, _ = _like_pairs(_SAME_PLACE, pool.centres, np.zeros_like(pool.classes))
        is_transient[in_one_place] = False
    pool = _Pool(*(column[is_transient] for column in pool))

    tests = [pool.p_on_a_path, pool.p_seen_nearby]
    if not rules.is_dense:  # or damage makes crowds of its own, wherever the ground shows it best
        tests += _p_in_a_crowd(pool, own.shape, rules.has_clusters), _p_in_a_flock(pool)
    share = _FALSE_DISCOVERIES_IF_DENSE if rules.is_dense else _FALSE_DISCOVERIES
    is_subject = np.zeros_like(is_transient)
    is_subject[is_transient] = np.any([_are_discoveries(p_values, pool.classes, share) for p_values in tests], axis=0)

    is_a_limb = own.stump_widths >= (_STUMP_WIDTH_IF_DENSE if rules.is_dense else _STUMP_WIDTH)
    return np.asarray(is_subject[: len(own)] | is_a_limb | _have_twins(own, around))


def _have_twins(own: Marks, around: Sequence[Marks]) -> Array:
    """For each of a picture's marks, whether another picture has one of exactly its shape."""
    others = [stencil for marks in around for stencil in marks.stencils.values()]
    return np.isin(range(len(own)), [row for row, stencil in own.stencils.items() if stencil.has_twin_among(others)])


def _count_like(classes: Array, bins: Array, bin_count: int) -> Array:
    """For each class: how many marks of it, or of a class beside it, fall in each bin."""
    table = np.bincount(classes * bin_count + bins, minlength=CLASSES * bin_count).reshape(CLASSES, bin_count)
    return np.asarray(table + np.roll(table, 1, axis=0) + np.roll(table, -1, axis=0))


def _like_pairs(radius: float, centres: Array, classes: Array) -> Array:
    """Two rows, of the marks that are alike and no farther apart across or down. Each pair is there both ways."""
    tree = KDTree(np.column_stack([centres, classes * radius]))
    pairs = tree.query_pairs(radius, p=np.inf, output_type="ndarray").T
    return np.hstack([pairs, pairs[::-1]])


def _p_in_a_crowd(pool: _Pool, shape: tuple[int, int], has_clusters: bool) -> Array:
    """That as many like marks lie around each in the other pictures, at the rate of the picture's usual part."""
    parts = sixteenth_of(pool.centres[:, 1], pool.centres[:, 0], shape)
    rates = (np.median(_count_like(pool.classes, parts, 16), axis=1) + 0.5) * 16 / math.prod(shape)
    rates *= _DENSEST_CLUSTER if has_clusters else 1
    drifts = ~pool.flies & (pool.p_on_a_path < P_FLYING)  # one thing in many pictures is no crowd
    own, other = _like_pairs(_CROWD_RADIUS, pool.centres, pool.classes)
    company = np.bincount(own, ~drifts[other] & (pool.pictures[own] != pool.pictures[other]), len(pool.pictures))
    return np.asarray(special.gammainc(company, rates[pool.classes] * (2 * _CROWD_RADIUS) ** 2))


def _p_in_a_flock(pool: _Pool) -> Array:
    """That as many of the like marks around each fly on paths. Those come several at a time."""
    if not pool.flies.any():
        return np.ones(len(pool.flies))
    own, other = _like_pairs(_FLOCK_RADIUS, pool.centres, pool.classes)
    like = 1 + np.bincount(own, minlength=len(pool.flies))
    flying = pool.flies + np.bincount(own, pool.flies[other], len(pool.flies))
    return np.asarray(special.gammainc(flying / _MARKS_OF_A_PATH, like * P_FLYING / _MARKS_OF_A_PATH))


def _are_discoveries(p_values: Array, classes: Array, false_share: float) -> Array:
    """The marks under the highest level at which chance explains only that share of the like marks that pass."""
    ranks = _P_LEVELS.searchsorted(p_values)
    passing = _count_like(classes, ranks, len(_P_LEVELS) + 1).cumsum(axis=1)
    holds = _P_LEVELS * passing[:, -1:] <= false_share * passing[:, :-1]
    highest = (holds * np.arange(1, len(_P_LEVELS) + 1)).max(axis=1)
    return np.asarray(ranks < highest[classes])
