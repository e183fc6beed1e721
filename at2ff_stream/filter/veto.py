"""Taking back the repairs that are subject. Damage falls at random; a ball keeps to a path, and sparks to a crowd.

Each test is a contrario: it asks how seldom damage would pass it by chance, in this very picture.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import pooled
from at2ff_stream.filter.marks import GRID, Marks
from at2ff_stream.filter.specks import VETO_REACH as REACH
from at2ff_stream.filter.tuning import VETO

_REGIONS = 4  # across and down, for the usual rate
_LEAST_ALLOWANCE = 1e-4  # a plain path counts even in the densest damage


def _are_alike(one: Array, other: Array) -> Array:
    apart = abs(one - other)
    return np.asarray((apart[..., 0] < 1) & (apart[..., 1] < 1) & (apart[..., 2] < 1))


def _link(pictures: Sequence[Marks], may_stand_still: bool) -> None:
    """Marks the paths that end in the last of these pictures.

    A path is three or four like marks at a steady speed, which as many unrelated ones would seldom make, as
    in Primet and Moisan's tracking of points.
    """
    newest, *earlier = pictures[::-1]
    if len(earlier) < 2 or not len(newest.centres):
        return
    others = np.concatenate([one.looks for one in earlier])
    like = np.count_nonzero(_are_alike(newest.looks[:, None], others), axis=1)
    density = math.pi * like / (len(earlier) * math.prod(newest.shape))  # times a radius squared, a count
    steps = earlier[0].centres - newest.centres[:, None]
    squared, is_like = np.einsum("ijk,ijk->ij", steps, steps), _are_alike(newest.looks[:, None], earlier[0].looks)
    drifts = is_like & (squared < VETO.drift**2)  # a star is its own nearest match, and joins no other's path
    is_free = ~drifts.any(axis=1, keepdims=True) & ~drifts.any(axis=0)
    path = list(np.nonzero(drifts | (is_like & is_free & (squared < VETO.fastest**2))))
    step = steps[path[0], path[1]]
    speed = np.hypot(*step.T)
    chance = np.where(may_stand_still | (speed > 0.7), density[path[0]] * (speed + 2) ** 2, np.inf)
    for last, marks in itertools.pairwise(earlier):
        if not (len(marks.centres) and len(chance)):
            return
        miss, found = map(np.asarray, KDTree(marks.centres).query(last.centres[path[-1]] + step))
        goes_on = _are_alike(last.looks[path[-1]], marks.looks[found]) & (miss < 3 + 0.3 * speed)
        step, chance = marks.centres[found] - last.centres[path[-1]], chance * density[path[0]] * (miss + 1) ** 2
        path = [rows[goes_on] for rows in (*path, found)]
        step, speed, chance = step[goes_on], speed[goes_on], chance[goes_on]
        for one, rows in zip((newest, *earlier), path, strict=False):
            is_path = chance < VETO.path_chance * max(newest.allowance, _LEAST_ALLOWANCE)
            one.on_path[rows[is_path]] = True
            one.flies[rows[is_path & (speed > VETO.drift)]] = True


def _in_crowds(marks: Marks, pictures: Sequence[Marks], may_stand_still: bool) -> Array:
    """Those with more marks around them than the usual rate explains, or among many like them that fly on paths.

    Fainter marks make no crowd: the restorer takes some grain too.
    """
    names = "centres", "looks", "flies"
    centres, looks, flies = (np.concatenate([getattr(one, name) for one in pictures]) for name in names)
    is_other = np.concatenate([np.full(len(one.centres), one is not marks) for one in pictures])
    pairs = KDTree(marks.centres).sparse_distance_matrix(KDTree(centres), VETO.flock_radius, output_type="ndarray")
    own, other, distance = pairs["i"], pairs["j"], pairs["v"]
    starker = np.where(marks.looks[own, 0] == looks[other, 0], looks[other, 1] - marks.looks[own, 1], -np.inf)
    like, flying, near, at_its_place = (
        np.bincount(own[chosen], minlength=len(marks.centres))
        for chosen in (
            abs(starker) < 1,
            (abs(starker) < 1) & flies[other],
            (starker > -1) & is_other[other] & (distance < VETO.crowd_radius),
            is_other[other] & (distance < 0.7),
        )
    )
    (height, width), counted = marks.shape, (looks[:, 1] > marks.looks[:, 1:2] - 1) & is_other
    counted &= looks[:, 0] == marks.looks[:, :1]
    regions = (centres * _REGIONS // (width, height)).astype(int) @ (1, _REGIONS)
    counts = [np.count_nonzero(counted[:, regions == region], axis=1) for region in range(_REGIONS**2)]
    expected = (np.median(counts, axis=0) + 0.5) * _REGIONS**2 * math.pi * VETO.crowd_radius**2 / (width * height)
    is_crowded = (near > 1) & (special.pdtrc(near - 1, expected) < VETO.crowd_chance * marks.allowance)
    is_in_flock = (flying > REACH) & (flying * marks.allowance > VETO.flock_share * like)
    return np.asarray((is_crowded | is_in_flock) & (may_stand_still | (at_its_place == 0)))


def _are_stirred(marks: Marks) -> Array:
    """Those that the pictures around them, once repaired, still show close by: a drifting star, or a fish's tail.

    Where much of the picture moves, that is so everywhere, and tells nothing.
    """
    count, is_dark = len(marks.centres), (marks.looks[:, 0] < 0).astype(int)
    if marks.stir is None:
        return np.zeros(count, bool)
    half = 2 ** marks.looks[:, 1] / 2
    probes = marks.stir[is_dark, count:] > half[:, None]
    chance = (probes.sum(axis=1) + 1) / probes.shape[1]
    return np.asarray((marks.stir[is_dark, np.arange(count)] > half) & (chance <= VETO.stir_chance * marks.allowance))


class Veto:
    """For one picture of a stream, whose planes are given before and after their repair. Repeats share a verdict."""

    def __init__(self, level: float, pitch: int, watched: int, mapped: Sequence[Array | None]) -> None:
        """`watched` is the plane whose changes count. `mapped` are each plane's known defects, which stay repaired."""
        self._level, self._pitch, self._watched, self._mapped = level, pitch, watched, mapped
        self._marks: dict[int, Marks] = {}  # by the picture's number
        self._last: Array | None = None  # the watched plane of the newest, repaired

    def note(
        self, picture: int, before: Sequence[Array], after: Sequence[Array], has_fixed_defects: bool, density: float
    ) -> None:
        """The denser the damage, the more of it would pass a test by chance, and the less chance is allowed."""
        if picture not in self._marks:
            allowance = float(np.interp(density, VETO.density, (1, 0))) ** 3
            self._marks = {n: one for n, one in self._marks.items() if 0 < picture - n <= 2 * REACH + 1}
            repaired = after[self._watched].copy()
            self._marks[picture] = Marks(before[self._watched], repaired, self._level, self._pitch, allowance)
            if picture - 1 in self._marks and self._last is not None:
                self._marks[picture].compare(repaired, self._last)
                self._marks[picture - 1].compare(self._last, repaired)
            self._last = repaired
            recent = itertools.takewhile(self._marks.__contains__, range(picture, picture - REACH - 1, -1))
            _link([self._marks[n] for n in recent][::-1], not has_fixed_defects)

    def __call__(self, picture: int, before: Sequence[Array], after: Sequence[Array], has_fixed_defects: bool) -> bool:
        """Returns whether it took anything back."""
        marks, shape = self._marks[picture], before[0].shape
        if not len(marks.centres):
            return False
        around = [one for n, one in self._marks.items() if abs(n - picture) <= REACH]
        is_subject = marks.on_path | _in_crowds(marks, around, not has_fixed_defects) | _are_stirred(marks)
        is_subject |= marks.seams >= VETO.seam[1]  # a block that was matched wrongly has cut through a pole
        if not is_subject.any():
            return False
        squares = np.zeros([-(-side // GRID) for side in shape], bool)
        squares.flat[marks.squares] = np.append(is_subject, False)[marks.owners]
        rows, columns = np.divmod(np.flatnonzero(pooled(squares, np.logical_or)), squares.shape[1])
        for source, target, mapped in zip(before, after, self._mapped, strict=True):
            down, across = (max(GRID // -(-whole // own), 1) for whole, own in zip(shape, source.shape, strict=True))
            y = np.minimum(rows[:, None, None] * down + np.arange(down)[:, None], source.shape[0] - 1)
            x = np.minimum(columns[:, None, None] * across + np.arange(across), source.shape[1] - 1)
            target[y, x] = source[y, x] if mapped is None else np.where(mapped[y, x], target[y, x], source[y, x])
        return True
