"""The features by which the fitted model tells impulse noise from grain, gravel, lettering and wider damage."""

from collections.abc import Iterator

from at2ff_stream.filter.damage.case import Feature, Features, Suspicion, log_of
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.impulses.forms import is_exact, noise_in
from at2ff_stream.filter.damage.impulses.pooled import spikes_of
from at2ff_stream.filter.damage.impulses.spikes import Spikes
from at2ff_stream.filter.damage.specks.classes import SINGLE_SAMPLES, among
from at2ff_stream.filter.damage.specks.pooled import PooledVotes, votes_of


def impulse_suspicions(evidence: Evidence) -> Iterator[Suspicion]:
    """The plane with the most spikes stands for all. A measurement has no votes, and raises no suspicion."""
    votes = votes_of(evidence)
    noisy = [spikes for spikes in spikes_of(evidence).values() if noise_in(spikes, votes, forced_kind=None)]
    if noisy and votes.pictures:
        spikes = max(noisy, key=lambda spikes: spikes.rate)
        features = _of_the_spikes(spikes) | _of_the_votes(votes, spikes)
        looks = 0 if votes.is_still else len(votes.voters)
        # In a single picture, lettering one pixel wide is exactly like a patch of noise that the classifier doubts.
        may_be_lettering = votes.is_still and features["confined"].value > 1
        names = "salt", "impulses"
        yield Suspicion(
            "impulses", names, features, looks, is_in_every_picture=True, can_be_proven=not may_be_lettering
        )


def _of_the_spikes(spikes: Spikes) -> Features:
    ringing = spikes.ringing
    over_the_grain = log_of(spikes.over_the_grain, 1) - log_of(spikes.count, 1)
    return {
        "rate": Feature(log_of(spikes.rate, 1e-4), 1, "many single samples stand out", "few single samples stand out"),
        "exact": Feature(is_exact(spikes), 1, "they have two exact values", ""),
        "at ends": Feature((ringing.at_ends + 1) / (ringing.spikes + 2), 1, "they are black or white", ""),
        "lone": Feature((spikes.lone + 1) / (spikes.count + 2), 0, "each stands alone", "they lie close together"),
        "grain": Feature(spikes.explained_by_grain, -1, "heavy grain explains them", ""),
        "over the grain": Feature(over_the_grain, 1, "they stand far out of the grain", ""),
    }


def _of_the_votes(votes: PooledVotes, spikes: Spikes) -> Features:
    voted = votes.of_spikes
    # Noise may keep to a part of the picture too. That counts against it only as far as the classifier is unsure.
    confinement = (log_of(spikes.rate, 1e-5) - log_of(spikes.count / spikes.size, 1e-5)) * (1 - voted.sum()) ** 2
    as_salt = log_of(voted @ among("salt"), 0.02)
    as_single_samples = voted @ among(*SINGLE_SAMPLES) / (voted.sum() + 0.02)
    lookalikes = log_of(votes.lookalikes / votes.pictures[0].cells / len(votes.pictures), 0.001)
    return {
        "voted": Feature(voted.sum(), 1, "most of them look like damage", "few of them look like damage"),
        "confined": Feature(confinement, -1, "they keep to a part of the picture, as lettering does", ""),
        "salt": Feature(as_salt, 1, "they look like salt and pepper", "they do not look like salt and pepper"),
        "single": Feature(as_single_samples, 1, "they are not the tips of wider specks", "they belong to wider specks"),
        "lookalikes": Feature(lookalikes, -1, "the scene has many specks of its own", ""),
    }
