"""The contact sheet: the most doubtful repairs so far, each with the frames on either side."""

import io
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image, ImageDraw
from scipy.sparse.csgraph import connected_components

from at2ff_stream.pipeline.corrections import corrections_at
from at2ff_stream.pipeline.plan_file import SAME_TIME, Correction, PlanFile
from at2ff_stream.preview.screen import displayed
from at2ff_stream.review.doubts import LIKELY_WRONG, doubts_of
from at2ff_stream.review.frames import Held
from at2ff_stream.review.marks import Mark

_MOST, _MOST_OF_A_FRAME, _CANDIDATES = 300, 5, 30
_SIDE, _GAP = 72, 2  # pixels of a tile, and between two
_TICK, _TICK_COLOUR = 5, "#7db4ff"
_FRAMES_APART, _WIDTHS_APART = 3, 0.08  # the most between two repairs of one object: in time, and of the frame's width


@dataclass(frozen=True)
class Entry:
    serial: int
    position: float
    mark: Mark
    doubt: float
    frame_width: int
    strip: bytes = b""  # a PNG of four tiles: the frame before, this one as it came and as it goes out, and the next
    corrections: Sequence[Correction] = ()  # those that the strip shows
    drawing: int = 0  # counts how often the strip has been drawn

    @property
    def square(self) -> tuple[int, int, int]:
        """The left, top and side of what its tiles show."""
        left, top, width, height = self.mark.box
        side = max(_SIDE // 2, width + 16, height + 16)
        return left + (width - side) // 2, top + (height - side) // 2, side

    def corrections_in(self, plan: PlanFile) -> list[Correction]:
        x, y, side = self.square
        return [
            one
            for one in corrections_at(plan, self.position)
            if -one.box[2] < one.box[0] - x < side and -one.box[3] < one.box[1] - y < side
        ]

    def is_drawn_for(self, plan: PlanFile) -> bool:
        return self.corrections_in(plan) == list(self.corrections)


class Sheet:
    """One thread at a time changes it, and any may read `entries`, which has the most doubtful first."""

    def __init__(self) -> None:
        self.entries: Sequence[Entry] = ()
        self._serials = itertools.count()

    def choose(self, held: Held, plan: PlanFile) -> list[Entry]:
        """Those of a frame's marks that are doubtful enough to be added."""
        largest = sorted(held.marks, key=lambda one: -one.removed)[:_CANDIDATES]
        doubts = doubts_of(largest, held.frame, held.sides)
        least = entries[-1].doubt if len(entries := self.entries) >= _MOST else -np.inf
        chosen = sorted((one for one in doubts if doubts[one] > least), key=lambda one: -doubts[one])[:_MOST_OF_A_FRAME]
        position, width = held.note.position, held.frame.picture.width
        return _drawn([Entry(next(self._serials), position, one, doubts[one], width) for one in chosen], held, plan)

    def add(self, entries: Sequence[Entry]) -> None:
        self.entries = sorted([*self.entries, *entries], key=lambda one: -one.doubt)[:_MOST]

    def forget(self, since: float, until: float) -> None:
        self.entries = [one for one in self.entries if not since <= one.position + SAME_TIME < until]

    def outdated(self, plan: PlanFile) -> list[Entry]:
        """Those whose strips do not show the plan's corrections, in the order of time."""
        return sorted((one for one in self.entries if not one.is_drawn_for(plan)), key=lambda one: one.position)

    def redraw(self, held: Held, plan: PlanFile) -> None:
        own = (one for one in self.entries if abs(one.position - held.note.position) < SAME_TIME)
        redrawn = {one.serial: one for one in _drawn([one for one in own if not one.is_drawn_for(plan)], held, plan)}
        self.entries = [redrawn.get(one.serial, one) for one in self.entries]


def groups_of(entries: Sequence[Entry], rate: float) -> list[int]:
    """For each entry, the index of the first that seems to be of the same object.

    Dirt falls anywhere. So repairs that lie close together are joined only if both are doubtful.
    """
    if not entries:
        return []
    frames = np.array([one.position * rate for one in entries])
    boxes = np.array([one.mark.box for one in entries])
    centres = (boxes[:, :2] + boxes[:, 2:] / 2) / np.array([[one.frame_width] for one in entries])
    is_doubtful = np.array([one.doubt >= LIKELY_WRONG for one in entries])
    is_refused = np.array([one.mark.is_refused for one in entries])

    are_linked = np.outer(is_doubtful, is_doubtful) & (is_refused[:, None] == is_refused)
    are_linked &= abs(frames[:, None] - frames) < _FRAMES_APART + 0.5
    are_linked &= np.linalg.norm(centres[:, None] - centres, axis=2) < _WIDTHS_APART
    labels = connected_components(are_linked, directed=False)[1].tolist()
    return [labels.index(label) for label in labels]


def _drawn(entries: Sequence[Entry], held: Held, plan: PlanFile) -> list[Entry]:
    if not entries:
        return []
    before, after = held.neighbours
    pictures = before, held.frame.original, held.corrected(plan), after
    images = [Image.fromarray(displayed(one, held.frame.picture)) for one in pictures]
    return [
        replace(one, strip=_strip(images, one), corrections=one.corrections_in(plan), drawing=one.drawing + 1)
        for one in entries
    ]


def _strip(images: Sequence[Image.Image], entry: Entry) -> bytes:
    x, y, side = entry.square
    method = Image.Resampling.NEAREST if side < _SIDE else Image.Resampling.BOX
    tiles = [one.crop((x, y, x + side, y + side)).resize((_SIDE, _SIDE), method) for one in images]
    for tile in tiles[1:3]:
        _point_at(tile, *(length * _SIDE / side for length in entry.mark.box[2:]))
    file = io.BytesIO()
    Image.fromarray(np.hstack([np.pad(np.asarray(one), ((0, 0), (0, _GAP), (0, 0))) for one in tiles])).save(
        file, "PNG"
    )
    return file.getvalue()


def _point_at(tile: Image.Image, width: float, height: float) -> None:
    """Draws the corners of a box in the tile's middle, and so hides nothing of what is in it."""
    pen = ImageDraw.Draw(tile)
    for across, down in itertools.product((-1, 1), repeat=2):
        x, y = (_SIDE - 1 + across * (width + 2)) / 2, (_SIDE - 1 + down * (height + 2)) / 2
        pen.line([(x - across * _TICK, y), (x, y), (x, y - down * _TICK)], _TICK_COLOUR)
