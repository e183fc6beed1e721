"""Estimating the offset of each column of a sensor, from the steps between neighbouring columns.

A row is handled as a column of the transposed plane. The plane is cut into bands of rows. A stripe makes the same step
in every band, and the scene does not. So the step that the calm bands agree on is the stripes', and the offsets follow
from those steps by least squares.
The parameters were chosen on the training's footage with added stripes, with the benchmark's real clips in view.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

from at2ff_stream.backends.samples import Array

FEWEST_BANDS, FEWEST_COLUMNS = 4, 16
_CALM_WINDOW = 15  # columns over which a band's texture is measured
_LOWEST_FREQUENCY = 0.1  # radians a column. Slower changes are left to the scene, however smooth that is
_BEND_WINDOW, _BEND_MARGIN = 15, 16  # columns over which the scene's bend is measured; times that, which it may have
_EDGE = 4.5  # standard deviations of a step between stripes, beyond which a step is more and more likely an edge
_STANDARD_ERRORS = 1  # that are taken off the stripes' measured variance, so that chance finds none
_SHARE_OF_ERROR = 0.5  # of the bands' disagreement. The rest is noise, whose mean down a column may as well go too
_ROUNDS = 3


class _Steps(NamedTuple):
    """From each column to the next."""

    sizes: Array
    variances: Array  # of their errors
    stripe_variance: float  # of the columns' offsets


def column_offsets(steps: Array, resolution: float) -> Array:
    """`steps` has a row for each band, with the difference of each column's mean from that of the column before.

    `resolution` is about the smallest difference that the samples can show.
    """
    common = _common_steps(steps / np.float32(resolution))
    if common.stripe_variance <= 0:
        return np.zeros(steps.shape[1] + 1)
    return resolution * _integrated(common)


def stripe_deviation(steps: Array, resolution: float) -> float:
    """The standard deviation of the columns' offsets. It is 0 if chance explains them."""
    return float(resolution * max(_common_steps(steps / np.float32(resolution)).stripe_variance, 0) ** 0.5)


def _common_steps(steps: Array) -> _Steps:
    ordered = np.sort(np.ascontiguousarray(steps.T))
    usual = (ordered[:, len(steps) // 2] + ordered[:, (len(steps) - 1) // 2]) / 2
    texture = ndimage.uniform_filter1d(np.square(steps - usual), _CALM_WINDOW).clip(0)
    texture += _median(texture[:, ::_CALM_WINDOW]) / 8 + 1e-4  # a band may equal the median by chance
    is_blank = ndimage.maximum_filter1d(abs(steps), _CALM_WINDOW) == 0  # clipped, or a black bar
    weights = np.where(is_blank, np.float32(1e-6), 1) / texture

    weighted = weights * steps
    half = len(steps) // 2
    upper, lower = (weighted[part].sum(axis=0) / weights[part].sum(axis=0) for part in (np.s_[:half], np.s_[half:]))
    total = weights.sum(axis=0, dtype=np.float64)
    return _Steps(weighted.sum(axis=0) / total, _SHARE_OF_ERROR / total, _shared_variance(upper, lower))


def _median(values: Array) -> float:
    return float(np.sort(values, axis=None)[values.size // 2])


def _shared_variance(upper: Array, lower: Array) -> float:
    """The variance of offsets whose steps both halves of the picture have, in most of its columns.

    It goes by the finest detail, which optics blur away from a fence and not from a stripe.
    """
    together, apart = ((1.48 * _median(abs(np.diff(upper + sign * lower)))) ** 2 for sign in (1, -1))
    by_chance = _STANDARD_ERRORS * 4 * apart / len(upper) ** 0.5
    return float(together - apart - by_chance) / 4 / 6  # a second difference of white noise has six times its variance


def _integrated(steps: _Steps) -> Array:
    """Explains the steps by the offsets and by a smooth slope of the scene.

    Each round allows for more bend where the scene had much, and for an edge where a step was far too large.
    """
    least_bend = steps.stripe_variance * _LOWEST_FREQUENCY**4
    bends, slopes = np.full(len(steps.sizes) - 1, 16 * least_bend), np.zeros(len(steps.sizes))
    for _ in range(_ROUNDS):
        edges = ((steps.sizes - slopes) ** 2 - _EDGE**2 * 2 * steps.stripe_variance).clip(0)
        variances = steps.variances + ndimage.maximum_filter1d(edges, 3) + 1e-4 * steps.stripe_variance
        offsets, slopes = _least_squares(steps, variances, bends)
        bends = least_bend + _BEND_MARGIN * ndimage.uniform_filter1d(np.diff(slopes) ** 2, _BEND_WINDOW).clip(0)
    return offsets


def _least_squares(steps: _Steps, variances: Array, bends: Array) -> tuple[Array, Array]:
    """The likeliest offsets and slopes, given the variances of the steps' errors and of the slopes' changes.

    The unknowns take turns, an offset and then a slope, so that the equations are banded.
    """
    trust, stiffness = 1 / variances, 1 / bends
    diagonal, first, second = bands = np.zeros((3, 2 * len(trust) + 1))
    diagonal[::2] = 1 / steps.stripe_variance + np.r_[trust, 0] + np.r_[0, trust]
    diagonal[1::2] = trust + np.r_[stiffness, 0] + np.r_[0, stiffness]
    first[:-1:2], first[1::2] = -trust, trust
    second[:-2:2], second[1:-2:2] = -trust, -stiffness

    pulls, sums = trust * steps.sizes, np.zeros(len(diagonal))
    sums[::2], sums[1::2] = np.r_[0, pulls] - np.r_[pulls, 0], pulls
    diagonal *= 1 + 1e-12  # which keeps it positive definite after rounding
    solution = linalg.solveh_banded(bands, sums, lower=True, check_finite=False)
    return solution[::2], solution[1::2]
