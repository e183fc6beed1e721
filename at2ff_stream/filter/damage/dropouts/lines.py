"""Pieces of scan line that a tape has lost.

They stand off the rows around them and off the pictures before and after. The parameters were chosen on the training's
clips, and those for a single picture on the benchmark's one real still.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from at2ff_stream.backends.list_steps import BLOCK, MARGIN, Infill, Streaks
from at2ff_stream.backends.numpy.windows import outside
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL, cells
from at2ff_stream.filter.cells import dilate, true_places
from at2ff_stream.filter.damage.infill import (
    blocks_touched,
    corners_touched,
    fill_hole,
    mask_over_the_proxy,
    upload_blocks,
)
from at2ff_stream.filter.pictures.picture import WorkPicture
from at2ff_stream.filter.pictures.view import View

_LEAST_CONTRAST = 12  # levels
_SHORTEST = 14  # pixels that show it
_LONG = 60  # pixels, from which it has a whole vote
_MOST_SPILL = 0.15  # the share of its contrast that the good rows beside it may have too
_DEEPEST = 6  # lines of one field, in a single picture
_LEAST_COMB = 2.5  # the contrast of those lines over the other field's. The training's photographs reach 1.1

_BLANKING = 8  # rows at the top and bottom, where a capture shows time code and the switching of heads
_MOST_ROWS, _MOST_PLAIN_ROWS = 64, 4  # that are looked at in a picture
_REACH, _SLIDE = 16, 96  # the rows and the columns within which a line of the subject may have moved
_FILL_REACH = 6  # rows within which a good one is looked for


class Piece(NamedTuple):
    row: int
    start: int
    stop: int


@dataclass
class Found:
    """The dropouts of one picture."""

    pieces: list[Piece] = field(default_factory=list)
    votes: float = 0
    lookalikes: float = 0  # the votes of the lines that had only moved, or that may be the picture's own


def streaks_in(view: View) -> Array:
    """For each run of BLOCK pixels in each row, how far it stands off the rows around it and off the references."""
    height, width = view.shape
    has_references = len(view.references) == 2
    rows, columns = (CELL * count for count in cells(view.shape))
    streaks = view.lane.buffer("streaks", (rows, columns // BLOCK), np.uint8)
    view.lane.run(Streaks(has_references=has_references), view.proxy, *view.unaligned, out=streaks)
    return np.asarray(view.lane.peek(streaks)[:height, : -(-width // BLOCK)].copy())


def find_pieces(view: View, strengths: Array, is_named: bool = False, only_plain: bool = False) -> Found:
    """`strengths` are the view's streaks. With `only_plain` it is far quicker, and finds a few that have a vote."""
    found = Found()
    if len(view.references) == 2:
        for row in _likely_rows(view, strengths, only_plain):
            _search_row(view, row, only_plain, found)
    else:
        for group in _groups_of_lost_rows(strengths):
            _judge_group(view, group, is_named, found)
    return found


def fill_pieces(picture: WorkPicture, view: View, pieces: list[Piece]) -> Array:
    """Fills them from the rows around, with the detail of the neighbouring pictures. Returns a mask of them."""
    hole = mask_over_the_proxy(view)
    for row, start, stop in pieces:
        hole[MARGIN + row, MARGIN + start : MARGIN + stop] = 1

    has_references = len(view.references) == 2
    if has_references:
        view.align(view.grid_of(dilate(blocks_touched(hole)), "around holes"))
    step = Infill(top=0, reach=_FILL_REACH, has_references=has_references)
    blocks = upload_blocks(view, corners_touched(hole))
    fill_hole(picture, view, step, blocks, view.aligned if has_references else [view.proxy] * 2, hole)
    return np.asarray(view.luma_of(hole).view(bool))


