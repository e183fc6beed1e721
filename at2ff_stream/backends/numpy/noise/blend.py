"""Averaging over time.

Each block moves towards a reference as far as their difference looks like noise. It is a Kalman filter with two gains,
for the block's shading, which is its mean and its slopes, and for its detail. With the mean alone, a glow that comes
and goes would be left as a mosaic of flat squares. A network judges how much of the difference is real change.
"""

import numpy as np

from at2ff_stream.backends.noise_steps import BLEND_LAYERS, DETAIL_SHARE, MEAN, MEAN_SHARE, MISMATCH, SIDE, Blend
from at2ff_stream.backends.numpy.noise import blocks
from at2ff_stream.backends.numpy.noise.blocks import excess_feature, factor_of, for_each_sample, rough_log2
from at2ff_stream.backends.numpy.noise.motion import moved_blocks
from at2ff_stream.backends.samples import Array

LEAST_SHARE = 1 / 48  # of the noise that a block is believed to have left, so that it keeps following the scene
_RAMPS = np.indices((SIDE, SIDE)) - (SIDE - 1) / 2
# Orthonormal blocks, of which shading is a sum: a flat one, and a slope in each direction.
SHADINGS = np.stack([one / np.linalg.norm(one) for one in (np.ones((SIDE, SIDE)), *_RAMPS)]).astype(np.float32)


def blend(
    step: Blend,
    estimate: Array,
    reference: Array,
    field: Array,
    taps: Array,
    table: Array,
    weights: Array,
    *,
    out: Array,
) -> None:
    for index, plane in enumerate(step.geometry.planes):
        own = blocks.blocks_of(plane.samples(estimate))
        corners = blocks.corners_of(own)
        noise = blocks.noise_at(step.geometry, index, estimate, table, corners, scale=1)
        moved = moved_blocks(plane, reference, field, taps, corners)
        ours, theirs = noise.maps, blocks.values_at(plane.maps(reference), moved.nearest)

        difference = moved.samples - own
        mean = difference.mean(axis=(2, 3))
        variance = np.maximum(difference.var(axis=(2, 3)), 1e-5 * mean**2)
        coefficients = np.einsum("rcyx,syx->rcs", difference, SHADINGS)
        shading = np.tensordot(coefficients, SHADINGS, axes=1)
        detail = difference - shading
        mean_precision = noise.precision * noise.of_band(0) / (ours[MEAN_SHARE] + theirs[MEAN_SHARE])
        detail_precision = noise.precision / (ours[DETAIL_SHARE] + theirs[DETAIL_SHARE])
        excesses = np.stack([(coefficients**2).sum(axis=2) / 2 * mean_precision, 2 * variance * detail_precision])

        shares, their_shares = ours[:MISMATCH], theirs[:MISMATCH]
        features = [
            *noise.features(),
            *excess_feature(excesses),
            *rough_log2(their_shares),
            theirs[MISMATCH],
            rough_log2(moved.speed + 0.125),
        ]
        outputs = blocks.run_network(weights[min(index, 1)], BLEND_LAYERS, np.stack(features, axis=-1))
        factors = np.moveaxis(factor_of(outputs), -1, 0)
        gains = shares / (shares + factors[:2] * (their_shares + 0.1 * shares * excesses))

        # A single sample that differs far more than the rest of its block moves less.
        doubt = for_each_sample(0.02 * factors[2] * detail_precision) * detail**2
        change = for_each_sample(gains[DETAIL_SHARE]) * detail + for_each_sample(gains[MEAN_SHARE]) * shading
        blocks.blocks_of(plane.samples(out))[...] = own + change / (1 + doubt)

        maps, mismatch = plane.maps(out), excess_feature(excesses[DETAIL_SHARE]).clip(-4, 4)
        maps[:MISMATCH] = np.maximum((1 - gains) ** 2 * shares + gains**2 * their_shares, LEAST_SHARE)
        maps[MISMATCH] = mismatch + 0.75 * gains[DETAIL_SHARE] * (theirs[MISMATCH] - mismatch)
        maps[MEAN] = ours[MEAN]
