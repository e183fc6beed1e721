"""The sites of fixed defects. A site is an x, a y and a band in the frame, as one row of an array."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends.list_steps import FILLED, proxy_shape
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.pictures.view import as_list

NO_SITES = np.zeros((0, 3), np.int32)
_PLACE_VALUES = np.array([1, 1 << 16, 1 << 32])
_NEARBY = np.array([(x, y, 0) for y, x in itertools.product((-1, 0, 1), repeat=2)]) @ _PLACE_VALUES  # in rising order
_PATCH_ROWS, _PATCH_COLUMNS = np.indices((FILLED, FILLED)).reshape(2, -1) - FILLED // 2  # from a patch's middle


def _keys(sites: Array) -> Array:
    """One number for each site's square of 2x2 pixels."""
    return np.asarray(sites // (2, 2, 1) @ _PLACE_VALUES)


def recurring(sightings: Sequence[Array], times: int) -> Array:
    """The sites that are in so many of these lists, give or take two pixels. Each is given once."""
    keys = [_keys(sites) for sites in sightings if len(sites)]
    if len(keys) < max(times, 1):
        return NO_SITES
    places, firsts = np.unique(np.concatenate(keys), return_index=True)
    near_a_site = np.concatenate([np.unique(of_a_list[:, None] + _NEARBY) for of_a_list in keys])
    seen, counts = np.unique(near_a_site, return_counts=True)
    recurs = counts[seen.searchsorted(places)] >= times
    has_earlier_neighbour = np.isin(places[:, None] + _NEARBY[:4], places[recurs]).any(axis=1)
    return np.asarray(np.concatenate([NO_SITES, *sightings])[firsts[recurs & ~has_earlier_neighbour]])


def are_among(sites: Array, known: Array) -> Array:
    """For each site, whether one of the known ones is within two pixels of it."""
    return np.asarray(np.isin(_keys(sites)[:, None] + _NEARBY, _keys(known)).any(axis=1))


class DrawnSites:
    """The sites in one picture, in the forms that the steps read."""

    def __init__(self, lane: Lane, shape: tuple[int, ...], points: Array) -> None:
        """`points` has an x and a y for each site, in the proxy of a picture of that shape."""
        rows, columns = proxy_shape(shape)
        self._lane = lane
        self._shape = rows // 3, columns // 2  # in positions of 2x2 pixels
        self.points = points

    @functools.cached_property
    def map(self) -> Plane:
        """A byte for each position, which is set at the sites."""
        marks = np.zeros(self._shape, np.uint8)
        marks[self.points[:, 1] // 2, self.points[:, 0] // 2] = 255
        return self._lane.upload("site map", marks)

    @functools.cached_property
    def patches(self) -> Plane:
        """The list that `FillDefects` takes. Where patches overlap, a position belongs to the nearest site."""
        height, width = self._shape
        middles, firsts = np.unique(self.points[:, :2] // 2 @ (1, width), return_index=True)
        is_taken, owned = np.zeros(height * width, bool), np.zeros(len(middles), np.int32)
        for bit in np.argsort(_PATCH_ROWS**2 + _PATCH_COLUMNS**2, kind="stable"):
            positions = middles + _PATCH_ROWS[bit] * width + _PATCH_COLUMNS[bit]
            owned |= ~is_taken[positions] << np.int32(bit)
            is_taken[positions] = True

        top, left = 2 * (np.array(np.divmod(middles, width)) - FILLED // 2)
        pixel_in_the_middle = self.points[firsts] % 2 @ (1, 2)
        return self._lane.upload("site patches", as_list(np.column_stack([left, top, owned, pixel_in_the_middle])))
