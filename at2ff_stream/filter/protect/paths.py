"""Finding the marks that lie on a path: three or four like ones at a steady speed.

The test follows Primet and Moisan's tracking of points. The parameters come from where those of `marks.py` do.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special
from scipy.spatial import distance

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import true_places
from at2ff_stream.filter.damage.case import Protection
from at2ff_stream.filter.protect.marks import Marks

P_FLYING = 0.1  # the p-value of a path, under which its marks count towards a flock
_DRIFT = 5  # pixels a picture. What is faster flies
_FASTEST = 90


def _are_alike(looks: Array, other_looks: Array) -> Array:
    contrasts_apart, areas_apart = (abs(looks[..., n] - other_looks[..., n]) for n in (0, 1))
    return np.asarray((contrasts_apart < 1) & (areas_apart < 1))


def score_paths(pictures: Sequence[Marks], rules: Protection) -> None:
    """Scores the paths that end in the first of these pictures, which go back in time. The marks keep the scores."""
    newest, *earlier = pictures
    if len(earlier) < 2 or not len(newest):
        return
    likenesses = [_are_alike(newest.looks[:, None], marks.looks) for marks in earlier]
    squared_distances = distance.cdist(newest.centres, earlier[0].centres, "sqeuclidean")
    densities = _densities(likenesses, squared_distances, newest.shape, rules)

    # `paths` has an array for each picture so far, with each path's mark in that picture.
    paths = list(true_places(_links(likenesses[0], squared_distances, rules)))
    steps = earlier[0].centres[paths[1]] - newest.centres[paths[0]]
    speeds = np.hypot(*steps.T)
    chances = densities[paths[0]] * (speeds + 2) ** 2
    for last, marks in itertools.pairwise(earlier):
        if not (len(marks) and len(chances)):
            return
        misses, nearest = map(np.asarray, marks.tree.query(last.centres[paths[-1]] + steps))
        goes_on = _are_alike(last.looks[paths[-1]], marks.looks[nearest]) & (misses < 3 + 0.3 * speeds)
        steps = (marks.centres[nearest] - last.centres[paths[-1]])[goes_on]
        chances = (chances * densities[paths[0]] * (misses + 1) ** 2)[goes_on]
        speeds = speeds[goes_on]
        paths = [rows[goes_on] for rows in (*paths, nearest)]

        # Fisher's test of the links together. The factor allows for a mark being any one of the path's.
        p_values = len(paths) * special.gammaincc(len(paths) - 1, -np.log(chances.clip(max=1)))
        for picture, rows in zip(pictures, paths, strict=False):
            np.minimum.at(picture.p_on_a_path, rows, p_values)
            picture.flies[rows[(p_values < P_FLYING) & (speeds > _DRIFT)]] = True


def _densities(
    likenesses: Sequence[Array], squared_distances: Array, shape: tuple[int, int], rules: Protection
) -> Array:
    """For each mark of the newest picture: how many like ones chance puts within one pixel of any place."""
    like_counts = np.mean([is_alike.sum(1, np.int16) for is_alike in likenesses], axis=0)
    densities = math.pi * like_counts / math.prod(shape)
    if rules.is_dense:  # like marks then keep together, on like ground
        squared_radius = (_FASTEST / 2) ** 2
        close_by = np.count_nonzero(likenesses[0] & (squared_distances < squared_radius), axis=1)
        densities = np.maximum(densities, close_by / squared_radius)
    return np.asarray(densities)


def _links(is_alike: Array, squared_distances: Array, rules: Protection) -> Array:
    """Which marks of two pictures in a row may be one thing. A drifting star joins no other's path."""
    drifts = is_alike & (squared_distances < _DRIFT**2)
    is_free = ~drifts.any(axis=1, keepdims=True) & ~drifts.any(axis=0)
    links = drifts | (is_alike & is_free & (squared_distances < _FASTEST**2))
    return np.asarray(links & (squared_distances >= 0.5) if rules.has_fixed_defects else links)
