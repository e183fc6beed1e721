"""Keeping up with a live source, by letting the filter do less for each frame instead of dropping frames."""

import collections
import math
import statistics
from dataclasses import dataclass

# Shares of the time between two frames. The gap between them is what keeps the effort from hunting.
_TOO_SLOW, _BUSY, _ROOM = 0.85, 0.55, 0.45
_HOPELESS = 1.2  # work that is expected to take this long is not even tried
_FIRST_HOLD, _LONGEST_HOLD = 2.0, 120.0  # seconds at light effort; doubled when a return has soon failed
_FORGIVEN_AFTER = 20.0
_WINDOW = 8  # frames
_LASTING_DROPS = 2  # frames of the window that came after a drop. One hiccup drops several frames, but only once


@dataclass
class _Episode:
    """A time of light effort."""

    until: float  # at least
    slowness: float  # seconds for each unit of cost, when it began
    usual: float | None = None  # what a light frame took at first


class Governor:
    """Costs are the filter's estimates of its full work. How long they take here is learnt as it goes."""

    def __init__(self, rate: float, slowness: float) -> None:
        """`slowness` is a first guess at the seconds for each unit of cost."""
        self._gaps = collections.deque([1 / rate], maxlen=2 * _WINDOW)
        self._period, self._last_time = 1 / rate, math.nan
        self._best = slowness
        self._seconds: collections.deque[float] = collections.deque(maxlen=_WINDOW)  # of frames at the present effort
        self._late: collections.deque[bool] = collections.deque(maxlen=_WINDOW)
        self._dropped = 0
        self._after_a_drop: collections.deque[bool] = collections.deque(maxlen=_WINDOW)
        self._episode: _Episode | None = None
        self._hold, self._returned = _FIRST_HOLD, -math.inf
        self.allowance = _HOPELESS * self._period / slowness

    def arrived(self, time: float) -> None:
        """Takes each picture's time, before any is dropped. Not every camera states its rate truly."""
        if time > self._last_time:
            self._gaps.append(time - self._last_time)
            self._period = statistics.median(self._gaps)
        self._last_time = time

    def note(self, now: float, seconds: float, cost: float, was_light: bool, is_late: bool, dropped: int = 0) -> None:
        """After each frame. It `is_late` if others were waiting behind it. `dropped` counts all that were, so far."""
        self._after_a_drop.append(dropped > self._dropped)
        self._dropped = dropped
        is_dropping = self._after_a_drop[-1] and sum(self._after_a_drop) >= _LASTING_DROPS
        cost = max(cost, 1e-9)  # a frame in which nothing is sought has none

        if was_light and self._episode is None:
            self._begin(now, self._best)
        elif self._episode and (is_dropping or cost * self._best > _HOPELESS * self._period):  # both come in bursts
            self._episode.until = max(self._episode.until, now + _FIRST_HOLD)
        elif self._episode and not was_light and now >= self._episode.until:
            self._episode, self._returned = None, now
            self._seconds.clear()
        self._seconds.append(seconds)
        self._late.append(is_late or self._after_a_drop[-1])
        usual = statistics.median(self._seconds)
        is_full = len(self._seconds) == _WINDOW
        # Whatever takes the time, be it the decoder, the encoder or another program, less work here leaves it more.
        if self._episode is None and (is_dropping or self._is_too_slow(usual, is_full)):
            self._begin(now, usual / cost)
        elif not was_light and is_full and usual > _BUSY / 2 * self._period:
            self._best = min(self._best, usual / cost)
        self.allowance = self._allowed(now, usual if was_light and is_full else None)

    def _is_too_slow(self, usual: float, is_sure: bool) -> bool:
        is_queueing = sum(self._late) >= 2 and len(self._seconds) >= 2 and usual > _BUSY * self._period
        return is_queueing or (is_sure and usual > _TOO_SLOW * self._period)

    def _begin(self, now: float, slowness: float) -> None:
        self._hold = min(2 * self._hold, _LONGEST_HOLD) if now - self._returned < _FORGIVEN_AFTER else _FIRST_HOLD
        self._episode = _Episode(now + self._hold, slowness)
        self._seconds.clear()
        self._late.clear()

    def _allowed(self, now: float, light_seconds: float | None) -> float:
        if (episode := self._episode) is None:
            return _HOPELESS * self._period / self._best
        episode.usual = episode.usual or light_seconds
        if now < episode.until:
            return 0
        # Light frames show whether the machine has more time again. If they hide that, it is tried after long.
        relief = light_seconds / episode.usual if light_seconds and episode.usual else 1
        slowness = self._best if now > episode.until + _FORGIVEN_AFTER + self._hold else episode.slowness * relief
        return _ROOM * self._period / max(slowness, self._best)
