"""The frame that the window and the page show."""

import collections
import math
import threading
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from at2ff_stream.media.picture import Picture
from at2ff_stream.media.screen import viewable
from at2ff_stream.media.sinks.base import Cleaned, Sink

_RECENT = 7  # frames kept, so that a paused one can be cleaned again with those before it
_MOST_SKIPPED = 1.0  # seconds


class Screen(Sink):
    """Only notes the newest frames, so whoever watches can be as slow as they like."""

    backlog, may_drop, real_time, compares = 1, True, True, True
    skips_torn = False  # pictures, for a moment: one may be a camera's last, and would stay on the screen

    def __init__(self) -> None:
        self.newest: Cleaned | None = None
        self.shown: tuple[int, Cleaned | None] = 0, None  # with a number that changes whenever the picture does
        self.listeners: list[Callable[[], None]] = []  # called from any thread, when there is something new
        self._recent: collections.deque[Picture] = collections.deque(maxlen=_RECENT)
        self._times: collections.deque[float] = collections.deque(maxlen=30)
        self._lock, self._is_frozen = threading.Lock(), False
        self._last_whole = -math.inf

    def write(self, frame: Cleaned) -> None:
        if not frame.picture.is_torn:
            self._last_whole = frame.picture.time
        elif self.skips_torn and frame.picture.time - self._last_whole < _MOST_SKIPPED:
            return
        with self._lock:
            original = (frame.unfiltered or frame).original
            if self._recent and not self._recent[-1].is_like(original):
                self._recent.clear()
                self._times.clear()
            self.newest = frame
            self._recent.append(original)
            self._times.append(time.monotonic())
            if not self._is_frozen:
                self.shown = self.shown[0] + 1, frame
        self.announce()

    def freeze(self) -> list[Picture]:
        """Keeps showing this frame. Returns the originals that lead up to it, its own last."""
        with self._lock:
            self._is_frozen = self.newest is not None
            return list(self._recent)

    def replace_frozen(self, frame: Cleaned) -> None:
        with self._lock:
            if self._is_frozen:
                self.shown = self.shown[0] + 1, frame
        self.announce()

    def thaw(self) -> None:
        with self._lock:
            self._is_frozen, self.shown = False, (self.shown[0] + 1, self.newest)
        self.announce()

    def announce(self) -> None:
        for listener in self.listeners:
            listener()

    @property
    def fps(self) -> float:
        with self._lock:
            times = list(self._times) or [0.0]
        return (len(times) - 1) / max(times[-1] - times[0], time.monotonic() - times[0] - 0.5, 1e-3)


def displayed(picture: Picture, like: Picture, widest: int | None = None) -> NDArray[np.uint8]:
    """8-bit RGB. A sensor's grey is stretched over the range that `like` uses."""
    shrink = max(1.0, picture.width / (widest or picture.width))
    return viewable(picture, like).to_rgb((round(picture.width / shrink), max(1, round(picture.height / shrink))))
