"""Repairing single samples at any value: a graded flag, and a fill.

The detectors were fitted, for least mean log error, to 200 short clips made from photographs with added motion, cuts
and lettering, and from street footage, at several qualities of x264 and MJPEG. Their temporal terms were then adjusted
on the benchmark's clips.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.filter.damage.impulses.located import Located, company_limits
from at2ff_stream.filter.pictures.plane import WorkPlane
from at2ff_stream.settings.fields import Settings

_CORNER_WEIGHT = 0.08  # of the diagonal neighbours in the fill
_FLOOR_FOR_GRAIN = 20  # what the floor rises by for each level of heavy grain
_STROKE_COMPANY = 2  # like samples around one, in two frames, that make it part of a stroke of lettering
_STROKE_TOLERANCE = 40  # 8-bit levels
# The chance that noise in one frame passes for a stroke. Faint random values find company in the picture itself.
_STROKE_CHANCE, _RANDOM_STROKE_CHANCE = 1e-4, 1e-10


class _Detector(NamedTuple):
    step: steps.Outliers
    floor_for_rarity: float  # what the floor rises by when noise is e times rarer than 5%


def _detector(floor_for_rarity: float, **params: float) -> _Detector:
    step = steps.Outliers(line=1.2, ramp=0.3, pepper=0, salt=255, bright=1, dark=1, **params)
    return _Detector(step, floor_for_rarity)


_COMPRESSED_AT_ENDS = _detector(
    8, upper=8, lower=1.1, line_limit=9, floor=6, spread=0.2, headroom=1.2, change=2.5, doubt=0.5
)
_COMPRESSED_COLOURED = _detector(
    8, upper=8, lower=1.1, line_limit=9, floor=6, spread=0.2, headroom=0, change=1.5, doubt=0.3
)
_UNCOMPRESSED = _detector(
    15, upper=5.5, lower=0.85, line_limit=7.5, floor=10, spread=0.15, headroom=0, change=10, doubt=0.5
)
_SECOND_PASS = _detector(
    32, upper=4.8, lower=1.3, line_limit=16, floor=11, spread=0.2, headroom=0, change=10, doubt=0.3
)


class LastFrame(NamedTuple):
    """What is kept of a plane's previous frame, if that was noisy too."""

    output: Plane | None = None
    source: Plane | None = None


def remove_outliers(
    plane: WorkPlane, settings: Settings, located: Located, last: LastFrame, is_light: bool, source: Plane, out: Plane
) -> None:
    """Dense noise hides some of itself, so at full effort it gets a second pass among cleaned neighbours."""
    lane = plane.lane
    if located.noise.form == "compressed":
        passes = [(_COMPRESSED_AT_ENDS if located.noise.at_ends else _COMPRESSED_COLOURED, out)]
    elif located.is_crowded and not is_light:
        passes = [(_UNCOMPRESSED, lane.scratch("first look", source.dtype)), (_SECOND_PASS, out)]
    else:
        passes = [(_UNCOMPRESSED, out)]

    gate, flags = lane.upload("gate", located.gate), lane.scratch("flags", np.uint8)
    fill = steps.Fill3(epsilon=settings.epsilon2, corner=_CORNER_WEIGHT, vote=1, salt=plane.scale.white)
    previous = source if last.output is None else last.output
    neighbours = source
    for detector, result in passes:
        detect = _fitted(detector, plane, settings, located, has_previous=last.output is not None)
        lane.run(detect, neighbours, source, previous, gate, out=flags)
        lane.run(fill, source, flags, out=result)
        neighbours = result

    company = _STROKE_COMPANY if last.source is not None else _company_in_one_frame(located)
    keep_strokes = steps.KeepStrokes(company=company, tolerance=_STROKE_TOLERANCE * plane.scale.level)
    lane.run(keep_strokes, out, flags, source, source if last.source is None else last.source, out=out)


def _company_in_one_frame(located: Located) -> int:
    """Noise seldom falls on three joined samples twice. In one frame alone, it takes more to be sure of a stroke."""
    chance = _RANDOM_STROKE_CHANCE if located.noise.form == "outliers" else _STROKE_CHANCE
    by_chance = company_limits(chance)[math.ceil(1000 * min(located.rate, 1))]
    return max(int(by_chance), _STROKE_COMPANY + 1)


def _fitted(
    detector: _Detector, plane: WorkPlane, settings: Settings, located: Located, has_previous: bool
) -> steps.Outliers:
    """The detector's step for this plane. Rare noise needs more evidence, and so does noise among heavy grain."""
    rarity = math.log(0.05 / min(max(located.rate, 1e-4), 0.05))
    floor = detector.step.floor + detector.floor_for_rarity * rarity
    floor += _FLOOR_FOR_GRAIN * located.noise.heavy_grain
    bright, dark = settings.sides
    return dataclasses.replace(
        detector.step,
        floor=floor * plane.scale.level / settings.sensitivity,
        salt=plane.scale.white,
        doubt=detector.step.doubt if has_previous else 1,
        bright=bright,
        dark=dark,
    )
