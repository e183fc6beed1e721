"""Playing a file for someone who tunes by eye: pause, seek, step and loop."""

import contextlib
import dataclasses
import math
import threading
import time
from collections.abc import Callable, Generator, Iterator
from typing import Any

from at2ff_stream.ctrl_c import CTRL_C_INTERVAL
from at2ff_stream.errors import SettingsError
from at2ff_stream.media.sinks.base import Cleaned, Sink
from at2ff_stream.media.sources.base import Aside, Source
from at2ff_stream.media.sources.choosing import open_source
from at2ff_stream.media.sources.excerpt import PastTheEndError
from at2ff_stream.pipeline.course import Course
from at2ff_stream.pipeline.pace import Pace
from at2ff_stream.pipeline.plans import Reels
from at2ff_stream.pipeline.stages import Pipeline
from at2ff_stream.pipeline.totals import Totals
from at2ff_stream.preview.controls import Controls
from at2ff_stream.preview.screen import Screen
from at2ff_stream.report import Interrupted, Report
from at2ff_stream.settings.fields import Settings

_RUN_UP = 6  # frames cleaned unseen before a sought one, for the filter's memory
_INSTANT = 1e-4  # seconds
_Passage = Generator[tuple[float, "Cleaned | Aside"], None, None]  # each item with its position


