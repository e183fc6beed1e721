"""Thin upright lines, and how they move against the scene. A pole moves with it, and a scratch does not."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from at2ff_stream.backends.list_steps import BAND
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.evidence.lines import profiles
from at2ff_stream.filter.networks.view import View
from at2ff_stream.filter.tuning import SCRATCHES

REACH = 8  # columns from a line's middle, within which it has ended
_BANDS = 24  # that are enough for evidence
_MOST, _SHIFT, _GROUND = 8, 12, 48  # lines of each sign; columns by which the scene is matched, and over how many


@dataclass(frozen=True, eq=False)
class Ridge:
    """A line through some bands of a picture."""

    sign: int  # 1 if it is light
    bands: Array
    columns: Array  # in each of those
    section: Array  # across it, from REACH columns before to REACH after, above the ground

    @property
    def contrast(self) -> float:
        return float(self.section[REACH])


@dataclass(frozen=True)
class Sighting:
    """Of a line that is in the neighbouring pictures too. Speeds are in columns a picture."""

    sign: int
    place: float
    contrast: float
    speed: float
    swing: float  # the speed of its foot against its head
    slip: float  # the least difference from the speed of the scene; NaN where that is blank


@dataclass(frozen=True)
class Track:
    """Where a scratch wanders."""

    sign: int
    left: int
    right: int
    contrast: float = 0  # with 0, any


def _heights(means: Array) -> Array:
    """Above both sides, at the best of two widths."""
    padded, width = np.pad(means, ((0, 0), (5, 5)), "edge"), means.shape[1]
    near, far = (np.maximum(padded[:, 5 - n :][:, :width], padded[:, 5 + n :][:, :width]) for n in (2, 5))
    return np.asarray(np.maximum(means - near, (padded[:, 4:-6] + means + padded[:, 6:-4]) / 3 - far))


def _paths(heights: Array) -> Iterator[tuple[Array, Array]]:
    """The bands and columns of the best runs of ridge, by dynamic programming."""
    gains, (bands, width) = SCRATCHES.least * (2 * np.log1p(heights.clip(0) / SCRATCHES.least / 2) - 0.5), heights.shape
    totals, before = np.zeros((bands + 1, width + 2), np.float32), np.full(3, -SCRATCHES.bend, np.float32)
    before[1] = 0
    for band, last in enumerate(totals[:-1]):
        totals[band + 1, 1:-1] = np.maximum(np.maximum(last[:-2], last[2:]) + before[0], last[1:-1]) + gains[band]
        np.maximum(totals[band + 1], 0, out=totals[band + 1])
    ends = totals.max(axis=0)
    for _ in range(_MOST):
        if ends[column := int(ends.argmax())] < SCRATCHES.least * bands / 6:
            return
        band, path = int(totals[:, column].argmax()), [column]
        while totals[
            band - 1, (column := path[-1] - 1 + int((totals[band - 1, path[-1] - 1 : path[-1] + 2] + before).argmax()))
        ]:
            band -= 1
            path.append(column)
        ends[max(min(path) - 4, 0) : max(path) + 5] = 0
        yield np.arange(len(path)) + band - 1, np.array(path[::-1]) - 1


def _across(means: Array, bands: Array, columns: Array, reach: int) -> Array:
    return np.asarray(
        means[bands[:, None], (columns[:, None] + np.arange(-reach, reach + 1)).clip(0, means.shape[1] - 1)]
    )


def ridges(means: Array, sign: int, least_cover: float) -> list[Ridge]:
    """`means` are a picture's profiles."""
    heights, found = _heights(sign * means), list[Ridge]()
    shows = heights > SCRATCHES.least
    by_eights = np.logical_or.reduceat(shows, np.arange(0, means.shape[1], 8), axis=1)
    if np.count_nonzero(by_eights[:, 1:] | by_eights[:, :-1], axis=0).max(initial=0) < least_cover * len(means):
        return []
    for bands, columns in _paths(heights):
        cover, rows = np.count_nonzero(shows[bands, columns]) / len(means), _across(sign * means, bands, columns, REACH)
        is_known = any(abs(np.median(columns) - np.median(one.columns)) < 5 for one in found)
        if cover >= least_cover and np.ptp(columns) <= 2 + SCRATCHES.lean * len(bands) and not is_known:
            section = np.median(rows - rows[:, REACH, None], axis=0)
            section -= max(section[:REACH].min(), section[REACH + 1 :].min())
            found.append(Ridge(sign, bands, columns, section))
    return [one for one in found if one.contrast > SCRATCHES.least]


