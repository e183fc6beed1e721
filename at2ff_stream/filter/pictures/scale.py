"""How large a difference is, in a plane's own units."""

from dataclasses import dataclass

import numpy as np

from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array

_ROWS, _COLUMNS = 16, 128  # of the sample that a sensor's scale is measured on
_FEWEST_SAMPLES = 8
_SPIKE_FLOOR = 8  # standard deviations of the noise
_MEDIAN_DIFFERENCE = 0.954  # of two normal samples, in standard deviations
_THIRD_DIFFERENCE = 0.609  # which a third of such differences stay under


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

    @property
    def spike_floor(self) -> float:
        """How far a sample on flat ground must stand outside its eight neighbours to be a spike."""
        return self.threshold(_SPIKE_FLOOR * self.noise)


def picture_scale(top: float) -> Scale:
    """The scale of a picture whose range from 0 to `top` is meant for the eye."""
    level = 1.0 if top <= 255 else (top + 1) / 256
    largest = 255 if top <= 255 else 65535
    return Scale(level=level, noise=2 * level, typical=top / 2, largest=largest, black=0, white=top)


def some_rows(plane: Plane) -> Plane:
    """A view of a few rows from all over a plane, which stand for it."""
    return plane[plane.shape[0] // (2 * _ROWS) :: max(1, plane.shape[0] // _ROWS)]


def grain_in(rows: Array) -> float:
    """The standard deviation of a plane's ordinary noise, from `some_rows` of it.

    It goes by the smallest third of the differences between neighbours, which neither detail nor impulses are among.
    Clipped samples have no noise, and are left out.
    """
    pairs = _finite_neighbours(rows)
    if not pairs.size:
        return 0
    lower, upper = np.minimum(*pairs), np.maximum(*pairs)
    differences = np.sort((upper - lower)[(lower > lower.min()) & (upper < upper.max())])
    return _quantiles(differences, 1 / 3)[0] / _THIRD_DIFFERENCE if differences.size >= _FEWEST_SAMPLES else 0


def sensor_scale(rows: Array) -> Scale:
    """The scale of a measurement, which may use any part of its type's range. It takes `some_rows` of the plane."""
    is_float = rows.dtype.kind == "f"
    largest = 1e30 if is_float else 256.0**rows.itemsize - 1
    pairs = _finite_neighbours(rows)
    if not pairs.size:
        return Scale(level=1, noise=1, typical=0, largest=largest, black=0, white=0)

    # Dense salt and pepper, and clipped regions, say nothing of the scene or of the noise.
    ordered = np.sort(pairs, axis=None)
    black, white = ordered[0], ordered[-1]
    inner = ordered[ordered.searchsorted(black, "right") : ordered.searchsorted(white)]
    low, typical, high = _quantiles(inner if inner.size >= _FEWEST_SAMPLES else ordered, 0.03, 0.5, 0.97)

    lower, upper = np.minimum(*pairs), np.maximum(*pairs)
    differences = np.sort((upper - lower)[(lower > black) & (upper < white)])
    noise = _quantiles(differences, 0.5)[0] / _MEDIAN_DIFFERENCE if differences.size >= _FEWEST_SAMPLES else 0

    resolution = max(1e-6 * max(abs(low), abs(high)), 1e-12) if is_float else 0.5
    level = max((high - low) / 255, resolution)
    return Scale(level, max(noise, resolution), typical, largest, float(black), float(white))


def _finite_neighbours(rows: Array) -> Array:
    """Two rows: some samples, and the neighbour to the right of each."""
    width = rows.shape[1]
    step = -(-width // _COLUMNS)
    lefts = rows[:, : max(1, width - 1) : step]
    rights = rows[:, min(1, width - 1) :: step]
    pairs = np.array([lefts, rights], np.result_type(rows, np.float32)).reshape(2, -1)  # floats sort far faster
    if rows.dtype.kind != "f":
        return pairs
    with np.errstate(invalid="ignore"):  # signalling NaN
        return np.asarray(pairs[:, (np.abs(pairs) < 1e34).all(axis=0)])


def _quantiles(ordered: Array, *shares: float) -> list[float]:
    return [float(ordered[int(share * len(ordered))]) for share in shares]
