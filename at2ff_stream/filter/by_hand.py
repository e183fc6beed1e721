"""Repairing a box that someone has drawn around dirt. It depends on nothing but the pictures as they came."""

from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import grown

Box = tuple[slice, slice]
_RING, _REACH, _POINTS = 6, 16, 400  # samples: around the box, and of the search; those of the ring that are matched


def repair(plane: Array, sides: Sequence[Sequence[Array]], box: Box, out: Array) -> None:
    """`sides` are the pictures before and those after, the nearest first. What they agree with is left as it is."""
    rows, columns = (
        np.arange(max(part.start - _RING, 0), min(part.stop + _RING, n))
        for part, n in zip(box, plane.shape, strict=True)
    )
    inside = np.outer(
        *((along >= part.start) & (along < part.stop) for along, part in zip((rows, columns), box, strict=True))
    )
    if inside.all() or not inside.any():
        return
    own = _samples(plane, rows[:, None], columns)
    noise = float(np.median(abs(np.diff(own, axis=int(own.shape[1] > 1)))))
    # A repeat of this picture has its dirt too.
    others = (
        next((one for one in side if not _is_a_repeat(own, _samples(one, rows[:, None], columns), inside, noise)), None)
        for side in sides
    )
    matches = [_matched(own, ~inside, one, rows, columns) for one in others if one is not None]
    good = [(moved, misfit) for moved, misfit in matches if misfit <= 1.5 * noise + own[~inside].std() / 3]
    if good:
        estimate, misfit = np.mean([moved for moved, _ in good], axis=0), max(misfit for _, misfit in good)
    else:
        estimate, misfit = _from_its_edges(own, inside), noise
    apart = abs(own - estimate) * inside
    is_dirt = (grown(apart > max(3 * misfit, apart.max() / 8), 2) & inside)[inside].reshape(out[box].shape)
    if out.dtype.kind != "f":
        estimate = estimate.round().clip(0, max(one.max() for one in (plane, *(one for side in sides for one in side))))
    out[box][is_dirt] = estimate[inside].reshape(is_dirt.shape)[is_dirt]


def _samples(plane: Array, y: Array, x: Array) -> Array:
    picked = plane[y.clip(0, plane.shape[0] - 1), x.clip(0, plane.shape[1] - 1)]
    return np.asarray(np.nan_to_num(picked.astype(np.float64), posinf=0, neginf=0))


def _is_a_repeat(own: Array, other: Array, inside: Array, noise: float) -> bool:
    return bool(abs(own - other)[inside].max() <= max(3 * noise, np.ptp(own) / 8))


def _matched(own: Array, ring: Array, other: Array, rows: Array, columns: Array) -> tuple[Array, float]:
    """The other picture, moved and lit so that it fits the ring; and by how much it misses that."""
    y, x = (along[:: int(ring.sum()) // _POINTS + 1] for along in np.nonzero(ring))
    moves = np.arange(-_REACH, _REACH + 1)
    changes = own[y, x] - _samples(other, rows[y] + moves[:, None, None], columns[x] + moves[:, None])
    offsets = np.median(changes, axis=2)
    misfits = abs(changes - offsets[..., None]).mean(axis=2)
    down, across = np.unravel_index(
        (misfits * (1 + np.hypot(moves[:, None], moves) / 100) + np.hypot(moves[:, None], moves) * 1e-12).argmin(),
        misfits.shape,
    )
    moved = _samples(other, rows[:, None] + moves[down], columns + moves[across])
    return moved + offsets[down, across], float(misfits[down, across])


def _from_its_edges(own: Array, inside: Array) -> Array:
    """The mean of the nearest sample outside in each direction, weighted by nearness."""
    sums, weights = np.zeros((2, *own.shape))
    for axis in 0, 1:
        lines, places = np.flatnonzero(inside.any(axis=1 - axis)), np.indices(own.shape)[axis]
        for edge in (edge for edge in (lines[0] - 1, lines[-1] + 1) if 0 <= edge < own.shape[axis]):
            weight = 1 / np.maximum(abs(places - edge), 1)
            sums, weights = sums + weight * own.take([edge], axis), weights + weight
    return np.asarray(sums / weights)
