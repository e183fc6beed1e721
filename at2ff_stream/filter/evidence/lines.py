"""A sensor's bad columns and rows. Optics give a line of the subject shoulders, and these have none."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from at2ff_stream.backends.list_steps import BAND, Profiles
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.tuning import LINES

_FEWEST_BANDS, _MOST = 2, 200  # that show a line; lines that are looked at, each way


class Part(NamedTuple):
    """One of a frame's planes, one field of it, or one site of a mosaic."""

    plane: int
    top: int
    left: int
    down: int  # from one of its samples to the next
    across: int


@dataclass(frozen=True)
class Line:
    is_row: bool
    place: int  # of its first column, or row
    width: int
    start: int  # along it
    stop: int
    gain: float = 0  # a sample is so many times the true one, plus `offset`. With 0 it holds nothing
    offset: float = 0
    is_whole: bool = False
    excess: float = 0  # over its neighbours
    ground: Array = field(default_factory=lambda: np.zeros(0), compare=False)  # beside it, in each band, over the noise

    def fits(self, shape: tuple[int, ...]) -> bool:
        """The steps trust a line's place, and a file's frames may change size."""
        return self.stop <= shape[self.is_row] and self.place + self.width <= shape[not self.is_row]


def profiles(lane: Lane, plane: Plane, of_rows: bool = False) -> Array:
    """On the host: a row for each band along the lines."""
    height, width = plane.shape
    out = lane.buffer("profiles", (height, width // BAND) if of_rows else (height // BAND, width), np.float32)
    lane.run(Profiles(of_rows=of_rows), plane, out=out)
    return np.ascontiguousarray(lane.peek(out).T) if of_rows else lane.peek(out).copy()


def find(lane: Lane, plane: Plane, noise: float, is_picture: bool) -> list[Line]:
    """The outermost columns and rows are left out: sensors keep reference levels and telemetry there.

    In a picture for the eye, so are short lines, and those on blank ground.
    """
    found: list[Line] = []
    for is_row in (False, True) if min(plane.shape) >= _FEWEST_BANDS * BAND else ():
        means, taken = profiles(lane, plane, is_row), set[int]()
        for place, width, shows in _candidates(means, noise, len(means) // 2 if is_picture else _FEWEST_BANDS):
            if not taken.isdisjoint(range(place - 1, place + width + 1)):
                continue
            strip = _strip(lane, plane, is_row, place - 2, place + width + 2)
            if not _lasts(strip, shows, noise) or (
                is_picture and np.mean(np.diff(strip[:, [1, -2]], axis=0) == 0) > 0.9
            ):
                continue
            if line := _measured(strip, shows, noise, is_row, place):
                found.append(line)
                taken.update(range(place, place + width))
    return found


def _lasts(strip: Array, shows: Array, noise: float) -> bool:
    """A quick look. One hot pixel is enough to raise a band's mean, but a line stands off both sides all along."""
    shown = strip[: BAND * len(shows)][shows.repeat(BAND)]
    left, right = shown[:, 2] - shown[:, 1], shown[:, -3] - shown[:, -2]
    return bool(2 * np.count_nonzero((left * right > 0) & (abs(left) > LINES.least * noise)) > len(shown))


def _strip(lane: Lane, plane: Plane, is_row: bool, start: int, stop: int) -> Array:
    """Those lines as columns, on the host."""
    first, last = max(start, 0), min(stop, plane.shape[not is_row])
    lines = lane.peek(plane[first:last]).T if is_row else lane.peek(plane[:, first:last])
    return np.asarray(lines[:, np.clip(range(start, stop), first, last - 1) - first], np.float64)


def shows_beside(line: Line, lane: Lane, other: Plane, is_after: bool) -> bool:
    """Whether a line in one site of a mosaic has shoulders in another, whose lines lie between its own."""
    strip = _strip(lane, other, line.is_row, line.place - 1 - is_after, line.place + 3 - is_after)[
        line.start : line.stop
    ]
    shoulder = np.median(np.sign(line.excess) * (strip[:, 1:3] - strip[:, [0, 3]]), axis=0).max()
    return bool(line.width > 1 or LINES.shoulder * shoulder > abs(line.excess))


def _candidates(means: Array, noise: float, fewest: int) -> list[tuple[int, int, Array]]:
    """Each one's place and width, and the bands that show it. The plainest come first."""
    steps, found = abs(np.diff(means)), []
    is_step = steps > LINES.least * noise
    for width in 1, 2:
        x = np.flatnonzero((is_step[:, :-width] & is_step[:, width:]).sum(axis=0, dtype=np.int16) >= fewest)
        before, into, out_of, after = (steps[:, one] for one in (x - 1, x, x + width, (x + width + 1) % steps.shape[1]))
        roughness = np.maximum(before * (x > 0), after * (x + width + 1 < steps.shape[1]))
        shows = np.minimum(into, out_of) > np.maximum(LINES.sharpness * roughness, LINES.least * noise)
        votes = np.count_nonzero(shows, axis=0)
        found += [(-votes[n], int(x[n]) + 1, width, shows[:, n]) for n in np.flatnonzero(votes >= fewest)]
    return [one[1:] for one in sorted(found, key=lambda one: one[:3])[:_MOST]]


def _measured(strip: Array, shows: Array, noise: float, is_row: bool, place: int) -> Line | None:
    """`strip` has two good columns on either side."""
    shown, width, length = np.flatnonzero(shows.repeat(BAND)), strip.shape[1] - 4, len(strip)
    own, near, far = strip[:, 2:-2].mean(axis=1), strip[:, [1, -2]], strip[:, [0, -1]]
    slope = (near - far).mean(axis=1)
    expected = near.mean(axis=1) + width * slope / 3
    doubt, excess = np.hypot(noise, abs(near - far).mean(axis=1).clip(2 * noise) / 3 - 2 * noise / 3), own - expected

    # It runs for as long as another gain, an offset or a stuck level explains it better than its neighbours do.
    ratio = np.median(own[shown] / np.where(expected == 0, 1, expected)[shown])
    models = [ratio * expected, expected + np.median(excess[shown]), np.full(length, np.median(own[shown]))]
    misfit = min((abs(model - own) for model in models), key=lambda misfit: misfit[shown].mean())
    start, stop = _best_run(np.clip((abs(excess) - misfit) / (2 * doubt), -1, 1), slack=3)
    if np.mean((shown < start) | (shown >= stop)) > 0.2 and shows.mean() > 0.4:
        start, stop = 0, length  # its response follows no law
    elif stop - start < 1.5 * BAND or np.median((misfit - abs(excess) / 4)[start:stop]) > 2 * noise:
        return None
    run = np.s_[start:stop]
    sign = np.sign(excess)[run, None]
    inside = np.median(sign * (strip[run, [2, -3]] - near[run]), axis=0).min()
    lasts = np.median(abs(np.median(sliding_window_view(excess[run], 9), axis=1)))
    is_dim = far[run].sum(axis=1) <= np.median(far[run].sum(axis=1))  # where no star lends it shoulders
    is_dim |= stop - start < 4 * BAND  # a short one may be a star's own trail
    shoulder, step = np.median((sign * (near - far)[run])[is_dim], axis=0).max(), abs(np.median(np.diff(near[run])))
    if np.mean(np.diff(own[run]) == 0) > 0.9 > 2 * np.mean(np.diff(near[run], axis=0) == 0):
        shoulder = step = 0  # it is stuck
    # The shorter it is, the starker it has to be.
    if not min(inside, lasts) > max(
        LINES.least * noise * (length / (stop - start)) ** 0.5, LINES.shoulder * shoulder, step
    ):
        return None
    gain, offset = _response(own[run], expected[run], doubt[run], near[run, 0]) if width == 1 else (0, 0)
    ground = near[: BAND * len(shows)].reshape(-1, 2 * BAND).mean(axis=1) / noise
    return Line(is_row, place, width, start, stop, gain, offset, stop - start == length, np.median(excess[run]), ground)


def _best_run(scores: Array, slack: float) -> tuple[int, int]:
    """The stretch with the largest sum. It goes on to an end, if that costs no more than `slack`."""
    sums = np.r_[0, np.cumsum(scores)]
    stop = int((sums - np.minimum.accumulate(sums)).argmax())
    start = int(sums[: stop + 1].argmin())
    is_open = [
        cost > -min(slack, count / 4)
        for cost, count in ((sums[start], start), (sums[-1] - sums[stop], len(scores) - stop))
    ]
    return 0 if is_open[0] else start, len(scores) if is_open[1] else stop


def _response(own: Array, expected: Array, doubt: Array, beside: Array) -> tuple[float, float]:
    """The likeliest gain and offset, if the line follows the light and they explain it down to the noise."""
    lively, usual = (np.median(abs(np.diff(samples))) for samples in (own, beside))
    if np.mean(own == own.max()) > 0.02 or np.mean(own == own.min()) > 0.02 or not np.ptp(expected):
        return 0, 0  # it is stuck, or clipped
    weights, usual_ratio = expected / doubt**2, own / np.where(expected == 0, 1, expected)
    weights *= abs(usual_ratio - np.median(usual_ratio)) * abs(expected) < 3 * doubt
    gain, offset = np.polyfit(expected, own, 1, w=1 / doubt).tolist()
    # Each has a price for its freedom.
    fits = [
        (0, float(weights @ own / (weights @ expected or 1)), 0.0),
        (2, 1.0, float(np.median(own - expected))),
        (12, gain, offset),
    ]
    scored = []
    for price, gain, offset in fits:
        if 0.3 < gain < 3 and lively > 0.5 * gain * usual:
            misfit = np.minimum((((own - offset) / gain - expected) / doubt) ** 2 / 1.5, 25)
            scored.append((price + misfit.sum() + 2 * len(own) * np.log(gain), np.mean(misfit > 9), gain, offset))
    _, misfit, gain, offset = min(scored, default=(0, np.inf, 0, 0))
    return (gain, offset) if misfit < 0.05 else (0, 0)


def in_map(defects: Array) -> list[Line]:
    """The runs of a defect map that are one or two samples wide."""
    found = []
    for is_row in False, True:
        marks = np.pad((defects.T if is_row else defects) > 0, 1)
        for width in 1, 2:
            windows = sliding_window_view(marks, width + 2, axis=1)
            is_line = windows[..., 1] & windows[..., -2] & ~windows[..., 0] & ~windows[..., -1]
            places, ends = np.nonzero(np.diff(is_line, axis=0).T)
            runs = zip(places[::2].tolist(), ends[::2].tolist(), ends[1::2].tolist(), strict=True)
            found += [Line(is_row, place, width, start, stop) for place, start, stop in runs if stop - start >= BAND]
    return found
