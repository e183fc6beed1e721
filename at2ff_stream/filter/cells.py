"""Arrays with an entry for each cell of a plane."""

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL

GRID = 4  # the side of the squares in which the veto works, and that a thumbnail has one sample for


def pooled(counts: Array, combine: np.ufunc = np.add) -> Array:
    """Combines each cell with its eight neighbours."""
    for _ in range(2):
        total = counts.copy()
        combine(total[1:], counts[:-1], out=total[1:])
        combine(total[:-1], counts[1:], out=total[:-1])
        counts = total.swapaxes(0, 1)
    return counts


def totals(counts: Array) -> list[int]:
    """Of each of a tally's counters."""
    return list(counts.sum(axis=0).sum(axis=0).tolist())  # several times faster than both axes at once


def around(cell: int | np.integer, length: int, whole: int) -> slice:
    """`length` samples around a cell, moved to lie inside, so that the shape never varies."""
    start = max(0, min(int(cell) * CELL + (CELL - length) // 2, whole - length))
    return slice(start, start + length)


def local_rate(counts: Array, area: float) -> float:
    """Events for each sample where they lie: over this area, or in their own cells if they keep together."""
    total = int(counts.sum())
    others_in_cell = float(np.square(counts, dtype=np.float64).sum()) / max(total, 1) - 1
    return max(total / max(area, 1), others_in_cell / CELL**2)


def grown(mask: Array, times: int) -> Array:
    for _ in range(times):
        mask = pooled(mask, np.logical_or)
    return mask


def label(mask: Array) -> tuple[Array, int]:
    from scipy import ndimage  # it takes a while to load

    return ndimage.label(mask, np.ones((3, 3)))
