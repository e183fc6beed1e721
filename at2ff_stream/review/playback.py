"""Playing a shot: it is cleaned by the plan and encoded, with the original above it, as a video for the browser."""

import contextlib
import dataclasses
import math
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from at2ff_stream.errors import At2ffError
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Cleaned
from at2ff_stream.media.sinks.file import FileSink
from at2ff_stream.media.sources.base import Origin, Source
from at2ff_stream.notices import Unheard
from at2ff_stream.pipeline.plan_file import PlanFile
from at2ff_stream.pipeline.stages import Pipeline
from at2ff_stream.preview.screen import displayed
from at2ff_stream.settings.fields import Settings

LONGEST = 20.0  # seconds of a shot that are played
_WIDEST = 1920  # pixels; browsers may not decode a larger pair
_DOUBLED_UP_TO = 960  # narrower frames are doubled, so that 4:2:0 keeps each pixel's own colour
# Fine enough to keep grain. Some browsers have no H.264, and VP9 is slower to encode.
_ENCODINGS = {
    "mp4": Settings(crf=10, encoder_option={"preset": "veryfast"}, pixel_format="yuv420p"),
    "webm": Settings(crf=6, encoder_option={"deadline": "realtime", "cpu-used": "8"}, pixel_format="yuv420p"),
}


class Wanted(NamedTuple):
    since: float
    until: float
    plan: PlanFile
    kind: str  # mp4 or webm

    def is_met_by(self, other: "Wanted") -> bool:
        """Shots that have been found since make no difference."""
        mine, theirs = (one._replace(plan=one.plan.only_choices) for one in (self, other))
        return mine == theirs


class Playback:
    """Any thread may use it. It holds one video, which is the last that was asked for."""

    def __init__(self, open_range: Callable[[PlanFile, float, float], Pipeline], source: Source) -> None:
        self._open_range, self._source = open_range, source
        self._folder = tempfile.TemporaryDirectory(prefix="at2ff-review-", ignore_cleanup_errors=True)
        self._lock, self._is_cancelled = threading.Lock(), False
        self._thread: threading.Thread | None = None
        self._wanted: Wanted | None = None
        self._serial = 0
        self.state: dict[str, Any] = {}
        self.path = Path()

    @property
    def is_busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def prepare(self, wanted: Wanted) -> dict[str, Any]:
        """Returns the state: the `share` that is done, and at last either `is_ready` or an `error`."""
        settings = _ENCODINGS[wanted.kind]
        with self._lock:
            if not (self._wanted and wanted.is_met_by(self._wanted)):
                self._cancel()
                self._serial += 1
                self._wanted, self.path = wanted, Path(self._folder.name, f"{self._serial}.{wanted.kind}")
                self.state = {"serial": self._serial, "share": 0, "is_ready": False, "error": None}
                self._thread = threading.Thread(target=self._run, args=(wanted, settings), name="at2ff-playback")
                self._thread.start()
            return self.state

    def close(self) -> None:
        with self._lock:
            self._cancel()
        self._folder.cleanup()

    def _cancel(self) -> None:
        if self._thread:
            self._is_cancelled = True
            self._thread.join()
            self._is_cancelled = False
            with contextlib.suppress(OSError):  # on Windows, while it is still being sent
                self.path.unlink()

    def _run(self, wanted: Wanted, settings: Settings) -> None:
        try:
            self._encode(wanted, settings)
        except Exception as error:
            told = str(error) if isinstance(error, At2ffError) else f"{type(error).__name__}: {error}"
            self.state = self.state | {"error": told}
            self._wanted = None  # so that it is tried again

    def _encode(self, wanted: Wanted, settings: Settings) -> None:
        origin = Origin(self._source.name)
        origin.rate = self._source.rate
        length = min(wanted.until, self._source.length or math.inf) - wanted.since
        positions = list[float]()
        with contextlib.ExitStack() as stack:
            sink = FileSink(self.path, origin, settings, Unheard())
            stack.callback(sink.discard)
            pipeline = self._open_range(wanted.plan, wanted.since, wanted.until)
            for frame in stack.enter_context(contextlib.closing(pipeline.frames())):
                if self._is_cancelled:
                    return
                positions.append(pipeline.source.position(frame.picture))
                sink.write(_pair(frame, positions[-1] - positions[0]))
                self.state = self.state | {"share": min((positions[-1] - wanted.since) / max(length, 1e-3), 1)}
            if not positions:
                raise At2ffError("this shot has no frames.")
            sink.finish(whole=True)
        self.state = self.state | {"share": 1, "is_ready": True, "positions": positions}


def _pair(frame: Cleaned, time: float) -> Cleaned:
    """The original above the result. Both have even sides, as 4:2:0 needs."""
    halves = [displayed(one, frame.picture, _WIDEST) for one in (frame.original, frame.picture)]
    if frame.picture.width <= _DOUBLED_UP_TO:
        halves = [half.repeat(2, axis=0).repeat(2, axis=1) for half in halves]
    halves = [np.pad(half, ((0, half.shape[0] % 2), (0, half.shape[1] % 2), (0, 0)), "edge") for half in halves]
    pair = Picture.from_array(np.vstack(halves))
    pair.time_base, pair.duration = frame.picture.time_base, frame.picture.duration
    pair.pts = round(time / pair.time_base)
    return dataclasses.replace(frame, picture=pair)
