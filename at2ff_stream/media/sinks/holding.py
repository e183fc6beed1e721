"""Repeating the last whole picture while a source is lost or paused."""

import copy
import dataclasses
import math
import threading
import time
from abc import abstractmethod
from fractions import Fraction

from at2ff_stream.media.sinks.base import Cleaned, Sink
from at2ff_stream.media.sources.base import Aside, Origin, Sound

_TIME_BASE = Fraction(1, 90_000)
_PATIENCE = 1.0  # seconds without a picture, after which the last one is repeated
_MOST_LAG = 3.0  # seconds beyond the patience, by which the repeats may lag the clock before they skip ahead
_MOST_APART = 2.0  # seconds; sound further than this from the picture is from before a seek


class _Holder(Sink):
    """Stands before another sink, which must not change the pictures."""

    def __init__(self, inner: Sink, source: Origin) -> None:
        self._inner, self._source, self.written = inner, source, inner.written
        self._turn, self._over = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._watch, name="at2ff-hold", daemon=True)
        self._last: Cleaned | None = None
        self._whole: Cleaned | None = None
        self._error: BaseException | None = None

    @abstractmethod
    def _pass_on(self, frame: Cleaned) -> None: ...

    @abstractmethod
    def _hold(self) -> float:
        """Repeats the picture if that is due. Returns the seconds until it may be."""

    @property
    def _period(self) -> float:
        return float(1 / self._source.rate)

    @property
    def _patience(self) -> float:
        return max(_PATIENCE, 2.5 * self._period)

    def write(self, frame: Cleaned) -> None:
        with self._turn:
            if self._error:
                raise self._error
            self._pass_on(frame)
            if self._last is None:
                self._thread.start()
            self._last, self._whole = frame, self._whole if frame.picture.is_torn else frame

    def _send(self, frame: Cleaned | None, at: float) -> None:
        """With no frame, the held one."""
        sent = frame or self._whole or self._last
        assert sent is not None
        picture = copy.copy(sent.picture)
        picture.pts, picture.time_base, picture.duration = round(at / _TIME_BASE), _TIME_BASE, None
        self._inner.write(dataclasses.replace(sent, picture=picture, is_held=frame is None))

    def _watch(self) -> None:
        wait = 0.0
        try:
            while not self._over.wait(max(wait, 0.001)):
                with self._turn:
                    wait = self._hold()
        except BaseException as error:
            self._error = error

    def _stop(self) -> None:
        self._over.set()
        if self._last:
            self._thread.join()

    def finish(self, whole: bool) -> None:
        self._stop()
        if self._error:
            raise self._error
        self._inner.finish(whole)
        self.written = self._inner.written

    def abandon(self) -> None:
        self._stop()
        self._inner.abandon()
        self.written = self._inner.written


class HoldingSink(_Holder):
    """Gives a stream a time that runs on through outages and seeks, since readers give up on one that stops."""

    may_drop = real_time = takes_sound = True

    def __init__(self, inner: Sink, source: Origin) -> None:
        super().__init__(inner, source)
        self.backlog = Sink.backlog if source.live else 8  # a file that has waited comes on in a burst
        self._sent = (0.0, 0.0)  # the last picture's time in the stream, and on the monotonic clock
        self._offset, self._is_holding = 0.0, False

    @property
    def is_ready(self) -> bool:
        return self._inner.is_ready or self._error is not None

    def _pass_on(self, frame: Cleaned) -> None:
        if self._last and (self._is_holding or frame.picture.connection != self._last.picture.connection):
            self._offset = self._present() - frame.picture.time
        self._is_holding, self._sent = False, (frame.picture.time + self._offset, time.monotonic())
        self._send(frame, self._sent[0])

    def _present(self) -> float:
        return self._sent[0] + max(time.monotonic() - self._sent[1], 0.002)

    def _until_due(self) -> float:
        return self._sent[1] + (self._period if self._is_holding else self._patience) - time.monotonic()

    def _hold(self) -> float:
        """The repeats are timed from the last real picture on, and catch up with the clock.

        A gap would hold only sound. A reader that joined there would end its probe without the picture's size.
        """
        if self._until_due() <= 0:
            in_the_stream, on_the_clock = self._sent
            behind = time.monotonic() - on_the_clock
            step = self._period if behind < self._patience + _MOST_LAG else behind
            self._is_holding, self._sent = True, (in_the_stream + step, on_the_clock + step)
            self._send(None, self._sent[0])
        return self._until_due()

    def carry(self, aside: Aside) -> None:
        with self._turn:
            if isinstance(aside, Sound) and (
                self._last is None or abs(aside.time + self._offset - self._sent[0]) < _MOST_APART
            ):
                self._inner.carry(dataclasses.replace(aside, time=aside.time + self._offset))


class GapFillingSink(_Holder):
    """For a recording, which keeps the source's own times. It stays behind them, so that no late picture is lost."""

    def __init__(self, inner: Sink, source: Origin, duration: float | None) -> None:
        super().__init__(inner, source)
        self.backlog, self._end, self._sent = inner.backlog, duration or math.inf, 0.0

    def _pass_on(self, frame: Cleaned) -> None:
        if self._last:
            is_reconnected = frame.picture.connection != self._last.picture.connection
            if is_reconnected or frame.picture.time - self._sent > 2 * self._patience:
                self._fill(frame.picture.time)
        self._sent = max(self._sent, frame.picture.time)
        self._inner.write(frame)

    def _fill(self, until: float) -> None:
        while self._sent + 1.5 * self._period < min(until, self._end):
            self._sent += self._period
            self._send(None, self._sent)

    def _fill_outage(self, lag: float) -> None:
        if self._last and self._source.link and self._source.link.is_down:
            self._fill(self._last.picture.time + time.monotonic() - self._last.picture.arrived - lag)

    def _hold(self) -> float:
        self._fill_outage(lag=_PATIENCE)
        return 0.1

    def carry(self, aside: Aside) -> None:
        with self._turn:
            self._inner.carry(aside)

    def finish(self, whole: bool) -> None:
        self._stop()
        if not self._error:
            self._fill_outage(lag=0)
        super().finish(whole)
