"""The spikes of each plane, pooled over the pictures of a shot."""

from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.impulses.spikes import Spikes, pool_spikes
from at2ff_stream.filter.damage.kind import kind_named

_RECENT_LOOKS = 8  # that stand for the present of a stream


def _pool(evidence: Evidence) -> dict[int, Spikes]:
    looks = evidence.looks(kind_named("impulses"), _RECENT_LOOKS)
    pictures = [picture for look in looks for picture in look]
    indices = dict.fromkeys(index for look in looks[-1:] for picture in look for index in picture)
    return {index: pool_spikes([picture[index] for picture in pictures if index in picture]) for index in indices}


def spikes_of(evidence: Evidence) -> dict[int, Spikes]:
    """By the plane's index in the frame."""
    return evidence.pooled(kind_named("impulses"), _pool)


def spikiest_plane(evidence: Evidence) -> Spikes:
    return max(spikes_of(evidence).values(), key=lambda spikes: spikes.rate, default=Spikes())
