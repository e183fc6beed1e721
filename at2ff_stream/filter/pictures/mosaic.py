"""Recognising a colour sensor's mosaic in a grey measurement that does not declare it."""

import numpy as np

from at2ff_stream.backends.protocol import Lane, Plane

_LINES = 24  # that are looked at, down and across
_RATIO = 1.5


def is_mosaic(lane: Lane, plane: Plane) -> bool:
    """In a picture, samples two apart differ more than neighbours do. In a mosaic it is the reverse, on both axes."""
    height, width = plane.shape
    if min(height, width) < _LINES:
        return False
    some_columns = plane[:, :: width // _LINES | 1]
    some_rows = plane[:: height // _LINES | 1]
    for axis, lines in enumerate((some_columns, some_rows)):
        along = np.moveaxis(lane.peek(lines).astype(np.float64), axis, 0)
        one_apart = np.percentile(abs(along[1:] - along[:-1]), 75)
        two_apart = np.percentile(abs(along[2:] - along[:-2]), 75)
        if not one_apart > _RATIO * two_apart:
            return False
    return True
