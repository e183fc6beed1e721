"""Finding a sensor's fixed defects from the mean and the variation of each pixel over many frames."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from at2ff_stream.backends.numpy import NumpyBackend
from at2ff_stream.backends.numpy.windows import around, outside, ranked_neighbours, span_of, square
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.evidence import lines
from at2ff_stream.filter.repairs.lines import LineRepair, mark
from at2ff_stream.filter.scale import sensor_scale

Scene = Literal["flat", "moving", "still"]  # flat is a capped lens or a blank wall

_BLOCK = 8  # motion is judged on blocks, where noise averages out
_BACKGROUND = 6  # half the width of the median that stands for the scene without its defects
_HALO_REACH = 4
_FEWEST_MOVING_FRAMES = 8


@dataclass(frozen=True)
class Verdict:
    defects: Array
    scene: Scene


class Exposure:
    """The running sums of one plane, or of one colour of a mosaic."""

    def __init__(self, first: Array, level: float | None, is_mosaic: bool) -> None:
        """`level` is the size of an 8-bit step, or None to take it from the data."""
        self._level, self._origin, self._count = level, np.nan_to_num(first.astype(np.float64), posinf=0, neginf=0), 0
        self._sums, self._block_sums = np.zeros((2, *first.shape)), np.zeros((2, *_blocks(self._origin).shape))
        self._not_finite, self._is_mosaic = np.zeros(first.shape, np.int64), is_mosaic

    def add(self, plane: Array) -> None:
        change = plane - self._origin
        if plane.dtype.kind == "f":
            self._not_finite += (lost := ~np.isfinite(change))
            change[lost] = 0
        blocks = _blocks(change)
        for sums, values in (self._sums, change), (self._block_sums, blocks - np.median(blocks)):
            sums[0] += values
            sums[1] += values * values
        self._count += 1

    def _deviation(self, sums: Array) -> Array:
        return np.asarray(np.sqrt(np.maximum(sums[1] / self._count - (sums[0] / self._count) ** 2, 0)))

    def verdict(self) -> Verdict:
        """Bad lines are told by their shape, so a sensor's still scene shows them too. The rest goes without them."""
        mean = self._mean().astype(np.float32)
        lane, is_line = NumpyBackend().lane((len(mean), mean.shape[1]), np.float32), np.zeros(mean.shape, bool)
        noise = max(sensor_scale(lane, mean)().noise, 2 * (self._level or 0))
        found = lines.find(lane, mean, noise, is_picture=bool(self._level))
        found = [one for one in found if one.is_whole or not (self._level or self._is_mosaic)]
        mark(found, is_line)
        rest = self._of_pixels(np.where(is_line, LineRepair(lane, "lines", 0)(found, mean, noise), self._mean()))
        if rest.scene == "still":
            return Verdict(is_line & (not self._level), "still")
        return Verdict(rest.defects | is_line, rest.scene)

    def _mean(self) -> Array:
        return np.asarray(self._origin + self._sums[0] / self._count)

    def _of_pixels(self, mean: Array) -> Verdict:
        variation = self._deviation(self._sums)
        background = _median_along(_median_along(mean, 0), 1)
        residual = mean - background
        grain = 1.48 * float(np.median(np.abs(residual)))  # the standard deviation of good pixels' means
        level = self._level or max(grain, 1e-6 * float(np.abs(background).max()), 1e-12)
        edges = max(np.percentile(np.abs(residual_of(background)), 99.5) for residual_of in (_bend_across, _bend_down))
        is_flat = edges <= 3 * level + 2 * grain
        flicker = float(np.median(variation))
        moving = np.mean(self._deviation(self._block_sums) > max(2 * level, 0.5 * flicker))
        if not is_flat and not (moving > 0.02 and self._count >= _FEWEST_MOVING_FRAMES):
            return Verdict(np.zeros(mean.shape, bool), "still")

        # Stuck: it varies far less than all but one of its neighbours. Where those barely vary
        # either, it must also differ from them.
        neighbours, ranked = ranked_neighbours(around(variation, 1))[1], ranked_neighbours(around(mean, 1))
        apart = outside(mean, ranked[1], ranked[6])
        telling = (neighbours > 0.7 * level) | ((neighbours > 0.08 * level) & (apart > 1.5 * level))
        defects = (variation < 0.2 * neighbours) & telling & (self._count >= _FEWEST_MOVING_FRAMES)
        defects |= 2 * self._not_finite > self._count
        if is_flat and moving < 0.25:
            defects |= np.abs(residual) > max(6 * grain, 3 * level)
            return Verdict(_with_halos(defects, np.abs(residual) > max(3 * grain, 0.7 * level)), "flat")

        # Hot or dead: its mean is a sharper point than any lens can draw, and no stroke of lettering.
        sharp, w = max(6 * grain, 12 * level), around(mean, 2)
        alike = sum(np.abs(w(*offset) - mean) < apart / 2 for offset in square(2)) - 1
        defects |= (apart > 2 * (ranked[6] - ranked[1]) + sharp) & (alike < 2)
        # Compression spreads a defect. Such a blob counts only where the scene moves behind it.
        ring = [offset for offset in square(3) if max(map(abs, offset)) == 3]
        low, high = span_of(around(mean, 3), ring)
        passing = span_of(around(variation, 3), ring)[0]
        blobs = outside(mean, low, high) > 2 * (high - low) + sharp
        defects |= blobs & (passing > 4 * level) & (variation < 0.5 * passing)
        texture = _median_along(_median_along(np.abs(residual), 0), 1)
        stands_out = np.abs(residual) > 2 * level + 4 * texture
        beside = _grown(defects) & ~defects
        if beside.any() and stands_out[beside].mean() > 0.1 + 2 * stands_out.mean():
            defects = _with_halos(defects, stands_out)
        return Verdict(defects, "moving")


def _blocks(plane: Array) -> Array:
    down, across = (min(_BLOCK, side) for side in plane.shape)
    rows, columns = plane.shape[0] // down, plane.shape[1] // across
    return np.asarray(plane[: rows * down, : columns * across].reshape(rows, down, columns, across).mean(axis=(1, 3)))


def _median_along(plane: Array, axis: int) -> Array:
    padded = np.pad(plane, [(_BACKGROUND * (n == axis),) * 2 for n in (0, 1)], "reflect")
    windows = sliding_window_view(padded, 2 * _BACKGROUND + 1, axis=axis)
    return np.concatenate([np.median(part, axis=2) for part in np.array_split(windows, -(-len(windows) // 64))])


def _bend_across(plane: Array) -> Array:
    w = around(plane, 3)
    return np.asarray(w(-3, 0) + w(3, 0) - 2 * w(0, 0))


def _bend_down(plane: Array) -> Array:
    return _bend_across(plane.T)


def _grown(marks: Array) -> Array:
    return np.asarray(sliding_window_view(np.pad(marks, 1), (3, 3)).any(axis=(2, 3)))


def _with_halos(defects: Array, stands_out: Array) -> Array:
    for _ in range(_HALO_REACH):
        defects = defects | (_grown(defects) & stands_out)
    return defects
