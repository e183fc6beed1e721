"""A picture's repairs as separate marks, each with its place and its look."""

import numpy as np
from scipy.spatial import KDTree

from at2ff_stream.backends.numpy.windows import NEIGHBOURS
from at2ff_stream.backends.samples import Array, distance
from at2ff_stream.filter.cells import GRID, label, pooled
from at2ff_stream.filter.tuning import VETO

CLASSES = 32  # of sign and contrast. Those beside each other are alike
_MOST = 400  # marks of a picture that are looked at, the largest first
_PROBES = (np.mgrid[:12, :12].reshape(2, -1).T + 0.5) / 12  # places that stand for the whole picture


def _stumps(before: Array, after: Array, y: Array, x: Array) -> tuple[Array, Array]:
    """Where these changes cut a piece off something long and as stark. Returns which, and places along the rest."""
    steps = np.array(NEIGHBOURS) @ (1, before.shape[1])
    was, change = before[y, x].astype(np.float32), after[y, x].astype(np.float32) - before[y, x]
    which, places, step = np.arange(len(y)).repeat(len(steps)), y * before.shape[1] + x, np.tile(steps, len(y))
    for far in range(VETO.stump_length, 0, -1):
        values = (after if far > 2 else before).take(places[which] + far * step, mode="clip")  # a repair fades out
        goes_on = np.flatnonzero((values - was[which]) / change[which] < 1 / 3)
        which, step = which[goes_on], step[goes_on]
    return which, places[which] + np.arange(3, VETO.stump_length + 1)[:, None] * step


class Marks:
    """The arrays have a row for each mark."""

    def __init__(self, before: Array, after: Array, level: float, pitch: int) -> None:
        """`pitch` is 2 for a field, whose rows lie that far apart. The planes are contiguous."""
        changed = np.flatnonzero(before != after)
        is_seen = distance(before.take(changed), after.take(changed)) >= int(VETO.least_change * level)
        y, x = np.divmod(changed[is_seen], before.shape[1])
        change = (before[y, x].astype(np.float32) - after[y, x]) / np.float32(level)
        peaks = np.zeros([-(-side // GRID) for side in before.shape], np.float32)
        squares = y // GRID * peaks.shape[1] + x // GRID  # changes in touching ones are one mark
        np.maximum.at(peaks.ravel(), squares, abs(change))
        # Faint changes beside a stark one are its fringe, and would join it to the grain around.
        is_core = peaks > VETO.fringe * pooled(peaks, np.maximum)
        labels, count = label(is_core)
        owners, power = labels.take(squares), change**2
        weights = power, power * abs(change), power * x, power * y * pitch, change * abs(change)
        totals = np.array([np.bincount(owners, w, count + 1)[1:] for w in weights])
        kept, rows = np.argsort(-totals[0], kind="stable")[:_MOST], np.full(count, -1)
        rows[kept] = np.arange(len(kept))
        energy, cubes, across, down, signed = totals[:, kept]

        self.shape, self._level, self._pitch = (before.shape[0] * pitch, before.shape[1]), level, pitch
        self.share = len(kept) / count if count else 1  # of all the marks, that these are
        self.centres = np.column_stack([across / energy, down / energy])  # x and y
        self.tree, self._contrast, self._is_dark = KDTree(self.centres), cubes / energy, signed < 0
        # The logarithms of its contrast and area, so scaled that like ones are within 1.
        self.looks = np.column_stack([np.log2(self._contrast) * np.sign(signed), np.log(energy**3 / cubes**2)])
        self.looks = np.asfortranarray(self.looks, np.float32)
        self.classes = (1.5 * self.looks[:, 0]).astype(int) + CLASSES // 2
        self.squares = np.flatnonzero(is_core)  # all that were changed, by their numbers
        self.owners = rows[labels.flat[self.squares] - 1]  # the row of each of those, or -1
        self.p_path, self.p_stir, self.flies = np.ones(len(kept)), np.ones(len(kept)), np.zeros(len(kept), bool)
        # How much brighter, and how much darker, every neighbouring picture is close to each mark, and to each probe.
        self._stir = np.full((2, len(kept) + len(_PROBES)), np.inf)
        stark = np.flatnonzero((abs(change) > VETO.stump_contrast) & (np.append(-1, rows)[owners] >= 0))
        which, places = _stumps(before, after, y[stark], x[stark])
        self._cuts = rows[owners[stark[which]] - 1], places, level * change[stark[which]]
        self.stumps = np.zeros(len(kept))  # how many of its pixels border on the rest of something that moves

    def compare(self, own: Array, neighbour: Array) -> None:
        """Looks for each mark close by in a neighbouring picture, as a drifting star or a fish's tail would be.

        Both pictures are repaired. A shift of a pixel counts for nothing. The probes tell what chance would give.
        """
        if not (count := len(self.centres)):
            return
        places = (np.r_[self.centres, _PROBES * self.shape[::-1]] / (1, self._pitch)).round().astype(int)
        steps = np.arange(-VETO.stir_radius - 1, VETO.stir_radius + 2)[:, None]
        x, y = ((along + steps).clip(0, side - 1) for along, side in zip(places.T, own.shape[::-1], strict=True))
        indices = y[:, None] * own.shape[1] + x
        mine, theirs = own.take(indices), neighbour.take(indices[1:-1, 1:-1]).astype(np.float32)
        high, low = (pooled(mine, extreme)[1:-1, 1:-1] for extreme in (np.maximum, np.minimum))
        self._stir = np.minimum(self._stir, [(theirs - high).max(axis=(0, 1)), (low - theirs).max(axis=(0, 1))])
        shows = self._stir[self._is_dark.astype(int)] > self._level * self._contrast[:, None] / 2
        rows, places, contrasts = self._cuts
        has_moved = (
            own.take(places, mode="clip").astype(np.float32) - neighbour.take(places, mode="clip")
        ) / contrasts > 1 / 2
        self.stumps = np.maximum(self.stumps, np.bincount(rows, has_moved.mean(axis=0) > 0.4, count))
        self.p_stir = np.where(shows.diagonal(), (shows[:, count:].sum(axis=1) + 0.5) / len(_PROBES), 1)
