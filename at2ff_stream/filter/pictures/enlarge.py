"""Carrying the repairs of a scan's small copy back to the scan, with grain from close by."""

import itertools

import numpy as np

from at2ff_stream.backends.list_steps import Enlarge
from at2ff_stream.backends.samples import Array, distance
from at2ff_stream.filter.cells import dilate
from at2ff_stream.filter.pictures.view import as_list

_SIDE = 8  # of the squares that are carried back, in pixels of the small copy
_FAINT, _STARK = 8, 20  # levels; see `Enlarge`
_DIRECTIONS = [(x, y) for x, y in itertools.product((-1, 0, 1), repeat=2) if x or y]
_DONORS = np.array([(reach * x, reach * y) for reach in (1, 2, 5) for x, y in _DIRECTIONS])  # in squares


def enlarge_step(factor: int, top: float) -> Enlarge:
    return Enlarge(factor=factor, side=_SIDE, faint=_FAINT, stark=_STARK, top=top)


def repaired_squares(before: Array, after: Array, is_changed: Array) -> Array:
    """The list that `Enlarge` takes: the squares with repairs, each with the way to the square that lends it grain.

    That is one nearby which is as bright, holds little but grain, and has no repairs itself.
    """
    y, x = np.nonzero(_by_square(dilate(is_changed), np.logical_or))
    low, high = _by_square(after, np.minimum), _by_square(after, np.maximum)
    largest_repair = _by_square(distance(before, after), np.maximum)

    donor_y = (y[:, None] + _DONORS[:, 1]).clip(0, low.shape[0] - 1)
    donor_x = (x[:, None] + _DONORS[:, 0]).clip(0, low.shape[1] - 1)
    brightness_apart = abs((low + high)[donor_y, donor_x] - (low + high)[y, x, None]) / 2
    unsuitability = (high - low + 4 * largest_repair)[donor_y, donor_x]
    best = np.arange(len(y)), (brightness_apart + unsuitability).argmin(axis=1)
    return as_list(_SIDE * np.column_stack([x, y, donor_x[best] - x, donor_y[best] - y]))


def _by_square(plane: Array, combine: np.ufunc) -> Array:
    padded = np.pad(plane, [(0, -side % _SIDE) for side in plane.shape], "edge")
    width = padded.shape[1]
    rows = combine.reduce(padded.reshape(-1, _SIDE, width), axis=1)
    return np.asarray(combine.reduceat(rows, np.arange(0, width, _SIDE), axis=1), np.int32)
