"""Holding a file's repaired frames, and what comes between them, until their noise is reduced."""

import collections
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from at2ff_stream.backends.protocol import Backend
from at2ff_stream.filter.noise.recipes import FILE
from at2ff_stream.filter.noise.reducers import FileReducer, NoisyFrame
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Cleaned
from at2ff_stream.media.sources.base import Aside

Item: TypeAlias = "Cleaned | Aside"
_MOST_PIXELS = 1 << 23  # of a stack's channels that have a reducer of their own. Each pixel takes some 130 bytes
_MOST_ASIDES = 1000  # packets of other tracks that wait in a row. More of them go on ahead of the frames


@dataclass(frozen=True)
class _Entry:
    item: "Item | None"  # None for a frame that is cleaned only for its neighbours' sake
    frame: NoisyFrame | None = None
    reducer: FileReducer | None = None


class NoiseQueue:
    """Items are delivered in the order in which they came."""

    def __init__(self, backend: Backend, deliver: Callable[[Item], None]) -> None:
        self._backend, self._deliver = backend, deliver
        self._entries: collections.deque[_Entry] = collections.deque()
        self._reducers: dict[int, FileReducer] = {}  # by channel
        self._films: dict[int, tuple[int, int]] = {}  # likewise, of the last frame
        self._frames = 0  # among the entries

    def put(self, item: Item) -> None:
        """One that has no noise to be reduced."""
        if isinstance(item, Cleaned):  # so noise reduction has been turned off, and no frame need wait for more
            for reducer in self._reducers.values():
                reducer.flush()
        self._entries.append(_Entry(item))
        self._deliver_what_is_ready()

    def put_noisy(self, picture: Picture, frame: NoisyFrame, item: Cleaned | None) -> None:
        """`item` is delivered once `frame`, which holds the picture's planes, is done."""
        slot = picture.channel if picture.channel * picture.width * picture.height <= _MOST_PIXELS else 0
        if slot not in self._reducers:
            self._reducers[slot] = FileReducer(self._backend)
        if self._films.get(slot) != (film := (picture.channel, picture.connection)):
            self._films[slot] = film
            self._reducers[slot].flush()
        self._reducers[slot].push(frame)
        self._entries.append(_Entry(item, frame, self._reducers[slot]))
        self._frames += 1
        self._deliver_what_is_ready()

    def close(self, is_end: bool) -> None:
        """At the source's end, all is delivered. Before it, frames that still lack their neighbours are not."""
        if is_end:
            self._deliver_what_is_ready(is_end=True)

    def _deliver_what_is_ready(self, is_end: bool = False) -> None:
        while self._entries:
            first = self._entries[0]
            if first.frame and first.reducer and not first.frame.is_done:
                # More frames than this wait only if the first one's channel has ended.
                if not is_end and self._frames <= (FILE.delay + 1) * len(self._reducers):
                    break
                first.reducer.flush()
            self._frames -= self._entries.popleft().frame is not None
            if first.item is not None:
                self._deliver(first.item)
        if len(self._entries) - self._frames > _MOST_ASIDES:
            self._deliver_asides()

    def _deliver_asides(self) -> None:
        entries, self._entries = self._entries, collections.deque()
        for entry in entries:
            if entry.item is None or isinstance(entry.item, Cleaned):
                self._entries.append(entry)
            else:
                self._deliver(entry.item)
