"""A camera or stream that is read for as long as it is wanted, through any number of failures."""

import threading
import time
from collections.abc import Callable, Generator
from fractions import Fraction

import av

from at2ff_stream.errors import At2ffError, UnreachableError
from at2ff_stream.media.link import Link
from at2ff_stream.media.picture import Picture, check_size
from at2ff_stream.media.sources.base import Item, Sound, Source, chosen_rate
from at2ff_stream.media.sources.clock import LiveClock
from at2ff_stream.media.sources.feed import DemuxedFeed, Feed
from at2ff_stream.media.sources.opening import has_unlisted_tracks
from at2ff_stream.notices import Notices
from at2ff_stream.settings.fields import Settings

_TIME_BASE = Fraction(1, 90_000)
_MOST_LAG = 1.0


class LiveSource(Source):
    """One that is not up yet is waited for in `read`, so that the outputs and viewers can be opened meanwhile."""

    live = True
    link: Link

    def __init__(
        self, name: str, connect: Callable[[], Feed], settings: Settings, notices: Notices, feed: Feed | None = None
    ) -> None:
        """`feed` is the first connection, if that is made already."""
        super().__init__(name)
        self._connect, self._settings, self.link = connect, settings, Link(name, settings, notices)
        self._notices = notices
        self._clock, self._last_heard = LiveClock(), 0.0
        self._feed = feed or self._attempt()
        self._describe()

    def _attempt(self) -> Feed | None:
        try:
            return self._connect()
        except At2ffError as error:
            self.link.failed(error)
            return None

    def _describe(self) -> None:
        """The outputs take their rate and sound from the connection that gives the first picture."""
        if self._feed and not self.link.was_ever_up:
            self.rate = self._feed.rate or chosen_rate(self._settings.rate)
            self.sound = self._feed.sound

    def read(self, stop: threading.Event) -> Generator[Item, None, None]:
        while not self._is_over(stop):
            if self._feed is None:
                if not stop.wait(self.link.next_pause()):
                    self._feed = self._attempt()
                    self._describe()
                continue
            before, cause = self._last_heard, "the stream ended"
            try:
                yield from self._follow(self._feed, stop)
            except (TimeoutError, av.ExitError):
                cause = f"no picture for {self._settings.timeout:g} s"
            except av.FFmpegError as error:
                cause = str(error.strerror)  # not the whole message, which holds the password
            except UnreachableError as error:
                cause = str(error).rpartition(": ")[2].partition(".")[0]
            if isinstance(self._feed, DemuxedFeed) and has_unlisted_tracks(self._feed.container):
                self._notices.warn(f"A track that {self.name} announced only after it had begun is left out.")
            if self._is_over(stop):
                pass
            elif self._last_heard > before:
                self.link.lost(cause, since=self._last_heard)
            else:
                hint = "Try --transport tcp." if self._settings.transport == "udp" else "Check that it is sending."
                self.link.failed(UnreachableError(f"{self.name} opened but gave no picture ({cause}). {hint}"))
            self.close()

    def _is_over(self, stop: threading.Event) -> bool:
        duration = self._settings.duration
        return stop.is_set() or bool(duration and self._clock.elapsed(time.monotonic()) > duration + 0.2)

    def _follow(self, feed: Feed, stop: threading.Event) -> Generator[Item, None, None]:
        self._clock.reconnected()
        skipped_before, first, connected = self.skipped, True, time.monotonic()
        for frame in feed.read():
            now = time.monotonic()
            self.skipped = skipped_before + feed.skipped
            if self._is_over(stop):
                return
            stamp = None if frame is None or frame.pts is None else frame.time
            if isinstance(frame, av.AudioFrame) and (heard := self._clock.sound(stamp, now)) is not None:
                yield Sound(frame, heard)
            elif isinstance(frame, av.VideoFrame):
                if first and not (feed.waited or feed.comes_in_bursts) and now - connected < _MOST_LAG:
                    continue  # what piled up while the connection was being probed is old already
                if first:
                    self.link.up()
                first = False
                check_size(self.name, frame.width, frame.height)
                picture = Picture.from_video(frame)
                seconds = self._clock.picture(stamp, now, backlog=not feed.waited)
                picture.pts, picture.time_base = round(seconds / _TIME_BASE), _TIME_BASE
                if feed.comes_in_bursts:
                    stop.wait(-self._clock.lag)
                elif self._clock.lag > _MOST_LAG:
                    feed.skipping = True  # decoding cannot keep up
                picture.connection = self.link.reconnects
                picture.arrived = self._last_heard = time.monotonic() if feed.comes_in_bursts else now
                yield picture

    def close(self) -> None:
        if feed := self._feed:
            self._feed = None
            feed.close()
