"""What the noise steps share: grids of blocks, their spectra, the noise in them, and small networks."""

import itertools
from dataclasses import dataclass

import numpy as np

from at2ff_stream.backends import noise_steps
from at2ff_stream.backends.noise_steps import BANDS, DETAIL_SHARE, MEAN, MEAN_SHARE, MISMATCH, SIDE, Geometry
from at2ff_stream.backends.samples import Array

_FREQUENCIES, _PLACES = np.indices((SIDE, SIDE))
# The orthonormal DCT-II, with a row for each frequency.
DCT = (np.cos(np.pi * _FREQUENCIES * (2 * _PLACES + 1) / 16) / np.sqrt(np.where(_FREQUENCIES, 4, 8))).astype(np.float32)
# In each direction a frequency is flat, low or high. A band is a pair of those.
_RANGES = np.array([0, 1, 1, 1, 2, 2, 2, 2])
BAND_OF = np.array([[0, 1, 4], [2, 3, 6], [5, 6, 7]])[_RANGES[:, None], _RANGES]
COEFFICIENTS_IN = np.bincount(BAND_OF.ravel()).astype(np.float32)

_LOG_OF_ONE, _PER_OCTAVE = np.float32(126.95), np.float32(1 << 23)
_COLOUR_IN_BRIGHTNESS = 0, 1.772, 1.402  # how much each plane adds to luma, to make blue or red


def rough_log2(values: Array) -> Array:
    """A float's bits are a straight-line approximation of its logarithm, which is right within 0.05."""
    return np.asarray(np.asarray(values, np.float32).view(np.int32).astype(np.float32) / _PER_OCTAVE - _LOG_OF_ONE)


def rough_exp2(values: Array) -> Array:
    return np.asarray(((np.asarray(values, np.float32) + _LOG_OF_ONE) * _PER_OCTAVE).astype(np.int32).view(np.float32))


def blocks_of(samples: Array, offset_x: int = 0, offset_y: int = 0) -> Array:
    """A view of rows x columns x 8 x 8. An offset grid has one block fewer in that direction."""
    rows, columns = (len(samples) - offset_y) // SIDE, (samples.shape[1] - offset_x) // SIDE
    grid = samples[offset_y : offset_y + SIDE * rows, offset_x : offset_x + SIDE * columns]
    return grid.reshape(rows, SIDE, columns, SIDE).swapaxes(1, 2)


def corners_of(blocks: Array, offset_x: int = 0, offset_y: int = 0) -> Array:
    """The x and y of each block of a grid."""
    return np.asarray(SIDE * np.indices(blocks.shape[1::-1]).T + (offset_x, offset_y))


def for_each_sample(values: Array) -> Array:
    """A value for each block, in a shape that spreads over the block's samples."""
    return values[..., None, None]


def spectra_of(blocks: Array) -> Array:
    return np.asarray(DCT @ blocks @ DCT.T)


def band_energies(spectra: Array) -> Array:
    """Each band's mean square, along the last axis."""
    shares = (BAND_OF.reshape(-1, 1) == np.arange(BANDS)) / COEFFICIENTS_IN
    return np.asarray((spectra**2).reshape(*spectra.shape[:-2], -1) @ shares)


def values_at(maps: Array, blocks: Array) -> Array:
    """Looks up maps at the x and y of some blocks. One that lies outside gets the nearest."""
    return np.asarray(maps[..., blocks[..., 1].clip(0, maps.shape[-2] - 1), blocks[..., 0].clip(0, maps.shape[-1] - 1)])


def brightness(geometry: Geometry, index: int, estimate: Array, blocks: Array, means: Array) -> Array:
    """What the noise of a plane's blocks goes by: their luma, or for a colour difference their blue or their red."""
    if index == 0:
        return means
    luma, own = geometry.planes[0], geometry.planes[index]
    in_luma = (blocks.clip(0, np.subtract(own.blocks[::-1], 1)) - 1) * (1 << own.shift_x, 1 << own.shift_y) + 1
    return np.asarray(values_at(luma.maps(estimate)[MEAN], in_luma) + _COLOUR_IN_BRIGHTNESS[index] * means)


@dataclass(frozen=True)
class BlockNoise:
    """What is known of the noise in a grid's blocks."""

    precision: Array  # of the input's middle band
    maps: Array
    table: Array  # the plane's row

    def of_band(self, band: int | list[int]) -> Array:
        """A band's precision as a multiple of the middle band's."""
        return np.asarray(self.table[noise_steps.TABLE_BANDS][band])

    def features(self) -> list[Array]:
        """Every network's first inputs."""
        hints = [np.full_like(self.precision, hint) for hint in self.table[noise_steps.TABLE_HINTS]]
        return [*hints, rough_log2(self.maps[MEAN_SHARE]), rough_log2(self.maps[DETAIL_SHARE]), self.maps[MISMATCH]]


def noise_at(geometry: Geometry, index: int, estimate: Array, table: Array, corners: Array, scale: int) -> BlockNoise:
    """For blocks of a copy of the plane that is `scale` times smaller.

    A block that lies between the estimate's own gets the mean of the two that meet diagonally at its middle.
    """
    middles = (corners - SIDE // 2) * scale + SIDE
    upper, lower = (middles - 1) // SIDE, middles // SIDE
    own_maps, row = geometry.planes[index].maps(estimate), table[index]
    maps = (values_at(own_maps, upper) + values_at(own_maps, lower)) / 2
    light = brightness(geometry, index, estimate, lower, maps[MEAN])
    places = (light - row[noise_steps.TABLE_DARKEST]) * row[noise_steps.TABLE_STEPS_PER_UNIT] + 0.5
    steps = places.clip(0, noise_steps.BRIGHTNESSES - 1).astype(int)
    return BlockNoise(row[noise_steps.TABLE_PRECISIONS][steps], maps, row)


def excess_feature(excess: Array) -> Array:
    """An energy as a network takes it. `excess` is 1 where the energy is what noise alone would give."""
    return rough_log2(np.minimum(excess + 0.03, 1024))


def factor_of(output: Array) -> Array:
    """A network's output as a positive factor."""
    return rough_exp2(output.clip(-6, 12))


def run_network(weights: Array, layers: tuple[int, ...], inputs: Array) -> Array:
    """Inputs and outputs lie along the last axis."""
    values = inputs
    for depth, (width, next_width) in enumerate(itertools.pairwise(layers)):
        layer, weights = np.split(weights, [(width + 1) * next_width])
        layer = layer.reshape(width + 1, next_width)
        values = (np.maximum(values, 0) if depth else values) @ layer[:-1] + layer[-1]
    return values
