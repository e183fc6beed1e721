"""Array helpers of the reference steps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL

LARGEST_HALF = 10  # windows grow to 21x21 at most
_SAMPLES_AT_ONCE = 1 << 20  # bounds the memory that gathered windows take


def narrow(values: Array, dtype: np.dtype[Any]) -> Array:
    """The nearest values of a type; halves round up."""
    if dtype.kind == "f" or values.dtype.kind != "f":
        return values.astype(dtype, copy=False)
    return np.asarray(np.clip(np.floor(values + 0.5), 0, np.iinfo(dtype).max), dtype)


def sum_cells(hits: Array) -> Array:
    rows = np.add.reduceat(hits, np.arange(0, hits.shape[0], CELL), axis=0, dtype=np.int32)
    return np.add.reduceat(rows, np.arange(0, hits.shape[1], CELL), axis=1)


def clipped_windows(plane: Array, where: Array, half: int) -> Iterator[tuple[Array, Array, Array]]:
    """The windows of the marked pixels, in batches: y, x, and a row of samples for each pixel.

    Places beyond the plane's edge hold NaN.
    """
    side = 2 * half + 1
    views = sliding_window_view(np.pad(plane, half, constant_values=np.nan), (side, side))
    ys, xs = np.nonzero(where)
    batch = _SAMPLES_AT_ONCE // side**2
    for start in range(0, len(ys), batch):
        y, x = ys[start : start + batch], xs[start : start + batch]
        yield y, x, views[y, x].reshape(len(y), -1)


def steps_to(good: Array) -> Array:
    """The half size of the smallest window around each pixel that holds a good sample.

    Where not even the largest window does, the answer is LARGEST_HALF + 1.
    """
    distance = np.zeros(good.shape, np.uint8)
    for _ in range(LARGEST_HALF + 1):
        if good.all():
            break
        distance += ~good
        padded = np.pad(good, 1)
        rows = padded[:-2] | padded[1:-1] | padded[2:]
        good = rows[:, :-2] | rows[:, 1:-1] | rows[:, 2:]
    return distance
