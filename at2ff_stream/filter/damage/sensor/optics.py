"""What a measurement's optics can draw, as its peaks show. Whatever is sharper is a defect."""

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.impulses.forms import FEWEST_SPIKES, LONE_RATE
from at2ff_stream.filter.damage.sensor.peaks import LEAST_SHOULDER, NARROWEST, Peaks
from at2ff_stream.filter.damage.sensor.repair import SPAN_OF_NOISE, Optics

_MOST_WIDTH_SPREAD = 0.55  # by which the middle half of one lens's peaks differ, over their usual width
_FEW_CELLS = 8  # with wide peaks. Fewer may be hits, and teach nothing
_SLIGHT_LIGHT = 0.003  # wide peaks that hold more of the picture's light are its subject
_SHARP = 3  # the sharpness from which a peak is hardly wider than one sample
_WITH_SHOULDERS = 0.33  # the share of the sharp peaks' light, from which they are stars. Hot pixels have under 0.2
_MOST_LIGHT_AT_STAKE = 0.003  # of the picture's


def optics_from(peaks: Peaks) -> Optics:
    """Wide peaks are the subject, unless no lens drew them and they are few, or a slight part of the picture."""
    has_many = peaks.lone >= max(FEWEST_SPIKES, LONE_RATE * peaks.size)
    wide_by_chance = 100 * peaks.lone * (peaks.lone / peaks.size) ** 2  # a lone one with two more beside it
    if peaks.wide <= wide_by_chance:
        return Optics(has_many_defects=has_many)

    is_round = peaks.width > NARROWEST
    has_lens = _are_of_one_lens(peaks.width[is_round])
    if peaks.cells < _FEW_CELLS:
        are_hits = not (has_lens or is_round.all())
    else:
        are_hits = peaks.lone > peaks.wide and peaks.light < _SLIGHT_LIGHT and is_round.mean() < 0.75
    if are_hits:
        return Optics(has_many_defects=has_many, removes_tracks=True, removes_spots=True)

    usual, sharpest = np.percentile(1 + (peaks.sharpness[is_round] if has_lens else peaks.sharpness), (50, 90)).tolist()
    softness = 1 / (2 * sharpest * (sharpest / usual) ** (1 if has_lens else 2))
    # The test for tracks also finds the single defects that lie on the scene's edges, which matter where they are many.
    has_tracks = peaks.on_tracks > wide_by_chance or (has_many and not is_round.all())
    return Optics(softness, usual, has_many, removes_tracks=has_lens and has_tracks)


def would_lose_stars(peaks: Peaks, optics: Optics) -> bool:
    """Whether the subject is drawn about one sample wide, so that a repair would take a real part of its light.

    One such star looks like a hot pixel. But most stars lie off a sample's middle, and spill into a neighbour.
    """
    every = peaks.every
    sharp_light = every.light * (every.sharpness > _SHARP)
    if (sharp_light @ every.has_shoulders).mean() <= _WITH_SHOULDERS * sharp_light.sum():
        return False
    span_of_neighbours = every.heights / (every.sharpness + 1)
    is_too_sharp = span_of_neighbours < optics.softness * every.heights + SPAN_OF_NOISE
    would_go = optics.removes_spots | (is_too_sharp & (every.heights > LEAST_SHOULDER * optics.subject_sharpness))
    return bool(every.light[would_go].sum() > _MOST_LIGHT_AT_STAKE)


def _are_of_one_lens(widths: Array) -> bool:
    """Peaks that one lens drew are alike, and far wider than any hit."""
    if not len(widths):
        return False
    low, usual, high = np.percentile(widths, (25, 50, 75))
    return bool(usual > 2 * NARROWEST and high - low < _MOST_WIDTH_SPREAD * usual)
