"""The one motion search: block matching between two proxies, to a quarter of a pixel.

The arithmetic is the step `list_steps.BlockMatch`. The repairs and noise reduction both reach it through `MotionField`.
"""

from typing import Protocol

import numpy as np

from at2ff_stream.backends.list_steps import BLOCK, UNSEARCHED, BlockMatch
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array

_GOOD_MATCH = BLOCK**2 / 2  # a summed difference over a block, at which the search ends


class Searchable(Protocol):
    """A proxy, as `pictures/proxy.py` makes it."""

    @property
    def array(self) -> Plane: ...

    @property
    def thumbnail(self) -> Plane: ...


class MotionField:
    """Where the blocks of a picture lie in one reference picture. Each block is searched for at most once."""

    def __init__(self, lane: Lane, name: str, good_match: float = _GOOD_MATCH, margin: float = 0) -> None:
        """The vectors are valid until the lane has another field of that name.

        `margin` is the share of a block's difference that a move must save. It keeps the search from following noise.
        """
        self._lane = lane
        self._name = name
        self._good_match = good_match
        self._margin = margin
        self._has_vectors = False

    def search(self, grid: Plane, picture: Searchable, reference: Searchable) -> Plane:
        """Finds those blocks of the grid that no earlier call has found. Every call takes a grid of the same length.

        Returns a row for each row of the grid: an x and a y for each quarter of the block, in quarters of a pixel.
        """
        vectors = self._lane.buffer(self._name, (grid.shape[0], 8), np.int32)
        step = BlockMatch(good_enough=self._good_match, margin=self._margin, keeps_found=self._has_vectors)
        inputs = grid, picture.array, reference.array, picture.thumbnail, reference.thumbnail
        self._lane.run(step, *inputs, out=vectors)
        self._has_vectors = True
        return vectors


def vectors_at(field: Array, y: Array, x: Array) -> Array:
    """The x and y of the motion at those pixels of the proxy, in pixels. Pixels in unsearched blocks are left out.

    `field` is a search's result on the host, as rows x columns of blocks x 8.
    """
    of_blocks = field[y // BLOCK, x // BLOCK]
    quarters = y // (BLOCK // 2) % 2 * 2 + x // (BLOCK // 2) % 2
    vectors = of_blocks.reshape(-1, 4, 2)[np.arange(len(y)), quarters]
    return np.asarray(vectors[of_blocks[:, 0] != UNSEARCHED] / 4)
