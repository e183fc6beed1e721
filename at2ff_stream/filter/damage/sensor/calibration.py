"""Finding a sensor's fixed defects from the mean and the variation of each pixel over many frames."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from at2ff_stream.backends.numpy import NumpyBackend
from at2ff_stream.backends.numpy.windows import around, outside, ranked_neighbours, span_of, square
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import dilate
from at2ff_stream.filter.damage.columns.find import find_lines
from at2ff_stream.filter.damage.columns.line import mark_lines
from at2ff_stream.filter.damage.columns.repair import LineRepair
from at2ff_stream.filter.damage.kind import at_once
from at2ff_stream.filter.damage.sensor.blink_meter import BlinkMeter
from at2ff_stream.filter.pictures.scale import sensor_scale, some_rows

Scene = Literal["flat", "moving", "still"]  # flat is a capped lens or a blank wall

_BLOCK = 8  # motion is judged on blocks, where noise averages out
_BACKGROUND = 6  # half the width of the median that stands for the scene without its defects
_HALO_REACH = 4
_FEWEST_MOVING_FRAMES = 8


@dataclass(frozen=True)
class Verdict:
    defects: Array
    scene: Scene


class _Moments:
    """The running mean and standard deviation of each entry of an array."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.count = 0
        self._sum, self._sum_of_squares = np.zeros(shape), np.zeros(shape)

    def add(self, values: Array) -> None:
        self.count += 1
        self._sum += values
        self._sum_of_squares += values * values

    def mean(self) -> Array:
        return self._sum / self.count

    def deviation(self) -> Array:
        return np.asarray(np.sqrt(np.maximum(self._sum_of_squares / self.count - self.mean() ** 2, 0)))


class Exposure:
    """The running sums of one plane, or of one colour of a mosaic."""

    def __init__(self, first: Array, level: float | None, is_mosaic: bool) -> None:
        """`level` is the size of an 8-bit step in a picture for the eye. For a measurement it is None."""
        self._level = level
        self._is_mosaic = is_mosaic
        self._origin = np.nan_to_num(first.astype(np.float64), posinf=0, neginf=0)  # keeps the sums small
        self._pixels = _Moments(first.shape)
        self._blinking = BlinkMeter(first)
        self._blocks = _Moments(_block_means(self._origin).shape)
        self._times_not_finite = np.zeros(first.shape, np.int64)

    def add(self, plane: Array) -> None:
        change = plane - self._origin
        if plane.dtype.kind == "f":
            is_lost = ~np.isfinite(change)
            self._times_not_finite += is_lost
            change[is_lost] = 0
        self._pixels.add(change)
        self._blinking.add(plane)
        blocks = _block_means(change)
        self._blocks.add(blocks - np.median(blocks))  # flicker of the whole picture is no motion

    def verdict(self) -> Verdict:
        """A still scene shows bad lines and blinking pixels too. The rest is judged without the lines."""
        mean = self._origin + self._pixels.mean()
        is_on_a_line, repaired = self._bad_lines(mean.astype(np.float32))
        rest = self._bad_pixels(np.where(is_on_a_line, repaired, mean))
        is_plain = is_on_a_line.copy()
        is_plain[at_once(self._blinking.blinking_pixels())] |= self._level is None
        if rest.scene == "still":
            return Verdict(is_plain & (self._level is None), "still")
        return Verdict(rest.defects | is_plain, rest.scene)

    def _bad_lines(self, mean: Array) -> tuple[Array, Array]:
        """A mask of them, and the mean with them repaired."""
        lane = NumpyBackend().lane((mean.shape[0], mean.shape[1]), np.float32)
        is_picture = self._level is not None
        noise = max(sensor_scale(some_rows(mean)).noise, 2 * (self._level or 0))
        lines = at_once(find_lines(lane, mean, noise, is_picture))
        if is_picture or self._is_mosaic:
            lines = [line for line in lines if line.is_whole]
        mask = np.zeros(mean.shape, bool)
        mark_lines(lines, mask)
        return mask, LineRepair(lane, "lines", 0)(lines, mean, noise)

    def _bad_pixels(self, mean: Array) -> Verdict:
        variation = self._pixels.deviation()
        background = _wide_median(mean)
        residual = abs(mean - background)
        grain = 1.48 * float(np.median(residual))  # the standard deviation of good pixels' means
        level = self._level or max(grain, 1e-6 * float(np.abs(background).max()), 1e-12)

        edges = max(np.percentile(abs(_bend_across(plane)), 99.5) for plane in (background, background.T))
        is_flat = edges <= 3 * level + 2 * grain
        moving_share = np.mean(self._blocks.deviation() > max(2 * level, 0.5 * float(np.median(variation))))
        has_enough_frames = self._pixels.count >= _FEWEST_MOVING_FRAMES
        if not is_flat and not (moving_share > 0.02 and has_enough_frames):
            return Verdict(np.zeros(mean.shape, bool), "still")

        defects = 2 * self._times_not_finite > self._pixels.count
        if has_enough_frames:
            defects |= _are_stuck(mean, variation, level)
        if is_flat and moving_share < 0.25:
            defects |= residual > max(6 * grain, 3 * level)
            return Verdict(_with_halos(defects, residual > max(3 * grain, 0.7 * level)), "flat")

        least_contrast = max(6 * grain, 12 * level)
        defects |= _are_sharp_points(mean, least_contrast) | _are_still_blobs(mean, variation, least_contrast, level)
        stands_out = residual > 2 * level + 4 * _wide_median(residual)
        beside = dilate(defects) & ~defects
        have_halos = beside.any() and stands_out[beside].mean() > 0.1 + 2 * stands_out.mean()
        return Verdict(_with_halos(defects, stands_out) if have_halos else defects, "moving")


