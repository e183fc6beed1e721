"""The steps that flag damaged pixels: 0 is good, 255 is lost."""

import numpy as np

from at2ff_stream.backends.numpy.windows import (
    NEIGHBOURS,
    around,
    midway,
    outside,
    per_pixel,
    ranked_neighbours,
    sample,
    square,
)
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import Impulses, Outliers


def impulses(step: Impulses, plane: Array, limit: Array) -> Array:
    w = around(plane, 2)
    own = w(0, 0)
    flagged = ((own == sample(step.salt, plane)) & (step.bright > 0)) | (
        (own == sample(step.pepper, plane)) & (step.dark > 0)
    )
    company = sum((w(*offset) == own).view(np.uint8) for offset in square(2)) - 1
    return np.where(flagged & (company < per_pixel(limit, plane.shape)), 255, 0)


def _times(figure: float, values: Array | int) -> Array:
    """Evidence counts in 16ths of a sample."""
    return np.asarray(np.floor(16 * np.float32(figure) + np.float32(0.5)) * np.asarray(values, np.float64))


def outliers(step: Outliers, neighbours: Array, plane: Array, previous: Array, gate: Array) -> Array:
    """The span of all neighbours is the footprint's upper membership, and the middle four's its lower."""
    w, own = around(neighbours, 1), plane.astype(np.float32)
    ranked = ranked_neighbours(w)
    off_line = np.min([abs(own - midway(w(dx, dy), w(-dx, -dy), plane)) for dx, dy in NEIGHBOURS[:4]], axis=0)
    evidence = (
        _times(step.upper, outside(own, ranked[0], ranked[7]))
        + _times(step.lower, outside(own, ranked[2], ranked[5]))
        + _times(step.line, off_line)
    )
    evidence = np.minimum(evidence, _times(step.line_limit, off_line))  # a thin line is picture
    # So is a detail that was there before, in surroundings that have not moved.
    before, change = around(previous, 1), abs(own - previous)
    for x, y in (1, 0), (0, 1):
        change = np.maximum(change, np.minimum(abs(w(x, y) - before(x, y)), abs(w(-x, -y) - before(-x, -y))))
    evidence = np.minimum(evidence, _times(step.change, change) + _times(step.doubt, evidence // 16))

    bright = own > ranked[4]
    headroom = np.maximum(np.where(bright, sample(step.salt, plane) - own, own - sample(step.pepper, plane)), 0)
    bar = _times(step.floor, 1) + _times(step.spread, ranked[5] - ranked[2]) + _times(step.headroom, headroom)
    flag = np.clip((evidence / bar - 1) * step.ramp, 0, 1)
    return np.asarray(flag * np.where(bright, step.bright, step.dark) * per_pixel(gate, plane.shape))
