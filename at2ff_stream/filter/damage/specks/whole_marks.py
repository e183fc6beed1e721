"""Making the restorer's work on each piece of dirt whole, or undoing it.

The restorer judges sample by sample, and can leave speckle or a ghost of a larger mark, which looks worse than it did.
Here a mark is a connected patch that lies beyond both aligned references. If the restorer has begun on it, all of it is
replaced. If it has barely touched it, or the mark goes on out of sight, all of it is left.

The parameters were chosen on the training's films and the benchmark's.
"""

from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.list_steps import BLOCK, FINE
from at2ff_stream.backends.numpy.windows import NEIGHBOURS
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import dilate, true_places
from at2ff_stream.filter.pictures.view import View

_RIM, _CORE = 9, 12  # levels beyond both references: all over a mark, and somewhere in it
_OVER_THE_DISAGREEMENT = 0.7  # times the local difference between the references, which a mark's pixels exceed too
_BEGUN = 0.05  # the share of a mark that the restorer has removed, from which the rest goes too
_VISIBLE = 3  # levels of correction, from which a block is looked at


class _Lumas(NamedTuple):
    """Those of the proxies, flat, so that a pixel is one number."""

    own: Array
    first: Array
    second: Array

    def excess(self, pixels: Array) -> Array:
        """How far these pixels lie beyond both references. It is positive where they are lighter."""
        return _beyond(*(luma.take(pixels) for luma in self))


def _beyond(own: Array, first: Array, second: Array) -> Array:
    return np.asarray(own.astype(np.int16) - own.clip(np.minimum(first, second), np.maximum(first, second)))


def make_marks_whole(view: View, grid: Plane, corrections: Plane) -> tuple[Plane, Plane]:
    """Takes the restorer's grid and corrections, and returns new ones. The view needs two references."""
    on_their_way = [view.lane.fetch(plane) for plane in (grid, corrections, view.proxy, *view.aligned)]
    blocks, changes, *proxies = (plane() for plane in on_their_way)
    is_restored = blocks[:, 0] >= 0
    is_changed = np.zeros_like(is_restored)
    is_changed[is_restored] = abs(changes[is_restored, : BLOCK**2]).max(axis=1) >= _VISIBLE * FINE
    in_sight = dilate(is_changed.reshape(view.blocks_shape)) & view.inner_blocks()

    pixels = _stark_pixels(proxies, in_sight)
    if not len(pixels):
        return grid, corrections
    changes[in_sight.ravel() & ~is_restored] = 0
    editor = _Editor(proxies, changes, in_sight, view.inner_blocks())
    editor.make_whole(pixels)
    return view.grid_of(in_sight | is_restored.reshape(in_sight.shape), "whole"), view.lane.upload(
        "whole marks", changes
    )


def _stark_pixels(proxies: list[Array], blocks: Array) -> Array:
    """The numbers of the pixels in these blocks that lie well beyond both references, in rising order."""
    rows, columns = true_places(blocks)
    by_block = [
        proxy[: len(blocks) * BLOCK].reshape(len(blocks), BLOCK, -1, BLOCK)[rows, :, columns] for proxy in proxies
    ]
    own, first, second = by_block
    low, high = np.minimum(first, second), np.maximum(first, second)
    is_stark = np.maximum(own, high) - high + low - np.minimum(own, low) > _RIM
    block, place = true_places(is_stark.reshape(len(rows), BLOCK**2))
    y, x = rows[block] * BLOCK + place // BLOCK, columns[block] * BLOCK + place % BLOCK
    return np.sort(y * proxies[0].shape[1] + x)


