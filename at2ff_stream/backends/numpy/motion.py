"""Aligning a neighbouring frame with this one, block by block.

Vectors are in quarters of a pixel. Every difference is capped, so that damage cannot sway a match.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from at2ff_stream.backends.list_steps import BLOCK, THUMBNAIL_BORDER, UNSEARCHED, BlockMatch, Compensate, Trajectory
from at2ff_stream.backends.numpy.proxy import put_squares, split, squares
from at2ff_stream.backends.samples import Array

_QUARTERS = np.array([(0, 0), (8, 0), (0, 8), (8, 8)])
_REACH = 8  # in the thumbnails
_INSET = 12  # keeps the refinements, and the interpolation's taps, inside
# Whole pixels; then halves and quarters, across and down: the grid's reach in x and y, its step, and its price.
_REFINEMENTS = (1, 1, 4, 10), (1, 0, 2, 4), (0, 1, 2, 4), (1, 0, 1, 4), (0, 1, 1, 4)
_CUBIC = np.array([(0, 64, 0, 0), (-4, 54, 16, -2), (-4, 36, 36, -4), (-2, 16, 54, -4)])
_GRID = 16  # of squares of 4x4 pixels, in which a path is looked for


def _between(first: Array, second: Array, quarters: Array) -> Array:
    """By rounded means."""
    a, b, c = (np.where(quarters[:, None, None] > least, second, first) for least in (0, 2, 1))
    return np.asarray(((first + a + 1) // 2 + (b + c + 1) // 2 + 1) // 2)


def _cost(luma: Array, reference: Array, corners: Array, vectors: Array) -> Array:
    other = squares(reference, corners + (vectors >> 2), BLOCK + 1).astype(np.int16)
    other = _between(other[:, :, :-1], other[:, :, 1:], vectors[:, 0] & 3)
    other = _between(other[:, :-1], other[:, 1:], vectors[:, 1] & 3)
    return np.asarray(np.minimum(abs(squares(luma, corners, BLOCK) - other), 15).sum(axis=(1, 2)))


def _share(margin: float, costs: Array) -> Array:
    return np.asarray(np.float32(margin) * costs.astype(np.float32), int)


def _best_around(
    cost: Callable[[Array], Array], centre: Array, margin: float, across: int, down: int, step: int, price: int
) -> Array:
    """Each step away from the centre has a price, and the first of equals wins.

    To win, a vector must also save the share `margin` of the cost.
    """
    moves = np.array([(0, 0), *((i, j) for j in range(-down, down + 1) for i in range(-across, across + 1) if i or j)])
    totals = [cost(centre + step * move) + price * abs(move).sum() for move in moves]
    totals[0] -= _share(margin, totals[0])
    return np.asarray(centre + step * moves[np.argmin(totals, axis=0)])


def block_match(step: BlockMatch, blocks: Array, *planes: Array, out: Array) -> None:
    if not step.keeps_found:
        out[:, 0] = UNSEARCHED
    is_wanted = (blocks[:, 0] >= 0) & (out[:, 0] == UNSEARCHED)
    if is_wanted.any():
        out[is_wanted] = _vectors(step, blocks[is_wanted], *planes)


def _vectors(step: BlockMatch, blocks: Array, proxy: Array, reference: Array, small: Array, other: Array) -> Array:
    luma, reference = split(proxy)[0], split(reference)[0]
    corners = blocks // 4 - 2 + THUMBNAIL_BORDER
    moves = np.array([(dx, dy) for dy, dx in itertools.product(range(-_REACH, _REACH), repeat=2)])
    own = squares(small, corners, 8).astype(np.int16)
    costs = [
        np.minimum(abs(own - squares(other, corners + m, 8)), 20).sum(axis=(1, 2)) + 2 * abs(m).sum() for m in moves
    ]
    rough = np.clip(4 * moves[np.argmin(costs, axis=0)], _INSET - blocks, luma.shape[::-1] - blocks - BLOCK - _INSET)

    cost = functools.partial(_cost, luma, reference, blocks)
    whole = _best_around(cost, 4 * rough, margin=0, across=2, down=2, step=4, price=4)
    at_rest, margin = cost(0 * whole), step.margin
    whole[
        (at_rest <= step.good_enough) | (at_rest - _share(3 * float(np.float32(margin)), at_rest) <= cost(whole) + 8)
    ] = 0
    vectors, is_open = whole.repeat(4, axis=0), (cost(whole) > step.good_enough).repeat(4)
    cost = functools.partial(_cost, luma, reference, (blocks[:, None] + _QUARTERS - 4).reshape(-1, 2))
    for grid in _REFINEMENTS:
        is_whole = grid is _REFINEMENTS[0]
        best = _best_around(cost, vectors, 2 * margin if is_whole else margin, *grid)
        vectors = np.where(is_open[:, None], best, vectors)
        if is_whole:
            is_open &= cost(vectors) > step.good_enough
    return vectors.reshape(len(blocks), 8)


def compensate(_: Compensate, blocks: Array, vectors: Array, reference: Array, *, out: Array) -> None:
    blocks, vectors = blocks[blocks[:, 0] >= 0, :2], vectors[blocks[:, 0] >= 0]
    for source, target, shrink in zip(split(reference), split(out), (1, 2, 2), strict=True):
        corners = (blocks[:, None] + _QUARTERS).reshape(-1, 2) // shrink
        moves = np.trunc(vectors.reshape(-1, 2) / shrink).astype(int)
        window = squares(source, corners + (moves >> 2) - 1, 8 // shrink + 3)
        across = np.einsum("nyxt,nt->nyx", sliding_window_view(window, 4, axis=2), _CUBIC[moves[:, 0] & 3])
        down = np.einsum("nyxt,nt->nyx", sliding_window_view(across, 4, axis=1), _CUBIC[moves[:, 1] & 3])
        put_squares(target, corners, np.clip((down + 2048) >> 12, 0, 255))


def trajectory(step: Trajectory, sites: Array, proxy: Array, *references_and_vectors: Array) -> Array:
    """Snow and balls have a likeness in the other frames, in line with them. A bent line shows what chance gives."""
    luma, points, half = split(proxy)[0], sites[:, :2], 2 * _GRID
    own, quarter = squares(luma, points - half, 2 * half).astype(np.int16), points // 8 % 2 @ (1, 2)
    grounds, changes = [], []
    for reference, vectors in zip(references_and_vectors[::2], references_and_vectors[1::2], strict=True):
        moves = (vectors.reshape(-1, 4, 2)[sites[:, 2], quarter] + 2) >> 2
        grounds.append(np.clip(points + moves, half, np.subtract(luma.shape[::-1], half)))
        changes.append(squares(reference, grounds[-1] - half, 2 * half) - own)
    contrast = -(changes[0] + changes[1])[:, half, half]
    sign = np.where(contrast < 0, -1, 1)[:, None, None]
    # What each reference has, and this frame lacks, of the speck's sign.
    first, second = ((sign * c).clip(0).reshape(-1, _GRID, 4, _GRID, 4).max(axis=(2, 4)) for c in changes)
    near = sliding_window_view(np.pad(second, ((0, 0), (1, 1), (1, 1))), (3, 3), axis=(1, 2)).max(axis=(3, 4))

    places = np.arange(_GRID)
    onward = 2 * places - _GRID // 2 + (places >= _GRID // 2) if step.both_past else places[::-1]
    seen = (onward >= 0) & (onward < _GRID)
    start, u, v = first[:, seen][:, :, seen], onward[seen], onward[seen][:, None]
    straight, bent = np.minimum(start, near[:, v, u]), np.minimum(start, near[:, _GRID - 1 - u, v])
    likenesses = [*(a.max(axis=(1, 2)) for a in (first, second, straight, bent)), 4 * first.mean(axis=(1, 2))]
    size, speed = abs(contrast) / 2, abs(grounds[0] - points).sum(axis=1)
    shares = [np.minimum(likeness / np.maximum(size, 8), 2) for likeness in likenesses]
    return np.stack([size / 64, np.minimum(speed, 8) / 4, *shares], axis=1)
