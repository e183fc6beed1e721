"""Filling a hole that a mask marks in a picture, from other proxies. Several kinds of damage leave such holes."""

from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends.list_steps import BLOCK, SAMPLES, Infill
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.pictures.picture import WorkPicture
from at2ff_stream.filter.pictures.view import View, as_list

_NO_LEVELS = 0, 0, 0, 255  # no offsets, and the whole range
_UNLIT = 128


def mask_over_the_proxy(view: View) -> Array:
    """An empty mask of bytes, as large as the proxy's luma with its margin."""
    return np.zeros(np.multiply(view.blocks_shape, BLOCK), np.uint8)


def blocks_touched(mask: Array) -> Array:
    """From a mask of whole blocks of pixels to a mask of the blocks in which it marks any."""
    rows = len(mask) // BLOCK
    in_rows_of_blocks = mask.reshape(rows, BLOCK, -1).any(axis=1)
    return np.asarray(in_rows_of_blocks.reshape(rows, -1, BLOCK).any(axis=2))


def corners_touched(mask: Array) -> Array:
    """The x and y of the corner of each block in which the mask marks a pixel."""
    return BLOCK * np.argwhere(blocks_touched(mask))[:, ::-1]


def upload_blocks(view: View, corners: Array, levels: Array | None = None) -> Plane:
    """The list of blocks that `fill_hole` takes. `levels` are each block's two offsets and its range; see `Infill`."""
    entries = np.column_stack([corners, np.tile(_NO_LEVELS, (len(corners), 1)) if levels is None else levels])
    return view.lane.upload("holed blocks", as_list(entries))


def fill_hole(
    picture: WorkPicture,
    view: View,
    step: Infill,
    blocks: Plane,
    references: Sequence[Plane],
    mask: Array,
    lighting: Array | None = None,
) -> None:
    """Corrects the picture's outputs. `Infill` says what the values of the mask and of the lighting mean."""
    lane, side = view.lane, BLOCK // 2
    corrections = lane.buffer("infill", (blocks.shape[0], side * side * SAMPLES), np.int16)
    hole = lane.upload("hole", mask)
    light = hole  # which is not read by a fill from the rows around
    if not step.reach:
        if lighting is None:
            lighting = np.full((blocks.shape[0], BLOCK * BLOCK), _UNLIT, np.uint8)
        light = lane.upload("lighting", lighting)
    lane.run(step, blocks, view.proxy, *references, hole, light, out=corrections)
    picture.proxy_format.correct(lane, side, blocks, corrections, view.proxy, picture.plane_pairs())
