"""Setting a model's levels, so that it is wrong about only so many clean clips that it was not fitted on."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from at2ff_stream.filter.decision.models import Situation
from at2ff_stream.filter.decision.verdicts import accumulate
from training.chance import Array
from training.decision.labels import Table

# The share of the clean clips in which each model may start a repair. Most of those clips are small excerpts, with
# grain or sped up, which are mistaken more often than footage as it comes.
_FALSE_STARTS = {
    "transient specks": 0.0065,
    "many specks": 0.00013,
    "specks": 0.0005,
    "dirt": 0.002,
    "soft specks": 0.01,
    "scratches": 0.0006,
    "standing lines": 0.002,
}
_OTHER_FALSE_STARTS = 0.001
# Where a stream's share differs. It can wait for more proof of specks, while at a file's share it would leave larger
# damage for a long time.
_FALSE_STARTS_IN_A_STREAM = {"transient specks": 0.004, "many specks": 0.0002, "scratches": 0.002, "blotches": 0.0012}
_HINTS_FOR_EACH_START = 6
_IF_DRAWN = 12  # times as many of the drawn subjects may be mistaken, as they were chosen to look like damage
_KEPT_IF_CLEAN = 0.15  # the share of clean shots that do not end a repair that is under way
_TAIL = 20  # clean clips with the highest scores, whose fall-off gives a level that few clips would reach
_LEAST_START, _LEAST_HINT = 0.0, -2.0  # log odds, however far below them the clean clips are
_LEAST_HYSTERESIS = 3  # log odds from starting down to stopping
_LEAST_SUM = 1.0
_DRIFTS_TRIED = np.arange(0, 4, 0.125)  # above the least


class Levels(NamedTuple):
    start: float
    keep: float
    hint: float
    drift: float = 0


class CleanClips(NamedTuple):
    """The numbers of the clips with no damage."""

    real: Array
    drawn: Array


def levels_for(name: str, situation: Situation, table: Table, log_odds: Array, clean: CleanClips) -> Levels:
    """`log_odds` are for the table's rows, each from a model that has not seen its repository."""
    starts = _FALSE_STARTS.get(name, _OTHER_FALSE_STARTS)
    if situation == "stream":
        starts = _FALSE_STARTS_IN_A_STREAM.get(name, starts)
    hints = _HINTS_FOR_EACH_START * starts
    provable = _decisions(table, np.where(table.can_be_proven, log_odds, -math.inf))
    suspected = _decisions(table, log_odds)

    of_clean_shots = [odds for clip in clean.real for odds in suspected.get(clip, ())]
    keep = float(np.quantile(of_clean_shots or [_LEAST_HINT], 1 - _KEPT_IF_CLEAN)) + 0.5
    if situation != "stream":
        start = max(_level({clip: max(odds) for clip, odds in provable.items()}, clean, starts), _LEAST_START)
        hint = max(_level({clip: max(odds) for clip, odds in suspected.items()}, clean, hints), _LEAST_HINT)
        return Levels(start, min(keep, start - _LEAST_HYSTERESIS), min(hint, start - 1))

    # A scene whose log odds stay above the drift would start a repair sooner or later, however high the level.
    usual = {clip: float(np.median(odds)) for clip, odds in provable.items()}
    least_drift = max(_level(usual, clean, starts), _LEAST_START - _LEAST_SUM / 2)
    damaged = np.unique(table.clips[table.is_damage])
    tests = [_test_with(least_drift + more, provable, clean, starts, damaged) for more in _DRIFTS_TRIED]
    _, drift, start = max(tests)
    hint = _level(_highest_sums(suspected, drift), clean, hints)
    return Levels(start, min(keep, drift - _LEAST_HYSTERESIS), min(max(hint, _LEAST_SUM / 2), start), drift)


class _Test(NamedTuple):
    repaired_share: float  # of the damaged streams' decisions
    drift: float
    start: float


def _test_with(
    drift: float, log_odds: dict[int, list[float]], clean: CleanClips, share: float, damaged: Array
) -> _Test:
    """The sequential test with that drift. A higher one allows a lower sum, and so starts sooner on heavy damage."""
    start = max(_level(_highest_sums(log_odds, drift), clean, share), _LEAST_SUM)
    repaired = [np.mean(np.maximum.accumulate(_sums(log_odds[clip], drift)) >= start) for clip in damaged.tolist()]
    return _Test(float(np.sum(repaired)) / max(len(repaired), 1), float(drift), start)


def _decisions(table: Table, log_odds: Array) -> dict[int, list[float]]:
    """For each clip, the highest log odds at each of its decisions."""
    firsts = np.flatnonzero(np.r_[True, (np.diff(table.clips) != 0) | (np.diff(table.decisions) != 0)])
    by_clip: dict[int, list[float]] = {}
    for clip, highest in zip(table.clips[firsts].tolist(), np.maximum.reduceat(log_odds, firsts).tolist(), strict=True):
        by_clip.setdefault(clip, []).append(highest)
    return by_clip


def _sums(log_odds: list[float], drift: float) -> list[float]:
    return list(itertools.accumulate(log_odds, lambda total, odds: accumulate(total, odds, drift), initial=0.0))[1:]


def _highest_sums(log_odds: dict[int, list[float]], drift: float) -> dict[int, float]:
    """For each clip whose sum ever leaves zero."""
    return {clip: max(_sums(odds, drift)) for clip, odds in log_odds.items() if max(odds) > drift}


def _level(scores: dict[int, float], clean: CleanClips, share: float) -> float:
    """The score that only that share of the clean clips reaches."""
    levels = []
    for clips, allowed in (clean.real, share), (clean.drawn, _IF_DRAWN * share):
        falling = np.sort([scores[clip] for clip in clips.tolist() if scores.get(clip, -math.inf) > -math.inf])[::-1]
        levels.append(_score_at(falling, allowed * len(clips)))
    return max(levels)


def _score_at(falling: Array, rank: float) -> float:
    """Among the highest few, single clips would set the level. There it comes from a curve that is fitted to them."""
    if len(falling) <= max(rank, 1):
        return -math.inf
    if rank >= _TAIL:
        return float(falling[int(rank)])
    tail = falling[: min(_TAIL, max(round(3 * rank), 4))]
    slope, intercept = np.polyfit(np.log(np.arange(len(tail)) + 0.5), tail, 1)
    return float(intercept + slope * math.log(rank))
