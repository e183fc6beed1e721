"""Running the three networks that repair specks.

The scout picks the blocks that are worth the work, and the restorer corrects them. The filler repairs a defect whose
pixel is known.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends import list_steps
from at2ff_stream.backends.list_steps import BLOCK, FILLED, FINE, SAMPLES, FillDefects, Restore
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.networks.network import FILLER, RESTORER, SCOUT, Architecture, log_odds_for, whole_weights
from at2ff_stream.filter.pictures.proxy import PlanePair, ProxyFormat
from at2ff_stream.filter.pictures.view import View
from at2ff_stream.settings.fields import Settings

_SIDE = BLOCK // 2  # of a block, in positions of 2x2 pixels

_GATE_FLOOR, _GATE_RAMP = -2.5, 0.5  # in log odds; see `Restore`
_SINGLE_EAGERNESS = 2  # single samples hold nothing of the picture, so the estimates' weights are doubled so often
# The rest are in 8-bit levels.
_FREE_CHROMA = 3  # by which smoothing may move chroma away from any damage
_LASTING = 8  # by which transient damage may be corrected where the neighbouring pictures show the same
_LEAST_REPAIR = 3  # smaller corrections are dropped where nothing may be smoothed
_LEAST_FILL = 1  # smaller corrections are dropped around a known defect
_LEAST_SINGLE_REPAIR = 20  # smaller corrections are dropped where the damage is single samples without ringing


class Trial(NamedTuple):
    """What the restorer would change, for each position in a band of rows."""

    first_row: int
    largest: Array  # the largest change, in levels
    rightwards: Array  # how much more it changes the position's right pixels than its left ones
    downwards: Array  # how much more it changes the lower pixels than the upper ones


def no_defects_for(lane: Lane, shape: tuple[int, ...]) -> Plane:
    """The networks' map of known defects for a picture of that shape, with none marked: a byte for each position."""
    rows, columns = list_steps.proxy_shape(shape)
    return lane.upload("no defects", np.zeros((rows // 3, columns // 2), np.uint8))


class Restorer:
    def __init__(self, lane: Lane, settings: Settings, proxy_format: ProxyFormat) -> None:
        self._lane = lane
        self._settings = settings
        self._format = proxy_format
        self._uploaded: dict[str, Plane] = {}
        self.no_defects = no_defects_for(lane, proxy_format.shape)

    def _weights(self, network: Architecture, conditions: Collection[str] = ()) -> Plane:
        name = " ".join([network.name, *sorted(conditions)])
        if name not in self._uploaded:
            self._uploaded[name] = self._lane.upload(name, whole_weights(network, frozenset(conditions)))
        return self._uploaded[name]

    def step(self, has_soft_edges: bool, smooths: bool, only_transient: bool = False) -> Restore:
        """The step for `corrections`. Damage without soft edges is single samples, with nothing beside them."""
        bright, dark = self._settings.sides
        least = _LEAST_REPAIR if has_soft_edges else _LEAST_SINGLE_REPAIR
        return Restore(
            gate_floor=_GATE_FLOOR - log_odds_for(self._settings.sensitivity),
            gate_ramp=_GATE_RAMP,
            eagerness=0 if has_soft_edges else _SINGLE_EAGERNESS,
            free_chroma=_FREE_CHROMA if smooths else 0,
            lasting=_LASTING if only_transient else 255,
            least=0 if smooths else least,
            bright=bright,
            dark=dark,
        )

    def scout(self, view: View, grid: Plane, classes: Sequence[str], prior: float) -> Plane:
        """The grid's blocks that are worth restoring, when `prior` is added to the log odds of that.

        It also makes the view's estimates in those blocks and their neighbours.
        """
        view.align(grid)
        step = list_steps.Scout(least=-prior - log_odds_for(self._settings.sensitivity))
        weights = self._weights(SCOUT, [view.arrangement, *classes])
        worthwhile = view.select("scouted", step, grid, weights, view.proxy, *view.aligned, *view.unaligned)
        view.align(view.dilated(worthwhile, without=grid))
        view.take_medians(view.dilated(worthwhile))
        return worthwhile

    def correct(self, view: View, grid: Plane, corrections: Plane, planes: Sequence[PlanePair]) -> None:
        """Makes the corrections of the grid's blocks, within the range of the samples around each block."""
        confine = list_steps.Confine(side=_SIDE, has_references=bool(view.references))
        self._lane.run(confine, grid, view.proxy, *view.unaligned, out=corrections)
        self._format.correct(self._lane, _SIDE, grid, corrections, view.proxy, planes)

    def corrections(self, view: View, grid: Plane, classes: Sequence[str], step: Restore, defects: Plane) -> Plane:
        """For the grid's blocks. The view must have its estimates in them and in their neighbours."""
        corrections = self._lane.buffer("corrections", (grid.shape[0], _SIDE**2 * SAMPLES), np.int16)
        weights = self._weights(RESTORER, [view.arrangement, *classes])
        self._lane.run(step, grid, weights, view.proxy, *view.estimates, *view.unaligned, defects, out=corrections)
        return corrections

    def fill(self, proxy: Plane, patches: Plane, has_soft_edges: bool, planes: Sequence[PlanePair]) -> None:
        """Repairs the known defects in the middle of these patches."""
        bright, dark = self._settings.sides
        step = FillDefects(least=_LEAST_FILL if has_soft_edges else _LEAST_SINGLE_REPAIR, bright=bright, dark=dark)
        corrections = self._lane.buffer("fills", (patches.shape[0], FILLED**2 * SAMPLES), np.int16)
        self._lane.run(step, patches, self._weights(FILLER), proxy, out=corrections)
        self._lane.run(list_steps.Confine(side=FILLED, has_references=False), patches, *[proxy] * 3, out=corrections)
        self._format.correct(self._lane, FILLED, patches, corrections, proxy, planes)

    def trial(self, view: View, blocks: Array, classes: Sequence[str], suspects: Array) -> Trial:
        """Restores the blocks that a mask marks, and changes nothing. `suspects` is a map of likely defects."""
        grid = view.grid_of(blocks, "trial")
        view.estimate(view.dilated(grid))
        step = self.step(has_soft_edges=True, smooths=False)
        corrections = self.corrections(view, grid, classes, step, self._lane.upload("suspects", suspects))

        marked_rows = np.flatnonzero(blocks.any(axis=1))
        top, bottom, across = int(marked_rows[0]), int(marked_rows[-1]) + 1, blocks.shape[1]
        in_band = self._lane.peek(corrections[top * across : bottom * across])
        changed = np.flatnonzero(blocks[top:bottom].ravel() & in_band.view(np.int64).any(axis=1))

        figures = np.zeros((3, bottom - top, _SIDE, across, _SIDE), np.float32)
        figures[:, changed // across, :, changed % across] = _by_position(abs(in_band[changed])) / np.float32(FINE)
        return Trial(_SIDE * top, *figures.reshape(3, -1, across * _SIDE))


def _by_position(changes: Array) -> Array:
    """From a row of corrections' sizes for each block to blocks x the three figures of `Trial` x rows x columns."""
    luma = changes[:, : BLOCK**2].reshape(-1, _SIDE, 2, _SIDE, 2).transpose(2, 4, 0, 1, 3)
    (upper_left, upper_right), (lower_left, lower_right) = np.ascontiguousarray(luma)
    left, right = np.maximum(upper_left, lower_left), np.maximum(upper_right, lower_right)
    upper, lower = np.maximum(upper_left, upper_right), np.maximum(lower_left, lower_right)
    chroma = changes[:, BLOCK**2 :].reshape(-1, 2, _SIDE, _SIDE).max(axis=1)
    largest = np.maximum(np.maximum(left, right), chroma)
    return np.stack([largest, right - left, lower - upper], axis=1)