def _vertex(values: Array) -> float:
    """Where the least lies, between its neighbours."""
    best = int(values.argmin())
    if not 0 < best < len(values) - 1:
        return math.nan
    low, middle, high = values[best - 1 : best + 2].tolist()
    return float(best + (low - high) / max(2 * (low + high - 2 * middle), 1e-6))


def _offsets(ridge: Ridge, means: Array) -> Array:
    """From the ridge to its like in these profiles, in its upper and its lower half; NaN where there is none."""
    rows = _across(ridge.sign * means, ridge.bands, ridge.columns, 2 * REACH)
    shape = np.diff(ridge.section.clip(0)[3:-3])
    halves = (np.correlate(np.median(np.diff(half), axis=0), shape)[5:-5] for half in np.array_split(rows, 2))
    return np.array(
        [_vertex(-fit) - (len(fit) - 1) / 2 if fit.max() > 0.3 * shape @ shape else math.nan for fit in halves]
    )


def _shift(before: Array, after: Array, start: int, stop: int) -> float:
    """Of the scene in these columns. It is NaN where that is blank, and infinite where it has changed."""
    start, stop = max(start, _SHIFT), min(stop, before.shape[1] - _SHIFT)
    if stop - start < REACH:
        return math.nan
    step = (stop - start) // (4 * _GROUND) + 1
    own = before[:, start:stop:step]
    changes = np.array([after[:, start + n : stop + n : step] - own for n in range(-_SHIFT, _SHIFT + 1)])
    costs = np.minimum((changes - changes.mean(axis=2, keepdims=True)) ** 2, 100).mean(axis=(1, 2))
    if costs.min() < 0.6 * np.median(costs) and not math.isnan(best := _vertex(costs)):
        return best - _SHIFT
    return math.inf if costs.min() > SCRATCHES.least**2 else math.nan


def _runs_through(ridge: Ridge, means: Array) -> bool:
    """Whether it crosses everything on which it could show, and is not the picture's own edge."""
    bands, width = np.arange(len(means)), means.shape[1]
    rows = _across(ridge.sign * means, bands, np.interp(bands, ridge.bands, ridge.columns).round().astype(int), REACH)
    could_show = np.median(rows, axis=1) < (235 if ridge.sign > 0 else -16) - SCRATCHES.room
    shows = _heights(rows)[:, REACH - 1 : REACH + 2].max(axis=1) > max(SCRATCHES.least, ridge.contrast / 5)
    is_inside = abs(np.median(ridge.columns) - width / 2) < 0.48 * width - REACH
    return bool(is_inside and np.count_nonzero(shows) >= SCRATCHES.through * np.count_nonzero(shows | could_show))


def sightings(view: View) -> list[Sighting]:
    if len(view.references) < 2 or view.shape[0] < 64:
        return []
    every = view.shape[0] // (BAND * _BANDS) + 1
    own = profiles(view.lane, view.luma(view.proxy))[::every]
    if not (
        found := [one for sign in (1, -1) for one in ridges(own, sign, SCRATCHES.cover) if _runs_through(one, own)]
    ):
        return []
    near, far = (profiles(view.lane, view.luma(one.array))[::every] for one in view.references)
    before, after = (near, far) if view.which == "either side" else (far, own)
    seen, whole = [], _shift(before, after, 0, own.shape[1]) / 2
    for ridge in found:
        here, speeds = _offsets(ridge, own), (_offsets(ridge, after) - _offsets(ridge, before)) / 2
        if np.isfinite([*here, *speeds]).all():
            left, right = int(ridge.columns.min()) - REACH - 2, int(ridge.columns.max()) + REACH + 2
            speed = speeds.mean()
            sides = (_shift(before, after, start, start + _GROUND) / 2 for start in (left - _GROUND, right))
            slip = np.fmin.reduce(abs(np.array([whole, *sides]) - speed))
            place, swing = ridge.columns.mean() + here.mean(), speeds[1] - speeds[0]
            seen.append(Sighting(ridge.sign, *map(float, (place, ridge.contrast, speed, swing, slip))))
    return seen
