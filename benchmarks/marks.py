"""A score for real dirt in video, where there is no clean original. It is rough, and the product never calls it.

A mark is a blob that stands off its own surroundings, and off both neighbouring pictures once they are aligned, where
those two agree. Repeats of a picture count as one. Marks that line up over four pictures are a path, such as a ball or
a bird makes; the rest are dirt. A mark is gone when less than half of it is left, in each repeat of its picture.
Harm is the share of the samples that moved by more than 6 although they agreed with both neighbours.
A star is a bright point with a like one within 3 pixels in the two frames on either side.
"""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import numpy as np

from benchmarks.common import Array

_CONTRAST = 14
_FASTEST = 90  # pixels a picture
_LARGE = 8  # pixels across, from which what is left of a mark shows as speckle or a ghost


@dataclass
class Mark:
    centre: Array
    pixels: tuple[Array, Array]
    ground: Array
    contrast: float
    on_path: bool = False


class Score(NamedTuple):
    dirt: int
    dirt_gone: int
    paths: int
    paths_gone: int
    harm: float


def read(path: Path) -> Array:
    with av.open(str(path)) as container:
        return np.stack([frame.to_ndarray(format="gray") for frame in container.decode(video=0)])


def pictures(frames: Array) -> list[list[int]]:
    """Groups the frames' indices into runs that show one picture."""
    changes = (cv2.blur(cv2.absdiff(a, b), (3, 3)).astype(np.float32) for a, b in itertools.pairwise(frames))
    steps, runs = np.array([np.sqrt(np.mean(change**2)) for change in changes]), [[0]]
    for i, step in enumerate(steps):
        if step < 0.45 * min(steps[max(i - 3, 0) : i + 1].max(), steps[i : i + 4].max()):
            runs[-1].append(i + 1)
        else:
            runs.append([i + 1])
    return runs


def _aligned(frame: Array, other: Array) -> Array:
    """The other picture, moved onto this one and matched in brightness."""
    matcher = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    flow = matcher.calc(cv2.medianBlur(frame, 5), cv2.medianBlur(other, 5), None)  # type: ignore[call-overload]
    grid = np.dstack(np.meshgrid(np.arange(frame.shape[1]), np.arange(frame.shape[0]))).astype(np.float32)
    moved = cv2.remap(other, grid + flow, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE).astype(np.float32)
    return np.asarray(moved + cv2.GaussianBlur((frame - moved).clip(-25, 25), (0, 0), 20))


def _find(before: Array, frame: Array, after: Array) -> tuple[list[Mark], Array]:
    """Returns a picture's marks, and where it agrees with both neighbours."""
    a, b, own, box = _aligned(frame, before), _aligned(frame, after), frame.astype(np.float32), np.ones((3, 3))
    over, under = own - cv2.dilate(np.maximum(a, b), box), cv2.erode(np.minimum(a, b), box) - own
    local, agree = own - cv2.medianBlur(frame, 31), cv2.blur(np.abs(a - b), (7, 7))
    marks = []
    for sign, beyond in (1, over), (-1, under):
        excess = np.minimum(beyond, sign * local)
        stands_out = excess > np.maximum(_CONTRAST / 2, 1.5 * agree)
        _, labels, stats, centres = cv2.connectedComponentsWithStats(stands_out.view(np.uint8))
        for label, (x, y, width, height, area) in enumerate(stats[1:], 1):
            rows, columns = np.nonzero(labels[y : y + height, x : x + width] == label)
            pixels = rows + y, columns + x
            if area >= 3 and excess[pixels].max() > max(_CONTRAST, 4 * agree[pixels].mean()):
                ground = (a[pixels] + b[pixels]) / 2
                marks.append(Mark(centres[label], pixels, ground, float(np.mean(own[pixels] - ground))))
    return marks, cv2.dilate(np.maximum(np.abs(own - a), np.abs(own - b)), np.ones((5, 5))) < 10


def _alike(a: Mark, b: Mark) -> bool:
    return 0.5 < a.contrast / b.contrast < 2 and 1 / 3 < len(a.ground) / len(b.ground) < 3


def _link(found: list[list[Mark]]) -> None:
    """Sets `on_path` on like marks that move at a steady speed through four pictures."""
    for first, second, *later in zip(found, found[1:], found[2:], found[3:], strict=False):
        for a, b in itertools.product(first, second):
            if np.abs(b.centre - a.centre).max() > _FASTEST or not _alike(a, b):
                continue
            path = [a, b]
            for marks in later:
                step = path[-1].centre - path[-2].centre
                aim, reach = path[-1].centre + step, 2 + 0.15 * np.hypot(*step)
                if not (near := [m for m in marks if _alike(m, path[-1]) and np.hypot(*(m.centre - aim)) < reach]):
                    break
                path.append(near[0])
            else:
                for mark in path:
                    mark.on_path = True


class Marks:
    """Those of one clip, which is frames x rows x columns of uint8."""

    def __init__(self, frames: Array) -> None:
        runs = pictures(frames)
        shown = [frames[run[0]] for run in runs]
        results = list(map(_find, shown, shown[1:], shown[2:]))
        self.frames, self.runs = frames, runs[1:-1]
        self.found, self._steady = [marks for marks, _ in results], [steady for _, steady in results]
        _link(self.found)

    def score(self, after: Array) -> Score:
        counts, moved, looked = np.zeros((2, 2), int), 0, 0
        for run, marks, steady in zip(self.runs, self.found, self._steady, strict=True):
            for mark in marks:
                left = max(np.mean(after[i][mark.pixels] - mark.ground) / mark.contrast for i in run)
                counts[int(mark.on_path)] += 1, left < 0.5
            moved += int(np.sum(cv2.absdiff(self.frames[run[0]], after[run[0]])[steady] > 6))
            looked += int(steady.sum())
        dirt, dirt_gone, paths, paths_gone = counts.ravel().tolist()
        return Score(dirt, dirt_gone, paths, paths_gone, moved / max(looked, 1))

    def remainders(self, after: Array) -> Array:
        """For each large piece of dirt, the share of it that is left. Speckle and a notch of either sign count too."""
        shares = []
        for run, marks in zip(self.runs, self.found, strict=True):
            for mark in marks:
                if not mark.on_path and max(map(np.ptp, mark.pixels)) + 1 >= _LARGE:
                    left, was = (frames[run[0]][mark.pixels] - mark.ground for frames in (after, self.frames))
                    shares.append(np.linalg.norm(left) / np.linalg.norm(was))
        return np.array(shares)


def stars(before: Array, after: Array) -> tuple[int, int]:
    """Returns how many stars lost half their height, and how many there were, over all frames."""
    grounds = np.stack([cv2.medianBlur(frame, 9) for frame in before]).astype(np.float32)
    was, left = before - grounds, after - grounds
    near = np.stack([cv2.dilate(frame, np.ones((7, 7))) for frame in was])
    lost = found = 0
    for i in range(2, len(before) - 2):
        peaks = (was[i] >= 30) & (was[i] == near[i]) & (near[i - 2 : i + 3].min(axis=0) > was[i] / 2)
        peaks &= cv2.blur(np.abs(was[i]), (15, 15)) * 10 < was[i]
        lost += int(np.sum(cv2.dilate(left[i], np.ones((3, 3)))[peaks] < was[i][peaks] / 2))
        found += int(peaks.sum())
    return lost, found
