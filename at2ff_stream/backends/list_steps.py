"""The steps that work down a list of blocks, patches or rows, with their parameters.

Each class has a function in `backends/numpy`, and a struct in `kernels/steps` whose contract is in list_step.h.
A list has an x and a y in each row, as int32, in the proxy's coordinates. A list of blocks may have gaps, where
both are -1. A grid is such a list with a row for every block of the proxy, so its length is known without a count.
"""

from typing import ClassVar

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL, Step, cells, step_class

MARGIN, BLOCK = 32, 16  # kMargin and kMotionBlock in kernels/steps/list_step.h
THUMBNAIL_BORDER = 8
BAND = 16  # kBand in kernels/steps/lines.h
FILLED = 5  # positions across, around a known defect
SAMPLES, GROUP = 6, 16  # of a position; of a row of weights
UNSEARCHED = 1 << 30  # kUnsearched in kernels/steps/match.h
FINE = 64  # corrections count in so many parts of a level


def proxy_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """A proxy is a frame as 8-bit 4:2:0 in one array: luma, and under it U and V side by side."""
    rows, columns = (CELL * count + 2 * MARGIN for count in cells(shape))
    return rows * 3 // 2, columns


def grid_of(marked: Array) -> Array:
    """The grid of the blocks that a mask over the proxy's blocks marks."""
    grid = np.full((marked.size, 2), -1, np.int32)
    numbers = np.flatnonzero(marked)
    grid[numbers, 1], grid[numbers, 0] = BLOCK * np.array(np.divmod(numbers, marked.shape[1]))
    return grid


@step_class
class ListStep(Step):
    """Has a row of output for each entry; or, if it `scatters`, writes only where its first input's entries say."""

    scatters: ClassVar[bool] = False
    team: ClassVar[int] = 0  # if a block of a GPU's threads shares each piece of the work, how many
    parts: ClassVar[int] = 0  # the pieces that a GPU makes of an entry, if that does not follow the output's width


@step_class
class Proxy(ListStep):
    """Three planes to a proxy, padded to whole cells and with a mirrored margin."""

    has_colour: float
    is_rgb: float
    extra_bits: float  # beyond 8
    shift_x: float  # chroma is 2 to this power times narrower than luma
    shift_y: float


@step_class
class Thumbnail(ListStep):
    """A proxy to its luma at a quarter of the size, with a border."""


@step_class
class Correct(ListStep):
    """(patches, corrections, proxy, plane) to the corrected samples of that plane.

    A row of corrections is int16: the patch's luma, its U, and its V.
    """

    scatters, parts = True, 16
    side: float  # of a patch, in positions
    shift_x: float
    shift_y: float
    of_y: float  # the plane as a sum of Y, U - 128, V - 128 and an offset
    of_u: float
    of_v: float
    offset: float
    is_finer: float  # 1 if the plane has finer colour than the proxy
    level: float
    top: float


@step_class
class Confine(ListStep):
    """(patches, proxy, two references) to the patches' corrections, which it changes in place.

    No corrected sample then lies outside the range that those proxies have in its patch and the positions around that.
    """

    scatters, parts = True, 3
    side: float  # of a patch, in positions: that of a block, or FILLED
    has_references: float  # 0 to go by the proxy alone


@step_class
class FieldThumbnails(ListStep):
    """A plane to the 8-bit means of its blocks of 4x8, with a row for each field. What is left over is left out."""

    extra_bits: float


@step_class
class Relight(ListStep):
    """(proxy, an int32 offset for each corner of its cells) to the proxy with those added to its luma, interpolated."""


@step_class
class Saliency(ListStep):
    """(proxy, two references) to each cell's best speck's score, x and y, and the cell's contrast."""

    team, parts = 128, 16
    width: float
    height: float


@step_class
class Stark(ListStep):
    """What `Saliency` gave to a grid of the blocks in the cells of so much contrast."""

    least: float


@step_class
class Residual(ListStep):
    """(blocks, proxy, two references) to those that hold what neither reference has, in them or just around."""

    team = 32
    floor: float  # taken off each sample's part
    least: float  # of their sum


@step_class
class Scout(ListStep):
    """(blocks, weights, proxy, two aligned references, those as they were) to the blocks that are worth restoring."""

    team = 32
    least: float  # log odds


@step_class
class Grow(ListStep):
    """(grid, another) to the grid of the first's blocks and their neighbours."""

    columns: float
    leaves_out: float  # 1 for all but those of the other grid


@step_class
class Median(ListStep):
    """(blocks, proxy) to its 3x3 median; or if `wide`, that of nine samples down and then across."""

    scatters, parts = True, 384
    wide: float


@step_class
class BlockMatch(ListStep):
    """(blocks, proxy, reference, the thumbnails of both) to a vector for each quarter of a block, in quarter pixels.

    A row of the output that holds no vectors begins with UNSEARCHED.
    """

    scatters, team = True, 64
    good_enough: float  # a difference over a block, at which the search ends
    margin: float  # the share of the difference that a move by part of a pixel must save. Longer moves must save more
    keeps_found: float  # 1 if the output is that of an earlier search. Its vectors stay, and are not sought again


