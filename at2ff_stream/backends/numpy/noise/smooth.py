"""Taking out the noise that is left within one picture."""

import numpy as np

from at2ff_stream.backends import noise_steps
from at2ff_stream.backends.noise_steps import MIDDLE_BAND, SIDE, ShrinkBands, SmoothAlongEdges
from at2ff_stream.backends.numpy.noise import blocks
from at2ff_stream.backends.numpy.noise.blocks import excess_feature, factor_of, for_each_sample, rough_exp2, rough_log2
from at2ff_stream.backends.samples import Array

# For an estimate that is so many times smaller, the band of the full-size spectrum in which each of its own lies.
FULL_SIZE_BANDS = {1: [0, 1, 2, 3, 4, 5, 6, 7], 2: [0, 1, 2, 3, 1, 2, 3, 3], 8: [0] * 8}
DIRECTIONS = (1, 0), (0, 1), (1, 1), (-1, 1)


def _precision_left(noise: blocks.BlockNoise, scale: int) -> Array:
    """Of the noise in the middle band, once it is averaged over time and over `scale`."""
    share = noise.maps[noise_steps.MEAN_SHARE if scale > 2 else noise_steps.DETAIL_SHARE]
    return np.asarray(scale**2 * noise.precision / share)


def shrink_bands(
    step: ShrinkBands, estimate: Array, full_size: Array, table: Array, weights: Array, *, out: Array
) -> None:
    """Shrinks each band of each block's DCT, as a Wiener filter does, by gains that a network chooses."""
    offset = step.offset_x, step.offset_y
    for index, plane in enumerate(step.geometry.shrunk(step.scale).planes):
        own = blocks.blocks_of(plane.samples(estimate), *offset)
        noise = blocks.noise_at(step.geometry, index, full_size, table, blocks.corners_of(own, *offset), step.scale)
        precisions = _precision_left(noise, step.scale)[..., None] * noise.of_band(FULL_SIZE_BANDS[step.scale])
        spectra = blocks.spectra_of(own)
        excesses = blocks.band_energies(spectra) * precisions

        network = weights[min(index, 1)]
        features = np.dstack([*noise.features(), excess_feature(excesses[..., 1:])])
        outputs = blocks.run_network(network, noise_steps.SHRINK_LAYERS, features)
        shares_of_noise = 1 / (1 + 0.25 * factor_of(outputs) * excesses)
        # A block's mean stays, so the network's first output says instead how far any sample may move.
        shares_of_noise[..., 0] = 0
        limit = rough_exp2(outputs[..., 0].clip(-4, 4) + 1 - rough_log2(precisions[..., MIDDLE_BAND]) / 2)

        removed = blocks.DCT.T @ (spectra * shares_of_noise[..., blocks.BAND_OF]) @ blocks.DCT
        removed = removed.clip(for_each_sample(-limit), for_each_sample(limit))
        window = network[-SIDE * SIDE :].reshape(SIDE, SIDE)
        blocks.blocks_of(plane.samples(out), *offset)[...] = own - window * removed


def _inner_blocks(samples: Array, x: int = 0, y: int = 0) -> Array:
    """The blocks within the margin, or those that lie x and y samples from them."""
    return blocks.blocks_of(samples[SIDE + y : y - SIDE, SIDE + x : x - SIDE])


def smooth_along_edges(
    step: SmoothAlongEdges, estimate: Array, full_size: Array, table: Array, weights: Array, *, out: Array
) -> None:
    """Moves each sample towards its pairs of opposite neighbours. A network weighs the four directions."""
    for index, plane in enumerate(step.geometry.shrunk(step.scale).planes):
        samples = plane.samples(estimate)
        own = _inner_blocks(samples)
        bends = np.stack(
            [_inner_blocks(samples, x, y) + _inner_blocks(samples, -x, -y) - 2 * own for x, y in DIRECTIONS]
        )
        noise = blocks.noise_at(step.geometry, index, full_size, table, blocks.corners_of(own, SIDE, SIDE), step.scale)
        precision = _precision_left(noise, step.scale)

        features = np.dstack([*noise.features(), *excess_feature((bends**2).sum(axis=(3, 4)) * precision / 16)])
        outputs = np.moveaxis(blocks.run_network(weights[min(index, 1)], noise_steps.EDGE_LAYERS, features), -1, 0)
        pulls = for_each_sample(0.4 / (1 + 2 * factor_of(outputs[:-1])) - 0.05)
        limit = for_each_sample(rough_exp2(outputs[-1].clip(-6, 4) - rough_log2(precision) / 2))

        result = own + (pulls * bends.clip(-limit, limit)).sum(axis=0)
        _inner_blocks(plane.samples(out))[...] = result
        plane.maps(out)[noise_steps.MEAN, 1:-1, 1:-1] = result.mean(axis=(2, 3), dtype=float)
