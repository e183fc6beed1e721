"""Filling a hole that a mask marks in a picture, from other proxies. Several kinds of damage leave such holes."""

from collections.abc import Callable, Sequence

import numpy as np

from at2ff_stream.backends.list_steps import BLOCK, FINE, SAMPLES, Infill
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.pictures.picture import WorkPicture
from at2ff_stream.filter.pictures.view import View, as_list


def blocks_touched(mask: Array) -> Array:
    """From a mask of whole blocks of pixels to a mask of the blocks in which it marks any."""
    rows = len(mask) // BLOCK
    in_rows_of_blocks = mask.reshape(rows, BLOCK, -1).any(axis=1)
    return np.asarray(in_rows_of_blocks.reshape(rows, -1, BLOCK).any(axis=2))


def corners_touched(mask: Array) -> Array:
    """The x and y of the corner of each block in which the mask marks a pixel."""
    return BLOCK * np.argwhere(blocks_touched(mask))[:, ::-1]


def upload_blocks(view: View, corners: Array, offsets: Array | None = None) -> Plane:
    """The list of blocks that `fill_hole` takes. `offsets` are added to the luma of two references in each block."""
    entries = np.column_stack([corners, np.zeros((len(corners), 2)) if offsets is None else offsets])
    return view.lane.upload("holed blocks", as_list(entries))


def fill_hole(
    picture: WorkPicture,
    view: View,
    step: Infill,
    blocks: Plane,
    references: Sequence[Plane],
    mask: Array,
    finish: Callable[[Array], Array] | None = None,
) -> None:
    """Corrects the picture's outputs. `Infill` says what the mask's values mean.

    `finish` may revise the corrections of luma, which it gets in levels and with a row for each block.
    """
    lane, side = view.lane, BLOCK // 2
    corrections = lane.buffer("infill", (blocks.shape[0], side * side * SAMPLES), np.int16)
    lane.run(step, blocks, view.proxy, *references, lane.upload("hole", mask), out=corrections)
    if finish:
        revised = lane.peek(corrections).copy()
        revised[:, : BLOCK**2] = FINE * finish(revised[:, : BLOCK**2] / FINE)
        corrections = lane.upload("finished infill", revised)
    picture.proxy_format.correct(lane, side, blocks, corrections, view.proxy, picture.plane_pairs())
