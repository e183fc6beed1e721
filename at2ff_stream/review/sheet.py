"""The contact sheet: the most doubtful repairs so far, each with the frames on either side."""

import io
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image

from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Cleaned
from at2ff_stream.pipeline.plan_file import SAME_TIME
from at2ff_stream.preview.screen import displayed
from at2ff_stream.review.marks import Mark, doubts_of

_MOST, _MOST_OF_A_FRAME, _CANDIDATES = 300, 3, 30
_SIDE, _GAP = 72, 2  # pixels


@dataclass(frozen=True)
class Entry:
    serial: int
    position: float
    mark: Mark
    doubt: float
    strip: bytes  # a PNG: the frame before, this one as it came and as repaired, and the frame after


class Sheet:
    """One thread at a time changes it, and any may read `entries`."""

    def __init__(self) -> None:
        self.entries: Sequence[Entry] = ()
        self._serials = itertools.count()

    def choose(
        self, position: float, frame: Cleaned, marks: Sequence[Mark], sides: Sequence[Sequence[Picture]]
    ) -> list[Entry]:
        """Those of a frame's marks that are doubtful enough to be added."""
        before, after = (side[0] if side and side[0].is_like(frame.original) else frame.original for side in sides)
        largest = sorted(marks, key=lambda one: -one.removed)[:_CANDIDATES]
        doubts = doubts_of(largest, frame, (before, after))
        least = entries[-1].doubt if len(entries := self.entries) >= _MOST else 0
        chosen = sorted((one for one in doubts if doubts[one] > least), key=lambda one: -doubts[one])[:_MOST_OF_A_FRAME]
        if not chosen:
            return []
        pictures = [before, frame.original, frame.picture, after]
        if frame.unvetoed and any(mark.is_refused for mark in chosen):
            pictures.append(frame.picture.with_planes(frame.unvetoed))
        images = [Image.fromarray(displayed(one, frame.picture)) for one in pictures]
        orders = (0, 1, 2, 3), (0, 1, 4, 3)
        return [
            Entry(
                next(self._serials),
                position,
                one,
                doubts[one],
                _strip([images[n] for n in orders[one.is_refused]], one),
            )
            for one in chosen
        ]

    def add(self, entries: Sequence[Entry]) -> None:
        self.entries = sorted([*self.entries, *entries], key=lambda one: -one.doubt)[:_MOST]

    def forget(self, since: float, until: float) -> None:
        self.entries = [one for one in self.entries if not since - SAME_TIME <= one.position <= until]


def _strip(images: Sequence[Image.Image], mark: Mark) -> bytes:
    left, top, width, height = mark.box
    side = max(_SIDE // 2, width + 16, height + 16)
    x, y = left + (width - side) // 2, top + (height - side) // 2
    method = Image.Resampling.NEAREST if side < _SIDE else Image.Resampling.BOX
    crops = [np.asarray(one.crop((x, y, x + side, y + side)).resize((_SIDE, _SIDE), method)) for one in images]
    file = io.BytesIO()
    Image.fromarray(np.hstack([np.pad(one, ((0, 0), (0, _GAP), (0, 0))) for one in crops])).save(file, "PNG")
    return file.getvalue()
