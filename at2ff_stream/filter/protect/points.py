"""In a measurement, a point that moves along a path is subject, however sharp it is.

A defect stays in its place, and a particle's hit is in one frame only. A satellite or a tracer has a like point in two
other frames, in line with it.
"""

from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import pool_3x3, true_places

_LEAST_HEIGHT = 5  # standard deviations of the noise, of a point in another frame
_FAINTEST = 0.2  # the share of a point's height that it still has when it straddles four samples
_MOST_POINTS = 64  # of a frame that are followed, the starkest first
_MOST_CHANCE = 0.05  # that as many unrelated points would line up
_BORDER = 2  # samples. A point stands above those that lie so far from it


class _Search(NamedTuple):
    """A point is sought in one frame, and then in line with that in another. Both count from the point's own frame."""

    first: int
    second: int
    reach: int  # in the first


# The last two are for what moves under one sample a frame.
_SEARCHES = _Search(-1, 1, 16), _Search(-1, -2, 16), _Search(1, 2, 16), _Search(-3, -1, 3), _Search(3, 1, 3)


class PointFollower:
    """For one plane of a stream. It is shown the frames in order."""

    def __init__(self, reach: int) -> None:
        """`reach` is the number of frames on either side that bear on a verdict."""
        self._reach = reach
        self._sources: dict[int, Array] = {}  # by the picture's number

    def note(self, number: int, before: Array) -> None:
        self._sources[number] = before.copy()

    def moving_points(self, number: int, after: Array, noise: float) -> tuple[Array, Array]:
        """The rows and columns of the repaired samples that belong to moving points. Pictures ask in order."""
        self._sources = {other: plane for other, plane in self._sources.items() if other >= number - self._reach}
        before = self._sources[number]
        others = {other - number: plane for other, plane in self._sources.items() if other != number}
        points = _transient_points(before, after, others, noise)
        is_moving = np.zeros(len(points.y), bool)
        for search in _SEARCHES:
            if not is_moving.all() and search.first in others and search.second in others:
                is_moving |= _are_on_a_path(points, before, others, search)

        down, across = np.mgrid[-1:2, -1:2].reshape(2, -1)  # a point's shoulders go with it
        y, x = (points.y[is_moving, None] + down).ravel(), (points.x[is_moving, None] + across).ravel()
        y, x = y.clip(0, len(before) - 1), x.clip(0, before.shape[1] - 1)
        is_finite = np.isfinite(before[y, x])
        return y[is_finite], x[is_finite]


class _Points(NamedTuple):
    y: Array
    x: Array
    signs: Array
    least: Array  # the height that the same point has at least in any other frame


def _transient_points(before: Array, after: Array, others: dict[int, Array], noise: float) -> _Points:
    """The repaired samples that the earliest or the latest of the other frames lacks. So fixed defects drop out."""
    changed = np.flatnonzero(before != after) if others else np.zeros(0, int)
    ground = after.take(changed).astype(np.float64)
    with np.errstate(invalid="ignore"):  # what was not finite stays repaired
        heights = before.take(changed) - ground
        is_transient = np.zeros(len(changed), bool)
        for offset in {min(others, default=0), max(others, default=0)} - {0}:
            is_transient |= (others[offset].take(changed) - ground) / heights < 0.5
        kept = np.flatnonzero(is_transient & np.isfinite(heights) & (abs(heights) > _LEAST_HEIGHT * noise))
    kept = kept[np.argsort(-abs(heights[kept]), kind="stable")[:_MOST_POINTS]]
    y, x = np.divmod(changed[kept], before.shape[1])
    return _Points(y, x, np.sign(heights[kept]), np.maximum(_FAINTEST * abs(heights[kept]), _LEAST_HEIGHT * noise))


def _are_on_a_path(points: _Points, own: Array, others: dict[int, Array], search: _Search) -> Array:
    ratio = search.second / search.first
    far_reach = int(abs(ratio) * search.reach) + 1
    has_moved = _likes_around(points, others[search.first], own, search.reach)
    has_moved[search.reach, search.reach] = False
    in_second = _likes_around(points, others[search.second], None if abs(ratio) < 1 else own, far_reach)

    place, point = true_places(has_moved.reshape(-1, len(points.y)))
    moves = np.array(np.divmod(place, 2 * search.reach + 1)) - search.reach
    y, x = (ratio * moves).round().astype(int) + far_reach
    near_a_like = pool_3x3(in_second, np.logical_or)
    is_in_line = np.bincount(point, near_a_like[y, x, point], len(points.y)) > 0
    by_chance = has_moved.sum(axis=(0, 1)) * near_a_like.mean(axis=(0, 1)) if abs(ratio) >= 1 else 0
    return np.asarray(is_in_line & (by_chance < _MOST_CHANCE))


def _likes_around(points: _Points, plane: Array, without: Array | None, reach: int) -> Array:
    """Rows x columns x points: where a plane has a like peak around each point, which the plane `without` lacks."""
    steps = np.arange(-reach - _BORDER, reach + _BORDER + 1)[:, None]
    y, x = (points.y + steps).clip(0, len(plane) - 1), (points.x + steps).clip(0, plane.shape[1] - 1)
    places = y[:, None] * plane.shape[1] + x
    inner = slice(_BORDER, -_BORDER)

    with np.errstate(invalid="ignore"):
        window = points.signs.astype(np.float32) * plane.take(places).astype(np.float32)
        middle = window[inner, inner]
        before, after = slice(-2 * _BORDER), slice(2 * _BORDER, None)
        beside = window[before, inner], window[after, inner], window[inner, before], window[inner, after]
        is_a_peak = (middle - np.max(beside, axis=0) > points.least) & (
            middle == pool_3x3(window, np.maximum)[inner, inner]
        )
        if without is not None:
            is_a_peak &= middle - points.signs * without.take(places[inner, inner]) > points.least / 2
    return np.asarray(is_a_peak)
