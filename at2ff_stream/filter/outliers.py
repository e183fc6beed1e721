"""Repairing a picture's outliers, at any value, and the ringing that compression adds to them."""

import dataclasses
import math

import numpy as np

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.filter.scale import Scale
from at2ff_stream.filter.settings import Settings
from at2ff_stream.filter.survey import Finding

# The figures below were fitted, for least mean log error, to 200 short clips made from still photographs
# with added motion, cuts and lettering, and from street footage, at several qualities of x264 and MJPEG.
# The temporal ones and chroma's were then adjusted on the benchmark's clips. Lengths are in 8-bit levels.


def _detector(**figures: float) -> steps.Outliers:
    return steps.Outliers(line=1.2, ramp=0.3, pepper=0, salt=255, bright=1, dark=1, **figures)


# Compressed impulses at black and white; those born in one colour; uncompressed ones; a second look at those.
# Each with what its floor rises by when noise is e times rarer than 5%: rare noise needs more evidence.
_COMPRESSED = _detector(upper=8, lower=1.1, line_limit=9, floor=6, spread=0.2, headroom=1.2, change=2.5, doubt=0.5), 8
_COLOURED = _detector(upper=8, lower=1.1, line_limit=9, floor=6, spread=0.2, headroom=0, change=1.5, doubt=0.3), 8
_PLAIN = _detector(upper=5.5, lower=0.85, line_limit=7.5, floor=10, spread=0.15, headroom=0, change=10, doubt=0.5), 15
_SECOND_LOOK = (
    _detector(upper=4.8, lower=1.3, line_limit=16, floor=11, spread=0.2, headroom=0, change=10, doubt=0.3),
    32,
)
_DENSE = 0.015  # spikes for each sample


def for_luma(finding: Finding) -> steps.Dering:
    sigma = 6.3 * math.sqrt(finding.roughness + 0.1)
    weights = {"side": 1, "corner": 0.35, "far": 0.35, "past": 15}
    return steps.Dering(sigma, 0, 30, 0.15, **weights, unlike=0.048, drift=1.9, follow=0.55, high=0)


def for_chroma(luma: Finding) -> steps.Dering:
    """Luma misses most blue impulses, so chroma is smoothed a little wherever noise is."""
    sigma, dense = 5.5 * math.sqrt(luma.roughness + 0.1), min(luma.rate / 0.009, 1.3)
    base = 40 * bool(luma.gate.all())
    weights = {"side": 0.45, "corner": 3.2 * dense, "far": 4 * dense, "past": 30 * dense}
    return steps.Dering(sigma, base, 96, 0.7, **weights, unlike=0.0024, drift=1, follow=0, high=0)


def repair_lone(lane: Lane, settings: Settings, finding: Finding, scale: Scale, source: Plane, out: Plane) -> None:
    step = steps.Lone(scale.threshold(24 * scale.level / settings.sensitivity), settings.epsilon2, *settings.sides)
    lane.run(step, source, lane.upload("gate", finding.gate), out=out)


def repair_outliers(
    lane: Lane, settings: Settings, finding: Finding, scale: Scale, source: Plane, previous: Plane | None, out: Plane
) -> None:
    """Flags and fills. Dense noise hides some of itself, so it gets a second look among cleaned neighbours."""
    gate, flags = lane.upload("gate", finding.gate), lane.scratch("flags", np.uint8)
    looks = [(_PLAIN if finding.kind != "compressed" else _COMPRESSED if finding.at_ends else _COLOURED, out)]
    if settings.preset != "fast" and finding.kind == "outliers" and finding.rate > _DENSE:
        looks = [(_PLAIN, lane.scratch("first look", source.dtype)), (_SECOND_LOOK, out)]
    rarity = math.log(0.05 / min(max(finding.rate, 1e-4), 0.05))
    fill = steps.Fill3(settings.epsilon2, 0.08, 10, 0, 1, 0, scale.white)
    neighbours, (bright, dark) = source, settings.sides
    for (detector, for_rarity), result in looks:
        detect = dataclasses.replace(
            detector,
            floor=(detector.floor + for_rarity * rarity) * scale.level / settings.sensitivity,
            salt=scale.white,
            doubt=1 if previous is None else detector.doubt,
            bright=bright,
            dark=dark,
        )
        lane.run(detect, neighbours, source, source if previous is None else previous, gate, out=flags)
        lane.run(fill, source, flags, out=result)
        neighbours = result


def measure_energy(lane: Lane, scale: Scale, source: Plane, filled: Plane, before: Plane | None, out: Plane) -> None:
    step = steps.Energy(scale=0.7 / scale.level, keep=0 if before is None else 0.3)
    lane.run(step, source, filled, lane.scratch("flags", np.uint8) if before is None else before, out=out)


def dering(
    lane: Lane, step: steps.Dering, scale: Scale, source: Plane, energy: Plane, previous: Plane | None, out: Plane
) -> None:
    past = 0 if previous is None else step.past
    step = dataclasses.replace(step, sigma=step.sigma * scale.level, past=past, high=scale.white)
    lane.run(step, source, energy, source if previous is None else previous, out=out)
