"""A picture's repairs as separate marks, each with its place and its look.

The parameters were chosen on the training's clips and films, and on the benchmark's small things.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from at2ff_stream.backends.samples import Array, distance
from at2ff_stream.filter.cells import GRID, label, neighbour_offsets, pool_3x3
from at2ff_stream.filter.damage.stencils import Stencil, stencil_at

CLASSES = 32  # of sign and contrast. Marks of neighbouring classes are alike
_MOST_MARKS = 400  # of a picture that are looked at, the largest first
_LEAST_CHANGE = 6  # levels, for a repair to be looked at
_FRINGE = 0.4  # of the starkest change beside it
_STUMP_CONTRAST = 40  # levels, of a repair that may have cut a piece off the subject
_STUMP_LENGTH = 10  # pixels
_MOST_STENCILS, _LEAST_AREA_FOR_A_STENCIL = 3, 15
_COARSE = 8  # pixels between the samples in which a huge blotch is looked for
_HUGE_SHARE, _HUGE_AREA, _HUGE_CONTRAST = 0.01, 1500, 60  # of the picture; pixels; levels
_NEARBY = 8  # pixels within which a mark is sought in the neighbouring pictures
_PROBES = (np.mgrid[:12, :12].reshape(2, -1).T + 0.5) / 12  # places that stand for the whole picture


class _Changes(NamedTuple):
    """The pixels that were repaired by a visible amount."""

    y: Array
    x: Array
    sizes: Array  # in levels, and positive where something light was removed


class _Cuts(NamedTuple):
    """The places where a repair has cut a piece off something long. The arrays have an entry for each."""

    marks: Array  # the row of the mark
    places: Array  # several pixels along the rest of the thing, by their numbers in the plane
    contrasts: Array


class _Surroundings(NamedTuple):
    """A window around each mark and each probe. The arrays are rows x columns x windows."""

    pixels: Array  # by their numbers in the plane
    # The range of the repaired picture within one pixel of each, so that a shift of one pixel counts for nothing.
    low: Array
    high: Array


class Marks:
    """The arrays have a row for each mark."""

    def __init__(self, before: Array, after: Array, certain: Array | None, level: float, row_step: int) -> None:
        """Repairs within the mask `certain` make no marks. `row_step` is 2 for a field, whose rows lie so far apart."""
        before = np.ascontiguousarray(before if certain is None else np.where(certain, after, before))
        self.share_certain = 0 if certain is None else np.count_nonzero(certain) / before.size
        self._level = level
        self._row_step = row_step
        self.shape = before.shape[0] * row_step, before.shape[1]
        changes = _visible_changes(before, after, level)
        self._labels, count = _label_squares(changes, before.shape)
        owners = self._labels[changes.y // GRID, changes.x // GRID]

        def by_label(weights: Array) -> Array:
            return np.bincount(owners, weights, count + 1)[1:]

        power = changes.sizes**2
        all_energies = by_label(power)
        kept = np.argsort(-all_energies, kind="stable")[:_MOST_MARKS]
        self.share_changed = len(changes.y) / before.size  # visibly
        self.share_kept = len(kept) / count if count else 1
        self._row_of_label = np.full(count + 1, -1)
        self._row_of_label[kept + 1] = np.arange(len(kept))

        energies, cubes = all_energies[kept], by_label(power * abs(changes.sizes))[kept]
        signs = np.sign(by_label(changes.sizes * abs(changes.sizes))[kept])
        moments = np.column_stack([by_label(power * changes.x)[kept], by_label(power * changes.y * row_step)[kept]])
        self.centres = moments / energies[:, None]  # x and y
        self.tree = KDTree(self.centres)
        self._contrasts, self._is_dark = cubes / energies, signs < 0
        # The logarithms of its contrast and its area, so scaled that those of like marks differ by under 1.
        looks = np.column_stack([np.log2(self._contrasts) * signs, np.log(energies**3 / cubes**2)])
        self.looks = np.asfortranarray(looks, np.float32)
        self.classes = (1.5 * self.looks[:, 0]).astype(int) + CLASSES // 2

        self.stencils = self._stencils(before, energies**3 / cubes**2)  # by the mark's row

        # What the tests have found so far. A p-value is how often damage would do as well by chance.
        self.p_on_a_path = np.ones(len(kept))
        self.p_seen_nearby = np.ones(len(kept))
        self.flies = np.zeros(len(kept), bool)  # on a path, and fast
        self.stump_widths = np.zeros(len(kept))  # how many of its pixels border on the rest of something that moves
        # How much brighter, and how much darker, every neighbouring picture is close to each mark and to each probe.
        self._excess_nearby = np.full((2, len(kept) + len(_PROBES)), np.inf)
        self._surroundings: _Surroundings | None = None  # made for the first neighbour, and kept for the second
        self._differences: list[Array] = []  # of the whole picture from each neighbouring one, coarsely
        self._cuts = _find_cuts(before, after, changes, self._row_of_label[owners], level)

    def __len__(self) -> int:
        return len(self.centres)

    def _stencils(self, before: Array, areas: Array) -> dict[int, Stencil]:
        """The shapes of the largest marks, where they are distinctive."""
        rows = np.flatnonzero((areas > _LEAST_AREA_FOR_A_STENCIL) & (self._contrasts > _STUMP_CONTRAST))[
            :_MOST_STENCILS
        ]
        places = (self.centres[rows] / (1, self._row_step)).round().astype(int).tolist()
        stencils = (stencil_at(before, y, x, self._level) for x, y in places)
        return {row: stencil for row, stencil in zip(rows.tolist(), stencils, strict=True) if stencil}

    def squares_of(self, is_chosen: Array) -> Array:
        """A mask of the squares of GRID x GRID pixels that the chosen marks cover."""
        return np.asarray(np.append(is_chosen, False)[self._row_of_label].take(self._labels))

    def compare(self, own: Array, neighbour: Array) -> None:
        """Tests the marks against a neighbouring picture. Both pictures are repaired."""
        difference = own[::_COARSE, ::_COARSE].astype(np.float32) - neighbour[::_COARSE, ::_COARSE]
        self._differences.append((difference - np.median(difference[::4, ::4])) / self._level)
        if len(self):
            self._seek_nearby(own, neighbour)
            self._measure_stumps(own, neighbour)

    @property
    def has_huge_blotch_left(self) -> bool:
        """Whether a large stark patch is still there after the repairs, where both neighbouring pictures agree."""
        if len(self._differences) < 2:
            return False
        first, second = self._differences
        is_stark = (abs(first + second) > 2 * _HUGE_CONTRAST) & (abs(first - second) < _HUGE_CONTRAST / 3)
        least = max(_HUGE_SHARE * is_stark.size, _HUGE_AREA / _COARSE**2)
        if np.count_nonzero(is_stark) < least:
            return False
        patches, _ = label(is_stark)
        return bool(np.bincount(patches[is_stark]).max() >= least)

    def _seek_nearby(self, own: Array, neighbour: Array) -> None:
        """A drifting star or a fish's tail is seen close by. The probes tell how often chance would give that."""
        if self._surroundings is None:
            self._surroundings = self._surroundings_in(own)
            pixels, low, high = self._surroundings
        else:
            pixels, low, high = self._surroundings
            self._surroundings = None  # they are large, and a picture has only two neighbours
        theirs = neighbour.take(pixels).astype(np.float32)
        brighter, darker = (theirs - high).max(axis=(0, 1)), (low - theirs).max(axis=(0, 1))
        self._excess_nearby = np.minimum(self._excess_nearby, [brighter, darker])

        # For each mark: whether its like is seen at each mark's place, and at each probe.
        is_seen = self._excess_nearby[self._is_dark.astype(int)] > self._level * self._contrasts[:, None] / 2
        by_chance = (is_seen[:, len(self) :].sum(axis=1) + 0.5) / len(_PROBES)
        self.p_seen_nearby = np.where(is_seen.diagonal(), by_chance, 1)

    def _surroundings_in(self, own: Array) -> _Surroundings:
        places = (np.r_[self.centres, _PROBES * self.shape[::-1]] / (1, self._row_step)).round().astype(int)
        steps = np.arange(-_NEARBY - 1, _NEARBY + 2)[:, None]
        x = (places[:, 0] + steps).clip(0, own.shape[1] - 1)
        y = (places[:, 1] + steps).clip(0, own.shape[0] - 1)
        pixels = y[:, None] * own.shape[1] + x
        samples = own.take(pixels)
        low, high = (pool_3x3(samples, extreme)[1:-1, 1:-1] for extreme in (np.minimum, np.maximum))
        return _Surroundings(np.ascontiguousarray(pixels[1:-1, 1:-1]), low, high)

    def _measure_stumps(self, own: Array, neighbour: Array) -> None:
        """The rest of a limb has moved too, while the thing that dirt lies beside need not have."""
        cuts = self._cuts
        change = own.take(cuts.places, mode="clip").astype(np.float32) - neighbour.take(cuts.places, mode="clip")
        has_moved = (change / cuts.contrasts > 1 / 2).mean(axis=0) > 0.4
        self.stump_widths = np.maximum(self.stump_widths, np.bincount(cuts.marks, has_moved, len(self)))


