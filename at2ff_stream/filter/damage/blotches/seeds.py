"""Where a blotch may be, and whether it has only moved there. Both are judged on the thumbnails of a view."""

import math
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.list_steps import MARGIN, THUMBNAIL_BORDER
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import GRID, dilate, label, pool_3x3, true_places
from at2ff_stream.filter.pictures.view import View

LEAST_CONTRAST = 14  # levels
LEAST_AREA = 4  # samples of a thumbnail
BOTH_AGREE = 0.65  # the share of the ring around a blotch that both references must explain
_FASTEST = 90  # pixels a picture, at which something may fly and still be recognised
_MOST_SEEDS, _MOST_PLAIN_SEEDS = 48, 6


class Seed(NamedTuple):
    sign: int  # 1 if it is light, and -1 if it is dark
    y: Array  # of its samples in the thumbnails
    x: Array


class _Part(NamedTuple):
    """A connected part of a labelled thumbnail."""

    energy: float
    sign: int
    number: int
    labels: Array  # of the samples `y` and `x`, which are those of all parts with this sign
    y: Array
    x: Array


class Thumbnails:
    """Those of a picture and its two references, without their borders, and all lit like the first."""

    def __init__(self, view: View) -> None:
        self._view = view
        inner = slice(THUMBNAIL_BORDER, -THUMBNAIL_BORDER)
        proxies = view.current, *view.references
        self._all = np.array([proxy.host_thumbnail[inner, inner].astype(np.int16) for proxy in proxies])
        for other in self._all[1:]:
            other += round(np.median(self._all[0, ::7, ::7] - other[::7, ::7]))
        self.shape = self._all.shape[1:]

    def seeds(self, only_plain: bool) -> list[Seed]:
        """What the picture has and the references lack, even a sample away. The starkest come first."""
        parts = sorted([*self._parts(1, only_plain), *self._parts(-1, only_plain)], key=lambda part: -part.energy)
        seeds = []
        for part in parts[: _MOST_PLAIN_SEEDS if only_plain else _MOST_SEEDS]:
            is_own = part.labels == part.number
            seeds.append(Seed(part.sign, part.y[is_own] + MARGIN // GRID, part.x[is_own] + MARGIN // GRID))
        return [seed for seed in seeds if not only_plain or self._stands_alone(seed)]

    def _parts(self, sign: int, only_plain: bool) -> list[_Part]:
        edge, (height, width) = MARGIN // GRID, self._view.shape
        own, one, other = self._all[:, edge:, edge:][:, : height // GRID, : width // GRID]
        strictness = 2 if only_plain else 1
        least_contrast, least_area = strictness * LEAST_CONTRAST, strictness * LEAST_AREA

        extreme = np.maximum if sign > 0 else np.minimum
        nearest = extreme(one, other)
        beyond = sign * (own - pool_3x3(nearest, extreme))
        is_stark = beyond > least_contrast
        if np.count_nonzero(is_stark) < least_area:
            return []
        labels, count = label(dilate(is_stark) & (sign * (own - nearest) > least_contrast / 2))
        y, x = true_places(labels > 0)
        owners = labels[y, x]
        areas = np.bincount(owners, is_stark[y, x], count + 1)
        energies = np.bincount(owners, beyond[y, x].clip(0) ** 2.0, count + 1)
        return [_Part(energies[n], sign, int(n), owners, y, x) for n in np.flatnonzero(areas >= least_area)]

    def _stands_alone(self, seed: Seed) -> bool:
        """Whether the ring around it is unlike it, and like both references."""
        top, left = int(seed.y.min()) - 3, int(seed.x.min()) - 3
        pictures = seed.sign * self._all[:, top : seed.y.max() + 4, left : seed.x.max() + 4]
        shape = np.zeros(pictures.shape[1:], bool)
        shape[seed.y - top, seed.x - left] = True
        inside, ring = pictures[:, shape], pictures[:, dilate(shape, 3) & ~dilate(shape)]

        contrast = np.mean(inside[0] - inside[1:].max(axis=0))
        is_unlike_it = ring[0] < inside[0].mean() - contrast / 3
        is_like_references = abs(ring[0] - ring[1:]).max(axis=0) < contrast / 2
        return bool((is_unlike_it & is_like_references).mean() > BOTH_AGREE)

    def excess_of_references(self, sign: int) -> Array:
        """How much lighter each reference is than the picture, or with a sign of -1 how much darker."""
        return np.asarray(sign * (self._all[1:] - self._all[0]))

    def has_moved(self, sign: int, level: float, contrast: float, y: Array, x: Array) -> bool:
        """Whether the references have the like of these pixels on a straight path, or both close by.

        `level` and `contrast` are the shape's own, times its sign.
        """
        centre = np.array([y.mean(), x.mean()]) / GRID
        size = max(np.ptp(y), np.ptp(x)) / GRID
        reach = round(2 * _FASTEST / GRID + size)
        top, left = corner = np.maximum(centre.astype(int) - reach, 0)
        own, nearer, farther = sign * self._all[:, top : int(centre[0]) + reach, left : int(centre[1]) + reach]

        # A thin thing is fainter in a thumbnail, and wider.
        rows, columns = y // GRID - top, x // GRID - left
        peak = np.percentile(own[rows, columns], 80)
        contrast = max(contrast - (level - peak), LEAST_CONTRAST)
        shown = (rows * own.shape[1] + columns)[own[rows, columns] > peak - contrast / 2]
        area = max(len(y) / GRID**2, len(np.unique(shown)))

        to_nearer = _like_shapes(nearer, farther, peak, contrast, area) + corner - centre
        to_farther = _like_shapes(farther, nearer, peak, contrast, area) + corner - centre
        near_lengths, far_lengths = np.hypot(*to_nearer.T), np.hypot(*to_farther.T)
        close = 2 + math.sqrt(area)
        if (near_lengths < close).any() and (far_lengths < close).any():
            return True
        expected = -to_nearer if self._view.arrangement == "either side" else 2 * to_nearer
        misses = np.linalg.norm(expected[:, None] - to_farther, axis=2)
        is_on_a_path = misses < 1 + math.sqrt(area) / 2 + near_lengths[:, None] / 4
        return bool(is_on_a_path[near_lengths < _FASTEST / GRID + size].any())


def _like_shapes(picture: Array, other: Array, peak: float, contrast: float, area: float) -> Array:
    """The y and x of each shape of about that brightness and area which a picture has and the other lacks."""
    labels, count = label((picture - other > contrast / 2) & (abs(picture - peak) < contrast / 2))
    rows, columns = true_places(labels > 0)
    areas, *sums = (np.bincount(labels[rows, columns], weights, count + 1)[1:] for weights in (None, rows, columns))
    centres = np.transpose(sums / areas)
    return np.asarray(centres[(areas > area / 2.5) & (areas < 2.5 * area)])
