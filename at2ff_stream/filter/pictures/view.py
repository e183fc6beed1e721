"""A picture beside its references, all as proxies, with estimates of what lies under any damage.

The estimates are made only in the blocks that are asked for. Those are given as a grid: a list with a row for every
block of the proxy, which holds the block's corner, or -1 if the block is left out. A grid stays on the GPU.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from at2ff_stream.backends import list_steps
from at2ff_stream.backends.list_steps import BLOCK, MARGIN
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import cells
from at2ff_stream.filter.motion import MotionField
from at2ff_stream.filter.pictures.proxy import Proxy

# Where the references lie in time. Two that follow the picture serve as "two past".
Arrangement = Literal["none", "one", "two past", "either side"]


class View:
    """It is valid until the lane has a view of another picture."""

    def __init__(
        self,
        lane: Lane,
        shape: tuple[int, ...],
        current: Proxy,
        references: Sequence[Proxy],
        arrangement: Arrangement,
        name: str = "vectors",
    ) -> None:
        """`name` is that of its motion fields on the lane."""
        self.lane = lane
        self.shape = shape
        self.current = current
        self.references = references
        self.arrangement = arrangement
        self._motion = [MotionField(lane, f"{name} {n}") for n in range(len(references))]
        self.proxy = current.array
        self.unaligned = self._two_of([reference.array for reference in references])
        self._aligned = [self._room(f"aligned {n}") for n in range(len(references))]
        self.aligned = self._two_of(self._aligned)  # valid where `align` has been called
        self.medians = [self._room("median"), self._room("wide median")]  # valid where `take_medians` has

    def _room(self, name: str) -> Plane:
        return self.lane.buffer(name, self.proxy.shape, np.uint8)

    def _two_of(self, planes: list[Plane]) -> list[Plane]:
        """The steps take two references. One serves as both, and with none the picture itself does."""
        return (planes * 2 or [self.proxy] * 2)[:2]

    def without_references(self) -> "View":
        return View(self.lane, self.shape, self.current, [], "none")

    @functools.cached_property
    def deflickered(self) -> "View":
        """With the references lit like the current picture. They match better, so their motion is searched anew."""
        references = [proxy.lit_like(self.current, f"relit {n}") for n, proxy in enumerate(self.references)]
        return View(self.lane, self.shape, self.current, references, self.arrangement, "relit vectors")

    @property
    def estimates(self) -> list[Plane]:
        """The two motion-compensated references, a 3x3 median, and a wide median."""
        return [*self.aligned, *self.medians]

    def luma_of(self, proxy: Plane) -> Plane:
        """The luma of one of its proxies, without the margin."""
        height, width = self.shape
        return proxy[MARGIN : MARGIN + height, MARGIN : MARGIN + width]

    @functools.cached_property
    def host_lumas(self) -> list[Array]:
        """The luma of the picture and of each reference, with their margins, on the host."""
        on_their_way = [proxy.host_luma for proxy in (self.current, *self.references)]
        return [luma() for luma in on_their_way]

    @functools.cached_property
    def saliency(self) -> Plane:
        """Four numbers for each cell: the score of its most speck-like pixel, that pixel's x and y, and a contrast."""
        height, width = self.shape
        rows, columns = cells(self.shape)
        out = self.lane.buffer("saliency", (rows, 4 * columns), np.int32)
        self.lane.run(list_steps.Saliency(width=width, height=height), self.proxy, *self.unaligned, out=out)
        return out

    @property
    def blocks_shape(self) -> tuple[int, int]:
        """The rows and columns of blocks in the proxy's luma, with its margin."""
        rows, columns = self.proxy.shape
        return rows // 3 * 2 // BLOCK, columns // BLOCK

    def no_blocks(self) -> Array:
        """A mask over the blocks, with none marked."""
        return np.zeros(self.blocks_shape, bool)

    def inner_blocks(self) -> Array:
        """A mask of the blocks that are not in the margin."""
        blocks, margin = self.no_blocks(), MARGIN // BLOCK
        blocks[margin:-margin, margin:-margin] = True
        return blocks

    def grid_of(self, blocks: Array, name: str) -> Plane:
        """The grid of the blocks that a mask marks."""
        return self.lane.upload(name, list_steps.grid_of(blocks))

    def select(self, name: str, step: list_steps.ListStep, *inputs: Plane) -> Plane:
        """Runs a step whose result is a grid."""
        rows, columns = self.blocks_shape
        grid = self.lane.buffer(name, (rows * columns, 2), np.int32)
        self.lane.run(step, *inputs, out=grid)
        return grid

    def dilated(self, grid: Plane, without: Plane | None = None) -> Plane:
        """The grid's blocks and their neighbours, less the blocks of another grid."""
        step = list_steps.Grow(columns=self.blocks_shape[1], leaves_out=without is not None)
        return self.select("grown", step, grid, grid if without is None else without)

    def vectors(self, grid: Plane) -> list[Plane]:
        """For each reference, the motion of the grid's blocks. No block may lie at the very edge of the proxy."""
        pairs = zip(self._motion, self.references, strict=True)
        return [field.search(grid, self.current, reference) for field, reference in pairs]

    def ask_for_motion(self, blocks: Array) -> Callable[[], list[Array]]:
        """Searches the blocks that a mask marks. The result gives each reference's field, for `vectors_at`."""
        on_their_way = [self.lane.fetch(vectors) for vectors in self.vectors(self.grid_of(blocks, "asked for"))]
        return lambda: [field().reshape(*self.blocks_shape, 8) for field in on_their_way]

    def align(self, grid: Plane) -> list[Plane]:
        """Motion-compensates the references in the grid's blocks. Returns the vectors."""
        fields = self.vectors(grid)
        for vectors, reference, aligned in zip(fields, self.references, self._aligned, strict=True):
            self.lane.run(list_steps.Compensate(), grid, vectors, reference.array, out=aligned)
        return fields

    def take_medians(self, grid: Plane) -> None:
        """Makes both medians in the grid's blocks."""
        for is_wide, out in enumerate(self.medians):
            self.lane.run(list_steps.Median(wide=is_wide), grid, self.proxy, out=out)

    def estimate(self, grid: Plane) -> list[Plane]:
        """Makes all four estimates in the grid's blocks. Returns the vectors."""
        self.take_medians(grid)
        return self.align(grid)


def as_list(positions: Array) -> Array:
    """Rows of whole numbers, as the list steps take them."""
    return np.ascontiguousarray(positions, np.int32)


def mark_squares(blocks: Array, corners: Array, side: int) -> None:
    """Marks the blocks that these squares of pixels touch. `corners` has an x and a y for each square."""
    steps = np.append(np.arange(0, side - 1, BLOCK), side - 1)
    x, y = (corners.T[..., None] + steps) // BLOCK
    blocks[y[:, :, None], x[:, None, :]] = True
