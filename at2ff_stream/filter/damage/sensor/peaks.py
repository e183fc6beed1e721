"""The peaks of a measurement. Optics blur the subject and not a defect, so their widths show what the optics draw.

The parameters were chosen on the training's microscopy, and on drawn stars from one to four pixels wide.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL
from at2ff_stream.filter.cells import true_places
from at2ff_stream.filter.damage.kind import InSteps
from at2ff_stream.filter.pictures.scale import Scale

LEAST_SHOULDER = 4  # standard deviations of the noise around a peak, for a neighbour to count as raised
NARROWEST = 0.12  # the width of the narrowest peak that optics draw. A star 1.3 pixels wide has twice that
_LEAST_PEAK = 10  # standard deviations of the noise around it
_LEAST_TRACK = 25  # the same. The scene's own thin lines are seldom so stark, and most particles' tracks are
_FAINTEST_SHOULDER = 0.02  # of a peak's height. A sensor's crosstalk gives less
_REACH = 3  # of the window around a peak
_MOST_PEAKS = 5000  # that are measured in a picture
# So much is measured in one frame of a stream. A large plane's bands are larger, so that it is not long in the work.
_SAMPLES_IN_A_STEP, _MOST_BANDS, _PEAKS_IN_A_STEP = 170_000, 4, 800
_RING = np.abs(np.indices((2 * _REACH + 1,) * 2) - _REACH).max(axis=0).ravel()  # of each sample of the window


class EveryPeak(NamedTuple):
    """The arrays have an entry for each peak, lone or wide."""

    heights: Array  # in standard deviations of the noise
    sharpness: Array  # as in `Peaks`
    light: Array  # its share of all that lies above the plane's median
    has_shoulders: Array  # two columns: whether a neighbour is plainly raised across, and whether one is up or down


@dataclass(frozen=True)
class Peaks:
    """A lone peak has at most one raised neighbour. The others are wide. Counts are for one plane."""

    size: float  # of the plane
    lone: float
    wide: float
    on_tracks: float  # stark wide peaks that are narrower than optics draw, and go on in two of their neighbours
    cells: float  # that hold wide peaks
    light: float  # the share of all that lies above the plane's median that is in wide peaks
    sharpness: Array  # of each wide peak: its height over its neighbours, over their span
    width: Array  # of each wide peak: the geometric mean of the two shoulders on its narrower axis, over its height
    every: EveryPeak


def pool_peaks(planes: Sequence[Peaks]) -> Peaks:
    """The mean counts, and the shapes of all the wide peaks."""
    counts = [(peaks.size, peaks.lone, peaks.wide, peaks.on_tracks, peaks.cells, peaks.light) for peaks in planes]
    size, lone, wide, on_tracks, cells, light = np.mean(counts, axis=0).tolist()
    sharpness = np.hstack([peaks.sharpness for peaks in planes])
    every = EveryPeak(*map(np.concatenate, zip(*(peaks.every for peaks in planes), strict=True)))
    every = every._replace(light=every.light / len(planes))
    widths = np.hstack([peaks.width for peaks in planes])
    return Peaks(size, lone, wide, on_tracks, cells, light, sharpness, widths, every)


class _Shapes(NamedTuple):
    """The arrays have an entry for each local maximum. Heights are over the ground around it."""

    heights: Array
    is_peak: Array
    is_wide: Array
    is_on_a_track: Array
    light: Array  # the sum of its window
    sharpness: Array  # as in `Peaks`
    widths: Array  # likewise
    has_shoulders: Array  # as in `EveryPeak`


def measure_peaks(plane: Array, scale: Scale) -> InSteps[Peaks]:
    y, x = yield from _local_maxima_by_bands(plane, _LEAST_PEAK * scale.noise)
    if not len(y):
        none = np.zeros(0)
        return Peaks(plane.size, 0, 0, 0, 0, 0, none, none, EveryPeak(none, none, none, np.zeros((0, 2), bool)))
    step = len(y) // _MOST_PEAKS + 1
    y, x = y[::step], x[::step]
    batches = []
    for start in range(0, len(y), _PEAKS_IN_A_STEP):
        yield
        batch = slice(start, start + _PEAKS_IN_A_STEP)
        batches.append(_shapes_at(plane, y[batch], x[batch], scale.noise))

    yield
    shapes = _Shapes(*map(np.concatenate, zip(*batches, strict=True)))
    cell_numbers = y // CELL * plane.shape[1] + x // CELL
    per_light = step / max(_light_above_the_median(plane), scale.noise)
    every = shapes.heights / scale.noise, shapes.sharpness, per_light * shapes.heights, shapes.has_shoulders
    return Peaks(
        size=plane.size,
        lone=step * int(np.sum(shapes.is_peak & ~shapes.is_wide)),
        wide=step * int(shapes.is_wide.sum()),
        on_tracks=step * int(shapes.is_on_a_track.sum()),
        cells=len(np.unique(cell_numbers[shapes.is_wide])),
        light=per_light * float(shapes.light[shapes.is_wide].sum()),
        sharpness=shapes.sharpness[shapes.is_wide].clip(0, 1e6),
        width=shapes.widths[shapes.is_wide],
        every=EveryPeak(*(column[shapes.is_peak] for column in every)),
    )


def _shapes_at(plane: Array, y: Array, x: Array, least_noise: float) -> _Shapes:
    """`y` and `x` are the corners of the windows around some local maxima."""
    windows = sliding_window_view(plane, (2 * _REACH + 1,) * 2)[y, x].reshape(len(y), -1).astype(np.float64)
    windows -= _medians(windows[:, _RING == _REACH])[:, None]
    noise = np.maximum(1.48 * _medians(abs(windows[:, _RING == _REACH])), least_noise)

    heights = windows[:, _RING == 0][:, 0]
    neighbours = np.sort(windows[:, _RING == 1], axis=1)
    second_lowest, second_highest = neighbours[:, 1], neighbours[:, -2]
    is_peak = heights > _LEAST_PEAK * noise
    widths = _widths(windows, np.maximum(heights, noise))

    _, above, _, left, right, _, below, _ = windows[:, _RING == 1].T
    shoulders = np.column_stack([np.maximum(left, right), np.maximum(above, below)])
    has_shoulders = shoulders > np.maximum(LEAST_SHOULDER * noise, _FAINTEST_SHOULDER * heights)[:, None]
    has_shoulders &= (windows[:, _RING == 2].max(axis=1) < heights / 4)[:, None]  # or it is a part of a track
    return _Shapes(
        heights=heights,
        is_peak=is_peak,
        is_wide=is_peak & (second_highest > LEAST_SHOULDER * noise),
        is_on_a_track=(heights > _LEAST_TRACK * noise) & (second_highest > heights / 4) & (widths <= NARROWEST),
        light=windows.sum(axis=1),
        sharpness=(heights - second_highest) / np.maximum(second_highest - second_lowest, noise),
        widths=widths,
        has_shoulders=has_shoulders,
    )


def _local_maxima_by_bands(plane: Array, least_height: float) -> InSteps[tuple[Array, Array]]:
    rows = max(_SAMPLES_IN_A_STEP // plane.shape[1], len(plane) // _MOST_BANDS + 1)
    corners = []
    for top in range(0, len(plane), rows):
        yield
        y, x = _local_maxima(plane[top : top + rows + 2 * _REACH], least_height)
        corners.append((top + y, x))
    y, x = map(np.concatenate, zip(*corners, strict=True))
    return y, x


def _local_maxima(plane: Array, least_height: float) -> tuple[Array, Array]:
    """The corners of the windows around them. Of equal neighbours, the first in reading order is the maximum."""
    height, width = (max(side - 2 * _REACH, 0) for side in plane.shape)

    def shifted(down: int, across: int) -> Array:
        return plane[_REACH + down :, _REACH + across :][:height, :width]

    own = shifted(0, 0)
    lowest_corner = np.minimum(
        np.minimum(shifted(-_REACH, -_REACH), shifted(_REACH, _REACH)),
        np.minimum(shifted(_REACH, -_REACH), shifted(-_REACH, _REACH)),
    )
    is_maximum = np.maximum(own, lowest_corner) - lowest_corner > least_height
    for down, across in (-1, -1), (-1, 0), (-1, 1), (0, -1):
        is_maximum &= (own > shifted(down, across)) & (own >= shifted(-down, -across))
    return true_places(is_maximum)


def _medians(rows: Array) -> Array:
    """Of rows with an even length. It is several times faster than `np.median`."""
    ordered, half = np.sort(np.ascontiguousarray(rows)), rows.shape[1] // 2
    return np.asarray((ordered[:, half - 1] + ordered[:, half]) / 2)


def _widths(windows: Array, heights: Array) -> Array:
    _, above, _, left, right, _, below, _ = windows[:, _RING == 1].clip(0).T
    widths = np.sqrt(np.minimum(above * below, left * right)) / heights
    has_a_slope = np.any(abs(windows / heights[:, None] - 0.5) < 0.45, axis=1)
    widths[~has_a_slope & (widths > 0.5)] = 0  # no optics draw a flat top with a cliff around it
    return np.asarray(widths)


def _light_above_the_median(plane: Array) -> float:
    step = max(1, round(plane.size**0.5) // 200) | 1
    sampled = plane[::step, ::step].astype(np.float32).ravel()
    median = np.sort(sampled)[len(sampled) // 2]
    return float((sampled - median).clip(0).mean(dtype=np.float64) * plane.size)
