"""Specks on calm ground in a picture on its own. They may be birds or stars, so only a name has them removed."""

import numpy as np

from at2ff_stream.backends.list_steps import BLOCK, MARGIN, THUMBNAIL_BORDER
from at2ff_stream.backends.numpy.windows import NEIGHBOURS, around, outside, span_of
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import GRID, label, pooled
from at2ff_stream.filter.networks.view import View
from at2ff_stream.filter.tuning import STILL_DIRT


def count(view: View) -> int:
    """Of the plainest, from the thumbnail. A drawing has none."""
    start = THUMBNAIL_BORDER + MARGIN // GRID
    small = view.current.host_thumbnail[start:, start:][: view.shape[0] // GRID, : view.shape[1] // GRID]
    small = small.astype(np.int16)
    low, high = span_of(around(small, 2), [(2 * x, 2 * y) for x, y in NEIGHBOURS])
    lowest, highest = span_of(around(small, 6), [(n * x, n * y) for x, y in NEIGHBOURS for n in (4, 6)])
    heights = outside(small, np.minimum(low, lowest), np.maximum(high, highest)) - (high - low)
    heights *= (high > low) & (highest - lowest < STILL_DIRT.calm)
    return int(np.count_nonzero((heights > 1) & (heights == pooled(heights, np.maximum))))


def _enlarged(coarse: Array, factor: int) -> Array:
    from scipy import ndimage  # it takes a while to load

    return np.asarray(ndimage.zoom(coarse, factor, order=1, mode="nearest", grid_mode=True))


def find(view: View, sensitivity: float) -> tuple[Array, Array]:
    """Returns a mask of them over the proxy's luma, and a proxy of the ground without them."""
    from scipy import ndimage

    proxy = view.lane.peek(view.proxy).astype(np.float32)
    small = ndimage.median_filter(proxy.reshape(len(proxy) // GRID, GRID, -1, GRID).mean(axis=(1, 3)), 7)
    ground, rows = _enlarged(small, GRID), len(proxy) // 3 * 2
    excess = ndimage.gaussian_filter((proxy - ground)[:rows], 0.7)
    blocks = np.median(abs(excess).reshape(rows // BLOCK, BLOCK, -1, BLOCK), axis=(1, 3))
    grain = _enlarged(np.maximum(1.48 * ndimage.median_filter(blocks, 3), 0.7), BLOCK)
    small = small[: rows // GRID]
    is_calm = _enlarged(ndimage.maximum_filter(small, 7) - ndimage.minimum_filter(small, 7), GRID) < STILL_DIRT.calm
    is_calm &= grain < STILL_DIRT.calm / 3

    labels, found = label(abs(excess) > STILL_DIRT.rim * grain)
    is_stark = abs(excess) > np.maximum(STILL_DIRT.core * grain, STILL_DIRT.least) / sensitivity
    stark, on_rough, sizes = (
        np.bincount(labels[where], minlength=found + 1) for where in (is_stark, ~is_calm, labels > 0)
    )
    mask = pooled(((stark > 0) & (on_rough == 0) & (sizes > 0) & (sizes < STILL_DIRT.largest))[labels], np.logical_or)
    inside = np.zeros_like(mask)
    inside[MARGIN : MARGIN + view.shape[0], MARGIN : MARGIN + view.shape[1]] = True
    return mask & inside, ground.round().astype(np.uint8)
