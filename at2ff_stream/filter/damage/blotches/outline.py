"""Growing a seed into its whole shape, against the references as the ring around the shape aligns them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.list_steps import BLOCK, MARGIN
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import GRID, dilate, label
from at2ff_stream.filter.damage.blotches.seeds import LEAST_AREA, LEAST_CONTRAST, Seed
from at2ff_stream.filter.motion import vectors_at
from at2ff_stream.filter.pictures.view import View

_LARGEST = 260  # pixels across
_AROUND = 2 * BLOCK  # pixels around a shape that its box takes in
_INSET = 4  # pixels by which a moved box keeps inside the proxy
_MOST_RING_PIXELS = 300  # that are compared
_LARGEST_NUDGE = 3  # pixels by which a ring's motion may differ from that of its best block
_COST_OF_A_PIXEL = 0.02  # of motion, in levels of misfit
_ROUNDS = 3


class Box(NamedTuple):
    """Whole blocks of the proxy."""

    rows: slice
    columns: slice

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start

    def mask_of(self, y: Array, x: Array) -> Array:
        """A mask over the box of those pixels of the proxy. Any that lie outside it count as on its edge."""
        height, width = self.shape
        mask = np.zeros(self.shape, bool)
        mask[(y - self.rows.start).clip(0, height - 1), (x - self.columns.start).clip(0, width - 1)] = True
        return mask

    def pixels_of(self, mask: Array) -> tuple[Array, Array]:
        """The reverse of `mask_of`."""
        y, x = np.nonzero(mask)
        return y + self.rows.start, x + self.columns.start


class Aligned(NamedTuple):
    """A box of a picture, beside that of each reference."""

    box: Box
    vectors: Array  # an x and a y to each reference, in quarters of a pixel
    offsets: Array  # by which each reference is darker
    lumas: Array  # the box of the picture, and of each reference once it is moved and lit like it
    range: tuple[int, int]  # of the samples in those boxes, before any was lit


class Shape(NamedTuple):
    aligned: Aligned
    sign: int
    mask: Array  # over the box
    level: float  # its usual brightness, times its sign


def box_around(y: Array, x: Array, picture_shape: tuple[int, ...]) -> Box:
    """The box around those pixels of the proxy."""
    sides = []
    for along, length in zip((y, x), picture_shape, strict=True):
        start = max(int(along.min()) - _AROUND, MARGIN)
        stop = min(int(along.max()) + _AROUND, MARGIN + length)
        sides.append(slice(start // BLOCK * BLOCK, -(-stop // BLOCK) * BLOCK))
    return Box(*sides)


def grow(seed: Seed, view: View, motion: Sequence[Array]) -> Shape | None:
    """The box grows with the shape. `motion` has each reference's field, which must be searched around the seed."""
    down, across = np.indices((GRID, GRID)).reshape(2, -1, 1)
    y, x = seed_y, seed_x = (GRID * seed.y + down).ravel(), (GRID * seed.x + across).ravel()
    for _ in range(_ROUNDS):
        if max(np.ptp(y), np.ptp(x)) > _LARGEST:
            return None
        box = box_around(y, x, view.shape)
        so_far = box.mask_of(y, x)
        aligned = _align(view, motion, box, so_far)
        mask, level = _outline(seed.sign * aligned.lumas, box.mask_of(seed_y, seed_x))
        if np.count_nonzero(mask) < LEAST_AREA * GRID**2 / 2:
            return None
        y, x = box.pixels_of(mask)
        if np.count_nonzero(mask & ~dilate(so_far, 4)) < len(y) / 20:
            break
    return Shape(aligned, seed.sign, mask, level)


