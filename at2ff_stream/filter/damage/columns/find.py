"""Finding bad columns and rows in one plane. Optics give a line of the subject shoulders, and these have none.

A row is handled as a column of the transposed plane. The parameters were chosen on drawn star fields and spectra, and
on the neutron sinogram.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from at2ff_stream.backends.list_steps import BAND
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import true_places
from at2ff_stream.filter.damage.columns.line import Line
from at2ff_stream.filter.damage.kind import InSteps
from at2ff_stream.filter.damage.profiles import profiles

_LEAST_STEP = 2  # standard deviations of the noise. A fainter line is a part of the sensor's fixed pattern
_SHARPNESS = 4  # in a band, the step into a line over the steps beside it
_SHOULDER = 8  # the same over its whole length. A line 2 pixels wide that optics drew has under 6
_FEWEST_BANDS = 2  # that show a line
_MOST_CANDIDATES = 200  # each way


class _Candidate(NamedTuple):
    place: int
    width: int
    shows: Array  # whether each band shows it


def find_lines(lane: Lane, plane: Plane, noise: float, is_picture: bool) -> InSteps[list[Line]]:
    """The outermost columns and rows are left out: sensors keep reference levels and telemetry there.

    In a picture for the eye, so are short lines, and those on blank ground.
    """
    if min(plane.shape) < _FEWEST_BANDS * BAND:
        return []
    lines = []
    for is_row in False, True:
        yield
        means = profiles(lane, plane, is_row)
        candidates = _candidates(means, noise, len(means) // 2 if is_picture else _FEWEST_BANDS)
        if not candidates:
            continue
        yield
        taken: set[int] = set()
        for candidate in _lasting(candidates, lane.peek(plane).T if is_row else lane.peek(plane), noise):
            yield
            place, width, _ = candidate
            if not taken.isdisjoint(range(place - 1, place + width + 1)):
                continue
            strip = _strip(lane, plane, is_row, place - 2, place + width + 2)
            if is_picture and _is_on_blank_ground(strip):
                continue
            if line := _measure_line(strip, candidate, noise, is_row):
                lines.append(line)
                taken.update(range(place, place + width))
    return lines


def has_shoulders_in(line: Line, lane: Lane, other: Plane, is_after: bool) -> bool:
    """Whether a line in one colour of a mosaic has shoulders in another, whose lines lie between its own.

    `is_after` says that the other colour's lines lie to the right of those with the same number, or below them.
    """
    first = line.place - 1 - is_after
    strip = _strip(lane, other, line.is_row, first, first + 4)[line.start : line.stop]
    shoulder = np.median(np.sign(line.excess) * (strip[:, 1:3] - strip[:, [0, 3]]), axis=0).max()
    return bool(line.width > 1 or _SHOULDER * shoulder > abs(line.excess))


def _strip(lane: Lane, plane: Plane, is_row: bool, start: int, stop: int) -> Array:
    """Those lines as columns, on the host. Beyond the plane's edge the last one is repeated."""
    height, width = plane.shape
    first, last = max(start, 0), min(stop, height if is_row else width)
    lines = lane.peek(plane[first:last]).T if is_row else lane.peek(plane[:, first:last])
    return np.asarray(lines[:, np.clip(range(start, stop), first, last - 1) - first], np.float64)


def _candidates(means: Array, noise: float, fewest_bands: int) -> list[_Candidate]:
    """The places where the profiles step sharply up and down again. Those that most bands show come first."""
    steps = abs(np.diff(means))
    count = steps.shape[1]
    is_step = steps > _LEAST_STEP * noise
    places, widths, all_shows = [], [], []
    for width in 1, 2:
        has_both_steps = is_step[:, :-width] & is_step[:, width:]
        x = np.flatnonzero(has_both_steps.sum(axis=0, dtype=np.int16) >= fewest_bands)
        before = steps[:, x - 1] * (x > 0)
        after = steps[:, (x + width + 1) % count] * (x + width + 1 < count)
        needed = np.maximum(_SHARPNESS * np.maximum(before, after), _LEAST_STEP * noise)
        shows = np.minimum(steps[:, x], steps[:, x + width]) > needed
        enough = np.flatnonzero(np.count_nonzero(shows, axis=0) >= fewest_bands)
        places += (x[enough] + 1).tolist()
        widths += [width] * len(enough)
        all_shows.append(shows.T[enough])
    shows = np.concatenate(all_shows)
    best = np.lexsort((widths, places, -np.count_nonzero(shows, axis=1)))[:_MOST_CANDIDATES]
    return [_Candidate(places[n], widths[n], shows[n]) for n in best.tolist()]


