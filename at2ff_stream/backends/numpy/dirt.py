"""Wide damage without the networks."""

import numpy as np

from at2ff_stream.backends.numpy.windows import NEIGHBOURS, around, outside, ranked_neighbours, sample, span_of
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import Dirt, RemoveDirt


def _ring(plane: Array, radius: int) -> Array:
    w = around(plane, radius)
    return ranked_neighbours(lambda dx, dy: w(radius * dx, radius * dy))


def dirt(step: Dirt, plane: Array, previous: Array) -> Array:
    r, spared = int(step.radius), 2 if step.is_dashed else 1
    w, before, ring = around(plane, r), around(previous, r), _ring(plane, r)
    moved = np.sort([abs(w(x, y) - before(x, y)) for x in (-r, r) for y in (-r, r)], axis=0)[2]
    least, most = span_of(before, [(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)])
    beyond = outside(w(0, 0), np.minimum(ring[spared], least), np.maximum(ring[7 - spared], most))
    return np.asarray(np.maximum(beyond - step.motion * moved - sample(step.floor, plane), 0))


def remove_dirt(step: RemoveDirt, plane: Array, previous: Array, found: Array) -> Array:
    ring, near = _ring(plane, int(step.radius)), around(found, 1)
    estimate, reach = np.clip(previous, ring[2], ring[5]), np.maximum(4 * near(0, 0), span_of(near, NEIGHBOURS)[1])
    return np.asarray(np.clip(estimate, plane - step.bright * reach, plane + step.dark * reach))
