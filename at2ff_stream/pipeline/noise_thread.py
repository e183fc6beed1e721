"""Reducing a live source's noise in a thread of its own, while the next frame is repaired."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace

from at2ff_stream.backends.protocol import Backend
from at2ff_stream.filter.noise.recipes import COST_OF_A_SAMPLE
from at2ff_stream.filter.noise.reducers import NoisyFrame, StreamReducer
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Cleaned
from at2ff_stream.pipeline.channel import Channel
from at2ff_stream.pipeline.governor import Governor
from at2ff_stream.pipeline.noise_queue import Item


class NoiseThread:
    """Items are delivered in the order in which they came. It takes them as `NoiseQueue` does, from one thread."""

    def __init__(
        self,
        backend: Backend,
        rate: float,
        deliver: Callable[[Item], None],
        fail: Callable[[BaseException], None],
        dropped: Callable[[], int],
    ) -> None:
        """`dropped` tells how many frames the pipeline has dropped so far."""
        self._dropped = dropped
        self._reducer, self._deliver, self._fail = StreamReducer(backend), deliver, fail
        self._governor = Governor(rate, 1 / backend.speed)
        self._waiting: Channel[tuple[Item, NoisyFrame | None]] = Channel(1)
        self._thread: threading.Thread | None = None  # it starts with the first frame that needs it

    def put(self, item: Item) -> None:
        if self._thread:
            self._waiting.put((item, None), is_frame=isinstance(item, Cleaned))
        else:
            self._deliver(item)

    def put_noisy(self, picture: Picture, frame: NoisyFrame, item: Cleaned | None) -> None:
        """Blocks while another frame is queued. Frames are then dropped at the source's queue, before any repair."""
        if self._thread is None:
            self._thread = threading.Thread(target=self._run, name="at2ff-noise", daemon=True)
            self._thread.start()
        if item:
            self._waiting.put((item, frame))

    def close(self, is_end: bool) -> None:
        """Delivers what it has been given."""
        self._waiting.close()
        if self._thread:
            self._thread.join()

    def _run(self) -> None:
        try:
            for item, frame in self._waiting:
                if isinstance(item, Cleaned) and frame:
                    item = replace(item, is_light=self._reduce(item, frame) or item.is_light)
                elif isinstance(item, Cleaned):
                    self._reducer.reset()
                self._deliver(item)
        except BaseException as error:
            self._waiting.close(discard=True)
            self._fail(error)

    def _reduce(self, item: Cleaned, frame: NoisyFrame) -> bool:
        """Returns whether it took light effort, to keep up."""
        is_governed = not frame.settings.is_preset_named
        began, cost = time.monotonic(), item.samples * COST_OF_A_SAMPLE
        is_light = cost > (self._governor.allowance if is_governed else math.inf)
        self._reducer.start(frame.sources, frame.targets, frame.layout, frame.settings, is_light)()
        self._governor.arrived(item.picture.time)
        if is_governed and item.index:  # the first frame allocates
            now = time.monotonic()
            self._governor.note(now, now - began, cost, is_light, self._waiting.has_frame(), self._dropped())
        return is_light
