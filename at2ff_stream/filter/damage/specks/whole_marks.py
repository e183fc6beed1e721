"""Making the restorer's work on each piece of dirt whole, or undoing it.

The restorer judges sample by sample, and can leave speckle or a ghost of a larger mark, which looks worse than it did.
Here a mark is a connected patch that lies beyond both aligned references. If the restorer has begun on it, all of it is
replaced. If it has barely touched it, or the mark goes on out of sight, all of it is left.

The parameters were chosen on the training's films and the benchmark's.
"""

import itertools

import numpy as np

from at2ff_stream.backends.list_steps import BLOCK, FINE
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array, distance
from at2ff_stream.filter.cells import dilate, neighbour_offsets
from at2ff_stream.filter.pictures.view import View

_RIM, _CORE = 9, 12  # levels beyond both references: all over a mark, and somewhere in it
_OVER_THE_DISAGREEMENT = 0.7  # times the local difference between the references, which a mark's pixels exceed too
_BEGUN = 0.05  # the share of a mark that the restorer has removed, from which the rest goes too
_VISIBLE = 3  # levels of correction, from which a block is looked at
_IN_A_BLOCK = BLOCK - 1  # the bits of a coordinate that give its place in its block


def _beyond(own: Array, first: Array, second: Array) -> Array:
    """How far samples lie beyond both references. It is positive where they are lighter."""
    nearest = np.minimum(np.maximum(own, np.minimum(first, second)), np.maximum(first, second))
    return np.asarray(np.subtract(own, nearest, dtype=np.int16))


def make_marks_whole(view: View, grid: Plane, corrections: Plane) -> tuple[Plane, Plane]:
    """Takes the restorer's grid and corrections, and returns new ones. The view needs two references."""
    on_their_way = [view.lane.fetch(plane) for plane in (grid, corrections, view.proxy, *view.aligned)]
    blocks, changes, *proxies = (plane() for plane in on_their_way)
    is_restored = blocks[:, 0] >= 0
    is_changed = np.zeros_like(is_restored)
    is_changed[is_restored] = abs(changes[is_restored, : BLOCK**2]).max(axis=1) >= _VISIBLE * FINE
    in_sight = dilate(is_changed.reshape(view.blocks_shape)) & view.inner_blocks()
    if not in_sight.any():
        return grid, corrections

    changes[in_sight.ravel() & ~is_restored] = 0
    _Editor(proxies, changes, in_sight, view.inner_blocks()).make_whole()
    wider_grid = view.grid_of(in_sight | is_restored.reshape(in_sight.shape), "whole")
    return wider_grid, view.lane.upload("whole marks", changes)


