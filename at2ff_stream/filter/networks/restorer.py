"""Running the restorer over a grid of blocks, and the filler at known defects."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from at2ff_stream.backends.list_steps import BLOCK, FILLED, FINE, SAMPLES, FillDefects, Restore
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.networks.network import FILLER, RESTORER, SCOUT, Architecture, whole_weights
from at2ff_stream.filter.networks.proxy import Format, Planes
from at2ff_stream.filter.networks.view import View
from at2ff_stream.filter.tuning import PER_DOUBLING, RESTORING
from at2ff_stream.settings.fields import Settings

_SIDE = BLOCK // 2  # positions


class Restorer:
    def __init__(self, lane: Lane, settings: Settings, form: Format, no_defects: Plane) -> None:
        self._lane, self._settings, self._format, self.no_defects = lane, settings, form, no_defects
        self._uploaded: dict[object, Plane] = {}

    def _weights(self, network: Architecture, facts: Collection[str] = ()) -> Plane:
        if (key := (network.name, *sorted(facts))) not in self._uploaded:
            self._uploaded[key] = self._lane.upload(" ".join(key), whole_weights(network, frozenset(facts)))
        return self._uploaded[key]

    def step(self, has_soft_edges: bool, smooths: bool, only_passing: bool = False) -> Restore:
        bright, dark = self._settings.sides
        return Restore(
            gate_floor=RESTORING.gate_floor - PER_DOUBLING * math.log2(self._settings.sensitivity),
            gate_ramp=RESTORING.gate_ramp,
            eagerness=0 if has_soft_edges else RESTORING.single_eagerness,
            free_chroma=RESTORING.free_chroma if smooths else 0,
            lasting=RESTORING.lasting if only_passing else 255,
            least=0 if smooths else RESTORING.least_repair if has_soft_edges else RESTORING.least_single_repair,
            bright=bright,
            dark=dark,
        )

    def scout(self, view: View, grid: Plane, kinds: Sequence[str], prior: float) -> Plane:
        """The grid's blocks that are worth restoring, when `prior` is added to the log odds of that."""
        least = -prior - PER_DOUBLING * math.log2(self._settings.sensitivity)
        return view.scouted(grid, self._weights(SCOUT, [view.which, *kinds]), least)

    def _corrections(self, view: View, grid: Plane, kinds: Sequence[str], step: Restore, defects: Plane) -> Plane:
        out = self._lane.buffer("corrections", (grid.shape[0], _SIDE**2 * SAMPLES), np.int16)
        weights = self._weights(RESTORER, [view.which, *kinds])
        self._lane.run(step, grid, weights, view.proxy, *view.estimates, *view.unaligned, defects, out=out)
        return out

    def correct(
        self, view: View, grid: Plane, kinds: Sequence[str], step: Restore, defects: Plane, planes: Planes
    ) -> None:
        """The view has its estimates in and around the grid's blocks. `defects` has a byte for each position."""
        corrections = self._corrections(view, grid, kinds, step, defects)
        self._format.correct(self._lane, _SIDE, grid, corrections, view.proxy, planes)

    def fill(self, proxy: Plane, patches: Plane, has_soft_edges: bool, planes: Planes) -> None:
        out = self._lane.buffer("fills", (patches.shape[0], FILLED**2 * SAMPLES), np.int16)
        bright, dark = self._settings.sides
        least = RESTORING.least_fill if has_soft_edges else RESTORING.least_single_repair
        step = FillDefects(least=least, bright=bright, dark=dark)
        self._lane.run(step, patches, self._weights(FILLER), proxy, out=out)
        self._format.correct(self._lane, FILLED, patches, out, proxy, planes)

    def trial(self, view: View, blocks: Array, kinds: Sequence[str], suspects: Array) -> tuple[int, Array]:
        """What it would change, in the rows of blocks that have any marked; and the first position's row.

        For each position: how far at most, and how much more on its right than its left, and below than above.
        """
        rows, grid = np.flatnonzero(blocks.any(axis=1)), view.prepared(view.grid(blocks, "trial"))
        step, defects = self.step(has_soft_edges=True, smooths=False), self._lane.upload("suspects", suspects)
        out, across = self._corrections(view, grid, kinds, step, defects), blocks.shape[1]
        band = np.s_[rows[0] : rows[-1] + 1]
        each = self._lane.peek(out[band.start * across : band.stop * across])
        changed = np.flatnonzero(blocks[band].ravel() & each.view(np.int64).any(axis=1))
        each, found = abs(each[changed]), np.zeros((3, len(each) // across, _SIDE, across, _SIDE), np.float32)
        luma = each[:, : BLOCK**2].reshape(-1, _SIDE, 2, _SIDE, 2).transpose(2, 4, 0, 1, 3)
        (a, b), (c, d) = np.ascontiguousarray(luma)
        left, right, upper, lower = np.maximum(a, c), np.maximum(b, d), np.maximum(a, b), np.maximum(c, d)
        chroma = each[:, BLOCK**2 :].reshape(-1, 2, _SIDE, _SIDE).max(axis=1)
        figures = np.stack([np.maximum(np.maximum(left, right), chroma), right - left, lower - upper], axis=1)
        found[:, changed // across, :, changed % across] = figures / np.float32(FINE)
        return _SIDE * int(rows[0]), found.reshape(3, -1, across * _SIDE)