def _align(view: View, motion: Sequence[Array], box: Box, shape: Array) -> Aligned:
    own, *references = view.host_lumas
    half_size = shape[::2, ::2]
    ring = np.argwhere(dilate(half_size, 8) & ~dilate(half_size, 2))
    y, x = (2 * (ring if len(ring) else np.zeros((1, 2), int)) + (box.rows.start, box.columns.start)).T

    height, width = box.shape
    corner = np.array([box.columns.start, box.rows.start])
    least, most = _INSET - corner, own.shape[::-1] - corner - (width, height) - _INSET - 1
    vectors, offsets, lumas = [], [], [own[box].astype(np.int16)]
    for reference, field in zip(references, motion, strict=True):
        vector = _motion_of_the_ring(own, reference, y, x, field).clip(least, most)
        across, down = vector.round().astype(int)
        offset = round(np.median(own[y, x] - reference[y + down, x + across].astype(np.int16)))
        moved = reference[box.rows.start + down :, box.columns.start + across :][:height, :width]
        vectors.append((4 * vector).round())
        offsets.append(offset)
        lumas.append(moved.astype(np.int16) + offset)
    unlit = np.array(lumas) - np.array([0, *offsets])[:, None, None]
    return Aligned(
        box, np.array(vectors, int), np.array(offsets), np.array(lumas), (int(unlit.min()), int(unlit.max()))
    )


def _motion_of_the_ring(own: Array, reference: Array, y: Array, x: Array, field: Array) -> Array:
    """The one motion that suits all these pixels best: the best that their blocks have, fitted more closely."""
    step = len(y) // _MOST_RING_PIXELS + 1
    y, x = y[::step], x[::step]
    of_blocks = vectors_at(field, y, x).round().astype(int).tolist()
    candidates = np.array(sorted({(0, 0), *map(tuple, of_blocks)}))
    best = candidates[_misfits(own, reference, y, x, candidates).argmin()]

    nudges = np.arange(-_LARGEST_NUDGE, _LARGEST_NUDGE + 1)
    nearby = best + np.stack(np.meshgrid(nudges, nudges), axis=-1)
    misfits = _misfits(own, reference, y, x, nearby.reshape(-1, 2)).reshape(len(nudges), -1)
    row, column = np.unravel_index(misfits.argmin(), misfits.shape)
    fraction = _fraction_to_the_least(misfits[row], int(column)), _fraction_to_the_least(misfits[:, column], int(row))
    return np.asarray(nearby[row, column] + fraction)


def _misfits(own: Array, reference: Array, y: Array, x: Array, moves: Array) -> Array:
    """How far these pixels differ from the reference's after each move, whatever their light. Short moves are liked."""
    height, width = own.shape
    rows, columns = (y + moves[:, 1:]).clip(0, height - 1), (x + moves[:, :1]).clip(0, width - 1)
    differences = reference.take(rows * width + columns) - own[y, x].astype(np.float32)
    differences -= differences.clip(-LEAST_CONTRAST, LEAST_CONTRAST).mean(axis=1, keepdims=True)
    misfits = np.minimum(abs(differences), 2 * LEAST_CONTRAST).mean(axis=1)
    return np.asarray(misfits + _COST_OF_A_PIXEL * np.hypot(*moves.T))


def _fraction_to_the_least(misfits: Array, at: int) -> float:
    """From the lowest of a row of misfits to the tip of the V through it and its neighbours."""
    if not 0 < at < len(misfits) - 1:
        return 0
    before, lowest, after = misfits[at - 1 : at + 2].tolist()
    return float((before - after) / max(2 * (max(before, after) - lowest), 1e-6))


def _outline(lumas: Array, is_seed: Array) -> tuple[Array, float]:
    """The mask of a light blotch in the first of these pictures, and its level."""
    own, excess = lumas[0], lumas[0] - lumas[1:]
    over_both, from_either = excess.min(axis=0), abs(excess).max(axis=0)
    is_core = is_seed & (over_both > max(LEAST_CONTRAST, over_both[is_seed].max() / 2))
    if not is_core.any():
        return is_core, 0
    level = float(np.median(own[is_core]))
    covers_the_ground = over_both > np.maximum(LEAST_CONTRAST / 2, (level - own) / 2)
    tolerance = 4 + 2 * np.median(abs(own[is_core] - level))
    has_its_level = (abs(own - level) < tolerance) & (from_either > LEAST_CONTRAST)

    labels, count = label(covers_the_ground | has_its_level)
    touches_the_core = np.bincount(labels[is_core], minlength=count + 1) > 0
    return _with_holes_filled(touches_the_core[labels]), level


def _with_holes_filled(mask: Array) -> Array:
    """As SciPy's `binary_fill_holes`, which takes several times as long."""
    from scipy import ndimage  # it takes a while to load

    grounds, _ = ndimage.label(np.pad(~mask, 1, constant_values=True))
    return np.asarray(grounds[1:-1, 1:-1] != grounds[0, 0])
