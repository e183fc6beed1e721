"""The classifier's votes, pooled over the pictures of a shot."""

import functools
from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.specks.classes import DIRT, FIXED, among
from at2ff_stream.filter.damage.specks.sites import NO_SITES, are_among, recurring
from at2ff_stream.filter.damage.specks.votes import Votes
from at2ff_stream.filter.networks.network import SPECK_CLASSES

_MOST_BUNCHED = 3  # times its share of the votes for dirt, that a sixteenth of the picture may have
_LEAST_SITE_VOTE = 0.2
# About the most votes that a picture of a clean scene gets, and what each of its lookalikes adds to that.
_CLEAN_VOTES, _CLEAN_VOTES_PER_LOOKALIKE = 0.4, 0.12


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
        weights = [np.where(among(*FIXED), 1, picture.calm[:, None]) for picture in self._voters]
        return self._mean_votes(weights)

    @functools.cached_property
    def amounts(self) -> Array:
        """The votes that one picture would have, if the best site of every cell had been classified."""
        return self._mean_votes([picture.stands_for[:, None] for picture in self._voters])

    @functools.cached_property
    def _voters(self) -> list[Votes]:
        """A single picture does not tell transient damage from fixed. So it has no vote beside those that can."""
        return [picture for picture in self.pictures if picture.has_references] or self.pictures

    @functools.cached_property
    def _valid_votes(self) -> list[Array]:
        """Each voter's votes, less those for transient damage at a known defect."""
        if self.defects is None or not self._voters:
            return [picture.votes for picture in self._voters]
        is_known = are_among(np.concatenate([picture.sites for picture in self._voters]), self.defects)
        by_voter = np.split(is_known, np.cumsum([len(picture.sites) for picture in self._voters])[:-1])
        pairs = zip(self._voters, by_voter, strict=True)
        return [picture.votes * (among(*FIXED) | ~is_at_a_defect[:, None]) for picture, is_at_a_defect in pairs]

    def _mean_votes(self, weights: list[Array]) -> Array:
        total = np.zeros(len(SPECK_CLASSES))
        for of_a_picture, votes in zip(weights, self._valid_votes, strict=True):
            total += (of_a_picture * votes).sum(axis=0)
        return total / max(len(weights), 1)

    @functools.cached_property
    def of_spikes(self) -> Array:
        """The share of the spikes that is voted for each class."""
        total = sum((picture.of_spikes for picture in self.pictures), np.zeros(len(SPECK_CLASSES)))
        return total / max(len(self.pictures), 1)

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

    @functools.cached_property
    def sites_on_moving_ground(self) -> Array:
        """The sites that are voted fixed defects in three pictures, while the scene moves under them."""
        sightings = [
            one.sites[(one.votes @ among(*FIXED) > _LEAST_SITE_VOTE) & one.is_moving] for one in self._for_sites
        ]
        return recurring(sightings, 3) if sightings else NO_SITES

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
