"""A live source that never makes the pipeline drop a frame, however slow the machine is."""

import threading

from at2ff_stream.filter.engine import Engine
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Sink
from at2ff_stream.media.sources.base import Source
from at2ff_stream.notices import Notices
from at2ff_stream.pipeline.stages import Pipeline


class PatientCamera(Source, Sink):
    """It sends a frame only when it has the last one back. So a pipeline that holds a frame back never ends."""

    live = True

    def __init__(self, clip):
        super().__init__("a camera")
        self._clip, self._may_send, self.results = clip, threading.Semaphore(), []

    def read(self, stop):
        for number, frame in enumerate(self._clip):
            while not (self._may_send.acquire(timeout=0.05) or stop.is_set()):
                pass
            picture = Picture.from_array(frame.copy())
            picture.pts = number
            yield picture

    def write(self, frame):
        self.results.append(frame.picture.planes[0])
        self._may_send.release()

    def watch(self, settings):
        return Pipeline(self, Engine(settings), [self], Notices()).run()
