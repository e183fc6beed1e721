"""What stands off its surroundings, and the surroundings without it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from at2ff_stream.backends.list_steps import BLOCK, MARGIN, Grow, Median, Residual, Saliency, Stark, grid_of
from at2ff_stream.backends.numpy.proxy import put_squares, split, squares
from at2ff_stream.backends.numpy.windows import NEIGHBOURS, outside, span_of
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL, cells

# The near ring is open to the right, for the head of a dash.
_RINGS = [(2 * x, 2 * y) for x, y in NEIGHBOURS if (x, y) != (1, 0)], [(5 * x, 5 * y) for x, y in NEIGHBOURS]
_BLOTCH_RING = [(10 * x, 10 * y) for x, y in NEIGHBOURS]  # for wider specks, if they are in this frame alone


def saliency(step: Saliency, proxy: Array, before: Array, after: Array) -> Array:
    height, width = int(step.height), int(step.width)
    rows, columns = cells((height, width))

    def w(dx: int, dy: int, plane: Array = proxy) -> Array:
        return plane[MARGIN + dy :, MARGIN + dx :][:height, :width].astype(np.int16)

    def by_cell(values: Array) -> Array:
        """A cell's pixels column by column, which is the order in which equals win."""
        padded = np.pad(values, ((0, rows * CELL - height), (0, columns * CELL - width)))
        return padded.reshape(rows, CELL, columns, CELL).transpose(0, 2, 3, 1).reshape(rows, columns, -1)

    first, second = w(0, 0, before), w(0, 0, after)
    change = outside(w(0, 0), np.minimum(first, second), np.maximum(first, second))
    speck, contrast = 0 * change, change
    for ring in *_RINGS, _BLOTCH_RING:
        low, high = span_of(w, ring)
        out = outside(w(0, 0), low, high)
        calm = np.minimum(out - (high - low), change if ring is _BLOTCH_RING else 255)
        speck, contrast = np.maximum(speck, calm), np.maximum(contrast, out)
    scores = by_cell((speck + np.minimum(speck, change) + 1) // 2)
    x, y = np.divmod(scores.argmax(axis=2), CELL)
    top, left = MARGIN + CELL * np.mgrid[:rows, :columns]
    return np.dstack([scores.max(axis=2), left + x, top + y, by_cell(contrast).max(axis=2)]).reshape(rows, -1)


def stark(step: Stark, found: Array) -> Array:
    across = CELL // BLOCK
    return grid_of(
        np.pad((found[:, 3::4] >= step.least).repeat(across, axis=0).repeat(across, axis=1), MARGIN // BLOCK)
    )


def grow(step: Grow, grid: Array, other: Array) -> Array:
    marked = np.pad(grid[:, 0].reshape(-1, int(step.columns)) >= 0, 1)
    is_near = np.asarray(sliding_window_view(marked, (3, 3)).any(axis=(2, 3)))
    return grid_of(is_near & ((other[:, 0] < 0) | (not step.leaves_out)).reshape(is_near.shape))


def residual(step: Residual, blocks: Array, *proxies: Array) -> Array:
    is_kept = blocks[:, 0] >= 0
    own, first, second = (squares(proxy, blocks[is_kept] - 2, BLOCK + 4).astype(np.int16) for proxy in proxies)
    beyond = outside(own, np.minimum(first, second), np.maximum(first, second)) - int(step.floor)
    is_kept[is_kept] = np.maximum(beyond, 0).sum(axis=(1, 2)) >= step.least
    return np.where(is_kept[:, None], blocks, -1)


def median(step: Median, blocks: Array, proxy: Array, *, out: Array) -> None:
    blocks = blocks[blocks[:, 0] >= 0]
    reach = 4 if step.wide else 1
    for source, target, shrink in zip(split(proxy), split(out), (1, 2, 2), strict=True):
        values = squares(source, blocks // shrink - reach, BLOCK // shrink + 2 * reach)
        for window in ((9, 1), (1, 9)) if step.wide else ((3, 3),):
            nine = sliding_window_view(values, window, axis=(1, 2))
            values = np.sort(nine.reshape(*nine.shape[:3], 9), axis=3)[..., 4]
        put_squares(target, blocks // shrink, values)
