"""The upright lines of one picture that its references have too, and how each moves against the scene."""

import math
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.list_steps import BAND, BLOCK, MARGIN
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.profiles import profiles
from at2ff_stream.filter.damage.scratches.ridges import LEAST_CONTRAST, REACH, Ridge, find_ridges, heights_of, sections
from at2ff_stream.filter.motion import vectors_at
from at2ff_stream.filter.pictures.view import View

_ENOUGH_BANDS = 24
_LEAST_HEIGHT = 64  # of a picture
_THROUGH = 0.75  # the share of the height in which a line could show, that it must show in
_ROOM = 45  # levels. A line could show where the ground lies so far from black, or from white
_OVER_STRIPES = 6  # standard deviations of a sensor's stripes, the strongest of which look like scratches
_GROUND = 48  # columns on either side of a line, in which the scene's speed is measured
_MOST_SHIFT = 12  # columns by which the scene may move in two pictures
_SEARCHED_ROWS = 6  # of blocks, in which the scene's motion is searched


class Sighting(NamedTuple):
    """Speeds are in columns a picture."""

    sign: int
    place: float
    contrast: float
    speed: float
    swing: float  # the speed of its foot against its head
    slip: float  # the least difference from the speed of the scene. It is NaN where the scene is blank


def sightings_in(view: View) -> list[Sighting] | None:
    """None if the picture is too low to show such lines, or has too few references to tell their speed."""
    if len(view.references) < 2 or view.shape[0] < _LEAST_HEIGHT:
        return None
    step = view.shape[0] // (BAND * _ENOUGH_BANDS) + 1
    own = profiles(view.lane, view.luma_of(view.proxy))[::step]
    ridges = [ridge for sign in (1, -1) for ridge in find_ridges(own, sign) if _runs_through(ridge, own)]
    if ridges:
        least_contrast = _OVER_STRIPES * _stripe_level(own)
        ridges = [ridge for ridge in ridges if ridge.contrast > least_contrast]
    if not ridges:
        return []

    # Speeds are measured between the first and the last of the three pictures, which are two apart.
    nearer, farther = (profiles(view.lane, view.luma_of(proxy.array))[::step] for proxy in view.references)
    first, last = (nearer, farther) if view.arrangement == "either side" else (farther, own)
    scene = _Scene(view, first, last)
    sightings = []
    for ridge in ridges:
        offsets, speeds = _offsets(ridge, own), (_offsets(ridge, last) - _offsets(ridge, first)) / 2
        if np.isfinite([*offsets, *speeds]).all():
            head_speed, foot_speed = speeds.tolist()
            speed = (head_speed + foot_speed) / 2
            slip = float(np.fmin.reduce(abs(scene.speeds_around(ridge) - speed)))
            place = float(ridge.columns.mean() + offsets.mean())
            sightings.append(Sighting(ridge.sign, place, ridge.contrast, speed, foot_speed - head_speed, slip))
    return sightings


def _stripe_level(means: Array) -> float:
    """The standard deviation of the offsets that a sensor may give to all of its columns."""
    bends = np.median(np.diff(means, n=2, axis=1), axis=0)
    return float(np.median(abs(bends)) / (0.6745 * math.sqrt(6)))


def _runs_through(ridge: Ridge, means: Array) -> bool:
    """Whether it crosses everything on which it could show, and is not the picture's own edge."""
    bands, width = np.arange(len(means)), means.shape[1]
    columns = np.interp(bands, ridge.bands, ridge.columns).round().astype(int)
    rows = sections(ridge.sign * means, bands, columns, REACH)
    could_show = np.median(rows, axis=1) < (235 if ridge.sign > 0 else -16) - _ROOM
    shows = heights_of(rows)[:, REACH - 1 : REACH + 2].max(axis=1) > max(LEAST_CONTRAST, ridge.contrast / 5)
    is_inside = abs(np.median(ridge.columns) - width / 2) < 0.48 * width - REACH
    return bool(is_inside and np.count_nonzero(shows) >= _THROUGH * np.count_nonzero(shows | could_show))


