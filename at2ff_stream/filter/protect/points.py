"""In a measurement, a point that moves along a path is subject, however sharp it is.

A defect stays in its place, and a particle's hit is in one frame only. A satellite or a tracer has a like point in two
other frames, in line with it.
"""

from typing import NamedTuple

import numpy as np

from at2ff_stream.backends import samples
from at2ff_stream.backends.list_steps import Follow, Transients
from at2ff_stream.backends.numpy.windows import NEIGHBOURS
from at2ff_stream.backends.protocol import Lane
from at2ff_stream.backends.samples import Array

_LEAST_HEIGHT = 5  # standard deviations of the noise, of a point in another frame
_FAINTEST = 0.2  # the share of a point's height that it still has when it straddles four samples
_MOST_CHANCE = 0.05  # that as many unrelated points would line up
_AROUND = np.array([(0, 0), *NEIGHBOURS]).T  # the steps across, and down, to a sample and its neighbours
_NO_SAMPLES = np.zeros(0, int), np.zeros(0, int)


class _Search(NamedTuple):
    """A point is sought in one frame, and then in line with that in another. Both count from the point's own frame."""

    first: int
    second: int
    reach: int  # in the first


# The last two are for what moves under one sample a frame.
_SEARCHES = _Search(-1, 1, 16), _Search(-1, -2, 16), _Search(1, 2, 16), _Search(-3, -1, 3), _Search(3, 1, 3)


class PointFollower:
    """For one plane of a stream. It is shown the frames in order."""

    def __init__(self, lane: Lane, reach: int) -> None:
        """The lane is on the host. `reach` is the number of frames on either side that bear on a verdict."""
        self._lane = lane
        self._reach = reach
        self._sources: dict[int, Array] = {}  # by the picture's number, as the steps take them

    def note(self, number: int, before: Array) -> None:
        self._sources[number] = samples.loaded(before)

    def moving_points(self, number: int, after: Array, noise: float) -> tuple[Array, Array]:
        """The rows and columns of the repaired samples that belong to moving points. Pictures ask in order."""
        self._sources = {other: plane for other, plane in self._sources.items() if other >= number - self._reach}
        before = self._sources[number]
        others = {other - number: plane for other, plane in self._sources.items() if other != number}
        searches = [search for search in _SEARCHES if search.first in others and search.second in others]
        if not searches:
            return _NO_SAMPLES
        points = self._transient_points(before, after, others[min(others)], others[max(others)], noise)
        if not len(points):
            return _NO_SAMPLES

        answers = np.empty((len(searches), len(points), 1), np.uint8)
        for (first, second, reach), out in zip(searches, answers, strict=True):
            step = Follow(reach=reach, ratio=second / first, most_chance=_MOST_CHANCE)
            self._lane.run(step, points, before, others[first], others[second], out=out)
        return _with_shoulders(points[answers.any(axis=(0, 2))], before) if answers.any() else _NO_SAMPLES

    def _transient_points(self, before: Array, after: Array, earliest: Array, latest: Array, noise: float) -> Array:
        """`Follow`'s list of the repaired samples that one of the other frames lacks. So fixed defects drop out."""
        listed, least = np.empty((Transients.points, 3), np.float32), _LEAST_HEIGHT * noise
        self._lane.run(Transients(least=least), before, self._lane.ahead(after), earliest, latest, out=listed)
        points = listed[: np.count_nonzero(listed[:, 2])]
        heights = points[:, 2]
        np.copysign(np.maximum(_FAINTEST * abs(heights), least), heights, out=heights)
        return points


def _with_shoulders(points: Array, plane: Array) -> tuple[Array, Array]:
    """The rows and columns of the points, and of their finite neighbours."""
    across, down = _AROUND
    x, y = points[:, :2].T.astype(int)[..., None]
    y, x = (y + down).ravel().clip(0, len(plane) - 1), (x + across).ravel().clip(0, plane.shape[1] - 1)
    is_finite = np.isfinite(plane[y, x])
    return y[is_finite], x[is_finite]
