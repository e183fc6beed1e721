"""Small operations on masks, and on arrays that have an entry for each cell of a plane."""

import numpy as np

from at2ff_stream.backends.numpy.windows import NEIGHBOURS
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL

GRID = 4  # the side of the squares that a thumbnail has one sample for, and in which repairs are taken back


def pool_3x3(values: Array, combine: np.ufunc = np.add) -> Array:
    """Combines each entry with its eight neighbours, along the first two axes."""
    for _ in range(2):
        total = values.copy()
        combine(total[1:], values[:-1], out=total[1:])
        combine(total[:-1], values[1:], out=total[:-1])
        values = total.swapaxes(0, 1)
    return values


def dilate(mask: Array, distance: int = 1) -> Array:
    for _ in range(distance):
        mask = pool_3x3(mask, np.logical_or)
    return mask


def label(mask: Array) -> tuple[Array, int]:
    """Numbers the connected parts of a mask from 1, with diagonal neighbours joined. Also returns their count."""
    from scipy import ndimage  # it takes a while to load

    return ndimage.label(mask, np.ones((3, 3)))


def true_places(mask: Array) -> tuple[Array, Array]:
    """The rows and columns of a mask's true entries. It is several times faster than `np.nonzero`."""
    return np.divmod(np.flatnonzero(mask), max(mask.shape[1], 1))


def neighbour_offsets(width: int) -> Array:
    """What to add to a pixel's flat index, in a plane of that width, to get those of its eight neighbours."""
    return np.asarray(np.array(NEIGHBOURS) @ (1, width))


def subsample_mask(mask: Array, shape: tuple[int, ...]) -> Array:
    """The mask for a subsampled plane of that shape. A sample is marked if any pixel that it covers is."""
    if mask.shape == shape:
        return mask
    for axis in 0, 1:
        step = -(-mask.shape[axis] // shape[axis])
        mask = np.maximum.reduceat(mask, np.arange(shape[axis]) * step, axis=axis)
    return mask


def totals(tally: Array) -> list[int]:
    """Sums each of a tally's counters over all cells."""
    return list(tally.sum(axis=0).sum(axis=0).tolist())  # several times faster than both axes at once


def window_around(cell: int | np.integer, length: int, plane_length: int) -> slice:
    """`length` samples around a cell, moved to lie inside the plane, so that the window's size never varies."""
    centred = int(cell) * CELL + (CELL - length) // 2
    start = max(0, min(centred, plane_length - length))
    return slice(start, start + length)


def local_rate(counts: Array, area: float) -> float:
    """Events for each sample where they lie: over the whole area, or within their own cells if they keep together."""
    total = int(counts.sum())
    others_in_cell = float(np.square(counts, dtype=np.float64).sum()) / max(total, 1) - 1
    return max(total / max(area, 1), others_in_cell / CELL**2)


def sixteenth_of(y: Array, x: Array, shape: tuple[int, ...]) -> Array:
    """Which of 4x4 equal parts of an array of that shape each place lies in, in reading order."""
    return np.asarray(4 * y // shape[0] * 4 + 4 * x // shape[1], int)