def _are_stuck(mean: Array, variation: Array, level: float) -> Array:
    """A stuck pixel varies far less than all but one of its neighbours. If those barely vary, it also stands out."""
    variation_around = ranked_neighbours(around(variation, 1))[1]
    neighbours = ranked_neighbours(around(mean, 1))
    stands_out = outside(mean, neighbours[1], neighbours[6]) > 1.5 * level
    is_telling = (variation_around > 0.7 * level) | ((variation_around > 0.08 * level) & stands_out)
    return np.asarray((variation < 0.2 * variation_around) & is_telling)


def _are_sharp_points(mean: Array, least_contrast: float) -> Array:
    """A hot or dead pixel is a sharper point than any lens can draw, and no stroke of lettering."""
    neighbours = ranked_neighbours(around(mean, 1))
    low, high = neighbours[1], neighbours[6]
    contrast = outside(mean, low, high)
    shifted = around(mean, 2)
    like_neighbours = sum(np.abs(shifted(*offset) - mean) < contrast / 2 for offset in square(2)) - 1
    return np.asarray((contrast > 2 * (high - low) + least_contrast) & (like_neighbours < 2))


def _are_still_blobs(mean: Array, variation: Array, least_contrast: float, level: float) -> Array:
    """Compression spreads a defect into a blob. A blob counts only where the scene moves behind it."""
    ring = [offset for offset in square(3) if max(map(abs, offset)) == 3]
    low, high = span_of(around(mean, 3), ring)
    variation_around, _ = span_of(around(variation, 3), ring)
    is_blob = outside(mean, low, high) > 2 * (high - low) + least_contrast
    return np.asarray(is_blob & (variation_around > 4 * level) & (variation < 0.5 * variation_around))


def _block_means(plane: Array) -> Array:
    down, across = (min(_BLOCK, side) for side in plane.shape)
    rows, columns = plane.shape[0] // down, plane.shape[1] // across
    return np.asarray(plane[: rows * down, : columns * across].reshape(rows, down, columns, across).mean(axis=(1, 3)))


def _wide_median(plane: Array) -> Array:
    """The median down the columns, and then along the rows."""
    for axis in 0, 1:
        padding = [(_BACKGROUND, _BACKGROUND) if side == axis else (0, 0) for side in (0, 1)]
        windows = sliding_window_view(np.pad(plane, padding, "reflect"), 2 * _BACKGROUND + 1, axis=axis)
        in_parts = np.array_split(windows, -(-len(windows) // 64))  # which bounds the memory
        plane = np.concatenate([np.median(part, axis=2) for part in in_parts])
    return plane


def _bend_across(plane: Array) -> Array:
    shifted = around(plane, 3)
    return np.asarray(shifted(-3, 0) + shifted(3, 0) - 2 * shifted(0, 0))


def _with_halos(defects: Array, stands_out: Array) -> Array:
    for _ in range(_HALO_REACH):
        defects = defects | (dilate(defects) & stands_out)
    return defects
