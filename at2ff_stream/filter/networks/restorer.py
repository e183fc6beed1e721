"""Running the restorer over the marked blocks of a frame, and around single sites."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.chain import Link, Row
from at2ff_stream.backends.list_steps import BLOCK, MARGIN, SAMPLES, Blend
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import pooled
from at2ff_stream.filter.networks.network import RESTORER, RESTORER_HALO, Network, features_row
from at2ff_stream.filter.networks.proxy import Format
from at2ff_stream.filter.networks.view import View, as_list, mark_squares
from at2ff_stream.filter.tuning import PER_DOUBLING, RESTORING
from at2ff_stream.settings.fields import Settings

_POSITIONS_AT_ONCE = 50_000  # bounds the memory of a backend that keeps whole tensors
_HALO = 2 * RESTORER_HALO  # pixels
_Batch = tuple[Array, Plane, list[Link]]  # the patches' corners, those on the lane, and a chain to their corrections


class Cover(NamedTuple):
    """What the restorer is to go over."""

    squares: list[tuple[int, Array]]  # a side in pixels, with the corners of squares that do not overlap
    blocks: Array  # that they and their halos touch


def tiles(blocks: Array) -> Iterator[tuple[int, Array]]:
    """Covers the marked blocks exactly, with squares as large as will fit, since each pays for a halo."""
    left = blocks[MARGIN // BLOCK :, MARGIN // BLOCK :].copy()
    for size in 4, 2, 1:  # a larger tile's tensors would not fit in 1 MB of cache
        rows, columns = left.shape[0] // size, left.shape[1] // size
        whole = left[: rows * size, : columns * size]
        full = whole.reshape(rows, size, columns, size).all(axis=(1, 3))
        if full.any():
            whole &= ~full.repeat(size, axis=0).repeat(size, axis=1)
            yield size * BLOCK, as_list(MARGIN + size * BLOCK * np.argwhere(full)[:, ::-1])


def _apart(corners: Array, side: int) -> Iterator[Array]:
    """In rounds within which no two squares overlap, so that threads never write to one sample."""
    corners = corners[np.argsort(corners[:, 1], kind="stable")]
    while len(corners):
        overlaps = np.zeros(len(corners), bool)
        for back in range(1, len(corners)):
            near = abs(corners[back:] - corners[:-back]) < side
            if not near[:, 1].any():
                break
            overlaps[back:] |= near[:, 0] & near[:, 1]
        yield as_list(corners[~overlaps])
        corners = corners[overlaps]


def over_blocks(blocks: Array) -> Cover:
    return Cover(list(tiles(blocks)), pooled(blocks, np.logical_or))


class Restorer:
    def __init__(self, lane: Lane, settings: Settings, form: Format, no_defects: Plane) -> None:
        self._lane, self._settings, self._format, self._network = lane, settings, form, Network(lane, RESTORER)
        self.no_defects = no_defects

    def around(self, view: View, sites: Array, side: int) -> Cover:
        unit, needed = max(2, 1 << max(map(max, self._format.shifts))), view.no_blocks()
        last = np.array(needed.shape[::-1]) * BLOCK - MARGIN - side
        corners = np.clip((sites + (unit - side) // 2) // unit * unit, MARGIN, last)
        mark_squares(needed, corners - _HALO, side + 2 * _HALO)
        return Cover([(side, some) for some in _apart(corners, side)], needed)

    def blend(self, has_soft_edges: bool, smooths: bool) -> Blend:
        bright, dark = self._settings.sides
        return Blend(
            side=0,
            gate_floor=RESTORING.gate_floor - PER_DOUBLING * math.log2(self._settings.sensitivity),
            gate_ramp=RESTORING.gate_ramp,
            eagerness=0 if has_soft_edges else RESTORING.single_eagerness,
            free_chroma=RESTORING.free_chroma if smooths else 0,
            least=0 if smooths else RESTORING.least_repair if has_soft_edges else RESTORING.least_single_repair,
            bright=bright,
            dark=dark,
        )

    def correct(
        self,
        view: View,
        cover: Cover,
        kinds: Sequence[str],
        blend: Blend,
        defects: Plane,
        planes: Sequence[tuple[Plane, Plane]],
    ) -> None:
        """`defects` has a byte for each position. `planes` are each source, and a copy of it to correct."""
        for corners, patches, links in self._batches(view, cover, kinds, blend, defects):
            inputs, side = (patches, links[-1].out, view.proxy), math.isqrt(links[-1].out.width // SAMPLES)
            for index, (source, out) in enumerate(planes):
                links.append(Link(self._format.outward(index, side), (*inputs, source), out))
            self._lane.chain(links, len(corners))

    def trial(self, view: View, blocks: Array, kinds: Sequence[str]) -> Array:
        """How far it would change each position of the proxy."""
        changes, blend = np.zeros(self.no_defects.shape, np.float32), self.blend(has_soft_edges=True, smooths=False)
        for corners, _, links in self._batches(view, over_blocks(blocks), kinds, blend, self.no_defects):
            out = self._lane.buffer("trial", (len(corners), links[-1].out.width), np.float32)
            self._lane.chain([*links[:-1], links[-1]._replace(out=out)], len(corners))
            steps = np.arange(math.isqrt(out.shape[1] // SAMPLES))
            x, y = corners.T[..., None] // 2 + steps
            each = abs(self._lane.peek(out)).reshape(len(corners), len(steps), len(steps), SAMPLES)
            changes[y[:, :, None], x[:, None, :]] = functools.reduce(np.maximum, np.moveaxis(each, 3, 0))
        return changes

    def _batches(
        self, view: View, cover: Cover, kinds: Sequence[str], blend: Blend, defects: Plane
    ) -> Iterator[_Batch]:
        view.complete(cover.blocks)
        self._network.assume(dict.fromkeys([view.which, *kinds], 1))
        for pixels, everywhere in cover.squares:
            side, outer = pixels // 2, pixels // 2 + 2 * RESTORER_HALO
            for start in range(0, len(everywhere), count := _POSITIONS_AT_ONCE // outer**2):
                corners = everywhere[start : start + count]
                features = view.to_features(corners - _HALO, outer, defects, features_row(outer))
                layers = self._network.links(outer, {"features": features.out})
                patches, said = self._lane.upload("inner patches", corners), layers[-1].out
                corrections = Row(0 if said.start else said.width, side * side * SAMPLES)
                inputs = patches, said, view.proxy, *view.estimates
                yield corners, patches, [features, *layers, Link(replace(blend, side=side), inputs, corrections)]
