"""The features by which the fitted model tells a scratch from a pole, a mast or a rope.

A scratch slips against the scene, wanders as one piece, and stays about one place.
"""

import numpy as np

from at2ff_stream.filter.damage.case import Feature, Features, log_of
from at2ff_stream.filter.damage.scratches.tracks import ROAM, FollowedLine

_USUAL_LINES = 4  # in a picture of a scratched film


def features_of(line: FollowedLine, pictures: int, lines: float) -> Features:
    """`pictures` is the number in which the line could have been seen, and `lines` how many such lines each has."""
    crowd = Feature(log_of(max(lines - _USUAL_LINES, 0), 2), -1, "the picture is full of such lines", "")
    return _of_its_motion(line) | features_of_a_standing(line, pictures) | {"lines": crowd}


def features_of_a_standing(line: FollowedLine, pictures: int) -> Features:
    """Those that a line has even if it does not move."""
    return _of_the_scene(line) | _of_its_sightings(line, pictures)


def _of_its_motion(line: FollowedLine) -> Features:
    swing = float(np.clip(abs(line.swings).mean() / (line.speed + 0.1), 0.25, 0.8))
    own_speeds = np.fmin(line.slips, 2 * line.speed)  # without the camera's
    pivots = float(np.clip(abs(line.swings).mean() / (own_speeds.mean() + 0.1), 0.25, 1))
    return {
        "moves": Feature(log_of(line.speed, 0.05), 1, "the line moves", "the line stands still"),
        "rushes": Feature(log_of(max(line.speed - 1, 0), 1), -1, "the line moves fast", ""),
        "wanders": Feature(log_of(min(line.span, 4), 0.3), 1, "it wanders", "it keeps its place"),
        "travels": Feature(log_of(max(line.span - ROAM / 3, 0), 4), -1, "it travels far", ""),
        "turns back": Feature(line.speeds.min() < 0 < line.speeds.max(), 1, "it turns back", "it moves one way"),
        "swings": Feature(swing, -1, "its ends move apart, as a rope's do", "it moves as one piece"),
        "pivots": Feature(pivots, -1, "one end keeps its place in the scene", ""),
    }


def _of_the_scene(line: FollowedLine) -> Features:
    slip = float(np.nan_to_num(line.slips).clip(max=2 * line.speed + 0.2).mean())
    relative_slip = log_of(slip, 0.03) - log_of(line.speed, 0.1)
    slipping = np.mean(line.slips > 0.08 + 0.4 * abs(line.speeds))
    keeping_up = np.mean(line.slips < 0.3 * abs(line.speeds))
    return {
        "keeps up": Feature(float(keeping_up), -1, "it keeps up with the moving scene", ""),
        "slips": Feature(relative_slip, 1, "it slips against the scene", "it moves with the scene"),
        "slips often": Feature(float(slipping), 1, "it slips in most pictures", "it seldom slips"),
        "scene changes": Feature(np.isinf(line.slips).mean(), -1, "the scene's own motion cannot be told", ""),
    }


def _of_its_sightings(line: FollowedLine, pictures: int) -> Features:
    unsteadiness = log_of(float(np.log(line.contrasts).std()), 0.05)
    return {
        "seen": Feature(len(line.places) / pictures, 1, "it is in most pictures", "it is in few pictures"),
        "unsteady": Feature(unsteadiness, 0, "its depth varies", "its contrast is steady"),
    }
