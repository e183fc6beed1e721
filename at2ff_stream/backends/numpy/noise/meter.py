"""Measuring the noise.

Quantiles of sampled blocks say most of it: in the calmest blocks there is only noise. But a codec copies noise from one
picture to the next, and texture and motion add to it. So a small network reads the variances off the quantiles.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from at2ff_stream.backends import noise_steps
from at2ff_stream.backends.noise_steps import BANDS, HINTS, MIDDLE_BAND, SAMPLE_ROWS, SIDE, NoiseMeter, SampleNoise
from at2ff_stream.backends.numpy.noise import blocks
from at2ff_stream.backends.numpy.noise.motion import moved_blocks
from at2ff_stream.backends.numpy.proxy import squares
from at2ff_stream.backends.samples import Array

# A plane's samples have a row for each of these. The figures are logarithms of energies: first those of each band of
# the difference from the neighbouring picture, then those of the block's own bands from 1 on, and then three totals.
_TIME_TOTAL, _SPACE_TOTAL, _TIME_OVER_SPACE, _BRIGHTNESS, _KIND = range(noise_steps.SAMPLE_TIME_TOTAL, SAMPLE_ROWS)
_FIGURES, _TOTALS = np.arange(_BRIGHTNESS), np.arange(_TIME_TOTAL, _BRIGHTNESS)
_IS_SPATIAL = ((_FIGURES >= BANDS) & (_FIGURES < _TIME_TOTAL)) | (_FIGURES == _SPACE_TOTAL)
_FLAT, _ALONE, _COMPARED = range(3)  # kinds of block

KNOTS = 8  # brightnesses, between which the table is interpolated
TOTAL_OUTPUT = BANDS + HINTS  # the network gives each band's variance, the hints, and then the variance of a sample
_BINS, _BINS_IN_AN_OCTAVE, _MIDDLE_BIN = 96, 4, 56
_QUANTILES = 0.1003 + 0.2667 * np.arange(4)
_BORROWED = 12  # blocks' worth of the whole picture's histogram, that each knot's gets


def sample_noise(
    step: SampleNoise, estimate: Array, neighbour: Array, field: Array, taps: Array, *, out: Array
) -> None:
    counts = np.array([step.across, out.shape[1] // step.across])
    places = np.indices(counts.tolist()).T.reshape(-1, 2)
    floor = step.step**2 / 48
    for index, plane in enumerate(step.geometry.planes):
        room = np.maximum(np.array([plane.width, plane.height]) - SIDE, 0)
        corners = SIDE + (2 * places + 1) * room // (2 * counts)
        own = squares(plane.samples(estimate), corners, SIDE)
        difference = own - moved_blocks(plane, neighbour, field, taps, corners).samples
        in_space = blocks.band_energies(blocks.spectra_of(own - own[:, :1, :1])).T
        in_time = blocks.band_energies(blocks.spectra_of(difference)).T / 2
        time_total, space_total = (blocks.COEFFICIENTS_IN[1:] @ bands[1:] / 63 for bands in (in_time, in_space))

        rows = out[SAMPLE_ROWS * index :]
        rows[:_TIME_OVER_SPACE] = blocks.rough_log2(np.vstack([in_time, in_space[1:], time_total, space_total]) + floor)
        rows[_TIME_OVER_SPACE] = rows[_TIME_TOTAL] - rows[_SPACE_TOTAL]
        nearest = (corners + SIDE // 2) // SIDE
        means = blocks.values_at(plane.maps(estimate)[noise_steps.MEAN], nearest)
        rows[_BRIGHTNESS] = blocks.brightness(step.geometry, index, estimate, nearest, means)
        rows[_KIND] = np.where(space_total <= 0.01 * floor, _FLAT, _COMPARED if step.has_neighbour else _ALONE)


@dataclass(frozen=True)
class Summary:
    """What the network is told of one plane."""

    inputs: Array  # a row for each knot
    bases: Array  # for each knot, the logarithm of the variance from which the network's outputs count
    shares: Array  # of the blocks, at each knot
    darkest: float  # the first knot
    knots_per_unit: float


def _span_of_knots(brightness: Array, level: float) -> tuple[float, float]:
    """The first knot and their density. They leave out the few blocks that lie far outside the others."""
    mean = brightness.mean(dtype=float)
    reach = 4 * abs(brightness - mean).mean()
    darkest, brightest = max(brightness.min(), mean - reach), min(brightness.max(), mean + reach)
    return float(darkest), float((KNOTS - 1) / max(brightest - darkest, 16 * level))


def _quantiles(histograms: Array) -> Array:
    """In octaves from the middle bin, along the last axis. An empty histogram gives 0."""
    sums = histograms.cumsum(axis=-1)
    wanted = sums[..., -1:] * _QUANTILES
    bins = (sums[..., None, :-1] < wanted[..., None]).sum(axis=-1)
    own, up_to_own = (np.take_along_axis(values, bins, axis=-1) for values in (histograms, sums))
    places = bins + (wanted - up_to_own + own) / np.maximum(own, 1e-9)
    return np.where(sums[..., -1:] > 0.5, (places - _MIDDLE_BIN) / _BINS_IN_AN_OCTAVE, 0)


def summarise(step: NoiseMeter, samples: Sequence[Array], index: int) -> Summary:
    rows = np.stack([one[SAMPLE_ROWS * index :][:SAMPLE_ROWS] for one in samples[: step.pictures]], axis=1)
    darkest, knots_per_unit = _span_of_knots(rows[_BRIGHTNESS, 0], step.level)
    knots = ((rows[_BRIGHTNESS] - darkest) * knots_per_unit + 0.5).clip(0, KNOTS - 1).astype(int)

    # A picture whose blocks are much calmer or busier than this one's has another scene or another gain.
    means = rows[_SPACE_TOTAL].mean(axis=1, dtype=float)
    picture_weights = 1 / (1 + (2.5 * (means - means[0])) ** 4)
    counts = (rows[_KIND] >= np.where(_IS_SPATIAL, _ALONE, _COMPARED)[:, None, None]) * picture_weights[:, None]
    origins = np.where(_FIGURES == _TIME_OVER_SPACE, 0, means[0])[:, None, None]
    bins = ((rows[_FIGURES] - origins) * _BINS_IN_AN_OCTAVE + _MIDDLE_BIN).clip(0, _BINS - 1).astype(int)

    whole = np.stack([np.bincount(bins[i].ravel(), counts[i].ravel(), _BINS) for i in _FIGURES])
    at_knots = np.stack(
        [
            np.bincount((_BINS * knots + bins[i]).ravel(), counts[i].ravel(), KNOTS * _BINS).reshape(KNOTS, _BINS)
            for i in _TOTALS
        ],
        axis=1,
    )
    totals = whole.sum(axis=1)
    at_knots += _BORROWED * whole[_TOTALS] / np.maximum(totals[_TOTALS, None], 1e-3)

    figures = np.concatenate([_FIGURES, _TOTALS])
    quantiles = np.concatenate([np.tile(_quantiles(whole), (KNOTS, 1, 1)), _quantiles(at_knots)], axis=1)
    base, has_time = quantiles[0, _SPACE_TOTAL, 0], totals[_TIME_TOTAL] > 0.5
    relative = quantiles - np.where(figures == _TIME_OVER_SPACE, 0, base)[:, None]
    relative *= (_IS_SPATIAL[figures] | has_time)[:, None]

    blocks_at_knots = at_knots[:, _SPACE_TOTAL - _TIME_TOTAL].sum(axis=1)
    inputs = np.empty((KNOTS, noise_steps.METER_LAYERS[0]), np.float32)
    inputs[:, :-4] = relative.reshape(KNOTS, -1)
    inputs[:, -4] = 4 * has_time
    inputs[:, -3] = 4 * blocks_at_knots / (totals[_SPACE_TOTAL] + _BORROWED)
    inputs[:, -2] = 4 * totals[_SPACE_TOTAL] / (picture_weights.sum() * rows.shape[2])
    inputs[:, -1] = min(means[0] + base - 2 * blocks.rough_log2(np.array(step.step)), 6)
    bases = means[0] + quantiles[:, len(_FIGURES) + _SPACE_TOTAL - _TIME_TOTAL, 0]
    shares = np.maximum(blocks_at_knots - _BORROWED, 0) + 0.1
    return Summary(inputs, bases, shares / shares.sum(), darkest, knots_per_unit)


def noise_meter(step: NoiseMeter, *samples_and_weights: Array, out: Array) -> None:
    *samples, weights = samples_and_weights
    for index, row in enumerate(out):
        summary = summarise(step, samples, index)
        outputs = blocks.run_network(weights[min(index, 1)], noise_steps.METER_LAYERS, summary.inputs)
        log_variances = outputs.clip(-14, 9) + summary.bases[:, None]
        means = summary.shares @ log_variances
        places = np.linspace(0, KNOTS - 1, noise_steps.BRIGHTNESSES)
        by_brightness = np.interp(places, np.arange(KNOTS), log_variances[:, MIDDLE_BAND])

        row[noise_steps.TABLE_SIGMA] = 2 ** (means[TOTAL_OUTPUT] / 2)
        row[noise_steps.TABLE_DARKEST] = summary.darkest
        row[noise_steps.TABLE_STEPS_PER_UNIT] = summary.knots_per_unit * (len(places) - 1) / (KNOTS - 1)
        row[noise_steps.TABLE_HINTS] = summary.shares @ outputs[:, BANDS:TOTAL_OUTPUT].clip(-4, 4)
        row[noise_steps.TABLE_BANDS] = 2 ** (means[MIDDLE_BAND] - means[:BANDS])
        row[noise_steps.TABLE_PRECISIONS] = 2**-by_brightness / step.strength**2
