"""Repairing a box that someone has drawn around dirt. It depends on nothing but the pictures as they came."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends import open_backend
from at2ff_stream.backends.list_steps import BLOCK, MARGIN
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import dilate
from at2ff_stream.filter.motion import vectors_at
from at2ff_stream.filter.pictures.proxy import ProxyFormat
from at2ff_stream.filter.pictures.view import View

Box = tuple[slice, slice]

_RING = 6  # samples around the box, by which another picture is fitted to this one
_SURROUNDINGS = 32  # samples around that ring, in which motion is searched
_MOST_RING_SAMPLES = 400  # that are compared


class _Window(NamedTuple):
    """Rows and columns of a plane. Beyond the plane's edge its last sample is repeated."""

    rows: Array
    columns: Array

    def of(self, plane: Array) -> Array:
        return _samples(plane, self.rows[:, None], self.columns)

    def widened(self, margin: int) -> "_Window":
        return _Window(*(np.arange(along[0] - margin, along[-1] + 1 + margin) for along in self))


class _Fit(NamedTuple):
    estimate: Array  # of the window
    misfit: float  # the mean difference in the ring


def repair(plane: Array, sides: Sequence[Sequence[Array]], box: Box, out: Array) -> None:
    """`sides` are the pictures before and those after, the nearest first. What they agree with is left as it is."""
    window, is_inside = _window_around(box, plane.shape)
    if is_inside.all() or not is_inside.any():
        return
    own = window.of(plane)
    noise = float(np.median(abs(np.diff(own, axis=1 if own.shape[1] > 1 else 0))))

    fits = []
    for side in sides:
        # A repeat of this picture has its dirt too.
        other = next((other for other in side if not _is_a_repeat(own, window.of(other), is_inside, noise)), None)
        if other is not None:
            fits.append(_fit_to_the_ring(plane, other, window, ~is_inside))
    estimate, misfit = _agreed(fits, 1.5 * noise + own[~is_inside].std() / 3) or (_from_edges(own, is_inside), noise)

    difference = abs(own - estimate) * is_inside
    is_dirt = dilate(difference > max(3 * misfit, difference.max() / 8), 2)
    if out.dtype.kind != "f":
        brightest = max(picture.max() for side in ([plane], *sides) for picture in side)
        estimate = estimate.round().clip(0, brightest)
    out[box][is_dirt[is_inside].reshape(out[box].shape)] = estimate[is_dirt & is_inside]


def _window_around(box: Box, shape: tuple[int, ...]) -> tuple[_Window, Array]:
    """The box with its ring, and a mask of the box within that."""
    box_rows, box_columns = box
    rows = np.arange(max(box_rows.start - _RING, 0), min(box_rows.stop + _RING, shape[0]))
    columns = np.arange(max(box_columns.start - _RING, 0), min(box_columns.stop + _RING, shape[1]))
    in_rows = (rows >= box_rows.start) & (rows < box_rows.stop)
    in_columns = (columns >= box_columns.start) & (columns < box_columns.stop)
    return _Window(rows, columns), np.outer(in_rows, in_columns)


def _samples(plane: Array, y: Array, x: Array) -> Array:
    picked = plane[y.clip(0, plane.shape[0] - 1), x.clip(0, plane.shape[1] - 1)]
    return np.asarray(np.nan_to_num(picked.astype(np.float64), posinf=0, neginf=0))


def _is_a_repeat(own: Array, other: Array, is_inside: Array, noise: float) -> bool:
    return bool(abs(own - other)[is_inside].max() <= max(3 * noise, np.ptp(own) / 8))


def _agreed(fits: Sequence[_Fit], most_misfit: float) -> _Fit | None:
    """The mean of the good fits, with the worst misfit among them."""
    good = [fit for fit in fits if fit.misfit <= most_misfit]
    if not good:
        return None
    return _Fit(np.mean([fit.estimate for fit in good], axis=0), max(fit.misfit for fit in good))


def _fit_to_the_ring(plane: Array, other: Array, window: _Window, is_ring: Array) -> _Fit:
    """The other picture, moved by whichever of the motions nearby suits the ring best, and lit like the ring."""
    ring_rows, ring_columns = np.nonzero(is_ring)
    step = len(ring_rows) // _MOST_RING_SAMPLES + 1
    y, x = window.rows[ring_rows[::step]], window.columns[ring_columns[::step]]

    surroundings = window.widened(_SURROUNDINGS)
    moves = _motions_between(surroundings.of(plane), surroundings.of(other))
    differences = _samples(plane, y, x) - _samples(other, y + moves[:, 1:], x + moves[:, :1])
    offsets = np.median(differences, axis=1)
    misfits = abs(differences - offsets[:, None]).mean(axis=1)
    lengths = np.hypot(*moves.T)
    best = np.lexsort((lengths, misfits * (1 + lengths / 100)))[0]  # the shorter of like moves wins

    across, down = moves[best]
    moved = _Window(window.rows + down, window.columns + across).of(other)
    return _Fit(moved + offsets[best], float(misfits[best]))


def _motions_between(own: Array, other: Array) -> Array:
    """Every motion that a block of one patch has towards the other, and no motion: an x and a y in whole pixels."""
    low, high = np.percentile(own, (2, 98))
    other = other + np.median(own - other)
    in_8_bits = [
        ((patch - low) * (200 / (high - low or 1)) + 28).clip(0, 255).astype(np.uint8) for patch in (own, other)
    ]

    lane = open_backend("host", threads=1).lane((own.shape[0], own.shape[1]), np.uint8)
    proxy_format = ProxyFormat("grey", [own.shape], 255)
    current, reference = (proxy_format.make_proxy(lane, f"proxy {n}", [patch]) for n, patch in enumerate(in_8_bits))
    view = View(lane, own.shape, current, [reference], "one")
    (field,) = view.ask_for_motion(view.inner_blocks())()

    y, x = MARGIN + np.mgrid[: own.shape[0] : BLOCK // 2, : own.shape[1] : BLOCK // 2].reshape(2, -1)
    vectors = vectors_at(field, y, x)
    return np.unique(np.vstack([np.floor(vectors), np.ceil(vectors), [(0, 0)]]).astype(int), axis=0)


def _from_edges(own: Array, is_inside: Array) -> Array:
    """The mean of the nearest sample outside the box in each direction, weighted by nearness."""
    sums, weights = np.zeros(own.shape), np.zeros(own.shape)
    for axis in 0, 1:
        in_box = np.flatnonzero(is_inside.any(axis=1 - axis))
        places = np.indices(own.shape)[axis]
        for edge in in_box[0] - 1, in_box[-1] + 1:
            if 0 <= edge < own.shape[axis]:
                weight = 1 / np.maximum(abs(places - edge), 1)
                sums += weight * own.take([edge], axis)
                weights += weight
    return np.asarray(sums / weights)
