"""A live source that never makes the pipeline drop a frame, however slow the machine is."""

import threading

from at2ff_stream.filter.engine import Engine
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Sink
from at2ff_stream.media.sources.base import Source
from at2ff_stream.notices import Notices
from at2ff_stream.pipeline.stages import Pipeline


class PatientCamera(Source, Sink):
    """It sends a frame only when it has all but `may_be_ahead` of the earlier ones back.

    So a pipeline that holds back more frames than that never ends.
    """

    live = True
    backlog = 100

    def __init__(self, clip, may_be_ahead=0):
        super().__init__("a camera")
        self._clip, self.results = clip, []
        self._may_send = threading.Semaphore(1 + may_be_ahead)
        self._last_is_taken = threading.Semaphore()

    def read(self, stop):
        for number, frame in enumerate(self._clip):
            for permission in self._may_send, self._last_is_taken:
                while not (permission.acquire(timeout=0.05) or stop.is_set()):
                    pass
            picture = Picture.from_array(frame.copy())
            picture.pts = number
            yield picture

    def write(self, frame):
        self.results.append(frame.picture.planes[0])
        self._may_send.release()

    def watch(self, settings):
        engine = Engine(settings)
        push = engine.push
        engine.push = lambda job: (self._last_is_taken.release(), push(job))
        return Pipeline(self, engine, [self], Notices()).run()