def _lasting(candidates: Sequence[_Candidate], plane: Array, noise: float) -> list[_Candidate]:
    """A quick test. One hot pixel is enough to raise a band's mean, but a line stands off both sides all along."""
    places, widths, shows = map(np.array, zip(*candidates, strict=True))
    owners, bands = true_places(shows)
    in_bands = plane[: BAND * shows.shape[1]].reshape(-1, BAND, plane.shape[1])
    firsts, ends = places[owners], (places + widths)[owners]
    left, first, last, right = (in_bands[bands, :, x].astype(np.float32) for x in (firsts - 1, firsts, ends - 1, ends))

    over_left, over_right = first - left, last - right
    stands_off = (np.sign(over_left) * over_right > 0) & (abs(over_left) > _LEAST_STEP * noise)
    shares = np.bincount(owners, stands_off.mean(axis=1)) / np.bincount(owners)
    return [candidate for candidate, share in zip(candidates, shares.tolist(), strict=True) if share > 0.5]


def _is_on_blank_ground(strip: Array) -> bool:
    return bool(np.mean(np.diff(strip[:, [1, -2]], axis=0) == 0) > 0.9)


class _Section(NamedTuple):
    """A line and the two good lines on either side of it. The arrays have a row for each sample along them."""

    edges: Array  # the line's own first and last columns
    own: Array  # its mean
    near: Array  # the neighbour on each side
    far: Array  # the next one on each side
    expected: Array  # what those suggest that it should be
    uncertainty: Array  # the standard deviation of that guess

    @property
    def excess(self) -> Array:
        return np.asarray(self.own - self.expected)

    def part(self, start: int, stop: int) -> "_Section":
        return _Section(*(array[start:stop] for array in self))


def _section_of(strip: Array, width: int, noise: float) -> _Section:
    near, far = strip[:, [1, -2]], strip[:, [0, -1]]
    expected = near.mean(axis=1) + width * (near - far).mean(axis=1) / 3
    steepness = abs(near - far).mean(axis=1).clip(2 * noise) / 3 - 2 * noise / 3
    return _Section(strip[:, [2, -3]], strip[:, 2:-2].mean(axis=1), near, far, expected, np.hypot(noise, steepness))


def _measure_line(strip: Array, candidate: _Candidate, noise: float, is_row: bool) -> Line | None:
    """`strip` has the candidate, and two good columns on either side."""
    whole, length = _section_of(strip, candidate.width, noise), len(strip)
    extent = _extent(whole, candidate.shows, noise)
    if extent is None:
        return None
    start, stop = extent
    section = whole.part(start, stop)
    # The shorter it is, the starker it has to be.
    if not _is_sharper_than_optics(section, _LEAST_STEP * noise * (length / (stop - start)) ** 0.5):
        return None

    gain, offset = _response(section) if candidate.width == 1 else (0, 0)
    ground = whole.near[: BAND * len(candidate.shows)].reshape(-1, 2 * BAND).mean(axis=1) / noise
    excess = float(np.median(section.excess))
    is_whole = stop - start == length
    return Line(is_row, candidate.place, candidate.width, start, stop, gain, offset, is_whole, excess, ground)