class _Editor:
    """Changes the corrections of one picture in place. A pixel is known by its number in the proxy's luma."""

    def __init__(self, proxies: list[Array], corrections: Array, in_sight: Array, in_the_picture: Array) -> None:
        """The last two are masks of blocks."""
        self._proxies = proxies
        self._height, self._width = len(in_sight) * BLOCK, proxies[0].shape[1]
        self._corrections = corrections.reshape(-1)
        self._entries_of_a_block = corrections.shape[1]
        self._out_of_sight = in_the_picture & ~in_sight
        self._to_neighbours = neighbour_offsets(self._width)

        own, first, second = (proxy[: self._height] for proxy in proxies)
        excess = _beyond(own, first, second).reshape(len(in_sight), BLOCK, self._width)
        excess *= in_sight.repeat(BLOCK, axis=1)[:, None]
        self._excess = excess.ravel()  # it is zero out of sight
        self._disagreement = distance(first, second).ravel()

    def make_whole(self) -> None:
        pixels = self._on_calm_ground(np.flatnonzero(abs(self._excess) > _RIM))
        if not len(pixels):
            return
        excess = self._excess[pixels].astype(np.float64)
        marks = self._connected(pixels, excess > 0)

        y, x = self._places_of(pixels)
        removed = -np.bincount(marks, self._corrections[self._luma_entries(y, x)] / FINE * excess)
        has_a_core = np.bincount(marks, abs(excess) >= _CORE) > 0
        goes_on = np.bincount(marks, self._border_on_the_unseen(y, x)) > 0
        is_begun = (removed >= _BEGUN * np.bincount(marks, excess**2)) & ~goes_on

        self._leave(self._with_rims(pixels[(has_a_core & ~is_begun)[marks]]))
        self._replace(self._with_rims(pixels[(has_a_core & is_begun)[marks]]))

    def _on_calm_ground(self, pixels: Array) -> Array:
        """Those of the pixels whose excess is not explained by a poor match of the references."""
        around = np.append(0, 2 * self._to_neighbours)[:, None] + pixels
        disagreement = self._disagreement.take(around).sum(axis=0, dtype=np.int16) / len(around)
        return np.asarray(pixels[abs(self._excess[pixels]) > _OVER_THE_DISAGREEMENT * disagreement])

    def _connected(self, pixels: Array, are_light: Array) -> Array:
        """Numbers the patches of neighbouring pixels with one sign."""
        from scipy import sparse  # it takes a while to load

        # Each pixel is linked to its four later neighbours. Where one is no like pixel, it is linked to itself.
        later = self._to_neighbours[self._to_neighbours > 0][:, None] + pixels
        found = pixels.searchsorted(later).clip(max=len(pixels) - 1)
        is_like = (pixels[found] == later) & (are_light[found] == are_light)
        linked = np.where(is_like, found, np.arange(len(pixels))).T.ravel()
        starts = np.arange(0, len(linked) + 1, len(later))
        links = sparse.csr_array((np.ones(len(linked)), linked, starts), shape=(len(pixels),) * 2, dtype=np.float64)
        return np.asarray(sparse.csgraph.connected_components(links, directed=False)[1])

    def _border_on_the_unseen(self, y: Array, x: Array) -> Array:
        """For each pixel, whether a neighbour lies in a block of the picture that is out of sight."""
        corners = itertools.product((-1, 1), repeat=2)
        in_corners = [self._out_of_sight[(y + down) // BLOCK, (x + across) // BLOCK] for down, across in corners]
        return np.asarray(np.any(in_corners, axis=0))

    def _with_rims(self, pixels: Array) -> Array:
        """The pixels, and those of their neighbours that lie beyond the references on the same side."""
        around = np.append(0, self._to_neighbours)[:, None] + pixels
        is_chosen = np.zeros(len(self._excess), bool)
        is_chosen[around[self._excess.take(around) * np.sign(self._excess[pixels]) > 0]] = True
        return np.flatnonzero(is_chosen)

    def _leave(self, pixels: Array) -> None:
        y, x = self._places_of(pixels)
        for entries in self._luma_entries(y, x), *self._chroma_entries(y, x):
            self._corrections[entries] = 0

    def _replace(self, pixels: Array) -> None:
        """Moves each pixel at least as far as to the nearer reference, and its colour with it."""
        y, x = self._places_of(pixels)
        self._correct_at_least(self._luma_entries(y, x), self._excess[pixels])
        in_u = (self._height + y // 2) * self._width + x // 2
        for places, entries in zip((in_u, in_u + self._width // 2), self._chroma_entries(y, x), strict=True):
            self._correct_at_least(entries, _beyond(*(proxy.take(places) for proxy in self._proxies)))

    def _correct_at_least(self, entries: Array, excess: Array) -> None:
        so_far, wanted = self._corrections[entries], -FINE * excess
        falls_short = np.sign(wanted) * so_far < abs(wanted)
        self._corrections[entries] = np.where(falls_short, wanted, so_far)

    def _places_of(self, pixels: Array) -> tuple[Array, Array]:
        """Their rows and columns. It is several times faster than `np.divmod`."""
        y = pixels // self._width
        return y, pixels - y * self._width

    def _first_entries(self, y: Array, x: Array) -> Array:
        """Where the corrections of each pixel's block begin."""
        return np.asarray((y // BLOCK * (self._width // BLOCK) + x // BLOCK) * self._entries_of_a_block)

    def _luma_entries(self, y: Array, x: Array) -> Array:
        return np.asarray(self._first_entries(y, x) + (y & _IN_A_BLOCK) * BLOCK + (x & _IN_A_BLOCK))

    def _chroma_entries(self, y: Array, x: Array) -> tuple[Array, Array]:
        """Those of U, and those of V."""
        side = BLOCK // 2
        of_u = self._first_entries(y, x) + BLOCK**2 + (y & _IN_A_BLOCK) // 2 * side + (x & _IN_A_BLOCK) // 2
        return of_u, of_u + side**2
