"""The steps that reduce ordinary noise, and the arrays that they share.

Each class has a function in `backends/numpy/noise`, and a struct in `kernels/steps/noise`.

An *estimate* is a picture in floats, with how much noise is left in each of its blocks of 8x8. It is one long row.
That holds each plane with a mirrored margin of one block, padded to whole blocks, and after each plane its maps.

A *motion field* has an x and a y, as int32, for each square of 16x16 pixels.

A *noise table* has a row of floats for each plane, whose parts are named below. It gives noise as its precision,
which is 1 / variance.

A step's *weights* have a row for luma and a row for chroma. A row has each layer's matrix, and then its biases.
"""

import functools
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.list_steps import ListStep
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import step_class

SIDE = 8  # of a block, and the width of a plane's margin
BANDS = 8  # groups of a block's DCT coefficients. Band 0 is the block's mean
MIDDLE_BAND = 3  # the one that stands for a block's detail as a whole
FIELD_STEP = 16  # pixels between a motion field's vectors
SUBPIXELS = 16  # motion counts in so many parts of a pixel

# An estimate's maps, each with a value for every block of a plane. kernels/steps/noise/estimate.h explains them.
MEAN_SHARE, DETAIL_SHARE, MISMATCH, MEAN = range(4)
MAPS = 4

# The parts of a row of a noise table.
HINTS, BRIGHTNESSES = 4, 64
TABLE_SIGMA, TABLE_DARKEST, TABLE_STEPS_PER_UNIT = range(3)
TABLE_HINTS = slice(3, 3 + HINTS)
TABLE_BANDS = slice(TABLE_HINTS.stop, TABLE_HINTS.stop + BANDS)
TABLE_PRECISIONS = slice(TABLE_BANDS.stop, TABLE_BANDS.stop + BRIGHTNESSES)
TABLE_WIDTH = TABLE_PRECISIONS.stop

SAMPLE_ROWS = 20  # that `SampleNoise` gives for each plane
SAMPLE_TIME_TOTAL = 15  # the row with each block's variance from one picture to the next, as a logarithm to base 2
SAMPLE_KIND = 19  # the row that is 0 for a block of one value
METER_PICTURES = 6  # whose samples `NoiseMeter` takes

# The widths of each network's layers, from its inputs to its outputs.
METER_LAYERS = 88, 32, 32, 16
BLEND_LAYERS = 13, 8, 3
SHRINK_LAYERS = 14, 8, 8
EDGE_LAYERS = 11, 8, 5


