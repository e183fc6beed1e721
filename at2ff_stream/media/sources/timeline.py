"""Timestamps that always move forward, and that are otherwise left exactly as they came."""

from fractions import Fraction

_LONGEST_GAP = 10  # seconds; FFmpeg's own figure


class Timeline:
    """Shared by a file's tracks, so that they stay in step when the clock restarts."""

    def __init__(self, start: Fraction = Fraction(0), may_jump: bool = False) -> None:
        """`may_jump` is for broadcast streams, where a long gap in all tracks is the clock's and not the picture's."""
        self.end = Fraction(0)  # in seconds, of the picture and sound
        self.jumps: list[tuple[Fraction, Fraction]] = []  # where, and how far
        self._offsets, self._may_jump = [-start], may_jump  # one offset for each run of the clock
        self._run: dict[int, int] = {}
        self._last: dict[int, int] = {}

    def place(self, track: int, stamp: int | None, length: int, time_base: Fraction, slack: float = 0.5) -> int:
        """The output timestamp for a track's next item, which lasts for `length`.

        A step back of more than `slack` seconds is a clock that started again; a smaller one is jitter.
        """
        last = self._last.get(track)
        if stamp is None:
            placed = 0 if last is None else last + length
        else:
            run = self._run_of(
                track, stamp * time_base, None if last is None else last * time_base, length * time_base, slack
            )
            self._run[track], placed = run, stamp + round(self._offsets[run] / time_base)
        if last is not None:
            placed = max(placed, last + 1)
        self._last[track] = placed
        self.end = max(self.end, (placed + length) * time_base)
        return placed

    def shift_for(self, track: int, dts: int, pts: int, length: int, time_base: Fraction, slack: float) -> int:
        """What to add to the times of a video packet. Such packets come in the order of `dts`, and show at `pts`."""
        last = self._last.get(track)
        times = dts * time_base, None if last is None else last * time_base, length * time_base
        self._run[track] = run = self._run_of(track, *times, slack, lead=(pts - dts) * time_base)
        shift = round(self._offsets[run] / time_base)
        self._last[track] = dts + shift
        self.end = max(self.end, (pts + shift + length) * time_base)
        return shift

    def _run_of(
        self,
        track: int,
        time: Fraction,
        last: Fraction | None,
        length: Fraction,
        slack: float,
        lead: Fraction = Fraction(0),
    ) -> int:
        """`lead` is the time from `time` to when the item shows."""

        def nearest(runs: range) -> int:
            return min(runs, key=lambda run: abs(time + self._offsets[run] - self.end))

        run = self._run[track] if track in self._run else nearest(range(len(self._offsets)))
        later, placed = range(run + 1, len(self._offsets)), time + self._offsets[run]
        # Once another track has restarted, any step back is this one's restart too.
        is_back = last is not None and last - placed > (0 if later else slack)
        is_jump = self._may_jump and bool(self._last) and placed - self.end > _LONGEST_GAP + 2 * length
        if not (is_back or is_jump):
            return run
        if later:
            return nearest(later)
        if is_jump:
            self.jumps.append((self.end, placed - self.end))
        self._offsets.append(self.end - time - lead)
        return run + 1

    @property
    def restarts(self) -> int:
        return len(self._offsets) - 1

    def shift(self, time_base: Fraction) -> int:
        """What to add to a sparse track's timestamps, such as a subtitle's."""
        return round(self._offsets[-1] / time_base)
