"""AT-2FF as published (V. Singh, arXiv 2401.05392), with its open points settled as in docs/method.md.

A window is a row of samples, scaled so that pepper is 0 and salt is 1, with NaN beyond the frame.
"""

import numpy as np

from at2ff_stream.backends.numpy.windows import LARGEST_HALF, clipped_windows, steps_to
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import Extremes, Paper3


def extremes(step: Extremes, plane: Array) -> list[Array]:
    return [(plane <= step.pepper) | (plane >= step.salt)]


def paper(step: Paper3, plane: Array) -> Array:
    out = plane.astype(np.float64)
    span = step.salt - step.pepper
    scaled = np.clip((out - step.pepper) / span, 0, 1)
    good = (scaled > 0) & (scaled < 1)

    # The window grows until it holds a good sample. One that starts all one value keeps its pixel.
    halves = np.maximum(steps_to(good), step.half)
    pending = ~good & (halves <= LARGEST_HALF)
    for y, x, windows in clipped_windows(scaled, pending & (halves > step.half), step.half):
        pending[y, x] = np.nanmin(windows, axis=1) < np.nanmax(windows, axis=1)

    for half in np.unique(halves[pending]):
        for y, x, windows in clipped_windows(scaled, pending & (halves == half), int(half)):
            pixel = scaled[y, x]
            flag = fuzzy_flag(windows, pixel, step.epsilon1)
            estimate = fuzzy_mean(windows, (windows > 0) & (windows < 1), step.epsilon2)
            out[y, x] = step.pepper + span * ((1 - flag) * pixel + flag * estimate)
    return out


def k_middle_means(windows: Array) -> Array:
    """The means of the 1, 3, 5... (or 2, 4, 6...) middle samples; NaN past a window's last."""
    n = np.count_nonzero(~np.isnan(windows), axis=1)[:, None]
    sums = np.pad(np.cumsum(np.sort(windows, axis=1), axis=1), ((0, 0), (1, 0)))
    start = (n + 1) // 2 - np.arange(1, (windows.shape[1] + 1) // 2 + 1)
    first = np.maximum(start, 0)
    total = np.take_along_axis(sums, n - first, axis=1) - np.take_along_axis(sums, first, axis=1)
    return np.where(start >= 0, total / (n - 2 * first), np.nan)


def thresholds(windows: Array, epsilon: float) -> tuple[Array, Array]:
    """T_l and T_h: the peaks of the lower and upper membership over the window's samples."""
    means = k_middle_means(windows)
    nu = np.nanmean(means, axis=1, keepdims=True)
    sigma = epsilon * np.nanmean(np.abs(windows - nu), axis=1)
    # All memberships share sigma, so a sample's upper one is that of its nearest mean, and its
    # lower one that of its farthest.
    nearest, farthest = np.full_like(windows, np.nan), np.full_like(windows, np.nan)
    for mean in means.T:
        distance = np.abs(windows - mean[:, None])
        nearest, farthest = np.fmin(nearest, distance), np.fmax(farthest, distance)
    return gaussian(np.nanmin(farthest, axis=1), sigma), gaussian(np.nanmin(nearest, axis=1), sigma)


def fuzzy_flag(windows: Array, pixel: Array, epsilon: float) -> Array:
    low, high = thresholds(windows, epsilon)
    mald = np.nanmax(np.abs(windows - pixel[:, None]), axis=1)
    between = (mald - low) / np.maximum(high - low, 1e-300)
    return np.select([mald <= low, mald >= high], [low, high], between)


def fuzzy_mean(windows: Array, weights: Array, epsilon: float) -> Array:
    """The Gaussian-weighted mean of the samples with a weight, centred on their mean."""
    samples = np.where(weights > 0, windows, 0)
    mean = np.average(samples, axis=1, weights=weights)[:, None]
    sigma = epsilon * np.average(np.abs(samples - mean), axis=1, weights=weights)[:, None]
    memberships = gaussian(np.where(weights > 0, samples - mean, 0), sigma)
    return np.asarray(np.average(samples, axis=1, weights=weights * memberships))


def gaussian(distance: Array, sigma: Array) -> Array:
    return np.asarray(np.exp(-0.5 * (distance / np.maximum(sigma, 1e-100)) ** 2))
