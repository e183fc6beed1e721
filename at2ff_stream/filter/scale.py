"""How large a difference is, in a plane's own terms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array

_ROWS, _COLUMNS = 16, 128  # of the sample that a sensor's scale is measured on


@dataclass(frozen=True)
class Scale:
    level: float  # what one step of an 8-bit picture comes to
    noise: float  # the standard deviation of good samples
    typical: float
    largest: float  # that the sample type can hold
    black: float  # no repair goes beyond these two
    white: float

    def threshold(self, value: float) -> float:
        """Keeps twice a threshold within the sample type, in which the kernels compare."""
        return min(value, self.largest // 2)


def picture_scale(top: float) -> Scale:
    """For pictures, whose range from black to `top` is meant for the eye."""
    level = 1.0 if top <= 255 else (top + 1) / 256
    return Scale(level, 2 * level, top / 2, 255 if top <= 255 else 65535, 0, top)


def some_rows(plane: Plane) -> Plane:
    """A view of a few rows from all over a plane, which stand for it."""
    return plane[plane.shape[0] // (2 * _ROWS) :: max(1, plane.shape[0] // _ROWS)]


def sensor_scale(lane: Lane, plane: Plane) -> Callable[[], Scale]:
    """For measurements, which may use any part of their type's range."""
    rows = lane.fetch(some_rows(plane))
    return lambda: _scale_of(rows())


def _scale_of(rows: Array) -> Scale:
    width = rows.shape[1]
    floating, step = rows.dtype.kind == "f", -(-width // _COLUMNS)
    largest = 1e30 if floating else 256.0**rows.itemsize - 1
    pairs = np.array([rows[:, : max(1, width - 1) : step], rows[:, min(1, width - 1) :: step]]).reshape(2, -1)
    if floating:
        with np.errstate(invalid="ignore"):  # signalling NaN
            pairs = pairs[:, (np.abs(pairs) < 1e34).all(axis=0)]
    if not pairs.size:
        return Scale(1, 1, 0, largest, 0, 0)
    # Dense salt and pepper, and clipped regions, say nothing of the noise.
    lower, upper, ordered = np.minimum(*pairs), np.maximum(*pairs), np.sort(pairs, axis=None)
    least_value, most_value = ordered[0], ordered[-1]
    inner = ordered[ordered.searchsorted(least_value, "right") : ordered.searchsorted(most_value)]
    low, typical, high = _quantiles(inner if inner.size >= 8 else ordered, 0.03, 0.5, 0.97)
    differences = np.sort((upper - lower)[(lower > least_value) & (upper < most_value)])
    # The median difference of two normal samples is 0.954 standard deviations.
    noise = _quantiles(differences, 0.5)[0] / 0.954 if differences.size >= 8 else 0
    least = max(1e-6 * max(abs(low), abs(high)), 1e-12) if floating else 0.5
    return Scale(
        max((high - low) / 255, least), max(noise, least), typical, largest, float(least_value), float(most_value)
    )


def _quantiles(ordered: Array, *shares: float) -> list[float]:
    return [float(ordered[int(share * len(ordered))]) for share in shares]
