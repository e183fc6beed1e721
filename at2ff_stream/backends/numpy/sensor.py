"""The steps for a sensor's defects, which lie anywhere in the range."""

import dataclasses

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from at2ff_stream.backends.numpy.windows import (
    LARGEST_HALF,
    NEIGHBOURS,
    around,
    clipped_windows,
    midway,
    outside,
    ranked_neighbours,
    sample,
    square,
)
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import Halos, HoleFill, HotPixels, Known, Spots, Tracks


def known(step: Known, plane: Array, mapped: Array) -> Array:
    lost = (mapped > 0) & (step.mapped > 0)
    if step.has_invalid:
        lost |= plane == sample(step.invalid, plane)
    if plane.dtype.kind == "f":
        lost |= ~(abs(plane) < 2.0**116)  # from there up, sums would overflow
    return np.where(lost, 255, 0)


def _stands_out(step: HotPixels | Spots | Halos, plane: Array, own: Array, low: Array, high: Array) -> Array:
    beyond = outside(own, low, high, step.bright, step.dark) - sample(step.floor, plane)
    three_quarters = midway(high - low, midway(high - low, 0 * low, plane), plane)
    return np.asarray(beyond > (1 + step.wary) * three_quarters)


def _is_sharp(step: HotPixels, plane: Array, own: Array, low: Array, high: Array) -> Array:
    """What optics draw raises the nearest neighbours above the others, by a share of its height."""
    height, softness = outside(own, low, high), np.float32(step.softness)
    share = height * softness if plane.dtype.kind == "f" else height.astype(np.int64) * int(softness * 65535) >> 16
    return np.asarray(share >= high - low - sample(step.calm, plane))


def hot_pixels(step: HotPixels, plane: Array) -> Array:
    w, spared = around(plane, 1), step.spared
    ranked = ranked_neighbours(w)
    hot = _stands_out(step, plane, w(0, 0), ranked[spared], ranked[7 - spared])
    hot &= _is_sharp(step, plane, w(0, 0), ranked[spared], ranked[7 - spared])
    if not step.wary:  # a slope hides a defect from its neighbours' span, but not from the middles of opposite ones
        middles = [midway(w(dx, dy), w(-dx, -dy), plane) for dx, dy in NEIGHBOURS[:4]]
        doubled = dataclasses.replace(step, floor=2 * sample(step.floor, plane), wary=1)
        span = w(0, 0), np.min(middles, axis=0), np.max(middles, axis=0)
        hot |= _stands_out(doubled, plane, *span) & _is_sharp(step, plane, *span)
    return np.where(hot, 255, 0)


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


def tracks(step: Tracks, plane: Array, flags: Array) -> Array:
    w, ridge, height = around(plane, 3), np.zeros(plane.shape, bool), np.zeros(plane.shape, np.float32)
    own = w(0, 0)
    for x, y in (1, 0), (0, 1):
        base = np.maximum(w(2 * x, 2 * y), w(-2 * x, -2 * y))
        rise, ground = own - base, np.minimum(w(2 * x, 2 * y), w(-2 * x, -2 * y))
        shoulders = [np.maximum(w(n * x, n * y) - ground, 0) + np.float32(step.margin) for n in (1, -1)]
        foot = np.maximum(abs(w(2 * x, 2 * y) - w(3 * x, 3 * y)), abs(w(-2 * x, -2 * y) - w(-3 * x, -3 * y)))
        sharp = shoulders[0] * shoulders[1] < (np.float32(step.softness) * rise) ** 2
        sharp &= (rise > np.float32(step.floor)) & (6 * foot < rise)
        ridge, height = ridge | sharp, np.maximum(height, sharp * rise)
    out, (ys, xs) = flags * bool(step.keeps_flags), np.nonzero(ridge & (flags == 0))
    is_line, half = np.zeros(len(ys), bool), (own - height / 2)[ys, xs, None]
    for values, across, along in (own, ys, xs), (own.T, xs, ys):
        padded = np.pad(values, ((0, 0), (step.reach, step.reach)), constant_values=np.nan)
        line = sliding_window_view(padded, 2 * step.reach + 1, axis=1)[across, along]
        is_line |= 2 * np.count_nonzero(line > half, axis=1) > np.count_nonzero(~np.isnan(line), axis=1)
    out[ys, xs] = np.where(is_line, 0, 255)
    return out


def halos(step: Halos, plane: Array, flags: Array, others: Array) -> Array:
    w, flagged = around(plane, 3), around(flags, 1)
    own, ring = w(0, 0), ranked_neighbours(lambda dx, dy: w(3 * dx, 3 * dy))
    further = [(flagged(*n) > 0) & np.where(own > ring[5], w(*n) > own, w(*n) < own) for n in NEIGHBOURS]
    is_calm = ring[6] - ring[1] <= sample(step.calm, plane)
    is_halo = np.any(further, axis=0) & is_calm & _stands_out(step, plane, own, ring[2], ring[5])
    return np.where(is_halo, 255, flags | others)


def hole_fill(step: HoleFill, plane: Array, flags: Array) -> Array:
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
