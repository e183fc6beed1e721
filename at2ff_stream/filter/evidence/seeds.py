"""Where a blotch may be, and whether it has only moved there: both from a picture's thumbnail and its references'."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.list_steps import MARGIN, THUMBNAIL_BORDER
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import GRID, grown, label, pooled
from at2ff_stream.filter.networks.view import View
from at2ff_stream.filter.tuning import BLOTCHES, VETO

_MOST = 48


class Seed(NamedTuple):
    sign: int  # 1 if it is light
    y: Array  # in the thumbnails
    x: Array


class Thumbnails:
    """Without their borders, and all lit like the first."""

    def __init__(self, view: View) -> None:
        self._view, inner = view, np.s_[THUMBNAIL_BORDER:-THUMBNAIL_BORDER]
        proxies = view.current, *view.references
        self.all = np.array([one.host_thumbnail[inner, inner].astype(np.int16) for one in proxies])
        for other in self.all[1:]:
            other += round(np.median(self.all[0, ::7, ::7] - other[::7, ::7]))

    def seeds(self, only_plain: bool) -> Iterator[Seed]:
        """What the first has and the others lack, even a sample away. The starkest come first."""
        edge, (height, width) = MARGIN // GRID, self._view.shape
        own, one, other = self.all[:, edge:, edge:][:, : height // GRID, : width // GRID]
        low, high, found = np.minimum(one, other), np.maximum(one, other), []
        least, smallest = (figure * (1 + only_plain) for figure in (BLOTCHES.least, BLOTCHES.smallest))
        for sign, nearest, extreme in (1, high, np.maximum), (-1, low, np.minimum):
            beyond = sign * (own - pooled(nearest, extreme))
            if np.count_nonzero(is_stark := beyond > least) >= smallest:
                labels, count = label(grown(is_stark, 1) & (sign * (own - nearest) > least / 2))
                y, x = np.divmod(np.flatnonzero(labels > 0), labels.shape[1])
                owners, weights = labels[y, x], (is_stark[y, x], beyond[y, x].clip(0) ** 2.0)
                sizes, energies = (np.bincount(owners, weight, count + 1) for weight in weights)
                found += [(-energies[n], sign, n, owners, y, x) for n in np.flatnonzero(sizes >= smallest)]
        for _, sign, n, owners, y, x in sorted(found, key=lambda one: one[0])[: _MOST // (1 + 7 * only_plain)]:
            seed = Seed(sign, y[owners == n] + edge, x[owners == n] + edge)
            if not only_plain or self._is_alone(seed):
                yield seed

    def _is_alone(self, seed: Seed) -> bool:
        """Whether the ring around it is unlike it, and like both references."""
        top, left = int(seed.y.min()) - 3, int(seed.x.min()) - 3
        pictures = seed.sign * self.all[:, top : seed.y.max() + 4, left : seed.x.max() + 4]
        shape = np.zeros(pictures.shape[1:], bool)
        shape[seed.y - top, seed.x - left] = True
        inside, ring = pictures[:, shape], pictures[:, grown(shape, 3) & ~grown(shape, 1)]
        contrast = np.mean(inside[0] - inside[1:].max(axis=0))
        fits = (ring[0] < inside[0].mean() - contrast / 3) & (abs(ring[0] - ring[1:]).max(axis=0) < contrast / 2)
        return bool(fits.mean() > BLOTCHES.agrees[1])

    def has_moved(self, sign: int, level: float, contrast: float, y: Array, x: Array) -> bool:
        """Whether the references have the like of these pixels on a straight path, or both close by."""
        centre, size = np.array([y.mean(), x.mean()]) / GRID, max(np.ptp(y), np.ptp(x)) / GRID
        reach = round(2 * VETO.fastest / GRID + size)
        corner = np.maximum(centre.astype(int) - reach, 0)
        own, *others = sign * self.all[:, corner[0] : int(centre[0]) + reach, corner[1] : int(centre[1]) + reach]
        places = y // GRID - corner[0], x // GRID - corner[1]
        peak = np.percentile(own[places], 80)  # a thin thing is fainter in a thumbnail, and wider
        contrast, steps = max(contrast - (level - peak), BLOTCHES.least), []
        shown = (places[0] * own.shape[1] + places[1])[own[places] > peak - contrast / 2]
        area = max(len(y) / GRID**2, len(np.unique(shown)))
        for one, other in itertools.permutations(others):
            labels, count = label((one - other > contrast / 2) & (abs(one - peak) < contrast / 2))
            rows, columns = np.divmod(np.flatnonzero(labels), labels.shape[1])
            sizes, *sums = (np.bincount(labels[rows, columns], w, count + 1)[1:] for w in (None, rows, columns))
            steps.append((np.transpose(sums / sizes) + corner - centre)[(sizes > area / 2.5) & (sizes < 2.5 * area)])
        (near, far), lengths = steps, [np.hypot(*one.T) for one in steps]
        ahead = -near if self._view.which == "either side" else 2 * near
        is_on_path = np.linalg.norm(ahead[:, None] - far, axis=2) < 1 + math.sqrt(area) / 2 + lengths[0][:, None] / 4
        is_close = all((one < 2 + math.sqrt(area)).any() for one in lengths)
        return is_close or bool(is_on_path[lengths[0] < VETO.fastest / GRID + size].any())
