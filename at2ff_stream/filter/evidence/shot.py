"""All that is known of a shot: the figures of some of its pictures, pooled."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.evidence.defects import NO_SITES, are_among, recurring
from at2ff_stream.filter.evidence.lines import Line, Part
from at2ff_stream.filter.evidence.peaks import Peaks
from at2ff_stream.filter.evidence.scratches import Sighting
from at2ff_stream.filter.evidence.spikes import Spikes
from at2ff_stream.filter.evidence.votes import DIRT, FIXED, REGIONS, Votes, among
from at2ff_stream.filter.networks.network import KINDS
from at2ff_stream.filter.tuning import DECISION

_RECENT = 8  # samples that stand for the present of a stream


class Holes(NamedTuple):
    """Of one kind, in one picture."""

    votes: float
    lookalikes: float
    found: int


@dataclass(frozen=True)
class Shapes:
    """What one picture has that is larger than a speck."""

    scratches: Sequence[Sighting] | None = None  # if they were looked for
    holes: Mapping[str, Holes] = field(default_factory=dict)  # blotches and dropouts
    lost: Array | None = None  # the cells with dropouts


@dataclass(frozen=True)
class Sample:
    """The figures of one frame, which has several pictures if its fields, colours or bands are taken apart."""

    spikes: Mapping[int, Sequence[Spikes]]  # by plane
    votes: Sequence[Votes]  # none where the networks do not apply
    peaks: Sequence[Peaks]  # of a measurement
    is_mosaic: bool = False
    lines: Mapping[Part, Sequence[Line]] = field(default_factory=dict)
    is_raw: bool = False  # straight from a sensor, so that nothing in it was drawn
    shapes: Sequence[Shapes] = ()
    scan: "Sample | None" = None  # of its small picture, if it may be scanned film

    @property
    def signs(self) -> set[str]:
        """The flaws that it has any sign of."""
        found = {name for one in self.shapes for name, holes in one.holes.items() if holes.votes}
        found |= {"scratches" for one in self.shapes for seen in one.scratches or () if seen.slip > abs(seen.speed) / 2}
        return found | {"columns" for lines in self.lines.values() if lines} | (self.scan.signs if self.scan else set())


@dataclass(frozen=True, eq=False)
class Evidence:
    samples: Sequence[Sample]
    is_stream: bool = False  # then the older samples tell only where fixed defects are
    defects: Array | None = None  # all that a search of the whole picture found
    repeats: float = 0  # the share of the frames, or of the fields, that repeat a picture
    has_pulldown: bool = False  # by fields
    glances: Sequence[Shapes] = ()  # at the pictures between the samples

    @functools.cached_property
    def scan(self) -> "Evidence | None":
        small = [one.scan for one in self.samples if one.scan]
        return Evidence(small, self.is_stream, has_pulldown=self.has_pulldown, glances=self.glances) if small else None

    @property
    def scratches(self) -> list[Sequence[Sighting]]:
        """In one picture of each sample."""
        looks = (one.shapes[0].scratches for one in self.samples if one.shapes)
        return [one for one in looks if one is not None][-_RECENT if self.is_stream else 0 :]

    @property
    def lines(self) -> list[Mapping[Part, Sequence[Line]]]:
        """In each sample in which they were looked for."""
        return [one.lines for one in self.samples if one.lines][-_RECENT // 2 if self.is_stream else 0 :]

    def holes(self, name: str) -> Array:
        """A row of `Holes` for each picture."""
        shapes = (*(one for sample in self.samples for one in sample.shapes), *self.glances)
        return np.reshape([one.holes[name] for one in shapes if name in one.holes], (-1, len(Holes._fields)))

    @property
    def current(self) -> Sequence[Sample]:
        return self.samples[-_RECENT:] if self.is_stream else self.samples

    @property
    def is_mosaic(self) -> bool:
        return any(sample.is_mosaic for sample in self.current)

    @functools.cached_property
    def spikes(self) -> dict[int, Spikes]:
        return {
            plane: Spikes.pooled([one for sample in self.current for one in sample.spikes.get(plane, ())])
            for plane in self.current[-1].spikes
        }

    @functools.cached_property
    def peaks(self) -> Peaks | None:
        found = [one for sample in self.current for one in sample.peaks]
        return Peaks.pooled(found) if found else None

    @functools.cached_property
    def pictures(self) -> list[Votes]:
        """Those that the classifier has voted on."""
        return [one for sample in self.current for one in sample.votes]

    @property
    def is_still(self) -> bool:
        """Whether it has only pictures on their own."""
        return not any(one.has_references for one in self.pictures)

    def _by_kind(self, is_scaled: bool) -> Array:
        """One picture does not tell what passes from what is fixed. So it has no vote beside those that can."""
        total, is_fixed = np.zeros(len(KINDS)), among(*FIXED)
        voters = [one for one in self.pictures if one.has_references] or self.pictures
        sites = np.concatenate([NO_SITES, *(one.sites for one in voters)])
        may_pass = ~are_among(sites, NO_SITES if self.defects is None else self.defects)  # a known defect does not
        for one, own in zip(voters, np.split(may_pass, np.cumsum([len(one.sites) for one in voters])), strict=False):
            weights = one.stands_for[:, None] if is_scaled else np.where(is_fixed, 1, one.calm[:, None])
            total += (weights * one.votes * (is_fixed | own[:, None])).sum(axis=0)
        return total / max(len(voters), 1)

    @functools.cached_property
    def votes(self) -> Array:
        """For each of KINDS, in one picture."""
        return self._by_kind(is_scaled=False)

    @functools.cached_property
    def amounts(self) -> Array:
        """Likewise, had the best site of every cell been classified."""
        return self._by_kind(is_scaled=True)

    @property
    def evenness(self) -> float:
        """The share of the votes for dirt that is left when no region has far more than its part. Sparks bunch."""
        totals = np.zeros(REGIONS)
        for one in self.pictures:
            if one.has_references and one.regions is not None:
                totals += np.bincount(one.regions, one.calm * (one.votes @ among(*DIRT)), REGIONS)
        most = max(DECISION.bunched * totals.mean(), 1)
        return float(totals.clip(max=most).sum() / totals.sum()) if totals.any() else 1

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
