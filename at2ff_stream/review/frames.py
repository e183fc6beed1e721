"""What is known of each frame so far, and the pictures of those near the one that is looked at."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Cleaned
from at2ff_stream.pipeline.corrections import NEARBY, correct, corrections_at
from at2ff_stream.pipeline.plan_file import SAME_TIME, PlanFile
from at2ff_stream.review.marks import Mark

MEMORY = 1 << 30  # bytes, for the pictures
_MOST_HELD = 600  # frames


@dataclass(frozen=True)
class Note:
    position: float
    before: float  # the positions of its neighbours, which are infinite at the file's ends
    after: float
    repaired: int  # samples, before any correction


@dataclass(frozen=True)
class Held:
    note: Note
    frame: Cleaned  # before any correction, and with its noise
    sides: Sequence[Sequence[Picture]]  # the originals before it and after it, the nearest first
    marks: Sequence[Mark] = ()
    denoised: Picture | None = None  # after the corrections, if its noise is reduced

    @classmethod
    def of(cls, note: Note, frame: Cleaned, sides: Sequence[Sequence[Picture]]) -> "Held":
        if frame.repaired is None:
            return cls(note, frame, sides)
        noisy = replace(frame, picture=frame.picture.with_planes(frame.repaired), repaired=None)
        return cls(note, noisy, sides, denoised=frame.picture)

    @property
    def neighbours(self) -> tuple[Picture, Picture]:
        """The originals just before and after it, or its own where there is none."""
        own = self.frame.original
        before, after = (side[0] if side and side[0].is_like(own) else own for side in self.sides)
        return before, after

    def corrected(self, plan: PlanFile) -> Picture:
        if self.denoised:
            return self.denoised
        frame = self.frame
        if not (corrections := corrections_at(plan, self.note.position)):
            return frame.picture
        target = frame.picture.with_planes([plane.copy() for plane in frame.picture.planes])
        correct(corrections, self.note.position, frame.original, self.sides, frame.unvetoed, target.planes)
        return target


class Frames:
    def __init__(self) -> None:
        self.cursor, self.capacity = 0.0, 2 * NEARBY  # in frames
        self._notes: list[Note] = []  # in order
        self._held: dict[Note, Held] = {}

    def __len__(self) -> int:
        return len(self._notes)

    def _index(self, time: float) -> int:
        return bisect.bisect_right(self._notes, time + SAME_TIME, key=lambda one: one.position) - 1

    def note_at(self, time: float) -> Note | None:
        """Of the frame that is on the screen then."""
        if not self._notes:
            return None
        note = self._notes[max(index := self._index(time), 0)]
        return note if (time + SAME_TIME < note.after if index >= 0 else note.before == -math.inf) else None

    def held_at(self, time: float) -> Held | None:
        return self._held.get(note) if (note := self.note_at(time)) else None

    def between(self, since: float, until: float) -> Sequence[Note]:
        return self._notes[max(self._index(since), 0) : self._index(until) + 1]

    def add(self, held: Held) -> None:
        index = self._index(held.note.position)
        if self.note_at(held.note.position):
            self._held.pop(self._notes[index], None)
            self._notes[index] = held.note
        else:
            self._notes.insert(index + 1, held.note)
        size = sum(plane.nbytes for plane in held.frame.picture.planes) * (
            2 + bool(held.frame.unvetoed) + bool(held.denoised)
        )
        self._held[held.note], self.capacity = held, min(max(MEMORY // size, 2 * NEARBY), _MOST_HELD)
        if len(self._held) > self.capacity:
            self._held = {note: one for note, one in self._held.items() if self.is_near(note.position)}

    def is_near(self, time: float) -> bool:
        return abs(self._index(time) - self._index(self.cursor)) <= self.capacity // 2

    def forget(self, since: float, until: float) -> None:
        self._notes = [note for note in self._notes if not since <= note.position + SAME_TIME < until]
        self._held = {note: one for note, one in self._held.items() if not since <= note.position + SAME_TIME < until}

    def wanted(self) -> float | None:
        """The time of a frame that the next steps from the cursor would lack."""
        for way, steps in ("after", self.capacity // 4), ("before", self.capacity // 4):
            time = self.cursor
            for _ in range(steps):
                if not (held := self.held_at(time)):
                    return time
                if math.isinf(time := getattr(held.note, way)):
                    break
        return None

    def first_unknown(self) -> float | None:
        if not self.note_at(0):
            return 0.0
        gaps = (a.after for a, b in zip(self._notes, self._notes[1:], strict=False) if a.after < b.position - SAME_TIME)
        return next(gaps, None if math.isinf(last := self._notes[-1].after) else last)