@step_class
class Compensate(ListStep):
    """(blocks, vectors, reference) to the reference moved onto this frame."""

    scatters, parts = True, 32


@step_class
class Trajectory(ListStep):
    """(sites with their blocks' numbers, proxy, then twice a reference and its vectors) to signs of a path."""

    figures: ClassVar[int] = 7
    both_past: float  # 0 if the references lie on either side of this frame


@step_class
class Features(ListStep):
    """(patches, proxy, four estimates, two references, known defects) to the classifier's input."""

    side: float


@step_class
class Convolve(ListStep):
    """(tensor, weights, biases, a tensor whose middle is added) to a layer's output."""

    side: float
    channels: float
    taps: float
    stride: float
    skip_side: float  # 0 to add nothing
    rectify: float


@step_class
class Restore(ListStep):
    """(grid, weights, proxy, four estimates, two references, known defects) to a row of corrections for each block."""

    scatters, team = True, 128
    gate_floor: float  # the log odds of nearby damage under which nothing changes
    gate_ramp: float
    eagerness: float  # added to the memberships' logarithms, to base 2
    free_chroma: float  # how far chroma may move where the gate is closed
    lasting: float  # how far luma may move where both references have it too. Four times their distance is added
    least: float  # smaller corrections are dropped
    bright: float
    dark: float


@step_class
class FillDefects(ListStep):
    """(patches, weights, proxy) to the corrections.

    A patch also has a bit for each position that is its to correct, and its defect's pixel in the middle one: 0 to 3.
    """

    team = 128
    least: float
    bright: float
    dark: float


@step_class
class Profiles(ListStep):
    """A plane to the means of its columns over each whole BAND of rows; or of its rows, over such bands of columns."""

    of_rows: float


@step_class
class Destripe(ListStep):
    """(plane, a row of offsets for its columns, one for its rows) to the plane without them. Integers are dithered."""

    across: ClassVar[int] = 49471  # the dither's steps in 65536ths; kAcross and kDown in kernels/steps/lines.h
    down: ClassVar[int] = 37345
    black: float  # samples at these two values are clipped or blank, and stay
    white: float
    top: float
    phase: float  # of the dither, from 0 to 65535


@step_class
class Transients(ListStep):
    """(a plane before its repair and after, the planes of two other frames) to the starkest repaired points.

    A point counts if it has under half of its height in one of the other frames. The list holds floats: x, y, and the
    height, which is negative for a dark point. The starkest come first, and unused rows are zero.
    """

    points: ClassVar[int] = 64  # rows of the list
    least: float  # height, which a point must exceed


@step_class
class Follow(ListStep):
    """(points, their plane, the planes of two other frames) to whether each point moves along a path through those.

    The list holds floats: x, y, and the least height of a like point, which is negative for a dark one.
    """

    reach: float  # samples by which it may have moved in the first of the other frames
    ratio: float  # its move in the second, over that in the first
    most_chance: float  # that as many unrelated points would line up


@step_class
class Bridge(ListStep):
    """(samples of bad lines, plane) to their repair. With no gain, they are interpolated.

    The list holds floats: the place across the line and along it, the width, whether it is a row, gain and offset.
    """

    scatters = True
    noise: float
    top: float


@step_class
class Descratch(ListStep):
    """(the columns of a scratch's flanks and a row, plane) to the samples between those, without the scratch."""

    scatters = True
    top: float


@step_class
class Streaks(ListStep):
    """(proxy, two references) to how far each BLOCK of a row lies from the rows around it and from the references."""

    has_references: float


@step_class
class Infill(ListStep):
    """(blocks, proxy, two aligned references, a hole's mask, lighting) to the corrections that fill it, for `Correct`.

    The mask is 0 outside the hole. Within it, it goes from 1 for the first reference alone to 255 for the second.
    With no `reach`, a block's row also has what is added to each reference's luma, and the least and the most that
    luma may become. The lighting has a row for each block, and is added too: it counts quarters of a level from 128.
    """

    top: float  # of the mask, which is as wide as the proxy
    reach: float  # how far to look up and down for a good row; 0 to go by the references alone
    has_references: float


@step_class
class Reduce(ListStep):
    """A plane to the means of its squares, as floats."""

    factor: float  # their side, up to 16


@step_class
class Tone(ListStep):
    """(floats, a row of the values that the 256 levels stand for) to the nearest level."""


@step_class
class Enlarge(ListStep):
    """(squares with the way to their grain, scan, its means, their levels before and after, curve) to its repair."""

    scatters = True
    factor: float
    side: float  # of a square, in the small picture
    faint: float  # levels. A repair up to this is subtracted
    stark: float  # and from this, the scan's own samples count for nothing
    top: float
