"""Writing what was changed: white where a pixel was replaced, grey where it was only smoothed, and black elsewhere."""

import dataclasses

from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Cleaned, Sink
from at2ff_stream.media.sources.base import Origin


class MaskSink(Sink):
    takes_unfiltered = True

    def __init__(self, inner: Sink, source: Origin, bare: Origin) -> None:
        """`bare` is the source as `inner` knows it."""
        self._source, self._bare = source, bare
        self._inner, self.backlog = inner, inner.backlog

    def write(self, frame: Cleaned) -> None:
        # These may be known only once the first picture is read.
        self._bare.rate, self._bare.first_number = self._source.rate, self._source.first_number
        mask = Picture.from_array(frame.changes())
        mask.pts, mask.time_base = frame.picture.pts, frame.picture.time_base
        mask.number, mask.connection, mask.arrived = (
            frame.picture.number,
            frame.picture.connection,
            frame.picture.arrived,
        )
        self._inner.write(dataclasses.replace(frame, picture=mask))

    def finish(self, whole: bool) -> None:
        self._inner.finish(whole)

    def abandon(self) -> None:
        self._inner.abandon()
