"""Lighting a blotch's fill like its surroundings. Film flickers unevenly, so one offset for all of it leaves a seam."""

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import GRID, dilate, true_places

_MOST_RING_PIXELS = 240
_MOST_MISMATCH = 24  # levels. More than that is a poor match of the references, and not their light
_SMOOTHNESS = 4  # pixels along the ring over which its grain is averaged


def lighting_for(lumas: Array, mask: Array) -> Array:
    """What to add to the fill at each pixel of a box, so that it meets the picture all around.

    `lumas` has the box of the picture and of both references, and `mask` is that of `list_steps.Infill`.
    """
    from scipy import ndimage  # it takes a while to load

    hole = mask > 0
    y, x = true_places(dilate(hole, 3) & ~hole)
    if not len(y):
        return np.zeros(mask.shape, np.float32)
    step = len(y) // _MOST_RING_PIXELS + 1
    y, x = y[::step], x[::step]
    mismatches = (lumas[0, y, x] - lumas[1:, y, x]).clip(-_MOST_MISMATCH, _MOST_MISMATCH).astype(np.float32)

    on_the_ring = np.column_stack([np.ones(len(y)), y, x])
    slopes, *_ = np.linalg.lstsq(on_the_ring, mismatches.T)
    left_over = mismatches.T - on_the_ring @ slopes

    # A plane explains most of it. The rest goes by Shepard's interpolation, in which the nearest of the ring count
    # most. Both are worked out at one place in each square of GRID x GRID pixels.
    rows, columns = (np.arange(GRID / 2, side, GRID, dtype=np.float32) for side in mask.shape)
    squared_distances = ((rows[:, None] - y) ** 2)[:, None] + (columns[:, None] - x) ** 2
    weights = 1 / (squared_distances + _SMOOTHNESS**2)
    coarse = weights @ left_over / weights.sum(axis=2, keepdims=True)
    coarse += slopes[0] + rows[:, None, None] * slopes[1] + columns[:, None] * slopes[2]
    first, second = (
        ndimage.uniform_filter(one.repeat(GRID, 0).repeat(GRID, 1), GRID + 1) for one in coarse.transpose(2, 0, 1)
    )
    share_of_second = (mask - np.float32(1)) / 254
    return np.asarray(hole * (first + share_of_second * (second - first)))
