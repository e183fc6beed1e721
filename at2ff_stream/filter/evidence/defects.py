"""Where a sensor's fixed defects are. A site is an x, a y and a band, in the frame."""

import itertools
from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends.list_steps import BLOCK, MARGIN
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.networks.restorer import Restorer
from at2ff_stream.filter.networks.view import View

NO_SITES = np.zeros((0, 3), np.int32)
_PLACES = np.array([1, 1 << 16, 1 << 32])  # makes one number of a site
_NEARBY = np.array([(x, y, 0) for y, x in itertools.product((-1, 0, 1), repeat=2)]) @ _PLACES  # in rising order
_PASSES, _STRIP = 3, 256  # over the picture; blocks
_SUSPECT = 20  # levels of change, from which the next trial is told of a site: busy ground hides it at times


def recurring(sightings: Sequence[Array], times: int) -> Array:
    """The sites that are in so many of these lists, give or take two pixels. Each is given once."""
    sites = np.concatenate([NO_SITES, *sightings])
    keys = [one // (2, 2, 1) @ _PLACES for one in sightings if len(one)]
    if len(keys) < max(times, 1):
        return NO_SITES
    places, first = np.unique(np.concatenate(keys), return_index=True)
    seen = np.unique(np.concatenate([np.unique(one[:, None] + _NEARBY) for one in keys]), return_counts=True)
    is_kept = seen[1][seen[0].searchsorted(places)] >= times
    is_kept &= ~np.isin(places[:, None] + _NEARBY[:4], places[is_kept]).any(axis=1)
    return np.asarray(sites[first[is_kept]])


def are_among(sites: Array, known: Array) -> Array:
    """For each site, whether one of those is within two pixels."""
    own, theirs = (one // (2, 2, 1) @ _PLACES for one in (sites, known))
    return np.asarray(np.isin(own[:, None] + _NEARBY, theirs).any(axis=1))


class DefectSearch:
    """The restorer finds more defects than the classifier is shown. It is tried on a picture, strip by strip.

    A defect is where it would make a change pass after pass, whatever ground lies under it.
    """

    def __init__(self, restorer: Restorer) -> None:
        self._restorer, self._row, self._passes = restorer, 0, 0
        self._usual = np.zeros(0, np.float32)  # for each position: how often it changed, and the trial's figures
        self._suspects = np.zeros(0, np.uint8)
        self.sites: Array | None = None  # in the proxy, once it has been over the whole picture

    @property
    def is_settled(self) -> bool:
        return self._passes >= _PASSES

    def advance(self, view: View, is_whole: bool) -> None:
        """By one strip, or to the end of the picture."""
        blocks, edge, end = view.no_blocks(), MARGIN // BLOCK, -(-view.shape[0] // BLOCK)
        top, self._row = self._row, end if is_whole else min(self._row + max(1, _STRIP // blocks.shape[1]), end)
        blocks[edge + top : edge + self._row, edge:-edge] = True
        if not self._usual.size:
            self._usual = np.zeros((4, *np.multiply(blocks.shape, BLOCK // 2)), np.float32)
            self._suspects = np.zeros(self._usual.shape[1:], np.uint8)
        if is_whole and self._passes == _PASSES - 1:  # what has not changed yet cannot win a majority now
            tried = self._usual[0].reshape(len(blocks), BLOCK // 2, -1).any(axis=1)
            tried = tried.reshape(*blocks.shape, -1).any(axis=2)
            blocks[edge + top + 1 :] &= tried[edge + top + 1 :]  # a trial needs some block
        first, changes = self._restorer.trial(view, blocks, ("hot", "stuck"), self._suspects)
        rows, share = np.s_[first : first + changes.shape[1]], 1 / min(self._passes + 1, _PASSES)
        for usual, now in zip(self._usual[:, rows], (changes[0] > 0, *changes), strict=True):
            usual += share * (now - usual)
        self._suspects[rows] = self._usual[1, rows] > _SUSPECT
        if self._row == end:
            self._row, self._passes, self.sites = 0, self._passes + 1, _peaks(view.shape, *self._usual)


def _peaks(shape: tuple[int, ...], shares: Array, changes: Array, right: Array, down: Array) -> Array:
    """A change beside a greater one is its shoulder or its ringing, unless it stands apart and is half as great."""
    y, x = np.divmod(np.flatnonzero(shares > 0.5), shares.shape[1])
    y, x = (own + steps for own, steps in zip((y, x), np.indices((3, 3)).reshape(2, 9, 1) - 1, strict=True))
    rows, columns, sizes = 2 * y + (down[y, x] > 0), 2 * x + (right[y, x] > 0), changes[y, x]
    is_apart = np.maximum(abs(rows - rows[4]), abs(columns - columns[4])) > 1
    is_peak = (sizes <= np.where(is_apart & (sizes[4] > _SUSPECT), 2, 1) * sizes[4]).all(axis=0)
    is_peak &= (rows[4] < MARGIN + shape[0]) & (columns[4] < MARGIN + shape[1])
    return np.asarray(np.column_stack([columns[4], rows[4], 0 * rows[4]])[is_peak], np.int32)
