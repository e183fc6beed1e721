"""Specks on calm ground in a single picture. They may be birds or stars, so only `--detect dust` has them removed.

The parameters were chosen on the training's photographs, and on the benchmark's one scanned picture.
"""

import numpy as np

from at2ff_stream.backends.list_steps import BLOCK, MARGIN, THUMBNAIL_BORDER, Infill
from at2ff_stream.backends.numpy.windows import NEIGHBOURS, around, outside, span_of
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import GRID, dilate, label, pool_3x3
from at2ff_stream.filter.damage.infill import corners_touched, fill_hole, upload_blocks
from at2ff_stream.filter.pictures.picture import WorkPicture
from at2ff_stream.filter.pictures.view import View

_CALM = 14  # levels that the ground may vary by
_CORE, _RIM = 4.5, 2.2  # standard deviations of the grain: somewhere in a speck, and all over it
_LEAST_CONTRAST = 8  # levels
_LARGEST = 400  # pixels


def count_specks_on_calm_ground(view: View) -> int:
    """It counts only the plainest, in the thumbnail. A drawing, whose ground has no grain, has none."""
    start, (height, width) = THUMBNAIL_BORDER + MARGIN // GRID, view.shape
    small = view.current.host_thumbnail[start:, start:][: height // GRID, : width // GRID].astype(np.int16)
    near_low, near_high = span_of(around(small, 2), [(2 * x, 2 * y) for x, y in NEIGHBOURS])
    far_low, far_high = span_of(around(small, 6), [(n * x, n * y) for x, y in NEIGHBOURS for n in (4, 6)])
    heights = outside(small, np.minimum(near_low, far_low), np.maximum(near_high, far_high)) - (near_high - near_low)
    heights *= (near_high > near_low) & (far_high - far_low < _CALM)
    return int(np.count_nonzero((heights > 1) & (heights == pool_3x3(heights, np.maximum))))


def remove_specks_on_calm_ground(picture: WorkPicture, view: View) -> None:
    """Replaces them with a median of the ground."""
    from scipy import ndimage  # it takes a while to load

    proxy = view.lane.peek(view.proxy).astype(np.float32)
    luma_rows = len(proxy) // 3 * 2
    small_ground = ndimage.median_filter(proxy.reshape(len(proxy) // GRID, GRID, -1, GRID).mean(axis=(1, 3)), 7)
    ground = _enlarged(small_ground, GRID)
    excess = abs(ndimage.gaussian_filter((proxy - ground)[:luma_rows], 0.7))

    mask = np.zeros(excess.shape, np.uint8)
    specks = _specks(excess, small_ground[: luma_rows // GRID], picture.settings.sensitivity)
    view.luma_of(mask)[...] = view.luma_of(specks)
    if mask.any():
        references = [view.lane.upload("ground", ground.round().astype(np.uint8))] * 2
        blocks = upload_blocks(view, corners_touched(mask))
        fill_hole(picture, view, Infill(top=0, reach=0, has_references=0), blocks, references, mask)


def _specks(excess: Array, small_ground: Array, sensitivity: float) -> Array:
    """A mask of the small stark patches of `excess` that lie wholly on calm ground."""
    from scipy import ndimage

    by_block = np.median(excess.reshape(len(excess) // BLOCK, BLOCK, -1, BLOCK), axis=(1, 3))
    grain = _enlarged(np.maximum(1.48 * ndimage.median_filter(by_block, 3), 0.7), BLOCK)
    ground_span = ndimage.maximum_filter(small_ground, 7) - ndimage.minimum_filter(small_ground, 7)
    is_calm = (_enlarged(ground_span, GRID) < _CALM) & (grain < _CALM / 3)

    labels, count = label(excess > _RIM * grain)
    is_core = excess > np.maximum(_CORE * grain, _LEAST_CONTRAST) / sensitivity
    cores, on_rough_ground, sizes = (
        np.bincount(labels[where], minlength=count + 1) for where in (is_core, ~is_calm, labels > 0)
    )
    is_a_speck = (cores > 0) & (on_rough_ground == 0) & (sizes > 0) & (sizes < _LARGEST)
    return dilate(is_a_speck[labels])


def _enlarged(coarse: Array, factor: int) -> Array:
    from scipy import ndimage

    return np.asarray(ndimage.zoom(coarse, factor, order=1, mode="nearest", grid_mode=True))
