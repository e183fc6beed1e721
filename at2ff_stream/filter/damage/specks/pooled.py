"""The classifier's votes, pooled over the pictures of a shot."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.kind import kind_named
from at2ff_stream.filter.damage.replays import each_once
from at2ff_stream.filter.damage.specks.classes import DIRT, FIXED, among
from at2ff_stream.filter.damage.specks.sites import are_among, recurring
from at2ff_stream.filter.damage.specks.votes import Votes
from at2ff_stream.filter.networks.network import SPECK_CLASSES

_RECENT_LOOKS = 8  # that stand for the present of a stream
_LOOKS_FOR_SITES = 32  # of a stream, that tell where its fixed defects are
_MOST_BUNCHED = 3  # times its share of the votes for dirt, that a sixteenth of the picture may have
_LEAST_SITE_VOTE = 0.2
_MOST_LOG_ODDS = 50  # so that the odds stay finite
# About the most votes that a picture of a clean scene gets, and what each of its lookalikes adds to that.
_CLEAN_VOTES, _CLEAN_VOTES_PER_LOOKALIKE = 0.4, 0.12


@dataclass(frozen=True)
class AllSites:
    """The classified sites of several pictures together. Each array has a row for each site, as in `Votes`."""

    pictures: Array  # which of them the site is in
    sites: Array
    votes: Array
    odds: Array  # for each of SPECK_CLASSES, against the speck being part of the picture
    scores: Array
    scores_around: Array
    is_light: Array
    trajectories: Array
    is_moving: Array
    calm: Array
    sixteenths: Array

    def log_odds_of(self, classes: Sequence[str]) -> Array:
        """For each site, the log odds that it is damage of one of these classes, and not anything else."""
        is_wanted = among(*classes)
        return np.asarray(np.log((self.odds @ is_wanted + 1e-9) / (self.odds @ ~is_wanted + 1)))


class PooledVotes:
    """Its arrays of votes have an entry for each of SPECK_CLASSES."""

    def __init__(self, pictures: list[Votes], frames: Sequence[Sequence[Votes]], defects: Array | None) -> None:
        """`frames` tell where the fixed defects are. In a stream they go further back than `pictures`."""
        self.pictures = pictures
        self._for_sites = [picture for frame in frames for picture in frame]
        self.frames = len(frames)
        self.defects = defects  # as `Evidence` has them
        self.is_still = not any(picture.has_references for picture in self.pictures)  # it has only single pictures

    @functools.cached_property
    def rates(self) -> Array:
        """The votes in one picture. Those for transient damage count by how calm the scene is where they lie."""
        if not self.pictures:
            return np.zeros(len(SPECK_CLASSES))
        weights = np.where(among(*FIXED), 1, self.all_sites.calm[:, None])
        return np.asarray((weights * self.all_sites.votes).sum(axis=0) / len(self.voters))

    @functools.cached_property
    def amounts(self) -> Array:
        """The votes that one picture would have, if the best site of every cell had been classified."""
        stands_for = np.concatenate([picture.stands_for for picture in self.voters])
        return np.asarray(stands_for @ self.all_sites.votes / len(self.voters))

    @property
    def counts(self) -> Array:
        """About how many specks one picture has. Unlike in `amounts`, each site counts by its probability."""
        stands_for, odds = np.concatenate([picture.stands_for for picture in self.voters]), self.all_sites.odds
        return np.asarray(stands_for @ (odds / (1 + odds.sum(axis=1, keepdims=True))) / len(self.voters))

    @functools.cached_property
    def voters(self) -> list[Votes]:
        """A single picture does not tell transient damage from fixed. So it has no vote beside those that can."""
        return [picture for picture in self.pictures if picture.has_references] or self.pictures

    def rates_or_leanings(self, classes: Sequence[str]) -> Array:
        """`rates`. If those classes have no vote at all, they share one vote by the classifier's odds."""
        if self.rates @ among(*classes):
            return self.rates
        odds = self.all_sites.odds.sum(axis=0) * among(*classes)
        return np.asarray(odds / (odds.sum() or 1) / len(self.voters))

    @functools.cached_property
    def all_sites(self) -> AllSites:
        """The sites of all the pictures that vote. At a known defect, nothing counts for transient damage."""

        def joined(name: str) -> Array:
            return np.concatenate([getattr(picture, name) for picture in self.voters])

        sites = joined("sites")
        is_at_a_defect = np.zeros(len(sites), bool) if self.defects is None else are_among(sites, self.defects)
        counts = among(*FIXED) | ~is_at_a_defect[:, None]
        return AllSites(
            pictures=np.repeat(range(len(self.voters)), [len(picture.sites) for picture in self.voters]),
            sites=sites,
            votes=joined("votes") * counts,
            odds=np.exp(joined("log_odds").clip(max=_MOST_LOG_ODDS), dtype=np.float64) * counts,
            scores=joined("scores"),
            scores_around=joined("scores_around"),
            is_light=joined("is_light"),
            trajectories=joined("trajectories"),
            is_moving=joined("is_moving"),
            calm=joined("calm"),
            sixteenths=joined("sixteenths"),
        )

    @functools.cached_property
    def of_spikes(self) -> Array:
        """The share of the spikes that is voted for each class."""
        total = sum((picture.of_spikes for picture in self.pictures), np.zeros(len(SPECK_CLASSES)))
        return total / max(len(self.pictures), 1)

    def condition(self, name: str) -> float:
        """The mean of one of the conditions that the classifier was told of, such as "flicker"."""
        return sum(picture.conditions.get(name, 0) for picture in self.voters) / max(len(self.voters), 1)

    @property
    def lookalikes(self) -> float:
        """In all the pictures together."""
        return sum(picture.lookalikes for picture in self.pictures)

    @property
    def evenness(self) -> float:
        """The share of the votes for dirt that is left when no part of the picture has far more than its share.

        Dirt falls evenly, and sparks bunch.
        """
        totals = np.zeros(16)
        for picture in self.pictures:
            if picture.has_references:
                totals += np.bincount(picture.sixteenths, picture.calm * (picture.votes @ among(*DIRT)), 16)
        most = max(_MOST_BUNCHED * totals.mean(), 1)
        return float(totals.clip(max=most).sum() / totals.sum()) if totals.any() else 1

    @functools.cached_property
    def even_rates(self) -> Array:
        """`rates`, less the votes for dirt that bunch. In a single picture no vote for dirt counts."""
        return self.rates * np.where(among(*DIRT), 0 if self.is_still else self.evenness, 1)

    @functools.cached_property
    def sites(self) -> Array:
        """The sites that are voted fixed defects in two frames. If there is only one, those of any damage but dirt."""
        if self.frames <= 1:
            return recurring([one.sites[one.votes @ ~among(*DIRT) > 0] for one in self._for_sites], 1)
        return recurring([one.sites[one.votes @ among(*FIXED) > _LEAST_SITE_VOTE] for one in self._for_sites], 2)

    @property
    def _clean_level(self) -> float:
        """About the most votes in a picture that this scene would get if it were clean."""
        return _CLEAN_VOTES + _CLEAN_VOTES_PER_LOOKALIKE * self.lookalikes / max(len(self.pictures), 1)

    @property
    def hints_at_dirt(self) -> bool:
        return bool(self.rates @ among(*DIRT) > self._clean_level / 4)

    @property
    def is_dirt_uncertain(self) -> bool:
        """Whether there are signs of dirt, but so few votes that more pictures would tell more."""
        return self.hints_at_dirt and bool(self.even_rates.sum() < self._clean_level)


def _pool(evidence: Evidence) -> PooledVotes:
    specks = kind_named("dust")
    recent, for_sites = (each_once(evidence.looks(specks, count)) for count in (_RECENT_LOOKS, _LOOKS_FOR_SITES))
    return PooledVotes([picture for frame in recent for picture in frame], for_sites, evidence.defects)


def votes_of(evidence: Evidence) -> PooledVotes:
    return evidence.pooled(kind_named("dust"), _pool)
