"""If a plane's spikes are impulse noise, which form it has, and so how it is repaired.

Whether they are noise at all is for the fitted model to say.
"""

import math

from at2ff_stream.filter.damage.impulses.located import ImpulseForm, ImpulseNoise
from at2ff_stream.filter.damage.impulses.spikes import Spikes
from at2ff_stream.filter.damage.specks.classes import among
from at2ff_stream.filter.damage.specks.pooled import PooledVotes

# Soft photographs and clips have spikes in under 0.01% of their samples. Noise at 0.1% has 0.06% or more, and noise at
# 90 to 100% still has 0.4%, though few of those stand alone.
FEWEST_SPIKES = 6
LONE_RATE, _NOISY_RATE = 0.0002, 0.0025
_DENSE_RATE = 0.02  # from which the repair of single samples always does better than the restorer
_MOST_STRAYS = 0.25  # the share of exact noise's spikes that may lie off its two levels
_AT_ENDS = 0.75  # the share of compressed salt and pepper that is near black or white. Of random values it is a third
_DENSE_RINGING_RATE, _DENSE_RINGING_ROUGHNESS, _DENSE_RINGING_AT_ENDS = 0.008, 1.5, 0.15
_USUAL_GRAIN, HEAVY_GRAIN = 7, 12  # 8-bit levels. Texture and an encoder's ringing mostly read as under the first
_OTHER_DAMAGE = 0.25  # of the votes. With less beside it, salt is repaired as single samples however sparse it is
_BLURRED_PER_SALT = 4  # an encoder blurs salt as scaling does. So many spikes may be voted rescaled for each voted salt


def has_many_spikes(spikes: Spikes) -> bool:
    is_everywhere = spikes.lone >= max(FEWEST_SPIKES, LONE_RATE * spikes.size)
    is_dense = spikes.count >= max(2 * FEWEST_SPIKES if spikes.strays else 2, _NOISY_RATE * spikes.size)
    return is_everywhere or is_dense or spikes.most_lone >= 3 * FEWEST_SPIKES


def _is_at_ends(spikes: Spikes) -> bool:
    ringing = spikes.ringing
    return ringing.at_ends > _AT_ENDS * ringing.spikes + math.sqrt(ringing.spikes) / 4


def has_ringing(spikes: Spikes) -> bool:
    """Dense ringing drowns the halos, but leaves every spike in rough surroundings."""
    ringing = spikes.ringing
    is_rough = spikes.rate > _DENSE_RINGING_RATE and ringing.roughness > _DENSE_RINGING_ROUGHNESS
    is_dense_ringing = is_rough and ringing.at_ends < _DENSE_RINGING_AT_ENDS * ringing.spikes
    has_halos = ringing.halos - ringing.moats > 2.5 * math.sqrt(ringing.halos + ringing.moats)
    return has_many_spikes(spikes) and (has_halos or is_dense_ringing or _is_at_ends(spikes))


def is_exact(spikes: Spikes) -> bool:
    """A ground that is clipped to black lies at a level too, but not among samples that are unlike it."""
    at_levels = max(spikes.impulses / (spikes.count or 1), spikes.density)
    return spikes.strays <= _MOST_STRAYS * spikes.count and at_levels > 0.5


def noise_in(spikes: Spikes, votes: PooledVotes, forced_kind: str | None) -> ImpulseNoise | None:
    """None if the plane has too few spikes for the repair of single samples."""
    if forced_kind == "exact":
        return ImpulseNoise("exact", spikes.levels)
    heavy_grain = max(spikes.grain - _USUAL_GRAIN, 0)
    is_salt = not votes.is_still and spikes.lone >= FEWEST_SPIKES and _is_at_ends(spikes)  # however sparse
    if forced_kind != "outliers":
        has_good_samples = spikes.between > 0  # a print in black and white has none to fill from
        if not ((is_salt or has_many_spikes(spikes)) and has_good_samples):
            return None
        if is_exact(spikes):
            has_strays = spikes.strays >= max(FEWEST_SPIKES, 2 * LONE_RATE * spikes.size)
            return ImpulseNoise("exact", spikes.levels, has_strays, heavy_grain=heavy_grain)
    voted_rescaled = votes.of_spikes @ among("rescaled")
    is_blurred = not votes.is_still and (1 + _BLURRED_PER_SALT) * voted_rescaled > votes.of_spikes.sum()
    # Heavy grain passes for ringing, and is not to be smoothed as ringing is.
    is_compressed = (is_salt or is_blurred or has_ringing(spikes)) and spikes.grain < HEAVY_GRAIN
    return ImpulseNoise(
        "compressed" if is_compressed else "outliers", at_ends=_is_at_ends(spikes), heavy_grain=heavy_grain
    )


def is_better_restored(spikes: Spikes, form: ImpulseForm, votes: PooledVotes, is_under_way: bool) -> bool:
    """Whether the restorer does better on this noise than the repair of single samples.

    It does on sparse impulses of any level or colour, and on a little salt among other damage. A repair that
    `is_under_way` goes on down to half the rates at which it begins, and among twice as much other damage.
    """
    leeway = 2 if is_under_way else 1
    rate = leeway * spikes.rate
    if rate >= _DENSE_RATE or spikes.grain >= HEAVY_GRAIN or (form == "exact" and spikes.rate >= _NOISY_RATE):
        return False
    if form == "outliers" or (form == "compressed" and not _is_at_ends(spikes) and rate < _NOISY_RATE):
        return True
    is_among_other_damage = votes.rates @ ~among("salt") >= leeway * _OTHER_DAMAGE * votes.rates.sum()
    return not has_many_spikes(spikes) and bool(is_among_other_damage)
