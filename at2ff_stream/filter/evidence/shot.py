"""All that is known of a shot: the figures of some of its pictures, pooled."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.evidence.defects import recurring
from at2ff_stream.filter.evidence.peaks import Peaks
from at2ff_stream.filter.evidence.spikes import Spikes
from at2ff_stream.filter.evidence.votes import DIRT, FIXED, Votes, among
from at2ff_stream.filter.networks.network import KINDS

_RECENT = 8  # samples that stand for the present of a stream


@dataclass(frozen=True)
class Sample:
    """The figures of one frame, which has several pictures if its fields, colours or bands are taken apart."""

    spikes: Mapping[int, Sequence[Spikes]]  # by plane
    votes: Sequence[Votes]  # none where the networks do not apply
    peaks: Sequence[Peaks]  # of a measurement
    is_mosaic: bool = False


@dataclass(frozen=True, eq=False)
class Evidence:
    samples: Sequence[Sample]
    is_stream: bool = False  # then the older samples tell only where fixed defects are
    defects: Array | None = None  # all that a search of the whole picture found
    repeats: float = 0  # the share of the frames, or of the fields, that repeat a picture
    has_pulldown: bool = False  # by fields

    @property
    def _current(self) -> Sequence[Sample]:
        return self.samples[-_RECENT:] if self.is_stream else self.samples

    @property
    def is_mosaic(self) -> bool:
        return any(sample.is_mosaic for sample in self._current)

    @functools.cached_property
    def spikes(self) -> dict[int, Spikes]:
        return {
            plane: Spikes.pooled([one for sample in self._current for one in sample.spikes.get(plane, ())])
            for plane in self._current[-1].spikes
        }

    @functools.cached_property
    def peaks(self) -> Peaks | None:
        found = [one for sample in self._current for one in sample.peaks]
        return Peaks.pooled(found) if found else None

    @functools.cached_property
    def pictures(self) -> list[Votes]:
        """Those that the classifier has voted on."""
        return [one for sample in self._current for one in sample.votes]

    @property
    def is_still(self) -> bool:
        """Whether it has only pictures on their own."""
        return not any(one.has_references for one in self.pictures)

    def _by_kind(self, is_scaled: bool) -> Array:
        total, is_fixed, is_dirt = np.zeros(len(KINDS)), among(*FIXED), among(*DIRT)
        for one in self.pictures:
            weights = one.stands_for[:, None] if is_scaled else np.where(is_fixed, 1, one.calm[:, None])
            counted = (weights * one.votes).sum(axis=0)
            total += counted * (one.has_references | self.is_still | ~is_dirt)
        return total / max(len(self.pictures), 1)

    @functools.cached_property
    def votes(self) -> Array:
        """For each of KINDS, in one picture."""
        return self._by_kind(is_scaled=False)

    @functools.cached_property
    def amounts(self) -> Array:
        """Likewise, had the best site of every cell been classified."""
        return self._by_kind(is_scaled=True)

    @functools.cached_property
    def of_spikes(self) -> Array:
        """For each of KINDS, the share of the spikes that is voted so."""
        return sum((one.of_spikes for one in self.pictures), np.zeros(len(KINDS))) / max(len(self.pictures), 1)

    def voted_sites(self, only_on_moving_ground: bool = False) -> Array:
        """Those voted damage in a single frame; or, in several, voted fixed defects again and again."""
        is_repeated = len(self.samples) > 1 or only_on_moving_ground
        kinds = among(*FIXED) if is_repeated else ~among(*DIRT)
        sightings = [
            one.sites[(one.votes @ kinds > 0.2 * is_repeated) & (one.is_moving | (not only_on_moving_ground))]
            for sample in self.samples
            for one in sample.votes
        ]
        return recurring(sightings, 3 if only_on_moving_ground else min(len(self.samples), 2))
