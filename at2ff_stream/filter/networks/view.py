"""What the networks are shown of one picture: its specks, and four estimates of what lies under any sample."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from at2ff_stream.backends import list_steps
from at2ff_stream.backends.layers import CHANNELS
from at2ff_stream.backends.list_steps import BLOCK, MARGIN
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL, cells
from at2ff_stream.filter.cells import pooled
from at2ff_stream.filter.networks.network import CLASSIFIER_SIDE
from at2ff_stream.filter.networks.proxy import Proxy
from at2ff_stream.filter.tuning import GOOD_MATCH, RESTORING

_SAMPLES, _CHANGED = 2000, 8


@dataclass(frozen=True)
class Saliency:
    """For each cell."""

    score: Array  # how like a speck on calm ground its best site is
    sites: Array  # x and y in the proxy


class View:
    """`which` is one of REFERENCES, and the nearest reference comes first. It is valid until the lane has another."""

    def __init__(self, lane: Lane, shape: tuple[int, ...], proxy: Proxy, references: list[Proxy], which: str) -> None:
        self.lane, self.shape, self.references, self.which = lane, shape, references, which
        self.current, self.proxy = proxy, proxy.array
        self.unaligned = self._pair([reference.array for reference in references])
        self._aligned = [self._like_proxy(f"aligned {n}") for n in range(len(references))]
        self._medians = [self._like_proxy("median"), self._like_proxy("wide median")]
        self.estimates = [*self._pair(self._aligned), *self._medians]  # valid only where `prepare`d

    def alone(self) -> "View":
        """As if this were the only picture."""
        return View(self.lane, self.shape, self.current, [], "none")

    def deflickered(self) -> "View":
        references = [one.lit_like(self.current, f"relit {n}") for n, one in enumerate(self.references)]
        return View(self.lane, self.shape, self.current, references, self.which)

    def luma(self, proxy: Plane) -> Plane:
        """Without the margin."""
        return proxy[MARGIN : MARGIN + self.shape[0], MARGIN : MARGIN + self.shape[1]]

    @functools.cached_property
    def lumas(self) -> list[Array]:
        """Of the picture and of its references, with their margins, on the host."""
        asked = [one.host_luma for one in (self.current, *self.references)]
        return [luma() for luma in asked]

    def _like_proxy(self, name: str) -> Plane:
        return self.lane.buffer(name, self.proxy.shape, np.uint8)

    def _pair(self, planes: list[Plane]) -> list[Plane]:
        """One reference serves as both, and with none the frame itself does."""
        return (planes * 2 or [self.proxy] * 2)[:2]

    @functools.cached_property
    def _salient(self) -> Plane:
        (height, width), (rows, columns) = self.shape, cells(self.shape)
        out = self.lane.buffer("saliency", (rows, 4 * columns), np.int32)
        self.lane.run(list_steps.Saliency(width=width, height=height), self.proxy, *self.unaligned, out=out)
        return out

    @functools.cached_property
    def saliency(self) -> Saliency:
        found = self.lane.peek(self._salient).reshape(*cells(self.shape), 4).copy()
        return Saliency(found[..., 0], found[..., 1:3])

    @functools.cached_property
    def conditions(self) -> dict[str, float]:
        """What the classifier is told of the whole picture.

        Activity follows the share of it that has changed, flicker the unsteadiness of its light, and flatness the
        share that lies in its four commonest levels, as in a drawing.
        """
        step = max(2, math.isqrt(math.prod(self.shape) // _SAMPLES)) | 1
        sampled = self.lane.peek(self.luma(self.proxy)[::step, ::step])
        found = {self.which: 1, "flatness": 2 * np.sort(np.bincount(sampled.ravel()))[-4:].sum() / sampled.size}
        changes = [(one.around_corners - self.current.around_corners)[1:-1, 1:-1] for one in self.references]
        if changes:
            found["activity"] = 2 * math.sqrt(np.mean(abs(changes[0]) > _CHANGED))
        if len(changes) == 2:
            bend = changes[1] + (1 if self.which == "either side" else -2) * changes[0]
            found["flicker"] = math.log1p(np.median(abs(bend.mean(axis=2))))
        return found

    def unrest(self) -> Array:
        """For each cell, how much two references differ around it. What is only in this picture has no part in it."""
        (rows, columns), start, side = cells(self.shape), list_steps.THUMBNAIL_BORDER + MARGIN // 4, CELL // 4
        if len(self.references) < 2:
            return np.zeros((rows, columns))
        inside = np.s_[start : start + rows * side, start : start + columns * side]
        one, other = (one.host_thumbnail[inside].astype(np.int16) for one in self.references)
        most = abs(one - other).reshape(rows, side, -1).max(axis=1).reshape(rows, columns, side).max(axis=2)
        return pooled(np.pad(most, 1, "edge"))[1:-1, 1:-1]

    def no_blocks(self) -> Array:
        """A mask over the proxy's luma, with nothing marked."""
        return np.zeros((self.proxy.shape[0] // 3 * 2 // BLOCK, self.proxy.shape[1] // BLOCK), bool)

    def listed(self, blocks: Array) -> Plane:
        rows, columns = np.divmod(np.flatnonzero(blocks), blocks.shape[1])
        return self.lane.upload("blocks", as_list(BLOCK * np.column_stack([columns, rows])))

    def grid(self, blocks: Array, name: str) -> Plane:
        return self.lane.upload(name, as_list(list_steps.grid_of(blocks)))

    def _chosen(self, name: str, step: list_steps.ListStep, *inputs: Plane) -> Plane:
        self.lane.run(step, *inputs, out=(out := self.lane.buffer(name, (self.no_blocks().size, 2), np.int32)))
        return out

    def stark(self, least: float) -> Plane:
        """A grid of the cells in which a pixel stands so far off its surroundings or the neighbouring frames."""
        return self._chosen("stark", list_steps.Stark(least=least), self._salient)

    def grown(self, grid: Plane, but: Plane | None = None) -> Plane:
        step = list_steps.Grow(columns=self.proxy.shape[1] // BLOCK, leaves_out=but is not None)
        return self._chosen("grown", step, grid, grid if but is None else but)

    def changed(self, grid: Plane) -> Plane:
        """Those of its blocks that hold something which the references lack as they are."""
        step = list_steps.Residual(floor=RESTORING.residual_floor, least=RESTORING.least_residual)
        return self._chosen("changed", step, grid, self.proxy, *self.unaligned)

    def scouted(self, grid: Plane, weights: Plane, least: float) -> Plane:
        """Those of its blocks that are worth restoring. The estimates are made for them and their neighbours."""
        self.align(grid)
        planes = self.proxy, *self.estimates[:2], *self.unaligned
        worth = self._chosen("scouted", list_steps.Scout(least=least), grid, weights, *planes)
        self.align(self.grown(worth, but=grid))
        self._filter(self.grown(worth))
        return worth

    def prepared(self, grid: Plane) -> Plane:
        """The same grid, once the estimates are made for its blocks and their neighbours."""
        self.prepare(self.grown(grid))
        return grid

    def prepare(self, blocks: Plane) -> list[Plane]:
        """Makes the estimates in the listed blocks, which avoid the outermost ones. Returns the vectors."""
        self._filter(blocks)
        return self.align(blocks)

    def align(self, blocks: Plane) -> list[Plane]:
        """Likewise, the first two."""
        lane, vectors = self.lane, []
        for n, (reference, aligned) in enumerate(zip(self.references, self._aligned, strict=True)):
            vectors.append(lane.buffer(f"vectors {n}", (blocks.shape[0], 8), np.int32))
            frames = self.proxy, reference.array, self.current.thumbnail, reference.thumbnail
            lane.run(
                list_steps.BlockMatch(good_enough=GOOD_MATCH * BLOCK**2, margin=0), blocks, *frames, out=vectors[-1]
            )
            lane.run(list_steps.Compensate(), blocks, vectors[-1], reference.array, out=aligned)
        return vectors

    def _filter(self, blocks: Plane) -> None:
        for wide, out in enumerate(self._medians):
            self.lane.run(list_steps.Median(wide=wide), blocks, self.proxy, out=out)

    def around(self, sites: Array) -> tuple[Array, Plane]:
        """Prepares the classifier's patches around these sites. Returns their corners, and the sites' trajectories."""
        corners, wanted = as_list(sites // 2 * 2 - (CLASSIFIER_SIDE - 1)), self.no_blocks()
        mark_squares(wanted, corners, 2 * CLASSIFIER_SIDE)
        vectors, shape = self.prepare(self.listed(wanted)), (len(sites), list_steps.Trajectory.figures)
        if not vectors:
            return corners, self.lane.upload("no trajectory", np.zeros(shape, np.float32))
        numbers = np.flatnonzero(wanted).searchsorted(sites[:, 1] // BLOCK * wanted.shape[1] + sites[:, 0] // BLOCK)
        listed = self.lane.upload("sites", as_list(np.column_stack([sites, numbers])))
        out = self.lane.buffer("trajectory", shape, np.float32)
        others = self.unaligned[0], vectors[0], self.unaligned[1], vectors[-1]
        self.lane.run(list_steps.Trajectory(both_past=self.which == "two past"), listed, self.proxy, *others, out=out)
        return corners, out

    def features(self, corners: Array, side: int, defects: Plane) -> Plane:
        """`defects` has a byte for each position of the proxy's luma."""
        out = self.lane.buffer("features", (len(corners), side * side * CHANNELS), np.float32)
        patches, planes = self.lane.upload("patches", corners), (self.proxy, *self.estimates, *self.unaligned, defects)
        self.lane.run(list_steps.Features(side=side), patches, *planes, out=out)
        return out


def as_list(positions: Array) -> Array:
    return np.ascontiguousarray(positions, np.int32)


def mark_squares(blocks: Array, corners: Array, side: int) -> None:
    """Marks the blocks that these squares of pixels touch."""
    steps = np.append(np.arange(0, side - 1, BLOCK), side - 1)
    x, y = (corners.T[..., None] + steps) // BLOCK
    blocks[y[:, :, None], x[:, None, :]] = True
