"""Carrying the repairs of a scan's small picture to the scan, with grain from close by."""

import itertools
from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends.list_steps import Enlarge
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import pooled
from at2ff_stream.filter.networks.view import as_list
from at2ff_stream.filter.plane import PlaneFilter
from at2ff_stream.filter.tuning import SCAN

_SIDE = 8  # of a square, in the small picture
_WAYS = np.array([(n * x, n * y) for n in (1, 2, 5) for x, y in itertools.product((-1, 0, 1), repeat=2) if x or y])


def _by_square(plane: Array, combine: np.ufunc) -> Array:
    whole = np.pad(plane, [(0, -side % _SIDE) for side in plane.shape], "edge")
    rows = combine.reduce(whole.reshape(-1, _SIDE, whole.shape[1]), axis=1)
    return np.asarray(combine.reduceat(rows, np.arange(0, whole.shape[1], _SIDE), axis=1), np.int32)


def _squares(before: Array, after: Array, is_changed: Array) -> Array:
    """Those with repairs, each with the way to one that has none, is as bright, and holds little but grain."""
    y, x = np.nonzero(_by_square(pooled(is_changed, np.logical_or), np.logical_or))
    low, high = (_by_square(after, extreme) for extreme in (np.minimum, np.maximum))
    repairs = _by_square(np.maximum(before, after) - np.minimum(before, after), np.maximum)
    v, u = (
        (own[:, None] + ways).clip(0, side - 1)
        for own, ways, side in zip((y, x), _WAYS.T[::-1], low.shape, strict=True)
    )
    costs = abs((low + high)[v, u] - (low + high)[y, x, None]) / 2 + (high - low + 4 * repairs)[v, u]
    best = np.arange(len(y)), costs.argmin(axis=1)
    return as_list(_SIDE * np.column_stack([x, y, u[best] - x, v[best] - y]))


def enlarge(
    planes: Sequence[PlaneFilter],
    small: Sequence[PlaneFilter],
    pairs: Sequence[Sequence[Array]],
    means: Sequence[Plane],
    curve: Plane,
    factor: int,
) -> None:
    """`pairs` are the small planes on the host, before and after. Those of one size take grain from one place."""
    for _, group in itertools.groupby(range(len(planes)), lambda n: pairs[n][0].shape):
        indices = list(group)
        is_changed = np.logical_or.reduce([pairs[n][0] != pairs[n][1] for n in indices])
        if is_changed.any():
            before, after = pairs[indices[len(indices) // 2]]
            squares = small[0].lane.upload("squares", _squares(before, after, is_changed))
            for n in indices:
                step = Enlarge(factor=factor, side=_SIDE, faint=SCAN.faint, stark=SCAN.stark, top=planes[n].role.top)
                inputs = squares, planes[n].source, means[n], small[n].source, small[n].out, curve
                planes[n].lane.run(step, *inputs, out=planes[n].out)
