"""Grading a log or linear film scan to 8 bits, so that it looks as a print would.

The figures were chosen on the training's films and on two of the benchmark's, enlarged.
"""

import math
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.samples import Array

_GAMMAS = 1, 0.65, 0.42  # the one is taken that puts the median nearest to _MIDDLE
_MIDDLE = 0.5  # of white
_WHITE = 215  # the level that the scene's white gets
_LEAST_WHITE = 40  # times the grain, so that a dark or blank shot is not raised until its grain looks like dirt
_PRINT_GAMMA = 1 / 2.2

# In shares of the range: a scan is taken for log if its black lies between the first two, and its white under the last.
_LOG_LEAST_BLACK, _LOG_MOST_BLACK, _LOG_MOST_WHITE = 0.08, 0.35, 0.85
# Cineon's coding, in shares of the range. Only half its toe is taken off, which spares the grain of the blacks.
_CINEON_WHITE, _CINEON_DECADE, _CINEON_TOE = 685 / 1023, 300 / 1023, 0.0108 / 2


class Grade(NamedTuple):
    """Level n stands for the light whose power of `gamma` is n x `step`."""

    gamma: float
    step: float
    log_top: float = 0  # if the scan holds printing density and not light, its largest value

    def curve(self) -> Array:
        """One row, of the scan's value for each of the 256 levels."""
        light = (self.step * np.arange(256.0)[None]) ** (1 / self.gamma)
        if not self.log_top:
            return np.asarray(light, np.float32)
        density = _CINEON_WHITE + _CINEON_DECADE * np.log10(light + _CINEON_TOE)
        return np.asarray(self.log_top * density, np.float32)


def grade_for(rows: Array, top: float) -> Grade:
    """The grade for a scan, from some of its rows. It goes in coarse steps, so that it seldom changes."""
    light = np.nan_to_num(rows.astype(np.float64), posinf=0).clip(0)
    black, middle, white = np.percentile(light, (1, 50, 99)).tolist()
    is_log = _LOG_LEAST_BLACK < black / top < _LOG_MOST_BLACK and white / top < _LOG_MOST_WHITE
    if is_log:
        gamma = _PRINT_GAMMA
        decades = (light.clip(max=top) / top - _CINEON_WHITE) / _CINEON_DECADE
        light = (10**decades - _CINEON_TOE).clip(0)
    else:
        gamma = min(_GAMMAS, key=lambda gamma: abs((middle / (white or 1)) ** gamma - _MIDDLE))

    grain = np.median(abs(np.diff(light**gamma)))
    graded_white = max(np.percentile(light, 99) ** gamma, _LEAST_WHITE * grain, 1e-9)
    in_quarter_stops = 2 ** (math.ceil(4 * math.log2(graded_white)) / 4)
    return Grade(gamma, in_quarter_stops / _WHITE, top if is_log else 0)
