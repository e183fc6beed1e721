"""A picture's repairs as separate marks, each with its place and its look."""

import numpy as np
from scipy import ndimage

from at2ff_stream.backends.list_steps import BLOCK
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import pooled
from at2ff_stream.filter.tuning import VETO

GRID = 4  # changes within touching squares of so many pixels are one mark
_MOST = 400  # marks of a picture that are looked at, the largest first
_PROBES = (np.mgrid[:10, :10].reshape(2, -1).T + 0.5) / 10  # places that stand for the whole picture


def _seams(before: Array, after: Array, y: Array, x: Array, level: float) -> Array:
    """Whether each of these changes makes a stark edge at a block's border, where the picture ran on smoothly."""
    step = np.zeros(BLOCK, int)
    step[[0, -1]] = -1, 1
    was, now = (plane[y, x].astype(np.float32) for plane in (before, after))
    found, change = np.zeros(len(y), bool), abs(now - was)
    for down, across in (step[y % BLOCK], 0), (0, step[x % BLOCK]):
        beside = (y + down).clip(0, before.shape[0] - 1), (x + across).clip(0, before.shape[1] - 1)
        found |= np.maximum(abs(before[beside] - was), abs(after[beside] - was)) < change / 3
    return np.asarray(found & (change > VETO.seam[0] * level))


class Marks:
    """The arrays have a row for each mark."""

    def __init__(self, before: Array, after: Array, level: float, pitch: int, allowance: float) -> None:
        """`pitch` is 2 for a field, whose rows lie that far apart. `allowance` scales the chances of the veto."""
        y, x = np.divmod(np.flatnonzero(before != after), before.shape[1])
        change = (before[y, x].astype(np.float32) - after[y, x]) / np.float32(level)
        is_large = abs(change) >= VETO.least_change
        y, x, change = y[is_large], x[is_large], change[is_large]
        peaks = np.zeros([-(-side // GRID) for side in before.shape], np.float32)
        np.maximum.at(peaks, (y // GRID, x // GRID), abs(change))
        # Faint changes beside a stark one are its fringe, and would join it to the grain around.
        is_core = peaks > VETO.fringe * pooled(peaks, np.maximum)
        labels, count = ndimage.label(is_core, np.ones((3, 3)))
        energy, cubes, across, down = (
            np.bincount(labels[y // GRID, x // GRID], change**2 * weights, count + 1)[1:]
            for weights in (1, abs(change), x, y * pitch)
        )
        signs = np.sign(np.bincount(labels[y // GRID, x // GRID], change * abs(change), count + 1)[1:])
        seams = np.bincount(labels[y // GRID, x // GRID], _seams(before, after, y, x, level), count + 1)[1:]
        kept, rows = np.argsort(-energy, kind="stable")[:_MOST], np.full(count, -1)
        rows[kept] = np.arange(len(kept))

        self.shape, self._level, self._pitch = (before.shape[0] * pitch, before.shape[1]), level, pitch
        self.centres = np.column_stack([across / energy, down / energy])[kept]  # x and y
        # Its sign, and the logarithms of its contrast and area, so scaled that like ones are within 1.
        self.looks = np.column_stack([2 * signs, np.log2(cubes / energy), np.log(energy**3 / cubes**2)])[kept]
        self.allowance = allowance
        self.squares = np.flatnonzero(is_core)  # all that were changed, by their numbers
        self.owners = rows[labels.flat[self.squares] - 1]  # the row of each of those, or -1
        self.seams = seams[kept]
        self.on_path, self.flies = np.zeros((2, len(kept)), bool)
        # How much brighter, and how much darker, every neighbouring picture is somewhere close by. It has a column
        # for each mark, and then for each probe.
        self.stir: Array | None = None

    def compare(self, own: Array, neighbour: Array) -> None:
        """Brings `stir` up to date, from two repaired pictures. A shift of a pixel counts for nothing."""
        if not len(self.centres):
            return
        places = np.r_[self.centres, _PROBES * self.shape[::-1]] / (1, self._pitch)
        steps = np.arange(-VETO.stir_radius - 1, VETO.stir_radius + 2)[:, None]
        x, y = (
            (along.round().astype(int) + steps).clip(0, side - 1)
            for along, side in zip(places.T, own.shape[::-1], strict=True)
        )
        indices = y[:, None] * own.shape[1] + x
        mine, theirs = own.take(indices), neighbour.take(indices[1:-1, 1:-1]).astype(np.float32)
        high, low = (
            extreme(extreme(rows[:, :-2], rows[:, 1:-1]), rows[:, 2:])
            for extreme in (np.maximum, np.minimum)
            for rows in [extreme(extreme(mine[:-2], mine[1:-1]), mine[2:])]
        )
        found = np.array([(theirs - high).max(axis=(0, 1)), (low - theirs).max(axis=(0, 1))]) / self._level
        self.stir = found if self.stir is None else np.minimum(self.stir, found)
