"""Taking back the repairs that are subject. Damage falls at random; a ball keeps to a path, and sparks to a crowd.

Each test gives a mark a p-value: how often damage would do as well by chance. Benjamini and Hochberg's rule then asks
much of a mark where few like it pass, and little where many do.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special
from scipy.spatial import KDTree, distance

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import GRID, pooled
from at2ff_stream.filter.evidence.votes import REGIONS, region_of
from at2ff_stream.filter.marks import CLASSES, Marks
from at2ff_stream.filter.plan import Plan
from at2ff_stream.filter.specks import VETO_REACH as REACH
from at2ff_stream.filter.tuning import VETO

_PAUSE = 30  # pictures
_LEVELS = 2.0 ** np.arange(-24, -2)  # the p-values at which the rule is tried


def _are_alike(one: Array, other: Array) -> Array:
    return np.asarray((abs(one[..., 0] - other[..., 0]) < 1) & (abs(one[..., 1] - other[..., 1]) < 1))


def _link(pictures: Sequence[Marks], plan: Plan) -> None:
    """Scores the paths that end in the first of these pictures, which go back in time.

    A path is three or four like marks at a steady speed, as in Primet and Moisan's tracking of points.
    """
    newest, *earlier = pictures
    if len(earlier) < 2 or not len(newest.centres):
        return
    likenesses = [_are_alike(newest.looks[:, None], one.looks) for one in earlier]
    density = math.pi * np.mean([like.sum(1, np.int16) for like in likenesses], axis=0) / math.prod(newest.shape)
    squared = distance.cdist(newest.centres, earlier[0].centres, "sqeuclidean")
    if plan.is_dense:  # like marks then keep together, on like ground
        near = np.count_nonzero(likenesses[0] & (squared < (VETO.fastest / 2) ** 2), axis=1)
        density = np.maximum(density, near / (VETO.fastest / 2) ** 2)
    slowest = 0.5 * plan.has_fixed_defects
    drifts = likenesses[0] & (squared < VETO.drift**2)  # a star is its own nearest match, and joins no other's path
    is_free = ~drifts.any(axis=1, keepdims=True) & ~drifts.any(axis=0)
    links = (drifts | (likenesses[0] & is_free & (squared < VETO.fastest**2))) & (squared >= slowest)
    path = list(np.divmod(np.flatnonzero(links), max(links.shape[1], 1)))
    step = earlier[0].centres[path[1]] - newest.centres[path[0]]
    speed = np.hypot(*step.T)
    chance = density[path[0]] * (speed + 2) ** 2
    for last, marks in itertools.pairwise(earlier):
        if not (len(marks.centres) and len(chance)):
            return
        miss, found = map(np.asarray, marks.tree.query(last.centres[path[-1]] + step))
        goes_on = _are_alike(last.looks[path[-1]], marks.looks[found]) & (miss < 3 + 0.3 * speed)
        step, chance = marks.centres[found] - last.centres[path[-1]], chance * density[path[0]] * (miss + 1) ** 2
        path = [rows[goes_on] for rows in (*path, found)]
        step, speed, chance = step[goes_on], speed[goes_on], chance[goes_on]
        # Fisher's test of the links together. A mark may be any of the path's.
        p = len(path) * special.gammaincc(len(path) - 1, -np.log(chance.clip(max=1)))
        for one, rows in zip(pictures, path, strict=False):
            np.minimum.at(one.p_path, rows, p)
            one.flies[rows[(p < VETO.flying) & (speed > VETO.drift)]] = True


def _among_like(classes: Array, bins: Array, count: int) -> Array:
    """For each class, how many marks of it or of one beside it fall in each of so many bins."""
    table = np.bincount(classes * count + bins, minlength=CLASSES * count).reshape(CLASSES, count)
    return np.asarray(table + np.roll(table, 1, axis=0) + np.roll(table, -1, axis=0))


def _like_pairs(radius: float, centres: Array, classes: Array) -> Array:
    """Two rows of the marks that are alike and no farther apart, across and down. Each pair is there both ways."""
    pairs = KDTree(np.column_stack([centres, classes * radius])).query_pairs(radius, p=np.inf, output_type="ndarray").T
    return np.hstack([pairs, pairs[::-1]])


def _p_crowd(centres: Array, classes: Array, times: Array, counted: Array, shape: tuple[int, int]) -> Array:
    """That as many like marks lie around each in the other pictures, at the rate of the picture's usual region."""
    regions = region_of(centres[:, 1], centres[:, 0], shape)
    rate = (np.median(_among_like(classes, regions, REGIONS), axis=1) + 0.5) * REGIONS / math.prod(shape)
    own, other = _like_pairs(VETO.crowd_radius, centres, classes)
    others = np.bincount(own, counted[other] & (times[own] != times[other]), len(times))
    return np.asarray(special.gammainc(others, rate[classes] * (2 * VETO.crowd_radius) ** 2))


