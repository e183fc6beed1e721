"""A plan's sites in one picture, drawn for the steps that read them."""

import functools

import numpy as np

from at2ff_stream.backends.list_steps import FILLED, proxy_shape
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.networks.view import as_list

_STEPS = np.indices((FILLED, FILLED)).reshape(2, -1) - FILLED // 2  # down and across, to each position of a patch


class Sites:
    def __init__(self, lane: Lane, shape: tuple[int, ...], points: Array) -> None:
        """`points` are x and y in the proxy of a picture of that shape."""
        rows, columns = proxy_shape(shape)
        self._lane, self._shape, self.points = lane, (rows // 3, columns // 2), points

    @functools.cached_property
    def map(self) -> Plane:
        """A byte for each position, which is set at the sites."""
        marks = np.zeros(self._shape, np.uint8)
        marks[self.points[:, 1] // 2, self.points[:, 0] // 2] = 255
        return self._lane.upload("site map", marks)

    @functools.cached_property
    def patches(self) -> Plane:
        """For the filler, in reading order. Where they overlap, a position is the nearest site's."""
        places, firsts = np.unique(self.points[:, :2] // 2 @ (1, self._shape[1]), return_index=True)
        is_taken, bits = np.zeros(self._shape[0] * self._shape[1], bool), np.zeros(len(places), np.int32)
        for n in np.argsort(np.square(_STEPS).sum(axis=0), kind="stable"):
            positions = places + _STEPS[0, n] * self._shape[1] + _STEPS[1, n]
            bits |= ~is_taken[positions] << np.int32(n)
            is_taken[positions] = True
        y, x = 2 * (np.array(np.divmod(places, self._shape[1])) - FILLED // 2)
        return self._lane.upload(
            "site patches", as_list(np.column_stack([x, y, bits, self.points[firsts] % 2 @ (1, 2)]))
        )
