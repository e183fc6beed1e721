"""The bounded queue between two threads of the pipeline."""

import threading
from collections import deque
from collections.abc import Iterator
from typing import Generic, TypeVar

from at2ff_stream.ctrl_c import CTRL_C_INTERVAL

T = TypeVar("T")

_MOST_SMALL_ITEMS = 1024
_MOST_BYTES = 24 << 20  # of frames that wait; but one always may


class Channel(Generic[T]):
    """Holds a few frames, and the small items between them, in order.

    When it is full, `put` waits; or, with `newest_wins`, it drops the oldest frame and counts it.
    """

    def __init__(self, frames: int, newest_wins: bool = False) -> None:
        self._limits, self._newest_wins = {True: frames, False: _MOST_SMALL_ITEMS}, newest_wins
        self._items: deque[tuple[T, bool]] = deque()
        self._held = {True: 0, False: 0}
        self._changed = threading.Condition()
        self._closed = False
        self.dropped = 0

    def put(self, item: T, is_frame: bool = True, size: int = 1) -> None:
        """Adds an item of so many bytes, unless the channel is closed. Large ones wait sooner."""
        limit = (
            self._limits[is_frame] if self._newest_wins else min(self._limits[is_frame], max(_MOST_BYTES // size, 1))
        )
        with self._changed:
            while self._held[is_frame] >= limit and not self._closed:
                if self._newest_wins:
                    del self._items[next(i for i, (_, kind) in enumerate(self._items) if kind == is_frame)]
                    self._held[is_frame] -= 1
                    self.dropped += is_frame
                else:
                    self._changed.wait()
            if not self._closed:
                self._items.append((item, is_frame))
                self._held[is_frame] += 1
                self._changed.notify_all()

    def has_frame(self) -> bool:
        return self._held[True] > 0

    def close(self, discard: bool = False) -> None:
        """No more will come. The reader still gets what is queued, unless that is discarded."""
        with self._changed:
            self._closed = True
            if discard:
                self._items.clear()
                self._held = {True: 0, False: 0}
            self._changed.notify_all()

    def __iter__(self) -> Iterator[T]:
        while True:
            with self._changed:
                while not (self._items or self._closed):
                    self._changed.wait(CTRL_C_INTERVAL)
                if not self._items:
                    return
                item, is_frame = self._items.popleft()
                self._held[is_frame] -= 1
                self._changed.notify_all()
            yield item