def _vertex(low: float, middle: float, high: float) -> float:
    """Where the parabola through three values in a row has its least, counted from the middle one."""
    return (low - high) / max(2 * (low + high - 2 * middle), 1e-6)


def _offsets(ridge: Ridge, means: Array) -> Array:
    """From the ridge to its like in these profiles, in its upper half and in its lower. It is NaN if there is none."""
    rows = sections(ridge.sign * means, ridge.bands, ridge.columns, 2 * REACH)
    pattern = np.diff(ridge.section.clip(0)[3:-3])
    offsets = np.full(2, math.nan)
    for n, half in enumerate(np.array_split(rows, 2)):
        likeness = np.correlate(np.median(np.diff(half), axis=0), pattern)[5:-5]
        best = int(likeness.argmax())
        if 0 < best < len(likeness) - 1 and likeness[best] > 0.3 * pattern @ pattern:
            offsets[n] = best + _vertex(*(-likeness[best - 1 : best + 2]).tolist()) - (len(likeness) - 1) / 2
    return offsets


class _Scene:
    """The sideways speed of the scene. The motion search gives it roughly, and the profiles to a fraction of that."""

    def __init__(self, view: View, first: Array, last: Array) -> None:
        self._first, self._last = first, last
        height, width = view.shape
        self._rows = MARGIN + np.linspace(0, height, _SEARCHED_ROWS + 2)[1:-1].astype(int)
        blocks = view.no_blocks()
        blocks[self._rows // BLOCK] = view.inner_blocks()[self._rows // BLOCK]
        self._fields = view.ask_for_motion(blocks)()
        self._is_between = view.arrangement == "either side"
        self._overall = self._speed(0, width)

    def speeds_around(self, ridge: Ridge) -> Array:
        """Of the whole picture, and of the ground on either side of the ridge."""
        left, right = int(ridge.columns.min()) - REACH - 2, int(ridge.columns.max()) + REACH + 2
        return np.array([self._overall, self._speed(left - _GROUND, left), self._speed(right, right + _GROUND)])

    def _speed(self, start: int, stop: int) -> float:
        """In those columns. It is NaN where the scene is blank, and infinite where it has changed."""
        start, stop = max(start, _MOST_SHIFT), min(stop, self._first.shape[1] - _MOST_SHIFT)
        if stop - start < REACH:
            return math.nan
        shifts = self._rough_shifts(start, stop)
        costs = self._costs(start, stop, shifts)
        best = int(shifts[costs.argmin()])
        if abs(best) < _MOST_SHIFT:
            around = np.clip(
                best + np.array([-1, 0, 1, -_MOST_SHIFT // 2, _MOST_SHIFT // 2]), -_MOST_SHIFT, _MOST_SHIFT
            )
            low, middle, high, *far = self._costs(start, stop, around).tolist()
            if middle <= min(low, high) and middle < 0.6 * np.mean(far):
                return (best + _vertex(low, middle, high)) / 2
        return math.inf if costs.min() > LEAST_CONTRAST**2 else math.nan

    def _rough_shifts(self, start: int, stop: int) -> Array:
        """Whole columns by which any block in that range has moved from the first picture to the last, give or take."""
        y, x = np.meshgrid(self._rows, MARGIN + np.arange(start, stop, BLOCK // 2))
        to_nearer, to_farther = (vectors_at(field, y.ravel(), x.ravel())[:, 0] for field in self._fields)
        shifts = np.unique((to_farther - to_nearer if self._is_between else -to_farther).round().astype(int))
        return np.unique(np.clip(shifts[:, None] + (-1, 0, 1), -_MOST_SHIFT, _MOST_SHIFT))

    def _costs(self, start: int, stop: int, shifts: Array) -> Array:
        """How far the profiles differ after each of the shifts, whatever their light."""
        step = (stop - start) // (4 * _GROUND) + 1
        first = self._first[:, start:stop:step]
        changes = np.array([self._last[:, start + shift : stop + shift : step] - first for shift in shifts])
        return np.asarray(np.minimum((changes - changes.mean(axis=2, keepdims=True)) ** 2, 100).mean(axis=(1, 2)))
