"""A plan's sites in one picture, drawn for the steps that read them."""

import numpy as np

from at2ff_stream.backends.list_steps import proxy_shape
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array

_COVERED = np.arange(-3, 5)  # pixels from a site


class Sites:
    def __init__(self, lane: Lane, shape: tuple[int, ...], points: Array) -> None:
        """`points` are x and y in the proxy of a picture of that shape."""
        rows, columns = proxy_shape(shape)
        self._lane, self._shape, self.points = lane, (rows // 3 * 2, columns), points
        self._drawn: dict[str, Plane] = {}

    def map(self) -> Plane:
        """A byte for each position, which is set at the sites."""
        return self._drawing("sites", np.zeros(1, int), 1, 1)

    def mask(self, down: int, across: int) -> Plane:
        """255 around the sites, laid out like the proxy's luma, and 2 to these powers times smaller."""
        return self._drawing(f"around sites {down} {across}", _COVERED, down, across)

    def _drawing(self, name: str, offsets: Array, down: int, across: int) -> Plane:
        if name not in self._drawn:
            marks = np.zeros((self._shape[0] >> down, self._shape[1] >> across), np.uint8)
            x, y = self.points.T[..., None] // 2 * 2 + offsets
            marks[(y >> down)[:, :, None], (x >> across)[:, None, :]] = 255
            self._drawn[name] = self._lane.upload(name, marks)
        return self._drawn[name]
