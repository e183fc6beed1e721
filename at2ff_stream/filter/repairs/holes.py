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


def _listed(view: View, mask: Array, top: int = 0) -> Plane:
    return view.listed(np.pad(_blocks_of(mask), ((top // BLOCK, 0), (0, 0))), "holed blocks")


def _fill(
    view: View, form: Format, step: Infill, blocks: Plane, references: Sequence[Plane], mask: Array, planes: Planes
) -> None:
    lane, side = view.lane, BLOCK // 2
    corrections = lane.buffer("infill", (blocks.shape[0], side * side * SAMPLES), np.int16)
    lane.run(step, blocks, view.proxy, *references, lane.upload("hole", mask), out=corrections)
    form.correct(lane, side, blocks, corrections, view.proxy, planes)


def fill_blotch(view: View, form: Format, blotch: Blotch, planes: Planes, certain: Array) -> None:
    """From the neighbouring pictures, moved as the ring around it has. If it is sure, marks where in `certain`."""
    lane, (rows, columns) = view.lane, blotch.box
    mask = np.zeros((len(blotch.mask), view.proxy.shape[1]), np.uint8)
    mask[:, columns] = blotch.mask
    blocks = _listed(view, mask, rows.start)
    moved = [lane.buffer(f"moved {n}", view.proxy.shape, np.uint8) for n in (0, 1)]
    for reference, vector, out in zip(view.unaligned, blotch.vectors, moved, strict=True):
        vectors = lane.upload("ring's vectors", as_list(np.tile(vector, (blocks.shape[0], 4))))
        lane.run(Compensate(), blocks, vectors, reference, out=out)
    first, second = blotch.offsets.tolist()
    step = Infill(top=rows.start, first_offset=first, second_offset=second, reach=0, has_references=1)
    _fill(view, form, step, blocks, moved, mask, planes)
    if blotch.is_sure:
        inside = certain[rows.start - MARGIN : rows.stop - MARGIN, columns.start - MARGIN : columns.stop - MARGIN]
        inside |= blotch.mask[: len(inside), : inside.shape[1]] > 0


def fill_dropouts(view: View, form: Format, dropouts: Sequence[Dropout], planes: Planes, certain: Array) -> None:
    """From the rows around them, with the neighbouring pictures' detail. Marks where in `certain`."""
    mask = np.zeros((view.proxy.shape[0] // 3 * 2, view.proxy.shape[1]), np.uint8)
    for row, start, stop in dropouts:
        mask[MARGIN + row, MARGIN + start : MARGIN + stop] = certain[row, start:stop] = True
    blocks, has_references = _blocks_of(mask), len(view.references) == 2
    if has_references:
        view.align(view.listed(pooled(blocks, np.logical_or)))
    step = Infill(top=0, first_offset=0, second_offset=0, reach=_REACH, has_references=has_references)
    references = view.estimates[:2] if has_references else [view.proxy] * 2
    _fill(view, form, step, view.listed(blocks, "holed blocks"), references, mask, planes)


def fill_from_ground(view: View, form: Format, mask: Array, ground: Array, planes: Planes) -> None:
    """`ground` is a proxy on the host."""
    if mask.any():
        step = Infill(top=0, first_offset=0, second_offset=0, reach=0, has_references=0)
        references = [view.lane.upload("ground", ground)] * 2
        _fill(view, form, step, _listed(view, mask), references, mask.astype(np.uint8), planes)
