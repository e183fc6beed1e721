"""Taking back the repairs that are subject. Damage falls at random; a ball keeps to a path, and sparks to a crowd.

Each test gives a mark a p-value: how often damage would do as well by chance. Benjamini and Hochberg's rule then asks
much of a mark where few like it pass, and little where many do.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import pooled
from at2ff_stream.filter.marks import CLASSES, GRID, Marks
from at2ff_stream.filter.plan import Plan
from at2ff_stream.filter.specks import VETO_REACH as REACH
from at2ff_stream.filter.tuning import VETO

_REGIONS = 4  # across and down, for the usual rate
_LEVELS = 2.0 ** np.arange(-24, -2)  # the p-values at which the rule is tried


def _are_alike(one: Array, other: Array) -> Array:
    apart = abs(one - other)
    return np.asarray(np.maximum(apart[..., 0], apart[..., 1]) < 1)


def _link(pictures: Sequence[Marks], plan: Plan) -> None:
    """Scores the paths that end in the first of these pictures, which go back in time.

    A path is three or four like marks at a steady speed, as in Primet and Moisan's tracking of points.
    """
    newest, *earlier = pictures
    if len(earlier) < 2 or not len(newest.centres):
        return
    likenesses = [_are_alike(newest.looks[:, None], one.looks) for one in earlier]
    density = math.pi * np.mean([like.sum(axis=1) for like in likenesses], axis=0) / math.prod(newest.shape)
    steps = earlier[0].centres - newest.centres[:, None]
    squared = np.einsum("ijk,ijk->ij", steps, steps)
    if plan.is_dense:  # like marks then keep together, on like ground
        near = np.count_nonzero(likenesses[0] & (squared < (VETO.fastest / 2) ** 2), axis=1)
        density = np.maximum(density, near / (VETO.fastest / 2) ** 2)
    slowest = 0.5 * plan.has_fixed_defects
    drifts = likenesses[0] & (squared < VETO.drift**2)  # a star is its own nearest match, and joins no other's path
    is_free = ~drifts.any(axis=1, keepdims=True) & ~drifts.any(axis=0)
    path = list(np.nonzero((drifts | (likenesses[0] & is_free & (squared < VETO.fastest**2))) & (squared >= slowest)))
    step = steps[path[0], path[1]]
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


def _like_within(radius: float, centres: Array, classes: Array, counted: Array | slice = slice(None)) -> Array:
    """For each mark, how many of the counted ones that are like it lie in a square of this half side."""
    points = np.column_stack([centres, classes * radius])
    return np.asarray(KDTree(points[counted]).query_ball_point(points, radius, p=np.inf, return_length=True))


def _p_crowd(centres: Array, classes: Array, times: Array, counted: Array, shape: tuple[int, int]) -> Array:
    """That as many like marks lie around each in the other pictures, at the rate of the picture's usual region."""
    regions = (centres * _REGIONS // shape[::-1]).astype(int) @ (1, _REGIONS)
    rate = (np.median(_among_like(classes, regions, _REGIONS**2), axis=1) + 0.5) * _REGIONS**2 / math.prod(shape)
    timed = np.column_stack([centres, 2 * VETO.crowd_radius * times])
    others = np.subtract(*(_like_within(VETO.crowd_radius, one, classes, counted) for one in (centres, timed)))
    return np.asarray(special.gammainc(others, rate[classes] * (2 * VETO.crowd_radius) ** 2))


def _p_flock(centres: Array, classes: Array, flies: Array) -> Array:
    """That as many of the like marks around each fly on paths. Those come three or four at a time."""
    like, flying = (_like_within(VETO.flock_radius, centres, classes, one) for one in (slice(None), flies))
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
    passes = _like_within(0.7, centres, 0 * classes) == 1 if plan.has_fixed_defects else ~found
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
        self._last: Array | None = None  # the newest, repaired

    def note(self, picture: int, before: Array, after: Array, plan: Plan) -> None:
        if picture not in self._marks:
            self._marks = {n: one for n, one in self._marks.items() if 0 < picture - n <= 2 * REACH + 1}
            self._marks[picture] = Marks(before, after, self._level, self._pitch)
            if picture - 1 in self._marks and self._last is not None:
                self._marks[picture].compare(after, self._last)
                self._marks[picture - 1].compare(self._last, after)
            self._last = after.copy()
            recent = itertools.takewhile(self._marks.__contains__, range(picture, picture - REACH - 1, -1))
            _link([self._marks[n] for n in recent], plan)

    def __call__(self, picture: int, plan: Plan) -> tuple[int, Array, Array]:
        """The squares to take back: their side, and their rows and columns."""
        marks = self._marks[picture]
        around = [one for n, one in self._marks.items() if 0 < abs(n - picture) <= REACH]
        if not (len(marks.centres) and (is_subject := _are_subject([marks, *around], plan)).any()):
            return GRID, np.zeros(0, int), np.zeros(0, int)
        squares = np.zeros([-(-side // GRID) for side in (marks.shape[0] // self._pitch, marks.shape[1])], bool)
        squares.flat[marks.squares] = np.append(is_subject, False)[marks.owners]
        rows, columns = np.divmod(np.flatnonzero(pooled(squares, np.logical_or)), squares.shape[1])
        return GRID, rows, columns
