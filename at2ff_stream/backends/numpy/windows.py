"""Array helpers of the reference steps."""

import functools
from collections.abc import Callable, Iterator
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


# The first four are the directions, and the last four their opposites, in reverse.
NEIGHBOURS = [(dx, dy) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dx or dy]
Window = Callable[[int, int], Array]


def square(half: int) -> list[tuple[int, int]]:
    return [(dx, dy) for dy in range(-half, half + 1) for dx in range(-half, half + 1)]


def around(plane: Array, reach: int, where: Array | None = None) -> Window:
    """w(dx, dy) is the sample at that offset from every pixel, or from the marked ones, as floats.

    The plane is mirrored at its edge.
    """
    padded = np.pad(plane, reach, "reflect").astype(np.float32 if where is None else np.float64)
    height, width = plane.shape
    if where is None:
        return lambda dx, dy: padded[reach + dy : reach + dy + height, reach + dx : reach + dx + width]
    pitch = padded.shape[1]
    ys, xs = np.nonzero(where)
    centres = (ys + reach) * pitch + xs + reach
    return lambda dx, dy: padded.ravel()[centres + dy * pitch + dx]


def replaced(plane: Array, where: Array, values: Array) -> Array:
    out = plane.copy()
    out[where != 0] = narrow(values, plane.dtype)
    return out


def per_pixel(coarse: Array, shape: tuple[int, ...]) -> Array:
    return coarse.repeat(CELL, axis=0).repeat(CELL, axis=1)[: shape[0], : shape[1]]


def sample(value: float, plane: Array) -> Any:
    """A parameter as the kernels see it beside this plane's samples: cut to a whole number, if they are."""
    return np.float32(value if plane.dtype.kind == "f" else int(np.float32(value)))


def midway(a: Array, b: Array, plane: Array) -> Array:
    return (a + b) / 2 if plane.dtype.kind == "f" else np.asarray(np.ceil((a + b) / 2))


def outside(own: Array, low: Array, high: Array, bright: float = 1, dark: float = 1) -> Array:
    """How far a sample lies beyond a span, on the sides that count."""
    return np.asarray(np.maximum(np.maximum(bright * (own - high), dark * (low - own)), 0))


def ranked_neighbours(w: Window) -> Array:
    return np.sort(np.stack([w(*offset) for offset in NEIGHBOURS]), axis=0)


def span_of(w: Window, offsets: list[tuple[int, int]]) -> tuple[Array, Array]:
    samples = [w(*offset) for offset in offsets]
    return functools.reduce(np.minimum, samples), functools.reduce(np.maximum, samples)


def narrow_to(values: Array, top: float, dtype: np.dtype[Any]) -> Array:
    """As `narrow`, for integers that may not pass `top`."""
    return narrow(values if dtype.kind == "f" else np.minimum(values, top), dtype)


def mirrored(places: Array, length: int) -> Array:
    """Reflected into a side of that length, without repeating its ends."""
    folded = places % max(2 * length - 2, 1)
    return np.asarray(np.minimum(folded, 2 * length - 2 - folded))