class Player(Controls):
    """Each seek opens the file anew. With `duration`, it plays only that excerpt, and ends after it if untouched."""

    def __init__(self, name: str, opened: Pipeline, screen: Screen, stream: Sink | None) -> None:
        """`opened` has no sinks. `stream` gets what is played, with its sound."""
        settings = opened.engine.settings
        super().__init__(screen, settings, opened.notices)
        self._name, self._source, self._engine, self._stream = name, opened.source, opened.engine, stream
        self._totals, self._changed = Totals(self._source, self._engine, self._notices), threading.Condition()
        self._first = (settings.start or 0) if settings.duration else 0.0
        self._end = self._first + (settings.duration or math.inf)
        self._position, self._furthest, self._passes = settings.start or 0.0, 0.0, 0
        self._sought: float | None = None
        self._surveyed: tuple[Settings | None, Reels] = None, {}  # so that a seek need not look the file over again
        self._steps = 0  # forwards, still to take
        self._loops = self._is_at_end = self._was_touched = self._has_ended = self._is_stopped = False

    @contextlib.contextmanager
    def _command(self) -> Iterator[None]:
        with self._changed:
            self._was_touched = True
            yield
            self.is_busy |= self._sought is not None
            self._changed.notify_all()
        self.screen.announce()

    def stop(self) -> None:
        with self._command():
            self._is_stopped = True

    def pause(self, is_paused: bool) -> None:
        with self._command():
            self.is_paused = is_paused
            if self._is_at_end and not is_paused and self._sought is None:
                self._sought = self.settings.start or 0

    def seek(self, seconds: float) -> None:
        if not math.isfinite(seconds):
            raise SettingsError(f"cannot seek to {seconds}.")
        with self._command():
            self._sought, self._steps = min(max(seconds, self._first), self._last()), 0

    def step(self, frames: int) -> None:
        with self._command():
            self.is_paused = True
            if frames > 0:
                self._steps += 0 if self._is_at_end and self._sought is None else frames
            elif frames < 0:
                back = (-frames - 1) / float(self._source.rate) + 2 * _INSTANT
                self._sought = max(self._first, self._position - back)

    def loop(self, loops: bool) -> None:
        with self._command():
            self._loops = loops

    def _apply(self) -> None:
        with self._command():
            self._sought = self._position if self._sought is None else self._sought

    def _last(self) -> float:
        return max(self._furthest, min(self._end, self._source.length or self._furthest))

    def playback(self) -> dict[str, Any]:
        places = {"position": self._position, "first": self._first, "last": self._last()}
        return {name: round(place, 4) for name, place in places.items()} | {
            "loop": self._loops,
            "ended": self._is_at_end,
        }

    def report(self) -> Report:
        return self._totals.report(complete=self._has_ended)

    def run(self, progress: Callable[[Report], None] | None) -> Report:
        try:
            passage: _Passage | None = self._passage(self._source, None)
            while passage:
                with contextlib.closing(passage):
                    self._play(passage, progress)
                passage = self._next_passage()
        except KeyboardInterrupt:
            raise Interrupted(self.report()) from None
        finally:
            if self._stream:
                self._stream.finish(whole=True)
        return self.report()

    def _play(self, passage: _Passage, progress: Callable[[Report], None] | None) -> None:
        """Until it ends, or something else is wanted. Its first frame shows even in a pause."""
        pace, is_first = Pace(), True
        for position, item in passage:
            if not isinstance(item, Cleaned):
                if self._stream and not self.is_paused:
                    self._stream.carry(item)
                continue
            with self._changed:
                while not (self._is_stopped or self._sought is not None):
                    is_held = self.is_paused and not (is_first or self._steps)
                    if not is_held and (self.is_paused or not (wait := pace.until(position))):
                        break
                    pace = Pace() if is_held else pace
                    self._changed.wait(CTRL_C_INTERVAL if is_held else wait)
                else:
                    return
                self._steps -= bool(self._steps and not is_first)
                self._position, self._furthest = position, max(self._furthest, position)
                self.is_busy = self._is_at_end = is_first = False
            self._show(item)
            if progress:
                progress(self.report())
        with self._changed:
            self._is_at_end = self._has_ended = True
            self._steps = 0

    def _show(self, frame: Cleaned) -> None:
        frame.picture.connection, frame.picture.arrived = self._passes, time.monotonic()
        self._totals.add(frame)
        self.screen.write(frame)
        if self._stream:
            self._stream.write(frame)

    def _next_passage(self) -> _Passage | None:
        with self._changed:
            while self._sought is None and not self._is_stopped:
                if self.settings.duration and not self._was_touched:
                    return None
                if self._loops and not self.is_paused and self._furthest > (self.settings.start or 0):
                    self._changed.wait(float(1 / self._source.rate))  # the last frame's own time
                    self._sought = self.settings.start or 0 if self._sought is None else self._sought
                else:
                    self.is_paused = True
                    self.screen.announce()
                    while not self._changed.wait(CTRL_C_INTERVAL):
                        pass
            sought, self._sought = self._sought, None
        self._passes += 1
        return None if sought is None or self._is_stopped else self._from(sought)

    def _from(self, sought: float) -> _Passage:
        """Begins with the frame that is on the screen at that time, going further back until that is found."""
        lead = _RUN_UP / float(self._source.rate)
        while True:
            start, lead = max(self._first, sought - lead), 4 * lead
            settings = self.settings.replace(
                start=start, duration=self._end - start if self.settings.duration else None
            )
            self._engine.settings = settings
            self._engine.reset()
            try:
                with contextlib.closing(
                    self._passage(open_source(self._name, settings, self._notices), sought)
                ) as rest:
                    if (first := next(rest, None)) and (first[0] <= sought + _INSTANT or start == self._first):
                        yield first
                        yield from rest
                        return
            except PastTheEndError:
                if start == self._first:
                    raise
            if self._is_stopped or self._sought is not None or start == self._first:
                return

    def _passage(self, source: Source, sought: float | None) -> _Passage:
        if self._stream:
            source.decode_sound()
        before: list[tuple[float, Cleaned]] = []  # the last frame that is not after the sought time
        number: int | None = None  # of the first frame read
        if (settings := self.settings.replace(start=None, duration=None, noise_reduction=0)) != self._surveyed[0]:
            self._surveyed = settings, {}
        pipeline = Pipeline(source, self._engine, [], self._notices, Course(reels=self._surveyed[1], is_played=True))
        with contextlib.closing(pipeline.items()) as items:
            for item in items:
                if not isinstance(item, Cleaned):
                    yield from [(0.0, item)] if sought is None else ()
                    continue
                position = source.position(item.picture)
                number = round(position * source.rate) if number is None else number
                placed = position, dataclasses.replace(item, index=number + item.index)
                if sought is not None and position <= sought + _INSTANT:
                    before = [placed]
                    if self._is_stopped or self._sought is not None:
                        break
                    continue
                yield from (*before, placed)
                before, sought = [], None
        yield from before
