"""Blotches and hairs too large for the restorer: closed shapes in one picture, with nothing like them in the next."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.list_steps import BLOCK, MARGIN
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import GRID, grown, label
from at2ff_stream.filter.evidence.seeds import Thumbnails
from at2ff_stream.filter.networks.view import View
from at2ff_stream.filter.tuning import BLOTCHES

_SEEDS = 24, 3  # that are grown in a picture: of all, and of the plain ones
_INSET = 4  # of the proxy: a block that has moved keeps so far inside it
Box = tuple[slice, slice]


@dataclass(frozen=True, eq=False)
class Blotch:
    box: Box  # whole blocks of the proxy
    vectors: Array  # x and y to each reference, in quarters of a pixel
    offsets: Array  # by which each is darker
    mask: Array  # over the box, as `list_steps.Infill` takes it
    is_sure: bool  # if not, the veto has a say
    is_plain: bool  # whether it could hardly be anything else


class Blotches(NamedTuple):
    """Of one picture."""

    found: list[Blotch]
    lookalikes: float = 0  # the plain shapes that had only moved, or were streaks


def _match(own: Array, other: Array, y: Array, x: Array, centre: Array, reach: int) -> Array:
    """The x and y, near `centre`, by which these points of `own` are found in `other`, whatever its light."""
    step, moves = len(y) // 300 + 1, np.arange(-reach, reach + 1)
    y, x = y[::step], x[::step]
    rows, columns = (
        (along + middle + moves[:, None]).clip(0, side - 1)
        for along, middle, side in zip((y, x), centre[::-1], own.shape, strict=True)
    )
    changes = other.take(rows[:, None] * other.shape[1] + columns) - own[y, x].astype(np.float32)
    changes -= changes.clip(-BLOTCHES.least, BLOTCHES.least).mean(axis=2, keepdims=True)
    costs = np.minimum(abs(changes), 2 * BLOTCHES.least).mean(axis=2) + 0.02 * np.hypot(moves[:, None], moves)
    row, column = np.unravel_index(costs.argmin(), costs.shape)
    fine = [
        (line[at - 1] - line[at + 1]) / max(2 * (max(line[at - 1], line[at + 1]) - line[at]), 1e-6)
        if 0 < at < 2 * reach
        else 0
        for line, at in ((costs[row], column), (costs[:, column], row))
    ]
    return np.asarray(centre + moves[[column, row]] + fine)


class _Search:
    def __init__(self, view: View, small: Thumbnails) -> None:
        self._view, self._small, self.lookalikes = view, small, 0.0

    def _box(self, y: Array, x: Array) -> Box:
        margin = 2 * BLOCK
        rows, columns = (
            slice(
                max(int(along.min()) - margin, MARGIN) // BLOCK * BLOCK,
                -(-min(int(along.max()) + margin, MARGIN + side) // BLOCK) * BLOCK,
            )
            for along, side in zip((y, x), self._view.shape, strict=True)
        )
        return rows, columns

    def _aligned(self, box: Box, shape: Array) -> tuple[Array, Array, Array]:
        """The vectors and offsets of the references, by the ring around a shape; and the box of each picture."""
        own, *others = self._view.lumas
        y, x = np.nonzero(grown(shape[::2, ::2], 8) & ~grown(shape[::2, ::2], 2))
        y, x = (
            2 * (along if len(along) else np.zeros(1, int)) + side.start
            for along, side in zip((y, x), box, strict=True)
        )
        corner, end = np.array([box[1].start, box[0].start]), np.array([box[1].stop, box[0].stop])
        vectors, offsets, pictures = [], [], [own[box].astype(np.int16)]
        for other, small in zip(others, self._small.all[1:], strict=True):
            rough = GRID * _match(self._small.all[0], small, y // GRID, x // GRID, np.zeros(2, int), 6)
            vector = _match(own, other, y, x, rough.round().astype(int), 3).clip(
                _INSET - corner, own.shape[::-1] - end - _INSET - 1
            )
            across, down = vector.round().astype(int)
            vectors.append((4 * vector).round())
            offsets.append(round(np.median(own[y, x] - other[y + down, x + across].astype(np.int16))))
            pictures.append(
                other[box[0].start + down :, box[1].start + across :][: len(shape), : shape.shape[1]].astype(np.int16)
                + offsets[-1]
            )
        return np.array(vectors, int), np.array(offsets), np.array(pictures)

    def blotch(self, sign: int, y: Array, x: Array) -> Blotch | None:
        """Grows a seed into its whole shape, in a box that grows with it."""
        corners = np.indices((GRID, GRID)).reshape(2, -1, 1)
        y, x = seed = [(GRID * along + corner).ravel() for along, corner in zip((y, x), corners, strict=True)]
        for _ in range(3):
            box = self._box(y, x)
            if max(np.ptp(y), np.ptp(x)) > BLOTCHES.largest:
                return None
            shape, is_seed = np.zeros((2, *self._view.lumas[0][box].shape), bool)
            shape[y - box[0].start, x - box[1].start] = True
            inside = [along - side.start for along, side in zip(seed, box, strict=True)]
            is_seed[tuple(along.clip(0, side - 1) for along, side in zip(inside, shape.shape, strict=True))] = True
            vectors, offsets, pictures = self._aligned(box, shape)
            whole, level = _outline(sign * pictures, is_seed)
            if np.count_nonzero(whole) < BLOTCHES.smallest * GRID**2 / 2:
                return None
            y, x = (along + side.start for along, side in zip(np.nonzero(whole), box, strict=True))
            if np.count_nonzero(whole & ~grown(shape, 4)) < len(y) / 20:
                break
        verdict = self._judged(box, sign, sign * pictures, whole, level)
        return verdict and Blotch(box, vectors, offsets, *verdict)

    def _judged(
        self, box: Box, sign: int, pictures: Array, shape: Array, level: float
    ) -> tuple[Array, bool, bool] | None:
        """The mask of a blotch, whether it is sure, and whether it is plain. In `pictures` it is light."""
        own, excess, hole = pictures[0], pictures[0] - pictures[1:], grown(shape, 2)
        ring, contrast = grown(hole, 3) & ~hole, float(np.median(excess.max(axis=0)[shape]))
        if not ring.any() or contrast < BLOTCHES.least:
            return None
        only_here = np.mean(excess.min(axis=0)[shape] > contrast / 3)
        goes_on = np.mean(own[ring] > level - contrast / 3)
        either, both = np.mean(np.sort(abs(excess[:, ring]), axis=0) < contrast / 4, axis=1)
        unevenness = np.median(abs(own[shape] - level)) / contrast / BLOTCHES.uneven
        is_calm = either > BLOTCHES.agrees[0] and both > BLOTCHES.agrees[1] / (1 + (unevenness < 0.5))
        is_new = only_here > BLOTCHES.only_here[self._view.which != "either side"]
        if not (is_calm and is_new and goes_on < 2 * BLOTCHES.goes_on):
            return None

        # Something small that flies draws a straight streak, and a glow fades outwards. A hair is curled.
        y, x = (along + side.start for along, side in zip(np.nonzero(shape), box, strict=True))
        narrow, wide = np.sqrt(np.linalg.eigvalsh(np.cov(y, x)).clip(0) + 1 / 12)
        is_curled = len(y) < BLOTCHES.curled * 4 * math.pi * narrow * wide
        is_streak = not is_curled and (wide > 3 * narrow or (unevenness > 1 and narrow < 6))
        is_large = both > BLOTCHES.agrees[1] and max(np.ptp(y), np.ptp(x)) >= BLOTCHES.shortest
        is_plain = (
            is_large
            and only_here > BLOTCHES.only_here[1]
            and goes_on < BLOTCHES.goes_on
            and contrast > 2 * BLOTCHES.least
        )
        has_moved = self._small.has_moved(sign, level, contrast, y, x)
        self.lookalikes += is_plain * (1 if has_moved else 0.5 * (is_streak and unevenness > 1))
        if has_moved:
            return None
        is_sure = is_large and not is_streak
        return (
            _mask(pictures, hole, ring, contrast),
            bool(is_sure),
            bool(is_sure and is_plain and (is_curled or unevenness < 1)),
        )


def _mask(pictures: Array, hole: Array, ring: Array, contrast: float) -> Array:
    """Where the references differ, one has its own blotch or is matched wrongly. The one like the ring counts."""
    own, ground = pictures[0], np.median(pictures[1:, ring])
    first, second = (abs(one - ground) + abs(own - one)[ring].mean() for one in pictures[1:])
    labels, count = label(grown(abs(pictures[1] - pictures[2]) > contrast / 2, 1) & hole)
    leans = np.bincount(labels.ravel(), (first - second).ravel(), count + 1)
    return np.asarray(hole * np.where(labels == 0, 128, np.where(leans[labels] > 0, 255, 1)), np.uint8)


def _outline(pictures: Array, is_seed: Array) -> tuple[Array, float]:
    """Of a light blotch in the first picture, and its level."""
    from scipy import ndimage

    own, excess = pictures[0], pictures[0] - pictures[1:]
    least, most = excess.min(axis=0), abs(excess).max(axis=0)
    if not (core := is_seed & (least > max(BLOTCHES.least, least[is_seed].max() / 2))).any():
        return core, 0
    level = float(np.median(own[core]))
    is_covered = least > np.maximum(BLOTCHES.least / 2, (level - own) / 2)
    is_level = (abs(own - level) < 4 + 2 * np.median(abs(own[core] - level))) & (most > BLOTCHES.least)
    labels, count = label(is_covered | is_level)
    return ndimage.binary_fill_holes((np.bincount(labels[core], minlength=count + 1) > 0)[labels]), level


def find(view: View, only_plain: bool) -> Blotches:
    """With `only_plain`, it takes far less time, and finds most of those that would have a vote."""
    if len(view.references) < 2:
        return Blotches([])
    small, found = Thumbnails(view), list[Blotch]()
    search, taken = _Search(view, small), np.zeros(small.all[0].shape, bool)
    free = (seed for seed in small.seeds(only_plain) if taken[seed.y, seed.x].mean() < 0.5)
    for seed in itertools.islice(free, _SEEDS[only_plain]):
        if blotch := search.blotch(*seed):
            found.append(blotch)
            rows, columns = (slice(side.start // GRID, side.stop // GRID) for side in blotch.box)
            taken[rows, columns] |= blotch.mask[2::GRID, 2::GRID] > 0
    return Blotches(found, search.lookalikes)
