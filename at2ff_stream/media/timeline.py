"""Timestamps that always move forward, and that are otherwise left exactly as they came."""

from collections import defaultdict
from fractions import Fraction

_RESTART = Fraction(1, 2)  # a step back of more seconds than this is a clock that started again


class Timeline:
    """Shared by a file's tracks, so that they stay in step when the clock restarts."""

    def __init__(self, start: Fraction = Fraction(0)) -> None:
        self.end = Fraction(0)  # in seconds, of all tracks
        self._offsets = [-start]  # one for each run of the clock
        self._run: dict[int, int] = defaultdict(int)
        self._last: dict[int, int] = {}

    def place(self, track: int, stamp: int | None, length: int, time_base: Fraction) -> int:
        """The output timestamp for a track's next one. `length` is how long the item lasts."""
        last = self._last.get(track)
        if stamp is None:
            placed = 0 if last is None else last + length
        else:
            placed = stamp + round(self._offsets[self._run[track]] / time_base)
            if last is not None and last - placed > min(round(_RESTART / time_base), 2 * length):
                self._run[track] += 1
                if self._run[track] == len(self._offsets):
                    self._offsets.append(self.end - stamp * time_base)
                placed = stamp + round(self._offsets[self._run[track]] / time_base)
        if last is not None:
            placed = max(placed, last + 1)
        self._last[track] = placed
        self.end = max(self.end, (placed + length) * time_base)
        return placed

    def shift(self, time_base: Fraction) -> int:
        """What to add to a sparse track's timestamps, such as a subtitle's."""
        return round(self._offsets[-1] / time_base)
