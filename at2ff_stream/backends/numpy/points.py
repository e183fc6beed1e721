"""Following a measurement's points from frame to frame."""

import numpy as np

from at2ff_stream.backends.list_steps import Follow, Transients
from at2ff_stream.backends.numpy.windows import NEIGHBOURS
from at2ff_stream.backends.samples import Array


def transients(step: Transients, before: Array, after: Array, one: Array, other: Array) -> Array:
    y, x = np.nonzero(before != after)
    own, ground, *others = (_ordinary(plane[y, x]) for plane in (before, after, one, other))
    heights = own - ground
    with np.errstate(over="ignore"):
        is_transient = np.any([(samples - ground) / heights < 0.5 for samples in others], axis=0)
    points = np.column_stack([x, y, heights])[is_transient & (abs(heights) > np.float32(step.least))]
    starkest = points[np.argsort(-abs(points[:, 2]), kind="stable")[: step.points]]
    return np.pad(starkest, ((0, step.points - len(starkest)), (0, 0)))


def _ordinary(samples: Array) -> Array:
    """As floats, with NaN in place of any that is huge or infinite."""
    floats = samples.astype(np.float32)
    with np.errstate(invalid="ignore"):  # signalling NaN
        return np.where(abs(floats) < np.float32(1e30), floats, np.float32(np.nan))


def follow(step: Follow, points: Array, own: Array, first: Array, second: Array) -> Array:
    return np.array([[_is_on_a_path(step, point, own, first, second)] for point in points])


def _is_on_a_path(step: Follow, point: Array, own: Array, first: Array, second: Array) -> bool:
    is_second_farther = abs(step.ratio) >= 1
    moves = _likes_around(point, int(step.reach), first, without=own)
    moves = moves[moves.any(axis=1)]
    far_reach = int(abs(step.ratio) * step.reach) + 1
    likes = _likes_around(point, far_reach + 1, second, without=own if is_second_farther else None)

    misses = abs((step.ratio * moves).round()[:, None] - likes).max(axis=2)
    likes_within_reach = np.count_nonzero(abs(likes).max(axis=1) <= far_reach)
    by_chance = 9 * len(moves) * likes_within_reach / (2 * far_reach + 1) ** 2 if is_second_farther else 0
    return bool((misses <= 1).any() and by_chance < step.most_chance)


def _likes_around(point: Array, reach: int, plane: Array, without: Array | None) -> Array:
    """The moves, as rows of x and y, from a point to each like peak in a plane, which the plane `without` lacks."""
    height, width = plane.shape
    sign, least = np.sign(point[2]), abs(point[2])
    moves = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
    places = moves + point[:2].astype(int)
    is_inside = ((places >= 0) & (places < (width, height))).all(axis=1)
    x, y = places[is_inside].T

    def beside(across: int, down: int) -> Array:
        return np.asarray(sign * plane[(y + down).clip(0, height - 1), (x + across).clip(0, width - 1)])

    with np.errstate(invalid="ignore"):
        peak = beside(0, 0)
        is_like = peak - np.max([beside(-2, 0), beside(2, 0), beside(0, -2), beside(0, 2)], axis=0) > least
        is_like &= peak >= np.max([beside(*offset) for offset in NEIGHBOURS], axis=0)
        if without is not None:
            is_like &= peak - sign * without[y, x] > least / 2
    return np.asarray(moves[is_inside][is_like])
