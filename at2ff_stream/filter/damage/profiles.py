"""A plane's profiles: the means of its columns over bands of BAND rows, in which thin long lines stand out."""

import numpy as np

from at2ff_stream.backends.list_steps import BAND, Profiles
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array


def profiles(lane: Lane, plane: Plane, of_rows: bool = False) -> Array:
    """A row for each band, on the host. With `of_rows` it is as if the plane were turned on its side."""
    height, width = plane.shape
    shape = (height, width // BAND) if of_rows else (height // BAND, width)
    means = lane.buffer("profiles", shape, np.float32)
    lane.run(Profiles(of_rows=of_rows), plane, out=means)
    return np.ascontiguousarray(lane.peek(means).T) if of_rows else lane.peek(means).copy()
