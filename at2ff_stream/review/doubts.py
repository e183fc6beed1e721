"""How likely each repair is to be wrong, which orders the contact sheet.

A logistic regression tells subject from dirt by the features here. `python -m training.doubts` fits its weights.
"""

import functools
import json
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Cleaned
from at2ff_stream.review.marks import Mark, range_of

WEIGHTS = Path(__file__).with_name("doubts.json")
LIKELY_WRONG = 0.3  # the doubt from which repairs that lie close together are taken for those of one object
_PLAINLY_VISIBLE = 0.08  # of the picture's range, which is about 20 levels of 255
_AROUND = 8  # pixels around a mark that count as its surroundings
_REACH = 12  # pixels by which an object is looked for in the neighbouring frames
_POINTS = 16  # of a mark, and as many of its surroundings, that are compared there
_CROWD = 48  # pixels within which other marks count as its company
_FLOOR = 0.005  # of the picture's range. It keeps the logarithms finite


def doubts_of(marks: Sequence[Mark], frame: Cleaned, sides: Sequence[Sequence[Picture]]) -> dict[Mark, float]:
    """From 0 to 1. A repair that was made is wrong if the mark is subject, and one that was refused if it is dirt.

    A change too faint to be seen matters less, whether or not it is wrong.
    """
    doubts = {}
    for mark, features in zip(marks, features_of(marks, frame, sides), strict=True):
        log_odds = _weights()["intercept"] + sum(_weights()[name] * value for name, value in features.items())
        is_subject = (1 + math.tanh(log_odds / 2)) / 2
        visibility = min(math.exp(features["contrast"]) / _PLAINLY_VISIBLE, 1)
        doubts[mark] = (1 - is_subject if mark.is_refused else is_subject) * visibility**2
    return doubts


@functools.cache
def _weights() -> dict[str, float]:
    return dict(json.loads(WEIGHTS.read_text()))


def features_of(marks: Sequence[Mark], frame: Cleaned, sides: Sequence[Sequence[Picture]]) -> list[dict[str, float]]:
    """`sides` are the originals before the frame and those after it, the nearest first."""
    if not marks:
        return []
    whole = range_of(frame)
    others = [other for side in sides if (other := _nearest_other_picture(frame.original, side, whole)) is not None]
    centres = np.array(
        [(left + width / 2, top + height / 2) for left, top, width, height in (one.box for one in marks)]
    )
    company = (np.linalg.norm(centres[:, None] - centres, axis=2) < _CROWD).sum(axis=1)
    return [
        _features(mark, frame, others or [frame.picture.planes[0]], whole) | {"company": math.log(count)}
        for mark, count in zip(marks, company, strict=True)
    ]


def _nearest_other_picture(own: Picture, side: Sequence[Picture], whole: float) -> Array | None:
    """A repeat of this picture has its dirt too, and so tells nothing."""
    coarse = np.s_[::3, ::3]
    for other in side:
        if other.is_like(own) and abs(_floats(own.planes[0][coarse]) - other.planes[0][coarse]).max() > whole / 16:
            return other.planes[0]
    return None


def _floats(samples: Array) -> Array:
    return np.asarray(np.nan_to_num(samples.astype(np.float32), posinf=0, neginf=0))


def _features(mark: Mark, frame: Cleaned, others: Sequence[Array], whole: float) -> dict[str, float]:
    left, top, width, height = mark.box
    rows, columns = np.arange(top - _AROUND, top + height + _AROUND), np.arange(left - _AROUND, left + width + _AROUND)

    def samples(plane: Array, y: Array, x: Array) -> Array:
        return _floats(plane[y.clip(0, plane.shape[0] - 1), x.clip(0, plane.shape[1] - 1)]) / whole

    repaired_planes = frame.unvetoed if mark.is_refused and frame.unvetoed else frame.picture.planes
    original = samples(frame.original.planes[0], rows[:, None], columns)
    repaired = samples(repaired_planes[0], rows[:, None], columns)
    removed = original - repaired

    # The most changed samples, and some from all around them.
    strongest = np.argsort(-abs(removed), axis=None)[:_POINTS]
    spread = np.linspace(0, removed.size - 1, _POINTS).astype(int)
    y, x = np.unravel_index(np.r_[strongest, spread], removed.shape)
    down, across = np.mgrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1].reshape(2, -1, 1)
    moved = [samples(other, rows[y] + down, columns[x] + across) for other in others]
    misfits_before, misfits_after = (
        sorted(float(abs(one - patch[y, x]).mean(axis=1).min()) for one in moved) for patch in (original, repaired)
    )
    motion = min(float(abs(samples(other, rows[:, None], columns) - repaired).mean()) for other in others)
    contrast = float(abs(removed).max())
    positive = {
        "misfit before": misfits_before[0],  # small if a neighbouring frame has the mark too
        "misfit after": misfits_after[0],  # small if a neighbouring frame shows what the repair has painted
        "worse misfit after": misfits_after[-1],
        "motion": motion,
        "contrast": contrast,
        "removed": mark.removed,
        "area": width * height,
        "clutter": float(repaired.std()),
        "texture": float(abs(np.diff(repaired)).mean()),
        "left over": float(abs(repaired[y, x][:_POINTS].mean() - np.median(repaired))),
    }
    flags = {"light": removed.flat[strongest[0]] > 0, "refused": mark.is_refused}
    return {name: math.log(value + _FLOOR) for name, value in positive.items()} | {
        name: float(flag) for name, flag in flags.items()
    }