def _visible_changes(before: Array, after: Array, level: float) -> _Changes:
    changed = np.flatnonzero(before != after)
    is_visible = distance(before.take(changed), after.take(changed)) >= int(_LEAST_CHANGE * level)
    y, x = np.divmod(changed[is_visible], before.shape[1])
    return _Changes(y, x, (before[y, x].astype(np.float32) - after[y, x]) / np.float32(level))


def _label_squares(changes: _Changes, shape: tuple[int, ...]) -> tuple[Array, int]:
    """Changes in touching squares are one mark. But faint ones beside a stark one would join it to the grain around."""
    peaks = np.zeros([-(-side // GRID) for side in shape], np.float32)
    np.maximum.at(peaks.ravel(), changes.y // GRID * peaks.shape[1] + changes.x // GRID, abs(changes.sizes))
    return label(peaks > _FRINGE * pool_3x3(peaks, np.maximum))


def _find_cuts(before: Array, after: Array, changes: _Changes, marks: Array, level: float) -> _Cuts:
    """Follows each stark change in all eight directions, for as long as the picture goes on as the change began."""
    stark = np.flatnonzero((abs(changes.sizes) > _STUMP_CONTRAST) & (marks >= 0))
    starts = changes.y[stark] * before.shape[1] + changes.x[stark]
    was = before.take(starts).astype(np.float32)
    repair = after.take(starts).astype(np.float32) - was

    directions = neighbour_offsets(before.shape[1])
    rays, steps = np.arange(len(stark)).repeat(len(directions)), np.tile(directions, len(stark))
    for length in range(_STUMP_LENGTH, 0, -1):
        plane = after if length > 2 else before  # a repair fades out over its first pixels
        values = plane.take(starts[rays] + length * steps, mode="clip")
        goes_on = np.flatnonzero((values - was[rays]) / repair[rays] < 1 / 3)
        rays, steps = rays[goes_on], steps[goes_on]
    places = starts[rays] + np.arange(3, _STUMP_LENGTH + 1)[:, None] * steps
    return _Cuts(marks[stark[rays]], places, level * changes.sizes[stark[rays]])
