"""The motion between two estimates. `BlockMatch` finds it on small proxies, and these prepare, refine and apply it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from at2ff_stream.backends.list_steps import BLOCK, MARGIN
from at2ff_stream.backends.noise_steps import (
    FIELD_STEP,
    SIDE,
    SUBPIXELS,
    PaddedPlane,
    RefineMotion,
    SearchProxy,
    whole_parts,
)
from at2ff_stream.backends.numpy.noise.load import fill_mirrored, square_means
from at2ff_stream.backends.numpy.proxy import split, squares
from at2ff_stream.backends.numpy.windows import narrow
from at2ff_stream.backends.samples import Array

_WINDOW = 16  # half-size pixels, over which a vector is refined
_PER_HALF_SIZE_PIXEL = 2 * SUBPIXELS


def search_proxy(step: SearchProxy, estimate: Array, *, out: Array) -> None:
    luma = step.geometry.planes[0]
    means = square_means(luma.samples(estimate), luma.width, luma.height, factor=2)
    fill_mirrored(split(out)[0], narrow((means - step.black) / step.level, out.dtype), MARGIN)


def refine_motion(step: RefineMotion, vectors: Array, estimate: Array, reference: Array, *, out: Array) -> None:
    luma = step.geometry.planes[0]
    places = np.indices((out.shape[1] // 2, len(out))).T
    x, y = np.moveaxis(places // 2, -1, 0)  # in quarters of the proxy's blocks
    block = y // 2 * whole_parts(luma.width, 2 * BLOCK) + x // 2
    found = 2 * vectors.reshape(-1, 4, 2)[block, y % 2 * 2 + x % 2]  # in quarters of a half-size pixel

    corners, whole = SIDE * places + SIDE // 2, (found + 2) >> 2
    own, other = luma.samples(estimate), luma.samples(reference)
    is_inside = ((corners + whole >= 1) & (corners + whole + _WINDOW < other.shape[::-1])).all(axis=-1)
    windows = squares(own, corners[is_inside], _WINDOW)
    others = squares(other, (corners + whole)[is_inside] - 1, _WINDOW + 2)
    moves = _lucas_kanade(step, windows.astype(float), others.astype(float), (found / 4 - whole)[is_inside])

    field = found * (_PER_HALF_SIZE_PIXEL // 4)
    field[is_inside] += np.floor(moves.clip(-1, 1) * _PER_HALF_SIZE_PIXEL + 0.5).astype(int)
    out[...] = field.reshape(out.shape)


def _lucas_kanade(step: RefineMotion, windows: Array, others: Array, fractions: Array) -> Array:
    """One step of Lucas and Kanade's method, from `fractions` of a pixel on. `others` have a border of one sample."""
    slopes = np.stack([others[:, 1:-1, 2:] - others[:, 1:-1, :-2], others[:, 2:, 1:-1] - others[:, :-2, 1:-1]], axis=1)
    differences = 2 * (windows - others[:, 1:-1, 1:-1]) - np.einsum("ni,niyx->nyx", fractions, slopes)
    restraint = step.stiffness * (differences**2).sum(axis=(1, 2)) + 1e-3 * step.level**2
    (across, both), (_, down) = np.einsum("niyx,njyx->ijn", slopes, slopes) + np.eye(2)[..., None] * restraint
    pull_x, pull_y = np.einsum("niyx,nyx->in", slopes, differences)
    determinant = np.maximum(across * down - both**2, 1e-4 * (across + down) ** 2)
    return np.stack([down * pull_x - both * pull_y, across * pull_y - both * pull_x] / determinant, axis=1)


@dataclass(frozen=True)
class MovedBlocks:
    """Blocks of a reference, wherever their motion has taken them."""

    samples: Array
    nearest: Array  # the x and y of the reference's own block that holds each one's middle
    speed: Array  # pixels across and down, added up


def moved_blocks(plane: PaddedPlane, reference: Array, field: Array, taps: Array, corners: Array) -> MovedBlocks:
    vectors, shifts = field.reshape(len(field), -1, 2), np.array([plane.shift_x, plane.shift_y])
    squares_in_field = ((corners - SIDE // 2).clip(0) << shifts) // FIELD_STEP
    x, y = np.moveaxis(np.minimum(squares_in_field, np.subtract(vectors.shape[1::-1], 1)), -1, 0)
    motion = vectors[y, x] >> shifts

    last = SIDE * np.subtract(plane.blocks[::-1], 1) - 2
    whole, phases = np.divmod((SUBPIXELS * corners + motion).clip(SUBPIXELS, SUBPIXELS * last), SUBPIXELS)
    windows = squares(plane.samples(reference), whole - 1, SIDE + 3)
    across = np.einsum("...yxt,...t->...yx", sliding_window_view(windows, 4, axis=-1), taps[phases[..., 0]])
    samples = np.einsum("...yxt,...t->...yx", sliding_window_view(across, 4, axis=-2), taps[phases[..., 1]])
    return MovedBlocks(samples, (whole + SIDE // 2) // SIDE, abs(motion).sum(axis=-1) / SUBPIXELS)