def _extent(section: _Section, shows: Array, noise: float) -> tuple[int, int] | None:
    """A line runs for as long as another gain, an offset or a stuck level explains it better than its neighbours do."""
    own, expected, excess = section.own, section.expected, section.excess
    shown = np.flatnonzero(shows.repeat(BAND))
    gain = np.median(own[shown] / np.where(expected == 0, 1, expected)[shown])
    models = [gain * expected, expected + np.median(excess[shown]), np.full(len(own), np.median(own[shown]))]
    misfit = min((abs(model - own) for model in models), key=lambda misfit: misfit[shown].mean())
    start, stop = _best_run(np.clip((abs(excess) - misfit) / (2 * section.uncertainty), -1, 1), slack=3)

    if np.mean((shown < start) | (shown >= stop)) > 0.2 and shows.mean() > 0.4:
        return 0, len(own)  # its response follows no law
    if stop - start < 1.5 * BAND or np.median((misfit - abs(excess) / 4)[start:stop]) > 2 * noise:
        return None
    return start, stop


def _best_run(scores: Array, slack: float) -> tuple[int, int]:
    """The stretch with the largest sum. It goes on to an end, if that costs no more than `slack`."""
    sums = np.r_[0, np.cumsum(scores)]
    stop = int((sums - np.minimum.accumulate(sums)).argmax())
    start = int(sums[: stop + 1].argmin())
    reaches_the_start = sums[start] > -min(slack, start / 4)
    reaches_the_end = sums[-1] - sums[stop] > -min(slack, (len(scores) - stop) / 4)
    return 0 if reaches_the_start else start, len(scores) if reaches_the_end else stop


def _is_sharper_than_optics(section: _Section, least_contrast: float) -> bool:
    sign = np.sign(section.excess)[:, None]
    at_its_edges = np.median(sign * (section.edges - section.near), axis=0).min()
    lasting = np.median(abs(np.median(sliding_window_view(section.excess, 9), axis=1)))
    contrast = min(at_its_edges, lasting)
    is_stuck = np.mean(np.diff(section.own) == 0) > 0.9 > 2 * np.mean(np.diff(section.near, axis=0) == 0)
    if is_stuck:
        return bool(contrast > least_contrast)

    # Shoulders are measured where no star lends the line any. But a short line may be a star's own trail.
    brightness = section.far.sum(axis=1)
    counts = (brightness <= np.median(brightness)) | (len(brightness) < 4 * BAND)
    shoulder = np.median((sign * (section.near - section.far))[counts], axis=0).max()
    step_across = abs(np.median(np.diff(section.near)))
    return bool(contrast > max(least_contrast, _SHOULDER * shoulder, step_across))


class _Fit(NamedTuple):
    cost: float
    outlier_share: float
    gain: float
    offset: float


def _response(section: _Section) -> tuple[float, float]:
    """The line's likeliest gain and offset, if it follows the light and they explain it down to the noise."""
    own, expected, uncertainty = section.own, section.expected, section.uncertainty
    is_stuck_or_clipped = np.mean(own == own.max()) > 0.02 or np.mean(own == own.min()) > 0.02
    if is_stuck_or_clipped or not np.ptp(expected):
        return 0, 0
    ratios = own / np.where(expected == 0, 1, expected)
    is_usual = abs(ratios - np.median(ratios)) * abs(expected) < 3 * uncertainty
    weights = expected / uncertainty**2 * is_usual
    gain_alone = float(weights @ own / (weights @ expected or 1))
    offset_alone = float(np.median(own - expected))
    both = np.polyfit(expected, own, 1, w=1 / uncertainty).tolist()

    own_variation, variation_beside = (np.median(abs(np.diff(line))) for line in (own, section.near[:, 0]))
    fits = []
    for price_of_freedom, (gain, offset) in (0, (gain_alone, 0.0)), (2, (1.0, offset_alone)), (12, both):
        if 0.3 < gain < 3 and own_variation > 0.5 * gain * variation_beside:
            misfit = np.minimum((((own - offset) / gain - expected) / uncertainty) ** 2 / 1.5, 25)
            cost = price_of_freedom + misfit.sum() + 2 * len(own) * np.log(gain)
            fits.append(_Fit(cost, np.mean(misfit > 9), gain, offset))
    best = min(fits, default=None)
    return (best.gain, best.offset) if best and best.outlier_share < 0.05 else (0, 0)