def _p_flock(centres: Array, classes: Array, flies: Array) -> Array:
    """That as many of the like marks around each fly on paths. Those come three or four at a time."""
    own, other = _like_pairs(VETO.flock_radius, centres, classes)
    like, flying = 1 + np.bincount(own, minlength=len(flies)), flies + np.bincount(own, flies[other], len(flies))
    return np.asarray(special.gammainc(flying / REACH, like * VETO.flying / REACH))


def _are_discoveries(p: Array, classes: Array, share: float) -> Array:
    """Those under the highest level at which chance explains only that share of the like marks that pass."""
    ranks = _LEVELS.searchsorted(p)
    passing = _among_like(classes, ranks, len(_LEVELS) + 1).cumsum(axis=1)
    holds = _LEVELS * passing[:, -1:] <= share * passing[:, :-1]
    return np.asarray(ranks < (holds * np.arange(1, len(_LEVELS) + 1)).max(axis=1)[classes])


def _are_subject(pictures: Sequence[Marks], plan: Plan) -> Array:
    """For each mark of the first of these pictures."""
    centres, classes, flies, p_path, p_stir = (
        np.concatenate([getattr(one, name) for one in pictures])
        for name in ("centres", "classes", "flies", "p_path", "p_stir")
    )
    times, found = np.repeat(range(len(pictures)), [len(one.centres) for one in pictures]), np.zeros(len(flies), bool)
    passes = ~found
    if plan.has_fixed_defects:
        passes[_like_pairs(0.7, centres, 0 * classes)[0]] = False
    centres, classes, flies, times, *tests = (one[passes] for one in (centres, classes, flies, times, p_path, p_stir))
    if not plan.is_dense:  # or damage makes crowds of its own, wherever the ground shows it best
        drifts = ~flies & (tests[0] < VETO.flying)
        tests += _p_crowd(centres, classes, times, ~drifts, pictures[0].shape), _p_flock(centres, classes, flies)
    found[passes] = np.any([_are_discoveries(p, classes, VETO.false_discoveries[plan.is_dense]) for p in tests], axis=0)
    is_limb = pictures[0].stumps >= VETO.stump_width[plan.is_dense]
    return np.asarray(found[: len(is_limb)] | is_limb)


class Veto:
    """For one picture of a stream, of which one plane is given before and after its repair. Repeats share a verdict."""

    def __init__(self, level: float, pitch: int) -> None:
        self._level, self._pitch = level, pitch
        self._marks: dict[int, Marks] = {}  # by the picture's number
        self._swamped = -_PAUSE  # the last picture, if it was
        self._last: Array | None = None  # the newest, repaired

    def note(self, picture: int, before: Array, after: Array, plan: Plan, is_hurried: bool) -> None:
        """Among far more marks than it looks at it saves little, so in a hurry it then passes over some pictures."""
        if picture not in self._marks and not (is_hurried and 0 < picture - self._swamped < _PAUSE):
            before, after = np.ascontiguousarray(before), after.copy()
            self._marks = {n: one for n, one in self._marks.items() if 0 < picture - n <= 2 * REACH + 1}
            self._marks[picture] = Marks(before, after, self._level, self._pitch)
            self._swamped = picture if self._marks[picture].share < 0.5 else -_PAUSE
            if picture - 1 in self._marks and self._last is not None:
                self._marks[picture].compare(after, self._last)
                self._marks[picture - 1].compare(self._last, after)
            self._last = after
            recent = itertools.takewhile(self._marks.__contains__, range(picture, picture - REACH - 1, -1))
            _link([self._marks[n] for n in recent], plan)

    def __call__(self, picture: int, plan: Plan) -> tuple[Array, Array]:
        """The rows and columns of the squares to take back, whose side is GRID."""
        marks = self._marks.get(picture)
        around = [one for n, one in self._marks.items() if 0 < abs(n - picture) <= REACH]
        if not (marks and len(marks.centres) and (is_subject := _are_subject([marks, *around], plan)).any()):
            return np.zeros(0, int), np.zeros(0, int)
        squares = np.zeros([-(-side // GRID) for side in (marks.shape[0] // self._pitch, marks.shape[1])], bool)
        squares.flat[marks.squares] = np.append(is_subject, False)[marks.owners]
        rows, columns = np.divmod(np.flatnonzero(pooled(squares, np.logical_or)), squares.shape[1])
        return rows, columns