def cells_of(pieces: list[Piece], shape: tuple[int, ...]) -> Array:
    """A mask of the cells that the pieces touch."""
    mask = np.zeros(cells(shape), bool)
    for row, start, stop in pieces:
        mask[max(row - 2, 0) // CELL : (row + 2) // CELL + 1, start // CELL : stop // CELL + 1] = True
    return mask


def _outside_both(own: Array, one: Array, other: Array) -> Array:
    """How far each sample lies outside the span of two others."""
    return outside(own, np.minimum(one, other), np.maximum(one, other))


def _ridges(rows: Array, distances: tuple[int, ...] = (1, 3)) -> Array:
    """How far each sample lies outside the rows that far above and below it. Three rows are lost at either end."""
    count = len(rows) - 6
    heights = [_outside_both(rows[3:-3], rows[3 - n :][:count], rows[3 + n :][:count]) for n in distances]
    return np.asarray(np.max(heights, axis=0))


def _running_sums(values: Array, length: int) -> Array:
    """The sum of every run of that length along the last axis."""
    totals = np.cumsum(values, axis=-1)
    return np.concatenate([totals[..., length - 1 : length], totals[..., length:] - totals[..., :-length]], axis=-1)


def _seven_rows(view: View, luma: Array, row: int) -> Array:
    """A row of the picture, with three on either side of it."""
    return luma[MARGIN + row - 3 : MARGIN + row + 4, MARGIN : MARGIN + view.shape[1]].astype(np.int16)


def _stretches(off_rows: Array, off_all: Array) -> list[tuple[int, int]]:
    """The stretches of a row that stand off the rows around it, if enough of each is also off the references."""
    floor = max(_LEAST_CONTRAST / 2, off_all.max() / 8)
    shown = np.flatnonzero(_running_sums(np.pad(off_rows > floor, 3), 7) >= 4)
    groups = np.split(shown, np.flatnonzero(np.diff(shown) > 2 * BLOCK) + 1)
    stretches = [(int(group[0]), int(group[-1]) + 1) for group in groups if len(group)]
    return [
        (start, stop)
        for start, stop in stretches
        if np.count_nonzero(off_all[start:stop] > floor) >= max(_SHORTEST, (stop - start) / 4)
    ]


class _Spill(NamedTuple):
    """The share of a row's difference from the references that the rows around it have too."""

    nearby: Array  # in the best of three rows, on the worse side
    adjacent: Array  # that, or the share in the better of the two rows next to it if that is more


def _spill(by_row: Array) -> _Spill:
    """`by_row` is the mean difference from the references in each of seven rows."""
    middle = np.maximum(by_row[3], 1)
    nearby = np.maximum(by_row[:3].min(axis=0), by_row[4:].min(axis=0)) / middle
    return _Spill(nearby, np.maximum(nearby, by_row[[2, 4]].min(axis=0) / middle))


def _likely_rows(view: View, strengths: Array, only_plain: bool) -> list[int]:
    """The rows with a stark run of BLOCK pixels that keeps to a few rows, the starkest first."""
    rows, runs = true_places(strengths >= (2 * _LEAST_CONTRAST if only_plain else _LEAST_CONTRAST))
    if not len(rows):
        return []
    starkest = np.argsort(~strengths[rows, runs], kind="stable")[: 8 * _MOST_ROWS]
    rows, runs = rows[starkest], runs[starkest]

    y = MARGIN + rows[:, None] + np.arange(-3, 4)[:, None, None]
    x = MARGIN + BLOCK * runs[:, None] + np.arange(0, BLOCK, 2)
    spill = _spill(_outside_both(*(luma[y, x].astype(np.int16) for luma in view.host_lumas)).mean(axis=2))
    is_thin = spill.adjacent < _MOST_SPILL if only_plain else spill.nearby < 2 * _MOST_SPILL
    distinct = list(dict.fromkeys(rows[is_thin].tolist()))
    return distinct[: _MOST_PLAIN_ROWS if only_plain else _MOST_ROWS]


def _search_row(view: View, row: int, only_plain: bool, found: Found) -> None:
    """Adds the pieces of a row that the references lack. A dropout begins abruptly, as no lens draws anything."""
    height, width = view.shape
    own, one, other = (_seven_rows(view, luma, row) for luma in view.host_lumas)
    off_rows, off_references = _ridges(own)[0], _outside_both(own, one, other)
    off_all = np.minimum(off_rows, off_references[3])
    is_in_picture = _BLANKING <= row < height - _BLANKING

    for start, stop in _stretches(off_rows, off_all):
        by_row = off_references[:, start:stop].mean(axis=1)
        spill = _spill(by_row)
        if by_row[3] < _LEAST_CONTRAST / 2 or spill.nearby > 2 * _MOST_SPILL:
            continue
        stark = np.count_nonzero(off_all[start:stop] > 2 * _LEAST_CONTRAST)
        is_plain = is_in_picture and spill.adjacent < _MOST_SPILL and 2 * stark > stop - start
        if only_plain and not is_plain:
            continue
        vote = min(int(stark) / _LONG, 1) if is_plain else 0
        if _has_moved(view, Piece(row, start, stop)):
            found.lookalikes += vote
        else:
            found.pieces.append(Piece(row, max(start - 3, 0), min(stop + 3, width)))
            found.votes += vote


def _has_moved(view: View, piece: Piece) -> bool:
    """Whether both references have a like line that this picture lacks, close by or on a straight path."""
    middle, length = (piece.start + piece.stop) // 2, min(piece.stop - piece.start, 4 * BLOCK)
    rows = slice(MARGIN + piece.row - _REACH - 3, MARGIN + piece.row + _REACH + 4)
    left, right = max(middle - length // 2 - _SLIDE, 0), min(middle + length // 2 + _SLIDE, view.shape[1])
    own, *others = (_ridges(luma[rows, MARGIN + left : MARGIN + right].astype(np.int16)) for luma in view.host_lumas)

    strength = _running_sums(own[_REACH], length).max()
    shares = [_running_sums((other - own).clip(0), length).max(axis=1) / strength for other in others]
    nearer, farther = (np.flatnonzero((share > 0.4) & (share < 2.5)) - _REACH for share in shares)
    expected = -nearer if view.arrangement == "either side" else 2 * nearer
    is_on_a_path = (abs(expected[:, None] - farther) <= 2).any()
    return bool(is_on_a_path or ((abs(nearer) <= 2).any() and (abs(farther) <= 2).any()))


def _groups_of_lost_rows(strengths: Array) -> list[Array]:
    """In a single picture: the rows that stand out over a quarter of its width, in groups of neighbouring ones."""
    peaks = np.sort(strengths, axis=1)[:, strengths.shape[1] * 3 // 4]
    usual = np.median(sliding_window_view(np.pad(peaks, _REACH, "reflect"), 2 * _REACH + 1), axis=1)
    rows = np.flatnonzero(peaks >= np.maximum(_LEAST_CONTRAST, 1.5 * usual))
    rows = rows[(rows >= _BLANKING) & (rows < len(strengths) - _BLANKING)]
    groups = np.split(rows, np.flatnonzero(np.diff(rows) > 2) + 1)
    # A deeper group is the comb of something that moved, or a texture.
    return [group for group in groups if len(group) and group[-1] - group[0] <= 2 * _DEEPEST]


def _judge_group(view: View, group: Array, is_named: bool, found: Found) -> None:
    """One line may be a rule. But a few lines of one field, which the other field lacks and no pen drew, are lost."""
    luma, width = view.host_lumas[0], view.shape[1]
    rows = max(group[group % 2 == 0], group[group % 2 == 1], key=len).tolist()
    surroundings = np.array([_seven_rows(view, luma, row) for row in rows])
    is_drawn = bool((np.mean(np.diff(surroundings[:, 3]) == 0, axis=1) > 0.6).any())
    if len(rows) > 2 and not is_drawn and _is_a_comb(surroundings):
        found.pieces += [Piece(row, 0, width) for row in rows]
        found.votes += len(rows)
        return

    band = luma[MARGIN + rows[0] - 9 : MARGIN + rows[-1] + 10, MARGIN : MARGIN + width].astype(np.int16)
    heights = np.percentile(_ridges(band, (1,)), 75, axis=1)
    roughness_around = np.r_[heights[:4], heights[-4:]].mean() / max(heights[6:-6:2].mean(), 1)
    if roughness_around < _MOST_SPILL / 2 and not is_drawn:
        found.lookalikes += 1
    if is_named and roughness_around < 0.5:
        for row, seven_rows in zip(rows, surroundings, strict=True):
            off_rows = _ridges(seven_rows, (1,))[0]
            found.pieces += [Piece(row, start, stop) for start, stop in _stretches(off_rows, off_rows)]


def _is_a_comb(surroundings: Array) -> bool:
    """Whether the other field runs on smoothly between the rows, as it does not in a photograph of railings."""
    above, own, below, next_below = (surroundings[:, row].astype(float) for row in (2, 3, 4, 6))
    teeth = abs(own - (above + below) / 2).mean()
    bend_of_other_field = abs(below - (above + next_below) / 2).mean()
    return bool(teeth > _LEAST_COMB * bend_of_other_field)
