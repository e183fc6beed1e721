"""Whether a grey measurement is a colour sensor's mosaic that nothing declares."""

import numpy as np

from at2ff_stream.backends.protocol import Lane, Plane

_LINES, _RATIO = 24, 1.5


def is_mosaic(lane: Lane, plane: Plane) -> bool:
    """In a picture, samples two apart differ more than neighbours do. In a mosaic it is the other way, both ways."""
    height, width = plane.shape
    if min(height, width) < _LINES:
        return False
    for axis, lines in enumerate((plane[:, :: width // _LINES | 1], plane[:: height // _LINES | 1])):
        along = np.moveaxis(lane.peek(lines).astype(np.float64), axis, 0)
        near, far = (np.percentile(abs(along[apart:] - along[:-apart]), 75) for apart in (1, 2))
        if not near > _RATIO * far:
            return False
    return True
