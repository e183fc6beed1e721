"""The steps for a sensor's defects, which lie anywhere in the range."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from at2ff_stream.backends.numpy.windows import (
    LARGEST_HALF,
    around,
    clipped_windows,
    midway,
    outside,
    ranked_neighbours,
    sample,
    square,
)
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import Deviants, Known, Pick, Spots


def known(step: Known, plane: Array, mapped: Array) -> Array:
    lost = (mapped > 0) & (step.mapped > 0)
    if step.has_invalid:
        lost |= plane == sample(step.invalid, plane)
    if plane.dtype.kind == "f":
        lost |= ~(abs(plane) < 2.0**116)  # from there up, sums would overflow
    return np.where(lost, 255, 0)


def _stands_out(step: Deviants | Spots, plane: Array, own: Array, low: Array, high: Array) -> Array:
    beyond = outside(own, low, high, step.bright, step.dark) - sample(step.floor, plane)
    three_quarters = midway(high - low, midway(high - low, 0 * low, plane), plane)
    return np.asarray(beyond > (1 + step.wary) * three_quarters)


def deviants(step: Deviants, plane: Array) -> Array:
    w, spared = around(plane, 1), 2 if step.crowded else 1
    ranked = ranked_neighbours(w)
    return np.where(_stands_out(step, plane, w(0, 0), ranked[spared], ranked[7 - spared]), 255, 0)


def spots(step: Spots, plane: Array, flags: Array) -> Array:
    size, out = int(step.size), flags.copy()
    w = around(plane, size)
    # Eight samples of the ring settle nearly every pixel. One of them may be a defect itself.
    eight = ranked_neighbours(lambda dx, dy: w(size * dx, size * dy))
    suspect = _stands_out(step, plane, w(0, 0), eight[1], eight[6]) & (flags == 0)

    on_ring = np.array([max(abs(dx), abs(dy)) == size for dx, dy in square(size)])
    batches = (clipped_windows(values, suspect, size) for values in (w(0, 0), np.where(flags, np.nan, w(0, 0))))
    for (y, x, windows), (_, _, unflagged) in zip(*batches, strict=True):
        own, ring = w(0, 0)[y, x], unflagged[:, on_ring]
        low, high = np.fmin.reduce(ring, axis=1), np.fmax.reduce(ring, axis=1)
        # The ring also clears the middle of a thing up to twice the size, so measure it at half height.
        sign, half = np.where(own > high, 1, -1), (own + np.where(own > high, high, low)) / 2
        within = (sign[:, None] * (windows - half[:, None]) > 0).reshape(len(y), 2 * size + 1, -1)
        small = np.ones(len(y), bool)
        for line in within[:, size, :], within[:, :, size]:
            small &= (
                sum(np.cumprod(arm, axis=1).sum(axis=1) for arm in (line[:, size + 1 :], line[:, size - 1 :: -1]))
                < size
            )
        out[y, x] = np.where(_stands_out(step, plane, own, low, high) & small, 255, 0)
    return out


def pick(step: Pick, plane: Array, flags: Array) -> Array:
    invalid, side = sample(step.invalid, plane), int(step.size) + 1
    out, pending = np.where(flags, invalid, plane).astype(np.float64), flags > 0
    if min(plane.shape) >= side:  # a wide hole is one that a square of this side fits in
        fits = sliding_window_view(pending, (side, side)).all(axis=(2, 3))
        pending &= ~sliding_window_view(np.pad(fits, side - 1), (side, side)).any(axis=(2, 3))
    good = np.where(out == invalid, np.nan, out)
    for half in range(1, min(int(step.reach), LARGEST_HALF) + 1):
        for y, x, windows in clipped_windows(good, pending, half):
            count = np.count_nonzero(~np.isnan(windows), axis=1)
            median = np.sort(windows, axis=1)[np.arange(len(y)), (count - 1) // 2]
            out[y, x], pending[y, x] = np.where(count > 0, median, invalid), count == 0
    return out
