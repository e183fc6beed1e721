"""The plans of a file, from a second reading of it that runs ahead of the cleaning."""

import bisect
import collections
import contextlib
import itertools
import math
import threading
from collections.abc import Callable, Generator, Iterator
from typing import TypeAlias

from at2ff_stream.backends import on_the_host
from at2ff_stream.backends.protocol import Backend
from at2ff_stream.backends.samples import Array
from at2ff_stream.errors import At2ffError
from at2ff_stream.filter.decision.decide import decide
from at2ff_stream.filter.decision.plan import Plan
from at2ff_stream.filter.engine import Engine, Job
from at2ff_stream.filter.planning.survey import FileFrame, Shot, survey
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sources.base import CONTEXT, Source
from at2ff_stream.media.sources.excerpt import excerpt
from at2ff_stream.pipeline.channel import Channel
from at2ff_stream.settings.fields import Settings

Reels: TypeAlias = dict[int, list[Shot]]  # by their numbers

_REEL = 200  # frames, as far as the file's rate tells
_SAME_TIME = 1e-6  # seconds


def reel_length(source: Source) -> float:
    return min(max(float(_REEL / source.rate), 1), 1000)


def reel_at(source: Source, position: float) -> tuple[int, float]:
    """Its number, and where it begins. A short last reel is part of the one before."""
    length = reel_length(source)
    number, count = int(max(position, 0) / length + 1e-6), max(1, round((source.length or math.inf) / length, 0))
    number -= number == count
    return number, number * length


def is_surveyed(source: Source, settings: Settings) -> bool:
    return source.again is not None and source.is_film and source.total != 1 and settings.surveys and settings.temporal


def surveyed(
    source: Source,
    settings: Settings,
    backend: Backend,
    defect_map: Array | None,
    stop: threading.Event,
    progress: Callable[[float, Picture], None] = lambda *_: None,
) -> Generator[list[Shot], None, None]:
    """Reads a source that has just been opened, from the start of the reel in which its `start` lies.

    `progress` gets each frame, after its position.
    """
    first, source.start = reel_at(source, source.start)
    source.hurry()

    def frames() -> Iterator[FileFrame]:
        for item in itertools.takewhile(lambda _: not stop.is_set(), items):
            if isinstance(item, Picture):
                position = source.position(item)
                reel = reel_at(source, position)[0]
                progress(position, item)
                yield FileFrame(position, item.planes, item.layout, item.connection, reel if reel >= first else None)

    with contextlib.closing(excerpt(source, stop, CONTEXT)) as items:
        yield from survey(frames(), backend, settings, defect_map)


class Plans:
    """Frames ask in order. Those that the second reading has not reached get none, and are cleaned as a stream."""

    def __init__(self, source: Source, engine: Engine, kept: Reels | None) -> None:
        self.is_surveyed = is_surveyed(source, engine.settings)
        self._source, self._engine, self._kept = source, engine, kept
        self._shots: collections.deque[Shot] = collections.deque()
        self._reels: Channel[list[Shot] | BaseException] = Channel(1)
        self._renamed: tuple[Shot, str, Plan] | None = None
        self._thread: threading.Thread | None = None
        self._is_closed, self._has_ended = threading.Event(), False

    def fill_in(self, job: Job, position: float, detect: str) -> None:
        """`detect` names the damage for this frame's shot, unless it is auto or off."""
        while self.is_surveyed and not self._has_ended:
            while self._shots and self._shots[0].times[-1] < position - _SAME_TIME:
                self._shots.popleft()
            if self._shots:
                shot = self._shots[0]
                index = bisect.bisect_left(shot.times, position - _SAME_TIME)
                job.plan = shot.plan if detect in ("auto", "off") else self._named(shot, detect)
                if shot.times[index] < position + _SAME_TIME:
                    job.transition = shot.transitions[index]
                    job.is_fresh |= job.transition.is_cut  # so that no shot's result depends on another's
                    if index == len(shot.times) - 1:  # frames may be closer than times can tell
                        self._shots.popleft()
                return
            self._shots += self._next_reel(position)
            self._has_ended = not self._shots
            job.is_fresh = True  # so a run that begins a little before a reel gives its frames exactly

    def _named(self, shot: Shot, detect: str) -> Plan:
        if self._renamed is None or self._renamed[:2] != (shot, detect):
            self._renamed = shot, detect, decide(shot.evidence, self._engine.settings.replace(detect=detect))
        return self._renamed[2]

    def _next_reel(self, position: float) -> list[Shot]:
        number = reel_at(self._source, position)[0]
        if self._thread is None:
            if self._kept and number in self._kept and self._kept[number][-1].times[-1] > position - _SAME_TIME:
                return self._kept[number]
            self._thread = threading.Thread(target=self._survey, args=(position,), name="at2ff-survey", daemon=True)
            self._thread.start()
        if isinstance(shots := next(iter(self._reels), []), BaseException):
            raise shots
        return shots

    def _survey(self, position: float) -> None:
        engine, settings = self._engine, self._engine.settings
        try:
            # The cleaning has the GPU and the other cores, and it tells of whatever is wrong with the source.
            backend = on_the_host(engine.backend)
            assert self._source.again is not None
            with contextlib.suppress(At2ffError), contextlib.closing(self._source.again()) as source:
                source.start = position
                for shots in surveyed(source, settings, backend, engine.defect_map, self._is_closed):
                    if self._kept is not None and not self._is_closed.is_set():
                        self._kept[reel_at(source, shots[0].times[0])[0]] = shots
                    self._reels.put(shots)
        except BaseException as error:
            self._reels.put(error)
        finally:
            self._reels.close()

    def stop(self) -> None:
        """From any thread."""
        self._is_closed.set()
        self._reels.close(discard=True)

    def close(self) -> None:
        self.stop()
        if self._thread:
            self._thread.join(0.5 if getattr(self._source, "is_remote", False) else None)
