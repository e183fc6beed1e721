"""The repairs in a frame as boxes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from at2ff_stream.backends.samples import Array
from at2ff_stream.media.sinks.base import Cleaned

MOST_MARKS = 400  # of each sort in a frame, the largest changes first
_CELL = 4  # pixels
_FAINT = 0.015  # of the range: a smaller change is not outlined


@dataclass(frozen=True)
class Mark:
    box: tuple[int, int, int, int]  # left, top, width and height
    is_refused: bool  # by the veto, so it was not made
    removed: float  # the sum of the changes, in whole ranges


def marks_of(frame: Cleaned) -> list[Mark]:
    made = _marks(frame, frame.original.planes, False) if frame.replaced else []
    return made + (_marks(frame, frame.unvetoed, True) if frame.unvetoed else [])


def _apart(one: Array, other: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.nan_to_num(abs(one.astype(np.float32) - other), posinf=0)


def range_of(frame: Cleaned) -> float:
    """What the picture uses, since a sensor's data may fill little of its type."""
    sample = frame.picture.planes[0][::16, ::16].astype(np.float32)
    return float(np.ptp(sample[np.isfinite(sample)] if np.isfinite(sample).any() else 0)) or 1


def _marks(frame: Cleaned, others: Sequence[Array], is_refused: bool) -> list[Mark]:
    height, width, whole = frame.picture.height, frame.picture.width, range_of(frame)
    cells = np.zeros((-(-height // _CELL), -(-width // _CELL)))
    for own, other, _ in zip(frame.picture.planes, others, frame.picture.layout.levels, strict=False):
        y, x = np.divmod(np.flatnonzero(own != other), own.shape[1])
        changes = _apart(own[y, x], other[y, x])
        places = y * height // own.shape[0] // _CELL * cells.shape[1] + x * width // own.shape[1] // _CELL
        weights = changes * (changes > max(frame.light_change, _FAINT * whole)) / whole
        cells += np.bincount(places, weights, cells.size).reshape(cells.shape)
    if not cells.any():
        return []
    labels, count = ndimage.label(ndimage.maximum_filter(cells > 0, 3))
    removed, areas = np.bincount(labels.ravel(), cells.ravel(), count + 1)[1:], ndimage.find_objects(labels)
    marks = []
    for n in np.argsort(-removed)[:MOST_MARKS]:
        (top, bottom), (left, right) = ((_CELL * part.start, _CELL * part.stop) for part in areas[n])
        box = left, top, min(right, width) - left, min(bottom, height) - top
        marks.append(Mark(box, is_refused, float(removed[n])))
    return marks
