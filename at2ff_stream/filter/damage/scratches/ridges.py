"""Tracing thin upright lines through a picture's profiles, which have a row for each band of its rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from at2ff_stream.backends.samples import Array

REACH = 8  # columns from a line's middle, within which it has ended
LEAST_CONTRAST = 3  # levels
LEAST_COVER = 0.4  # of the picture's height
_BEND_COST = 4  # levels that a step to the side costs a path
_MOST_LEAN = 0.6  # columns for each band
_MOST_PATHS = 8  # of each sign


@dataclass(frozen=True, eq=False)
class Ridge:
    """A line through some bands of a picture."""

    sign: int  # 1 if it is light, and -1 if it is dark
    bands: Array
    columns: Array  # in each of those
    section: Array  # its height above the ground, from REACH columns before it to REACH after

    @property
    def contrast(self) -> float:
        return float(self.section[REACH])


def heights_of(means: Array) -> Array:
    """How far each column stands above both of its sides, at the better of two widths."""
    width = means.shape[1]
    padded = np.pad(means, ((0, 0), (5, 5)), "edge")
    near, far = (np.maximum(padded[:, 5 - n :][:, :width], padded[:, 5 + n :][:, :width]) for n in (2, 5))
    three_columns = (padded[:, 4:-6] + means + padded[:, 6:-4]) / 3
    return np.asarray(np.maximum(means - near, three_columns - far))


def sections(means: Array, bands: Array, columns: Array, reach: int) -> Array:
    """For each of the bands, the columns within `reach` of the one that is given for it."""
    across = (columns[:, None] + np.arange(-reach, reach + 1)).clip(0, means.shape[1] - 1)
    return np.asarray(means[bands[:, None], across])


def find_ridges(means: Array, sign: int, least_cover: float = LEAST_COVER) -> list[Ridge]:
    heights = heights_of(sign * means)
    shows = heights > LEAST_CONTRAST
    # A quick test: some stretch of 16 columns must show a ridge in enough bands.
    in_eights = np.logical_or.reduceat(shows, np.arange(0, means.shape[1], 8), axis=1)
    if np.count_nonzero(in_eights[:, 1:] | in_eights[:, :-1], axis=0).max(initial=0) < least_cover * len(means):
        return []

    ridges: list[Ridge] = []
    for bands, columns in _best_paths(heights):
        cover = np.count_nonzero(shows[bands, columns]) / len(means)
        is_upright = np.ptp(columns) <= 2 + _MOST_LEAN * len(bands)
        is_known = any(abs(np.median(columns) - np.median(ridge.columns)) < 5 for ridge in ridges)
        if cover >= least_cover and is_upright and not is_known:
            rows = sections(sign * means, bands, columns, REACH)
            section = np.median(rows - rows[:, REACH, None], axis=0)
            section -= max(section[:REACH].min(), section[REACH + 1 :].min())
            ridges.append(Ridge(sign, bands, columns, section))
    return [ridge for ridge in ridges if ridge.contrast > LEAST_CONTRAST]


def _best_paths(heights: Array) -> Iterator[tuple[Array, Array]]:
    """The bands and the columns of the best runs of ridge, by dynamic programming."""
    bands, width = heights.shape
    gains = LEAST_CONTRAST * (2 * np.log1p(heights.clip(0) / LEAST_CONTRAST / 2) - 0.5)
    step_costs = np.array([_BEND_COST, 0, _BEND_COST], np.float32)
    # The score of the best path that ends at each place. It has a blank row above, and a blank column on either side.
    totals = np.zeros((bands + 1, width + 2), np.float32)
    for band, above in enumerate(totals[:-1]):
        from_a_side = np.maximum(above[:-2], above[2:]) - step_costs[0]
        totals[band + 1, 1:-1] = np.maximum(np.maximum(from_a_side, above[1:-1]) + gains[band], 0)

    best_by_column = totals.max(axis=0)
    for _ in range(_MOST_PATHS):
        column = int(best_by_column.argmax())
        if best_by_column[column] < LEAST_CONTRAST * bands / 6:
            return
        row = int(totals[:, column].argmax())
        path = []
        while totals[row, column] > 0:
            path.append(column)
            row -= 1
            column += int((totals[row, column - 1 : column + 2] - step_costs).argmax()) - 1
        best_by_column[max(min(path) - 4, 0) : max(path) + 5] = 0
        yield row + np.arange(len(path)), np.array(path[::-1]) - 1
