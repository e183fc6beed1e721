"""Taking back the repairs that are subject. Damage falls at random; a ball keeps to a path, and sparks to a crowd."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special
from scipy.spatial import KDTree

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import pooled
from at2ff_stream.filter.specks import VETO_REACH as REACH
from at2ff_stream.filter.tuning import VETO

_GRID = 4  # changes within touching squares of so many pixels are one mark
_MOST = 400  # marks of a picture that are looked at, the largest first
_REGIONS = 4  # across and down, for the usual rate


@dataclass(eq=False)
class Marks:
    """A picture's repairs, with a row for each."""

    centres: Array  # x and y
    looks: Array  # its sign, and the logarithms of its contrast and area, so scaled that like ones are within 1
    squares: Array  # all that were changed, by their numbers
    owners: Array  # the row of each of those, or -1
    shape: tuple[int, int]
    on_path: Array

    @classmethod
    def of(cls, before: Array, after: Array, level: float, pitch: int) -> "Marks":
        """`pitch` is 2 for a field, whose rows lie that far apart."""
        grid = tuple(-(-side // _GRID) for side in before.shape)
        y, x = np.divmod(np.flatnonzero(before != after), before.shape[1])
        change = (before[y, x].astype(np.float32) - after[y, x]) / level
        is_large = abs(change) >= VETO.least_change
        y, x, change = y[is_large], x[is_large], change[is_large]
        is_changed = np.zeros(grid, bool)
        is_changed[y // _GRID, x // _GRID] = True
        labels, count = ndimage.label(is_changed, np.ones((3, 3)))
        mass, signed, energy, across, down = (
            np.bincount(labels[y // _GRID, x // _GRID], weights, count + 1)[1:]
            for weights in (abs(change), change, change**2, abs(change) * x, abs(change) * y * pitch)
        )
        kept, rows = np.argsort(-mass, kind="stable")[:_MOST], np.full(count, -1)
        rows[kept] = np.arange(len(kept))
        looks = np.column_stack([2 * np.sign(signed), np.log2(energy / mass), np.log(mass**2 / energy)])
        centres, squares = np.column_stack([across / mass, down / mass]), np.flatnonzero(is_changed)
        shape = before.shape[0] * pitch, before.shape[1]
        return cls(
            centres[kept], looks[kept], squares, rows[labels.flat[squares] - 1], shape, np.zeros(len(kept), bool)
        )


def _are_alike(one: Array, other: Array) -> Array:
    apart = abs(one - other)
    return np.asarray((apart[..., 0] < 1) & (apart[..., 1] < 1) & (apart[..., 2] < 1))


def _link(pictures: Sequence[Marks], may_stand_still: bool) -> None:
    """Marks the paths that end in the last of these pictures.

    A path is three or four like marks at a steady speed, which as many unrelated ones would seldom make: the test
    is a contrario, as in Primet and Moisan's tracking of points.
    """
    newest, *earlier = pictures[::-1]
    if len(earlier) < 2 or not len(newest.centres):
        return
    others = np.concatenate([one.looks for one in earlier])
    like = np.count_nonzero(_are_alike(newest.looks[:, None], others), axis=1)
    density = math.pi * like / (len(earlier) * math.prod(newest.shape))  # times a radius squared, a count
    steps = earlier[0].centres - newest.centres[:, None]
    first, second = np.nonzero(np.einsum("ijk,ijk->ij", steps, steps) < VETO.fastest**2)
    is_pair = _are_alike(newest.looks[first], earlier[0].looks[second])
    path = [first[is_pair], second[is_pair]]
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
            one.on_path[rows[chance < VETO.path_chance]] = True


def _in_crowds(marks: Marks, others: Sequence[Marks], may_stand_still: bool) -> Array:
    """Those with more marks around them, in the other pictures, than the usual rate explains."""
    centres, (height, width) = np.concatenate([np.zeros((0, 2)), *(one.centres for one in others)]), marks.shape
    if not (len(centres) and len(marks.centres)):
        return np.zeros(len(marks.centres), bool)
    regions = (centres * _REGIONS // (width, height)).astype(int) @ (1, _REGIONS)
    usual = (np.median(np.bincount(regions, minlength=_REGIONS**2)) + 0.5) * _REGIONS**2
    expected, tree = usual * math.pi * VETO.crowd_radius**2 / (width * height), KDTree(centres)
    near = tree.query_ball_point(marks.centres, VETO.crowd_radius, return_length=True)
    is_crowded = (near > 1) & (special.pdtrc(near - 1, expected) < VETO.crowd_chance)
    return np.asarray(is_crowded & (may_stand_still | (tree.query(marks.centres)[0] > 0.7)))


class Veto:
    """For one picture of a stream, whose planes are given before and after their repair. Repeats share a verdict."""

    def __init__(self, level: float, pitch: int, watched: int, mapped: Sequence[Array | None]) -> None:
        """`watched` is the plane whose changes count. `mapped` are each plane's known defects, which stay repaired."""
        self._level, self._pitch, self._watched, self._mapped = level, pitch, watched, mapped
        self._marks: dict[int, Marks] = {}  # by the picture's number

    def note(self, picture: int, before: Sequence[Array], after: Sequence[Array], has_fixed_defects: bool) -> None:
        if picture not in self._marks:
            self._marks = {n: one for n, one in self._marks.items() if 0 < picture - n <= 2 * REACH + 1}
            self._marks[picture] = Marks.of(before[self._watched], after[self._watched], self._level, self._pitch)
            recent = itertools.takewhile(self._marks.__contains__, range(picture, picture - REACH - 1, -1))
            _link([self._marks[n] for n in recent][::-1], not has_fixed_defects)

    def __call__(self, picture: int, before: Sequence[Array], after: Sequence[Array], has_fixed_defects: bool) -> bool:
        """Returns whether it took anything back."""
        marks, shape = self._marks[picture], before[0].shape
        others = [one for n, one in self._marks.items() if 0 < abs(n - picture) <= REACH]
        is_subject = np.append(marks.on_path | _in_crowds(marks, others, not has_fixed_defects), False)
        if not is_subject.any():
            return False
        squares = np.zeros([-(-side // _GRID) for side in shape], bool)
        squares.flat[marks.squares] = is_subject[marks.owners]
        rows, columns = np.divmod(np.flatnonzero(pooled(squares, np.logical_or)), squares.shape[1])
        for source, target, mapped in zip(before, after, self._mapped, strict=True):
            down, across = (max(_GRID // -(-whole // own), 1) for whole, own in zip(shape, source.shape, strict=True))
            y = np.minimum(rows[:, None, None] * down + np.arange(down)[:, None], source.shape[0] - 1)
            x = np.minimum(columns[:, None, None] * across + np.arange(across), source.shape[1] - 1)
            target[y, x] = source[y, x] if mapped is None else np.where(mapped[y, x], target[y, x], source[y, x])
        return True
