"""Damage that runs along a column or a row: a sensor's stripes and bad lines, and film scratches."""

import numpy as np

from at2ff_stream.backends.list_steps import BAND, Bridge, Descratch, Destripe, Profiles
from at2ff_stream.backends.numpy.windows import mirrored, narrow_to
from at2ff_stream.backends.samples import Array

_WINDOW = 3


def profiles(step: Profiles, plane: Array) -> Array:
    lines = plane.T if step.of_rows else plane
    means = lines[: len(lines) // BAND * BAND].reshape(-1, BAND, lines.shape[1]).mean(axis=1, dtype=np.float64)
    return np.asarray(means.T if step.of_rows else means)


def destripe(step: Destripe, plane: Array, of_columns: Array, of_rows: Array) -> Array:
    offsets = np.where((plane == step.black) | (plane == step.white), 0, of_columns + of_rows.T)
    if plane.dtype.kind == "f":
        return np.asarray(plane - offsets)
    y, x = np.indices(plane.shape)
    dither = (int(step.phase) + step.down * y + step.across * x) % 65536 / np.float32(65536)
    return np.asarray((plane + np.floor(dither.astype(np.float32) - offsets)).clip(0, np.maximum(plane, step.top)))


def bridge(step: Bridge, entries: Array, plane: Array, *, out: Array) -> None:
    for width, is_row in (1, 0), (2, 0), (1, 1), (2, 1):
        first, along, _, _, gain, offset = entries[(entries[:, 2] == width) & (entries[:, 3] == is_row)].T
        source, target = (plane.T, out.T) if is_row else (plane, out)
        first, along = first.astype(int), along.astype(int)
        for across, estimate in enumerate(_interpolated(source, first, along, width, step.noise)[:width]):
            scaled = (source[along, first + across] - offset.astype(float)) / np.where(gain > 0, gain, 1)
            target[along, first + across] = narrow_to(np.where(gain > 0, scaled, estimate), step.top, out.dtype)


def _interpolated(plane: Array, first: Array, along: Array, width: int, noise: float) -> tuple[Array, Array]:
    """Optics draw alike in both directions. So how far to follow the slopes into a gap between columns is fitted to
    like gaps down the columns beside it."""

    def value(k: int, rows: Array) -> Array:
        """In the k-th column before the gap, or after it. Beyond the plane's edge, the other side serves."""
        before, after = first - abs(k), first + width - 1 + abs(k)
        column = np.where(before >= 0 if k < 0 else after >= plane.shape[1], before, after)
        return np.asarray(plane[mirrored(rows, len(plane)), column.clip(0, plane.shape[1] - 1)], np.float64)

    rows = along + np.arange(-_WINDOW, _WINDOW + 2 - width)[:, None]
    middle, near, far, farthest = (
        np.concatenate([value(k, rows - n) + value(k, rows + width - 1 + n) for k in (-2, -1, 1, 2)]) / (2 * noise)
        for n in range(4)
    )
    a, b, target = near - far, far - farthest, middle - near
    aa, ab, bb, at_a, at_b = (
        (one * other).sum(axis=0) for one, other in ((a, a), (a, b), (b, b), (a, target), (b, target))
    )
    ridge = 30 + 1e-3 * (aa + bb)
    determinant = (aa + ridge) * (bb + ridge) - ab**2
    of_a = np.clip((at_a * (bb + ridge) - at_b * ab) / determinant, -0.5, width)
    of_b = np.clip((at_b * (aa + ridge) - at_a * ab) / determinant, -width, 0.5)
    even, odd = ([(value(-k, along) + sign * value(k, along)) / 2 for k in (1, 2, 3)] for sign in (1, -1))
    middle = even[0] + of_a * (even[0] - even[1]) + of_b * (even[1] - even[2])
    tilt = (width - 1) * (0.5 * odd[0] - 0.1 * odd[1])  # a cubic's
    return middle + tilt, middle - tilt


def descratch(step: Descratch, entries: Array, plane: Array, *, out: Array) -> None:
    """What the scratch has added is the excess over its flanks that lasts along it."""
    entry, inward = np.nonzero(np.arange(np.ptp(entries[:, :2], axis=1).max()) < entries[:, 1:2] - entries[:, :1] - 1)
    left, right, y = entries[entry].T
    x, rows = left + 1 + inward, mirrored(y + np.arange(-8, 9, 2)[:, None], len(plane))
    own, lefts, rights, far_left, far_right = (
        plane[rows, mirrored(column, plane.shape[1])].astype(np.float64)
        for column in (x, left, right, left - 2, right + 2)
    )
    excess = own - lefts - (x - left) / (right - left) * (rights - lefts)
    # What is left may stand off the flanks as far as the picture beside it does.
    room = (abs(lefts - rights) + abs(lefts - far_left) + abs(rights - far_right))[4]
    result = own[4] - excess[4] + np.clip(excess[4] - np.median(excess, axis=0), -room, room)
    made_from = np.vstack([lefts, rights, own[4]])
    result = result.clip(made_from.min(axis=0), made_from.max(axis=0))
    out[y, x] = narrow_to(result, step.top, out.dtype)
