"""Filling what a blotch or a dropout has taken from a picture."""

from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends.list_steps import BLOCK, MARGIN, SAMPLES, Compensate, Infill
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import pooled
from at2ff_stream.filter.evidence.blotches import Blotch
from at2ff_stream.filter.evidence.dropouts import Dropout
from at2ff_stream.filter.networks.proxy import Format, Planes
from at2ff_stream.filter.networks.view import View, as_list

_REACH = 6  # rows within which a good one is looked for


def _blocks_of(mask: Array) -> Array:
    return np.asarray(
        mask.reshape(len(mask) // BLOCK, BLOCK, -1).any(axis=1).reshape(len(mask) // BLOCK, -1, BLOCK).any(axis=2)
    )


def _corners(mask: Array) -> Array:
    """Of the blocks that it touches, with no offsets."""
    return np.pad(BLOCK * np.argwhere(_blocks_of(mask))[:, ::-1], ((0, 0), (0, 2)))


def _listed(view: View, blocks: Array) -> Plane:
    return view.lane.upload("holed blocks", as_list(blocks))


def _fill(
    view: View, form: Format, step: Infill, blocks: Plane, references: Sequence[Plane], mask: Array, planes: Planes
) -> None:
    lane, side = view.lane, BLOCK // 2
    corrections = lane.buffer("infill", (blocks.shape[0], side * side * SAMPLES), np.int16)
    lane.run(step, blocks, view.proxy, *references, lane.upload("hole", mask), out=corrections)
    form.correct(lane, side, blocks, corrections, view.proxy, planes)


def fill_blotches(view: View, form: Format, blotches: Sequence[Blotch], planes: Planes, certain: Array) -> None:
    """From the neighbouring pictures, moved as the ring around each has. Marks the sure ones in `certain`."""
    top, bottom = min(one.box[0].start for one in blotches), max(one.box[0].stop for one in blotches)
    lane, mask, entries = view.lane, np.zeros((bottom - top, view.proxy.shape[1]), np.uint8), {}
    for blotch in reversed(blotches):  # where two meet, the starker has its way
        rows, columns = blotch.box
        np.copyto(mask[rows.start - top : rows.stop - top, columns], blotch.mask, where=blotch.mask > 0)
        for x, y in (_corners(blotch.mask)[:, :2] + (columns.start, rows.start)).tolist():
            entries[x, y] = x, y, *blotch.offsets, *blotch.vectors.ravel()
        if blotch.is_sure:
            inside = certain[rows.start - MARGIN : rows.stop - MARGIN, columns.start - MARGIN : columns.stop - MARGIN]
            inside |= blotch.mask[: len(inside), : inside.shape[1]] > 0
    corners, *vectors = np.hsplit(np.array(list(entries.values())), [4, 6])
    blocks, moved = _listed(view, corners), [lane.buffer(f"moved {n}", view.proxy.shape, np.uint8) for n in (0, 1)]
    for reference, own, out in zip(view.unaligned, vectors, moved, strict=True):
        lane.run(Compensate(), blocks, lane.upload("ring's vectors", as_list(np.tile(own, 4))), reference, out=out)
    _fill(view, form, Infill(top=top, reach=0, has_references=1), blocks, moved, mask, planes)


def fill_dropouts(view: View, form: Format, dropouts: Sequence[Dropout], planes: Planes, certain: Array) -> None:
    """From the rows around them, with the neighbouring pictures' detail. Marks where in `certain`."""
    mask = np.zeros((view.proxy.shape[0] // 3 * 2, view.proxy.shape[1]), np.uint8)
    for row, start, stop in dropouts:
        mask[MARGIN + row, MARGIN + start : MARGIN + stop] = certain[row, start:stop] = True
    if has_references := len(view.references) == 2:
        view.align(view.listed(pooled(_blocks_of(mask), np.logical_or)))
    step = Infill(top=0, reach=_REACH, has_references=has_references)
    references = view.estimates[:2] if has_references else [view.proxy] * 2
    _fill(view, form, step, _listed(view, _corners(mask)), references, mask, planes)


def fill_from_ground(view: View, form: Format, mask: Array, ground: Array, planes: Planes) -> None:
    """`ground` is a proxy on the host."""
    if mask.any():
        step = Infill(top=0, reach=0, has_references=0)
        references = [view.lane.upload("ground", ground)] * 2
        _fill(view, form, step, _listed(view, _corners(mask)), references, mask.astype(np.uint8), planes)
