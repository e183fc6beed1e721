"""Pieces of scan line that a tape has lost: they stand off the rows around them, and the pictures before and after."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from at2ff_stream.backends.list_steps import BLOCK, MARGIN, Streaks
from at2ff_stream.backends.numpy.windows import outside
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL, cells
from at2ff_stream.filter.networks.view import View
from at2ff_stream.filter.tuning import DROPOUTS

_MOST, _REACH, _SLIDE = 64, 16, 96  # rows that are looked at; the rows and columns within which a line may have moved
_BLANKING = 8  # rows at the top and bottom, where a capture shows time code and the switching of heads


class Dropout(NamedTuple):
    row: int
    start: int
    stop: int


class Dropouts(NamedTuple):
    """Of one picture."""

    found: list[Dropout]
    votes: float = 0  # a long and thin one has a whole vote
    lookalikes: float = 0  # likewise, of the lines that only moved, or that may be the picture's own


def _off(own: Array, one: Array, other: Array) -> Array:
    return outside(own, np.minimum(one, other), np.maximum(one, other))


def _ridges(rows: Array, reaches: tuple[int, ...] = (1, 3)) -> Array:
    """How far each sample lies from the rows around it. Three rows are lost at either end."""
    return np.asarray(
        np.max(
            [_off(rows[3:-3], rows[3 - n :][: len(rows) - 6], rows[3 + n :][: len(rows) - 6]) for n in reaches], axis=0
        )
    )


def _sums(values: Array, length: int) -> Array:
    """Over every run of that length along the last axis."""
    totals = np.cumsum(values, axis=-1)
    return np.concatenate([totals[..., length - 1 : length], totals[..., length:] - totals[..., :-length]], axis=-1)


def _pieces(spatial: Array, both: Array) -> list[tuple[int, int]]:
    """Of a row: where it stands off the rows around it, if it is also off the references in enough of that."""
    floor = max(DROPOUTS.least / 2, both.max() / 8)
    shown = np.flatnonzero(_sums(np.pad(spatial > floor, 3), 7) >= 4)
    groups = np.split(shown, np.flatnonzero(np.diff(shown) > 2 * BLOCK) + 1)
    pieces = [(int(group[0]), int(group[-1]) + 1) for group in groups if len(group)]
    return [(a, b) for a, b in pieces if np.count_nonzero(both[a:b] > floor) >= max(DROPOUTS.shortest, (b - a) / 4)]


def _has_moved(view: View, pictures: list[Array], row: int, start: int, stop: int) -> bool:
    """Whether both references have a like line that this picture lacks, close by or on a straight path."""
    middle, length = (start + stop) // 2, min(stop - start, 4 * BLOCK)
    left = max(middle - length // 2 - _SLIDE, 0)
    window = np.s_[MARGIN + row - _REACH - 3 : MARGIN + row + _REACH + 4, left : middle + length // 2 + _SLIDE]
    own, *others = (_ridges(one[window].astype(np.int16)) for one in pictures)
    strength = _sums(own[_REACH], length).max()
    likes = (_sums((one - own).clip(0), length).max(axis=1) / strength for one in others)
    near, far = (np.flatnonzero((like > 0.4) & (like < 2.5)) - _REACH for like in likes)
    ahead = -near if view.which == "either side" else 2 * near
    return bool((abs(ahead[:, None] - far) <= 2).any() or ((abs(near) <= 2).any() and (abs(far) <= 2).any()))


def _confinement(by_row: Array) -> tuple[Array, Array]:
    """Takes what the references lack in seven rows. Gives the share of the middle one's that is left at a good row on
    either side; and that, or what the better of the next two rows has, if it is more."""
    middle = np.maximum(by_row[3], 1)
    beside = np.maximum(by_row[:3].min(axis=0), by_row[4:].min(axis=0)) / middle
    return beside, np.maximum(beside, by_row[[2, 4]].min(axis=0) / middle)


def _likely_rows(view: View, strengths: Array, only_plain: bool) -> list[int]:
    least = DROPOUTS.least * (1 + only_plain)
    rows, runs = np.divmod(np.flatnonzero(strengths >= least), strengths.shape[1])
    if not len(rows):
        return []
    starkest = np.argsort(~strengths[rows, runs], kind="stable")[: 8 * _MOST]
    rows, runs, width = rows[starkest], runs[starkest], view.proxy.shape[1]
    places = (MARGIN + rows + np.arange(-3, 4)[:, None])[..., None] * width + MARGIN + BLOCK * runs[:, None]
    patches = (luma[np.divmod(places + np.arange(0, BLOCK, 2), width)].astype(np.int16) for luma in view.lumas)
    beside = _confinement(_off(*patches).mean(axis=2))[only_plain]
    return list(dict.fromkeys(rows[beside < DROPOUTS.beside * (1 if only_plain else 2)].tolist()))[
        : 4 if only_plain else _MOST
    ]


def find(view: View, is_named: bool = False, only_plain: bool = False) -> Dropouts:
    """With `only_plain`, it takes far less time, and finds a few of those that have a vote."""
    (height, width), lane, has_references = view.shape, view.lane, len(view.references) == 2
    rows, columns = (CELL * count for count in cells(view.shape))
    out = lane.buffer("streaks", (rows, columns // BLOCK), np.uint8)
    lane.run(Streaks(has_references=has_references), view.proxy, *view.unaligned, out=out)
    strengths = lane.peek(out)[:height, : -(-width // BLOCK)].copy()
    if not has_references:
        peaks = np.sort(strengths, axis=1)[:, strengths.shape[1] * 3 // 4]
        usual = np.median(sliding_window_view(np.pad(peaks, _REACH, "reflect"), 2 * _REACH + 1), axis=1)
        shows = np.flatnonzero(peaks >= np.maximum(DROPOUTS.least, 1.5 * usual))
        return _in_a_still(view, shows[(shows >= _BLANKING) & (shows < height - _BLANKING)], is_named)
    found, votes, lookalikes = [], 0.0, 0.0
    for row in _likely_rows(view, strengths, only_plain):
        pictures = [luma[:, MARGIN : MARGIN + width] for luma in view.lumas]
        around, one, other = (picture[MARGIN + row - 3 :][:7].astype(np.int16) for picture in pictures)
        spatial, new = _ridges(around)[0], _off(around, one, other)
        for start, stop in _pieces(spatial, both := np.minimum(spatial, new[3])):
            # What the references lack is confined to a few rows. It begins abruptly, as no lens draws it.
            beside, next_to = _confinement(by_row := new[:, start:stop].mean(axis=1))
            shown = np.count_nonzero(both[start:stop] > 2 * DROPOUTS.least)
            is_plain = next_to < DROPOUTS.beside and 2 * shown > stop - start and _BLANKING <= row < height - _BLANKING
            if by_row[3] < DROPOUTS.least / 2 or beside > 2 * DROPOUTS.beside or (only_plain and not is_plain):
                continue
            weight = min(shown / DROPOUTS.long, 1) * bool(is_plain)
            if _has_moved(view, pictures, row, start, stop):
                lookalikes += weight
            else:
                found.append(Dropout(row, max(start - 3, 0), min(stop + 3, width)))
                votes += weight
    return Dropouts(found, votes, lookalikes)


def _in_a_still(view: View, rows: Array, is_named: bool) -> Dropouts:
    """One line may be a rule. But a few lines of one field, which the other field lacks and no pen drew, are lost."""
    found, votes, lookalikes = [], 0.0, 0.0
    width = view.shape[1]
    for group in np.split(rows, np.flatnonzero(np.diff(rows) > 2) + 1) if len(rows) else ():
        luma = view.lumas[0][:, MARGIN : MARGIN + width]
        if group[-1] - group[0] > 2 * DROPOUTS.deepest:
            continue  # the comb of something that moved, or a texture
        lost = max((group[group % 2 == parity] for parity in (0, 1)), key=len).tolist()
        around = [luma[MARGIN + row - 3 :][:7].astype(np.int16) for row in lost]
        pieces = [
            Dropout(row, *piece)
            for row, one in zip(lost, around, strict=True)
            for piece in _pieces(*[_ridges(one, (1,))[0]] * 2)
        ]
        band = luma[MARGIN + lost[0] - 9 : MARGIN + lost[-1] + 10].astype(np.int16)
        heights = np.percentile(_ridges(band, (1,)), 75, axis=1)
        roughness = np.r_[heights[:4], heights[-4:]].mean() / max(heights[6:-6:2].mean(), 1)  # of the picture around it
        is_drawn = any(np.mean(np.diff(one[3]) == 0) > 0.6 for one in around)
        # The other field runs on smoothly through a dropout. In a photograph's railings it does not.
        own, between = (np.array([one[n] for one in around], float) for n in (3, 4))
        comb = abs(own - [(one[2] + one[4]) / 2 for one in around]).mean()
        bend = abs(between - [(one[2] + one[6]) / 2 for one in around]).mean()
        is_sure = len(lost) > 2 and comb > DROPOUTS.comb * bend and not is_drawn
        found += [Dropout(row, 0, width) for row in lost] if is_sure else pieces * bool(is_named and roughness < 0.5)
        votes += len(lost) * is_sure
        lookalikes += roughness < DROPOUTS.beside / 2 and not (is_sure or is_drawn)
    return Dropouts(found, votes, lookalikes)


def cells_of(found: list[Dropout], shape: tuple[int, ...]) -> Array:
    """A mask of the cells that they touch."""
    mask = np.zeros(cells(shape), bool)
    for row, start, stop in found:
        mask[max(row - 2, 0) // CELL : (row + 2) // CELL + 1, start // CELL : stop // CELL + 1] = True
    return mask
