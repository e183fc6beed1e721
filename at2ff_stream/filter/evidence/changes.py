"""How a frame differs from the one before: a repeat of its picture, the next picture, or a scene change."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from at2ff_stream.backends.samples import Array, distance
from at2ff_stream.filter.tuning import CHANGE

NEARBY = 4  # frames on either side that a change is compared with. A picture may last for one more than that
_SAMPLES, _MOST = 1500, 30_000  # of a thumbnail: for its unlikeness, and for its steps


@dataclass(frozen=True)
class Change:
    steps: tuple[float, float]  # in each field, as a root mean square
    peaks: tuple[int, int]
    unlikeness: float


def measure(before: Array, now: Array) -> Change:
    """Takes thumbnails, whose rows are of the two fields in turn."""
    apart = distance(before, now).reshape(-1, 2, now.shape[1])
    some = apart[:: apart.size // _MOST + 1].astype(np.float32)
    top, bottom = np.sqrt(np.einsum("yfx,yfx->f", some, some) * (2 / some.size)).tolist()
    first, second = apart.max(axis=0).max(axis=1).tolist()
    return Change(
        (top, bottom), (first, second), unlikeness(before, now) if max(first, second) > CHANGE.repeat_peak else 0
    )


def unlikeness(one: Array, other: Array) -> float:
    """Whatever their light: 0 for one picture, and about 0.7 for unrelated ones."""
    step = math.isqrt(one.size // _SAMPLES) + 1
    pair = np.array([one[::step, ::step], other[::step, ::step]], np.float32).reshape(2, -1)
    count = pair.shape[1]
    pair -= pair.sum(axis=1, keepdims=True) / count
    pair /= abs(pair).sum(axis=1, keepdims=True) / count + 2  # a blank picture's noise is no contrast
    return float(abs(pair[0] - pair[1]).sum()) / (2 * count)


def repeats(change: Change, before: Sequence[Change], after: Sequence[Change]) -> tuple[bool, bool]:
    """For each field. A stream has no frames after, and near a file's ends there are too few on one side."""
    sides = [side for side in (before, after) if side and len(side) == max(len(before), len(after))]

    def is_repeat(field: int) -> bool:
        usual = min((max(one.steps[field] for one in side) for side in sides), default=0)
        return change.steps[field] < CHANGE.repeat * usual and change.peaks[field] <= CHANGE.repeat_peak

    return is_repeat(0), is_repeat(1)


def is_pulldown(repeated: Sequence[tuple[bool, bool]]) -> bool:
    """Whether each field repeats on its own, as in one frame of five under 3:2 pulldown."""
    return all(repeated.count(alone) > len(repeated) / 10 + 0.5 for alone in ((True, False), (False, True)))


def is_cut(change: Change, nearby: Sequence[Change]) -> bool:
    """One of those nearby may be a cut too."""
    usual = sorted([0, 0, *(one.unlikeness for one in nearby)])[-2]
    return change.unlikeness > max(CHANGE.cut, CHANGE.cut_ratio * usual)


def comes_back(before: Sequence[Array], after: Sequence[Array]) -> bool:
    """Whether a thumbnail from before a change is like one after it, as around a flash or a torn frame."""
    pairs = ((one, other) for one in before for other in after if one.shape == other.shape)
    return any(unlikeness(*pair) < CHANGE.cut / 2 for pair in pairs)
