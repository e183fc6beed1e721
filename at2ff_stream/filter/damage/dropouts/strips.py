"""Strips of corrupt data: whole rows of random bytes, which a radio link or a bad cable puts in place of the picture.

No lens draws samples that have nothing to do with their neighbours, from edge to edge, between two calm rows.
"""

from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.list_steps import BLOCK, Infill
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.infill import corners_touched, fill_hole, mask_over_the_proxy, upload_blocks
from at2ff_stream.filter.pictures.picture import WorkPicture
from at2ff_stream.filter.pictures.view import View

_LEAST_STREAK = 4  # levels, that `Streaks` finds in most of a corrupt row
_FEWEST_ROWS, _FEWEST_RUNS = 3, 4  # of a strip; runs of BLOCK pixels across a picture
_ROUGH = 16  # levels between neighbouring samples, on average over a run. Random bytes have 85
_MOST_OF_A_ROW = 0.8  # the share of its runs that is rough
_CALM = 1 / 3  # of a strip's roughness, under which a row is picture
_UNRELATED = 0.85  # the difference between neighbours over that between samples further apart
_COMMONEST = 0.25  # the share of a strip that one value may have. Lettering and halftones have more


class Strip(NamedTuple):
    rows: slice  # with the row on either side, in which it may begin and end
    is_lost: Array  # for each pixel of those rows
    mix: Array  # for each row, the references that are whole there, as in `Infill`'s mask. It is 0 if neither is


def find_strips(view: View, streaks: Array) -> list[Strip]:
    """`streaks` is what `list_steps.Streaks` has made of the picture."""
    is_suspect = 2 * np.count_nonzero(streaks >= _LEAST_STREAK, axis=1) > streaks.shape[1]
    if streaks.shape[1] < _FEWEST_RUNS or np.count_nonzero(is_suspect) < _FEWEST_ROWS - 1:
        return []
    own, *references = (view.luma_of(luma) for luma in view.host_lumas)
    if not _are_rough(_roughness(own[is_suspect])).any():  # which spares most pictures the rest
        return []
    roughness = _roughness(own)
    rough_rows = np.flatnonzero(_are_rough(roughness))

    strips = []
    for group in np.split(rough_rows, np.flatnonzero(np.diff(rough_rows) > 1) + 1):
        if not _FEWEST_ROWS <= len(group) <= len(own) / 2:
            continue
        calm = _CALM * float(roughness[group].mean())
        beside = [row for row in (group[0] - 2, group[-1] + 2) if 0 <= row < len(own)]
        if (np.median(roughness[beside], axis=1) < calm).all() and _is_random(own[group]):
            rows = slice(max(group[0] - 1, 0), min(group[-1] + 2, len(own)))
            strip = Strip(rows, _lost_pixels(roughness[rows] > calm, own.shape[1]), _mix(references, rows, calm))
            if strip.mix[1:-1].any() or not references:  # or else it is always there, as static on a screen is
                strips.append(strip)
    return strips


def _roughness(luma: Array) -> Array:
    """For each run of BLOCK pixels in each row, the mean difference between neighbours."""
    runs = luma[:, : luma.shape[1] // BLOCK * BLOCK].reshape(len(luma), -1, BLOCK).astype(np.int16)
    return np.asarray(abs(np.diff(runs)).mean(axis=2, dtype=np.float32))


def _are_rough(roughness: Array) -> Array:
    """For each row."""
    return np.asarray((roughness > _ROUGH).mean(axis=1) >= _MOST_OF_A_ROW)


def _is_random(samples: Array) -> bool:
    signed = samples.astype(np.int16)
    far_apart = abs(signed[:, 5:] - signed[:, :-5]).mean()
    are_unrelated = all(abs(np.diff(signed, axis=axis)).mean() > _UNRELATED * far_apart for axis in (0, 1))
    return bool(are_unrelated and np.bincount(samples.ravel()).max() < _COMMONEST * samples.size)


def _lost_pixels(is_rough: Array, width: int) -> Array:
    """The pixels of the rough runs, and of the runs beside them."""
    padded = np.pad(is_rough, ((0, 0), (1, 2)), "edge")
    return np.asarray((padded[:, :-2] | padded[:, 1:-1] | padded[:, 2:]).repeat(BLOCK, axis=1)[:, :width])


def _mix(references: list[Array], rows: slice, calm: float) -> Array:
    if not references:
        return np.zeros(rows.stop - rows.start, np.uint8)
    first, second = (_roughness(luma[rows]).max(axis=1) < 2 * calm for luma in (references[0], references[-1]))
    return np.select([first & second, first, second], [128, 1, 255]).astype(np.uint8)


def fill_strips(picture: WorkPicture, view: View, strips: list[Strip]) -> Array:
    """Fills each row from the references that are whole there, or else from the rows around. Returns a mask of it."""
    from_references, lost = mask_over_the_proxy(view), mask_over_the_proxy(view)
    for strip in strips:
        view.luma_of(lost)[strip.rows] |= strip.is_lost
        view.luma_of(from_references)[strip.rows] = strip.is_lost * strip.mix[:, None]

    if from_references.any():
        blocks = upload_blocks(view, corners_touched(from_references))
        fill_hole(picture, view, Infill(top=0, reach=0, has_references=1), blocks, view.unaligned, from_references)
    rest = (lost > 0) & (from_references == 0)
    if rest.any():
        step = Infill(top=0, reach=max(len(strip.mix) for strip in strips) + 1, has_references=0)
        fill_hole(picture, view, step, upload_blocks(view, corners_touched(rest)), view.unaligned, rest.view(np.uint8))
    return np.asarray(view.luma_of(lost) > 0)
