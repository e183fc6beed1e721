"""From the smoothed estimates back to a picture's planes."""

import numpy as np

from at2ff_stream.backends.noise_steps import MEAN, SIDE, CoarseChange, MeanLost, PaddedPlane, StorePlane
from at2ff_stream.backends.numpy.noise.blocks import blocks_of
from at2ff_stream.backends.numpy.noise.load import is_usable
from at2ff_stream.backends.samples import Array

_TILE = SIDE, 64
_TOLERANCE = 0.0004  # of a tile's mean, by which rounding may shift it


def _enlarged(samples: Array, factor: int, shape: tuple[int, ...], start: int) -> Array:
    """A padded plane, enlarged bilinearly. The result's corner lies `start` samples from the picture's."""
    for axis, length in enumerate(shape):
        below, past = np.divmod((start + np.arange(length) + 0.5) / factor - 0.5 + SIDE, 1)
        lower, upper = samples.take(below.astype(int), axis), samples.take(below.astype(int) + 1, axis)
        samples = lower + np.expand_dims(past.astype(np.float32), 1 - axis) * (upper - lower)
    return samples


def coarse_change(
    step: CoarseChange, before: Array, after: Array, small_before: Array, small_after: Array, *, out: Array
) -> None:
    for half, eighth in zip(step.geometry.planes, step.geometry.shrunk(4).planes, strict=True):
        change = half.samples(after) - half.samples(before)
        small_change = eighth.samples(small_after) - eighth.samples(small_before)
        half.samples(out)[...] = change + _enlarged(small_change, 4, change.shape, -SIDE)
        half.maps(out)[MEAN] = blocks_of(half.samples(out)).mean(axis=(2, 3))


def _mean_over_whole_blocks(plane: PaddedPlane, values: Array) -> float:
    whole = values[1 : 1 + plane.height // SIDE, 1 : 1 + plane.width // SIDE]
    return float(whole.sum(dtype=float) / max(whole.size, 1))


def mean_lost(step: MeanLost, before: Array, after: Array, change: Array, *, out: Array) -> None:
    """The filters favour small differences, which shifts the mean where the noise is skewed, as it is in the dark."""
    for index, (full, half) in enumerate(zip(step.geometry.planes, step.geometry.shrunk(2).planes, strict=True)):
        was, has_become = (_mean_over_whole_blocks(full, full.maps(one)[MEAN]) for one in (before, after))
        out[index] = was - has_become
        if step.has_coarse_change:
            out[index] -= _mean_over_whole_blocks(half, half.maps(change)[MEAN])


def store_plane(step: StorePlane, source: Array, estimate: Array, change: Array, lost: Array, *, out: Array) -> None:
    values = np.zeros(out.shape, np.float32)
    for index, weight in enumerate((step.of_luma, step.of_blue, step.of_red)):
        if not weight:
            continue
        full, half = step.geometry.planes[index], step.geometry.shrunk(2).planes[index]
        added = lost[index, 0]
        if step.has_coarse_change:
            added = added + _enlarged(half.samples(change), 2, out.shape, 0)
        values += weight * (full.samples(estimate)[SIDE : SIDE + full.height, SIDE : SIDE + full.width] + added)

    is_float = out.dtype.kind == "f"
    stays = source == step.invalid if step.has_invalid else np.zeros(out.shape, bool)
    if is_float:
        stays |= ~is_usable(source, step.gain)
        values /= np.float32(step.gain)
    own = np.where(stays, values, source)
    values = np.where(stays, source, own + step.amount * (values - own))
    out[...] = np.where(
        _is_in_a_constant_tile(source), source, values if is_float else _rounded(values.clip(0, step.top))
    )


def _places(plane: Array) -> tuple[Array, Array]:
    """Each sample's row and column."""
    return np.arange(plane.shape[0])[:, None], np.arange(plane.shape[1])


def _is_in_a_constant_tile(plane: Array) -> Array:
    """Such a tile has no noise: it is a black bar, a mask or a clipped highlight."""
    rows, columns = _places(plane)
    corners = plane[rows // _TILE[0] * _TILE[0], columns // _TILE[1] * _TILE[1]]
    return np.asarray(_over_tiles(plane != corners) == 0)


def _over_tiles(values: Array) -> Array:
    """For each sample, the sum over its tile."""
    rows, columns = _places(values)
    sums = np.add.reduceat(values, np.arange(0, values.shape[0], _TILE[0]), axis=0, dtype=float)
    sums = np.add.reduceat(sums, np.arange(0, values.shape[1], _TILE[1]), axis=1)
    return np.asarray(sums[rows // _TILE[0], columns // _TILE[1]])


def _rounded(values: Array) -> Array:
    """Plain rounding would move a flat field to the nearest whole level.

    So where that shifts a tile's mean by more than the tolerance, a dither rounds just enough samples the other way.
    """
    rows, columns = _places(values)
    nearest = np.floor(values + 0.5)
    lack, errors = _over_tiles(values - nearest), _over_tiles(abs(values - nearest))
    total = _over_tiles(values[rows[:, 0] // _TILE[0] * _TILE[0]])  # by the tile's first row
    excess = np.maximum(abs(lack) - _TOLERANCE * total, 0)
    # A sample that was rounded against `way` goes that way, with a chance of `flips` times its rounding error.
    way, flips = np.sign(lack), 2 * excess / np.maximum(errors + abs(lack), 1e-9)
    # Steps by two irrational shares of the whole spread evenly over any part of the picture.
    phases = (49471 * columns + 37345 * rows) % 65536
    return np.asarray(nearest + way * (65536 * way * flips * (values - nearest) > phases + 1))
