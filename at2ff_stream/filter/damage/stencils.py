"""Telling whether two marks have one and the same shape.

No two pieces of dirt are alike, while a cursor, a crosshair or a letter keeps its shape wherever it jumps. Only marks
with a distinctive shape are compared, since any two dots or dashes match.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import dilate, label, true_places

_REACH = 40  # pixels around a place, within which its mark is traced
_NEAR = 6  # pixels around the place, within which the mark has its starkest pixel
_LEAST_CONTRAST = 40  # levels
_LEAST_SPREAD = 1.6  # the standard deviation of a mark's pixels across its narrowest direction
_MOST_FILLED = 0.65  # the share of its ellipse that a distinctive mark fills, unless it is large
_LARGE = 250  # pixels
_LEAST_MATCH = 0.96  # the share of each twin's pixels that lies within one pixel of the other twin
_LEAST_AREA_RATIO = 0.75


class Stencil(NamedTuple):
    """The shape of a mark, as pixel numbers in a grid that is centred on it."""

    sign: int  # 1 if the mark is light, and -1 if it is dark
    pixels: frozenset[int]
    widened: frozenset[int]  # those pixels and their neighbours

    def is_twin_of(self, other: "Stencil") -> bool:
        smaller, larger = sorted([len(self.pixels), len(other.pixels)])
        if self.sign != other.sign or smaller < _LEAST_AREA_RATIO * larger:
            return False
        pairs = (self, other), (other, self)
        return all(len(one.pixels & twin.widened) >= _LEAST_MATCH * len(one.pixels) for one, twin in pairs)

    def has_twin_among(self, others: Iterable["Stencil | None"]) -> bool:
        return any(other is not None and self.is_twin_of(other) for other in others)


def stencil_at(plane: Array, y: int, x: int, level: float = 1) -> Stencil | None:
    """The shape of the mark at that place, or None if it has no distinctive one. `level` is one step of 8 bits."""
    top, left = max(y - _REACH, 0), max(x - _REACH, 0)
    window = plane[top : y + _REACH + 1, left : x + _REACH + 1].astype(np.float32)
    window -= np.median(window[::4, ::4])
    near = np.s_[max(y - top - _NEAR, 0) : y - top + _NEAR + 1, max(x - left - _NEAR, 0) : x - left + _NEAR + 1]
    peak = float(window[near].flat[abs(window[near]).argmax()])
    if abs(peak) < _LEAST_CONTRAST * level:
        return None

    is_stark = window / peak > 0.5
    parts, _ = label(dilate(is_stark))  # so that the pieces of a crosshair stay together
    mask = is_stark & (parts == parts[near].flat[abs(window[near]).argmax()])
    if mask[[0, -1]].any() or mask[:, [0, -1]].any():  # it goes on beyond the window, as the scene's own things do
        return None
    rows, columns = true_places(mask)
    if not _is_distinctive(rows, columns):
        return None

    def numbers(places: tuple[Array, Array]) -> frozenset[int]:
        down, across = places[0] - round(rows.mean()), places[1] - round(columns.mean())
        return frozenset((down * 8 * _REACH + across).tolist())

    return Stencil(1 if peak > 0 else -1, numbers((rows, columns)), numbers(true_places(dilate(mask))))


def _is_distinctive(rows: Array, columns: Array) -> bool:
    if len(rows) < 4 * _LEAST_SPREAD**2:
        return False
    narrow, wide = np.sqrt(np.linalg.eigvalsh(np.cov(rows, columns)).clip(0))
    is_open = len(rows) < _MOST_FILLED * 4 * math.pi * narrow * wide
    return bool(narrow >= _LEAST_SPREAD and (is_open or len(rows) >= _LARGE))