def whole_parts(length: int, part: int) -> int:
    return -(-length // part)


class PaddedPlane(NamedTuple):
    """Where one plane lies in an estimate."""

    width: int
    height: int
    shift_x: int  # the plane is 2 to these powers times smaller than luma
    shift_y: int
    start: int

    @property
    def blocks(self) -> tuple[int, int]:
        """Its rows and columns of blocks, with the margin."""
        return whole_parts(self.height, SIDE) + 2, whole_parts(self.width, SIDE) + 2

    @property
    def end(self) -> int:
        """Some spare floats follow the maps, since vectors are read past the last of them."""
        count = self.blocks[0] * self.blocks[1]
        return self.start + SIDE * SIDE * count + (MAPS * count // 16 + 2) * 16

    def samples(self, estimate: Array) -> Array:
        """A view, with the margin."""
        rows, columns = (SIDE * count for count in self.blocks)
        return estimate[0, self.start :][: rows * columns].reshape(rows, columns)

    def maps(self, estimate: Array) -> Array:
        """A view of maps x rows x columns."""
        rows, columns = self.blocks
        return estimate[0, self.start + SIDE * SIDE * rows * columns :][: MAPS * rows * columns].reshape(
            -1, rows, columns
        )


class Geometry(NamedTuple):
    """The sizes of a picture's planes. One that is only luma has a chroma width of 0."""

    width: int
    height: int
    chroma_width: int = 0
    chroma_height: int = 0
    shift_x: int = 0
    shift_y: int = 0

    @property
    def planes(self) -> tuple[PaddedPlane, ...]:
        return _planes_of(self)

    @property
    def luma(self) -> "Geometry":
        """Luma comes first in an estimate, so this describes the start of the same array."""
        return Geometry(self.width, self.height)

    @property
    def estimate_shape(self) -> tuple[int, int]:
        return 1, self.planes[-1].end

    def shrunk(self, factor: int) -> "Geometry":
        width, height, chroma_width, chroma_height = (whole_parts(length, factor) for length in self[:4])
        return Geometry(width, height, chroma_width, chroma_height, self.shift_x, self.shift_y)


@functools.lru_cache
def _planes_of(geometry: Geometry) -> tuple[PaddedPlane, ...]:
    planes = [PaddedPlane(geometry.width, geometry.height, 0, 0, 0)]
    for _ in range(2 if geometry.chroma_width else 0):
        planes.append(PaddedPlane(*geometry[2:], start=planes[-1].end))
    return tuple(planes)


def interpolation_taps() -> Array:
    """For each part of a pixel, the weights of the four samples around it, by Keys' cubic convolution.

    The kernel is a little sharper than the usual one, since the average over time is interpolated again and again.
    """
    a = -0.6
    x = abs(np.arange(SUBPIXELS)[:, None] / SUBPIXELS - np.arange(-1, 3))
    return np.where(x <= 1, (a + 2) * x**3 - (a + 3) * x**2 + 1, a * (x**3 - 5 * x**2 + 8 * x - 4)).astype(np.float32)


@step_class
class NoiseStep(ListStep):
    """Writes those parts of its output that it says, and leaves the rest as it was."""

    @property
    def params(self) -> list[float]:
        fields = (value if isinstance(value, Geometry) else [value] for value in vars(self).values())
        return [float(number) for field in fields for number in field]

    def pieces(self, out_shape: tuple[int, int]) -> int:
        """How many pieces a GPU makes of its work."""
        return out_shape[0]


@step_class
class OnBlocks(NoiseStep):
    """Writes an estimate."""

    geometry: Geometry

    def pieces(self, out_shape: tuple[int, int]) -> int:
        return out_shape[1] // (SIDE * SIDE + MAPS)


@step_class
class LoadEstimate(OnBlocks):
    """Three planes to an estimate that has all its noise. A grey picture gives its plane three times."""

    is_rgb: float  # it then becomes luma and two colour differences
    gain: float  # by which floats are multiplied. One that is then beyond 1e16, or no number, counts as 0


@step_class
class Coarsen(OnBlocks):
    """An estimate to the means of its squares. The maps are not written."""

    factor: int  # 2 or 4


@step_class
class SearchProxy(NoiseStep):
    """A half-size estimate to the luma of a proxy of half that size, for `BlockMatch`."""

    geometry: Geometry  # of the input
    black: float
    level: float

    def pieces(self, out_shape: tuple[int, int]) -> int:
        return out_shape[0] * out_shape[1] // 6


@step_class
class RefineMotion(NoiseStep):
    """(`BlockMatch`'s vectors, half-size estimate, half-size reference) to a motion field."""

    geometry: Geometry  # at half size
    level: float
    stiffness: float  # how much a noisy difference holds the refinement back

    def pieces(self, out_shape: tuple[int, int]) -> int:
        return out_shape[0] * out_shape[1] // 2


@step_class
class SampleNoise(NoiseStep):
    """(input's estimate, a neighbouring input's, motion field, taps) to figures of a grid of blocks in each plane."""

    geometry: Geometry
    step: float  # between the values that a sample can have
    has_neighbour: float
    across: int  # blocks in a row of the grid

    def pieces(self, out_shape: tuple[int, int]) -> int:
        return len(self.geometry.planes) * out_shape[1]


@step_class
class NoiseMeter(NoiseStep):
    """(the samples of this picture and of five earlier ones, weights) to a noise table."""

    team = 128
    pictures: int  # how many of the samples count
    level: float
    step: float
    strength: float  # the table's precisions are those of noise that is so many times larger


@step_class
class Blend(OnBlocks):
    """(estimate, reference, motion field, taps, noise table, weights) to their average, where they match.

    It may work in place.
    """


@step_class
class Smoothing(OnBlocks):
    """Takes an estimate, the full-size estimate whose maps hold for it, a noise table and weights."""

    scale: int  # by which the estimate is smaller than the geometry says
    offset_x: int  # of the grid of blocks
    offset_y: int


@step_class
class ShrinkBands(Smoothing):
    """Shrinks the DCT of each block of the grid. It may work in place. The weights end in a window of 8x8."""


@step_class
class SmoothAlongEdges(Smoothing):
    """Smooths all but the margin, and writes the map of its blocks' means. The grid has no offset."""


@step_class
class CoarseChange(OnBlocks):
    """(half-size estimate before and after smoothing, eighth-size likewise) to both changes together, at half size.

    It also writes the map of its blocks' means.
    """


@step_class
class MeanLost(NoiseStep):
    """(estimate before smoothing, and after; coarse change) to how far each plane's mean falls from the input's."""

    team = 128
    geometry: Geometry
    has_coarse_change: float


@step_class
class StorePlane(NoiseStep):
    """(the picture's plane, smoothed estimate, coarse change, lost means) to that plane of the result."""

    team = 64
    geometry: Geometry
    of_luma: float  # the plane as a sum of the estimate's
    of_blue: float
    of_red: float
    has_coarse_change: float
    amount: float  # the share of the change that is made
    top: float
    gain: float
    has_invalid: float
    invalid: float  # samples of this value stay

    def pieces(self, out_shape: tuple[int, int]) -> int:
        return whole_parts(out_shape[0], SIDE) * whole_parts(out_shape[1], 64)