class _Editor:
    """Changes the corrections of one picture in place."""

    def __init__(self, proxies: list[Array], corrections: Array, in_sight: Array, in_the_picture: Array) -> None:
        self._proxies = proxies
        self._width = proxies[0].shape[1]
        self._lumas = _Lumas(*(proxy.ravel() for proxy in proxies))
        self._corrections = corrections
        self._in_sight = in_sight.ravel()
        self._out_of_sight = (in_the_picture & ~in_sight).ravel()
        self._to_neighbours = np.array(NEIGHBOURS) @ (1, self._width)

    def make_whole(self, stark_pixels: Array) -> None:
        pixels = self._on_calm_ground(stark_pixels)
        if not len(pixels):
            return
        excess = self._lumas.excess(pixels).astype(np.float64)
        marks = self._connected(pixels, np.sign(excess))

        removed = -np.bincount(marks, self._corrections[self._luma_entries(pixels)] / FINE * excess)
        has_a_core = np.bincount(marks, abs(excess) >= _CORE) > 0
        neighbours = pixels[:, None] + self._to_neighbours
        goes_on = np.bincount(marks, self._out_of_sight[self._blocks_of(neighbours)].any(axis=1)) > 0
        is_begun = (removed >= _BEGUN * np.bincount(marks, excess**2)) & ~goes_on

        self._leave(self._with_rims(pixels[(has_a_core & ~is_begun)[marks]]))
        self._replace(self._with_rims(pixels[(has_a_core & is_begun)[marks]]))

    def _on_calm_ground(self, pixels: Array) -> Array:
        """Those of the pixels whose excess is not explained by a poor match of the references."""
        around = pixels[:, None] + np.r_[0, 2 * self._to_neighbours]
        disagreement = abs(self._lumas.first.take(around).astype(np.int16) - self._lumas.second.take(around)).mean(
            axis=1
        )
        return np.asarray(pixels[abs(self._lumas.excess(pixels)) > _OVER_THE_DISAGREEMENT * disagreement])

    def _connected(self, pixels: Array, signs: Array) -> Array:
        """Numbers the patches of neighbouring pixels with one sign."""
        from scipy import sparse  # it takes a while to load

        later = pixels[:, None] + self._to_neighbours[self._to_neighbours > 0]
        found = pixels.searchsorted(later).clip(max=len(pixels) - 1)
        one, direction = true_places((pixels[found] == later) & (signs[found] == signs[:, None]))
        links = sparse.csr_array((np.ones(len(one), bool), (one, found[one, direction])), shape=(len(pixels),) * 2)
        return np.asarray(sparse.csgraph.connected_components(links, directed=False)[1])

    def _with_rims(self, pixels: Array) -> Array:
        """The pixels, and those of their neighbours that lie beyond the references on the same side."""
        around = pixels[:, None] + np.r_[0, self._to_neighbours]
        is_alike = np.sign(self._lumas.excess(around)) == np.sign(self._lumas.excess(pixels))[:, None]
        return np.asarray(around[is_alike & self._in_sight[self._blocks_of(around)]])

    def _leave(self, pixels: Array) -> None:
        self._corrections[self._luma_entries(pixels)] = 0
        for colour in 0, 1:
            self._corrections[self._chroma_entries(pixels, colour)] = 0

    def _replace(self, pixels: Array) -> None:
        """Moves each pixel at least as far as to the nearer reference, and its colour with it."""
        self._correct_at_least(self._luma_entries(pixels), self._lumas.excess(pixels))
        y, x = np.divmod(pixels, self._width)
        top_of_chroma = len(self._proxies[0]) // 3 * 2
        for colour in 0, 1:
            samples = (proxy[top_of_chroma + y // 2, (colour * self._width + x) // 2] for proxy in self._proxies)
            self._correct_at_least(self._chroma_entries(pixels, colour), _beyond(*samples))

    def _correct_at_least(self, entries: tuple[Array, Array], excess: Array) -> None:
        so_far, wanted = self._corrections[entries], -FINE * excess
        falls_short = np.sign(wanted) * so_far < abs(wanted)
        self._corrections[entries] = np.where(falls_short & (wanted != 0), wanted, so_far)

    def _blocks_of(self, pixels: Array) -> Array:
        y, x = np.divmod(pixels, self._width)
        return np.asarray(y // BLOCK * (self._width // BLOCK) + x // BLOCK)

    def _luma_entries(self, pixels: Array) -> tuple[Array, Array]:
        """The row and the column of each pixel's correction."""
        y, x = np.divmod(pixels, self._width)
        return self._blocks_of(pixels), y % BLOCK * BLOCK + x % BLOCK

    def _chroma_entries(self, pixels: Array, colour: int) -> tuple[Array, Array]:
        y, x = np.divmod(pixels, self._width)
        side = BLOCK // 2
        return self._blocks_of(pixels), BLOCK**2 + (colour * side + y % BLOCK // 2) * side + x % BLOCK // 2
