"""Cleans the frames around the one that is looked at, and otherwise those that nobody has seen yet."""

import collections
import contextlib
import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

from at2ff_stream.errors import At2ffError
from at2ff_stream.media.sinks.base import Cleaned
from at2ff_stream.media.sources.excerpt import PastTheEndError
from at2ff_stream.notices import Notices
from at2ff_stream.pipeline.corrections import NEARBY
from at2ff_stream.pipeline.course import RUN_UP, Course
from at2ff_stream.pipeline.passage import passage
from at2ff_stream.pipeline.plan_file import SAME_TIME, PlanFile
from at2ff_stream.pipeline.plans import Reels
from at2ff_stream.pipeline.stages import Pipeline
from at2ff_stream.review.frames import Frames, Held, Note
from at2ff_stream.review.marks import marks_of
from at2ff_stream.review.sheet import Sheet
from at2ff_stream.settings.fields import Settings


class Worker:
    """Any thread may use it. `frames` is read under `changed`."""

    def __init__(
        self, name: str, settings: Settings, rate: float, reels: Reels, notices: Notices, is_resting: Callable[[], bool]
    ) -> None:
        """While `is_resting`, it cleans only what is looked at, and leaves the cores to other work."""
        self._name, self._settings, self._rate, self._reels, self._notices = name, settings, rate, reels, notices
        self.frames, self.sheet, self.changed = Frames(), Sheet(), threading.Condition()
        self.error: str | None = None
        self._is_resting = is_resting
        self._plan, self._reached, self._is_stale, self._is_over = PlanFile(), 0.0, False, False
        self._pipeline: Pipeline | None = None

    def follow(self, plan: PlanFile, outdated: tuple[float, float] | None) -> None:
        """`outdated` are the times between which the frames are to be cleaned again, the second exclusive.

        Unless noise is reduced after them, corrections are made only when a frame is shown.
        """
        with self.changed:
            self._plan = plan
            if outdated:
                self.frames.forget(*outdated)
                self.sheet.forget(*outdated)
                self._interrupt()
            for entry in self.sheet.outdated(plan):
                if held := self.frames.held_at(entry.position):
                    self.sheet.redraw(held, plan)
            self.changed.notify_all()

    def open_range(self, plan: PlanFile, since: float, until: float = math.inf, is_reviewed: bool = False) -> Pipeline:
        settings = self._settings.replace(noise_reduction=plan.noise_reduction, vf=None)
        course = Course(plan=plan, reels=self._reels, since=since, until=until, is_reviewed=is_reviewed)
        return passage(self._name, settings, course, self._notices)

    def look_at(self, time: float, patience: float) -> Held | None:
        with self.changed:
            self.frames.cursor = time
            if not self._is_on_its_way(self.frames.wanted()):
                self._interrupt()
            self.changed.notify_all()
            self.changed.wait_for(
                lambda: self.frames.held_at(time) or self.frames.cursor != time or self._is_over, patience
            )
            return self.frames.held_at(time)

    def stop(self) -> None:
        with self.changed:
            self._is_over = True
            self._interrupt()

    def _interrupt(self) -> None:
        self._is_stale = True
        if self._pipeline:
            self._pipeline.stop()
        self.changed.notify_all()

    def _is_on_its_way(self, wanted: float | None) -> bool:
        return wanted is None or -SAME_TIME <= wanted - self._reached <= (self.frames.capacity + RUN_UP) / self._rate

    def run(self) -> None:
        while (since := self._next()) is not None:
            try:
                lead = (NEARBY + 2) / self._rate
                while not self._pass(since, max(since - lead, 0)):  # frames are sparser there than the rate says
                    lead *= 4
            except Exception as error:
                with self.changed:
                    self.error = str(error) if isinstance(error, At2ffError) else f"{type(error).__name__}: {error}"
                    self._notices.warn(self.error)
                    self._reached, cursor = math.inf, self.frames.cursor
                    while self.frames.cursor == cursor and not self._is_over:
                        self.changed.wait()

    def _next(self) -> float | None:
        with self.changed:
            while not self._is_over:
                since = self.frames.wanted()
                if since is not None and since <= self.frames.cursor:
                    since = max(since - self.frames.capacity / 4 / self._rate * (since < self.frames.cursor), 0)
                if since is None and not self._is_resting():
                    outdated = self.sheet.outdated(self._plan)
                    since = outdated[0].position if outdated else self.frames.first_unknown()
                if since is not None:
                    self._reached, self._is_stale = since, False
                    return since
                self._reached = math.inf
                self.changed.wait(1)
        return None

    def _pass(self, since: float, begin: float) -> bool:
        """False if it began too late to give the frame at `since` with those before it."""
        is_first, pipeline = True, self.open_range(self._plan, begin, is_reviewed=True)
        with self.changed:
            self._pipeline = pipeline
            if self._is_stale:
                pipeline.stop()
        with contextlib.suppress(PastTheEndError), contextlib.closing(pipeline.frames()) as frames:
            for held in self._with_neighbours(
                ((pipeline.source.position(one.picture), one) for one in frames), not begin
            ):
                if is_first and begin and held.note.position > since + SAME_TIME:
                    return False
                is_first = False
                if not self._keep(held):
                    return True
        if is_first and not (begin or self._is_stale):
            raise At2ffError(f"{pipeline.source.name} has no pictures.")
        return self._is_stale or not is_first

    def _with_neighbours(self, frames: Iterator[tuple[float, Cleaned]], is_from_the_start: bool) -> Iterator[Held]:
        past, coming = (
            collections.deque[tuple[float, Cleaned]](maxlen=NEARBY),
            collections.deque[tuple[float, Cleaned]](),
        )

        def advance() -> Iterator[Held]:
            position, frame = coming.popleft()
            if is_from_the_start or len(past) == NEARBY:
                before, after = past[0][0] if past else -math.inf, coming[0][0] if coming else math.inf
                sides = [[one.original for _, one in side] for side in (past, coming)]
                yield Held.of(Note(position, before, after, frame.replaced), frame, sides)
            past.appendleft((position, frame))

        for placed in frames:
            coming.append(placed)
            if len(coming) > NEARBY:
                yield from advance()
        while coming and not self._is_stale:
            yield from advance()

    def _keep(self, held: Held) -> bool:
        """Whether the pass is to go on."""
        note, frames = held.note, self.frames
        held = replace(held, marks=marks_of(held.frame))
        with self.changed:
            is_new = frames.note_at(note.position) is None
        entries = self.sheet.choose(held, self._plan) if is_new else []
        with self.changed:
            if self._is_stale:
                return False
            frames.add(held)
            self.sheet.add(entries)
            self.sheet.redraw(held, self._plan)
            self.error, is_early = None, note.after <= self._reached + SAME_TIME
            self._reached = max(self._reached, note.after)
            self.changed.notify_all()
            if is_early or (wanted := frames.wanted()) is not None:
                return is_early or self._is_on_its_way(wanted)
            is_unseen = frames.note_at(note.after) is None and not self._is_resting()
            return is_unseen or (frames.is_near(note.after) and not frames.held_at(note.after))
