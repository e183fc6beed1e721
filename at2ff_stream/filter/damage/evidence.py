"""All that has been measured of a shot: the features of each kind of damage, in some of its frames."""

import functools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.pictures.regions import Structure

FeaturesByKind = Mapping[type, Sequence[Any]]  # by the kind of damage, with an entry for each picture of the frame
T = TypeVar("T")


@dataclass(frozen=True)
class Sample:
    """The features of one frame. It has several pictures if its fields, colours or bands are taken apart."""

    features: FeaturesByKind
    of_small_copies: FeaturesByKind = field(default_factory=dict)  # if it may be a scan of film, or has many impulses
    is_glance: bool = False  # it lies between the regular samples, and has only the kinds that asked for it
    number: int = 0  # of its frame
    are_copies_despiked: bool = False  # they are not of a scan, but show what lies under impulses

    def only_of(self, kinds: Collection[type]) -> "Sample":
        """The same, without the features of any other kind."""

        def chosen(features: FeaturesByKind) -> FeaturesByKind:
            return {kind: features[kind] for kind in kinds if kind in features}

        return replace(self, features=chosen(self.features), of_small_copies=chosen(self.of_small_copies))


@dataclass(frozen=True, eq=False)
class Evidence:
    samples: Sequence[Sample] = ()
    is_stream: bool = False  # then only the recent samples tell of the present
    structure: Structure = field(default_factory=Structure)
    defects: Array | None = None  # the sites of all the fixed defects that a search of the whole picture found
    present: float = math.inf  # the number of the frame to be planned for, if a stream has samples of later ones
    _pooled: dict[type, Any] = field(default_factory=dict, init=False)  # by the kind

    def with_sample(self, sample: Sample) -> "Evidence":
        """The same with one more sample. What has been pooled of the kinds that the sample lacks still holds."""
        longer = replace(self, samples=[*self.samples, sample])
        longer._pooled.update({kind: pooled for kind, pooled in self._pooled.items() if kind not in sample.features})
        return longer

    def looks(self, kind: type, recent: int | None = None) -> list[Sequence[Any]]:
        """That kind's features in each frame in which it was measured.

        Of a stream's frames up to the present, it gives only so many `recent` ones.
        """
        samples = [sample for sample in self.samples if kind in sample.features]
        if recent and self.is_stream:
            later = sum(sample.number > self.present for sample in samples)
            samples = samples[-(recent + later) :]
        return [sample.features[kind] for sample in samples]

    def pictures(self, kind: type, recent: int | None = None) -> list[Any]:
        """The same as one list, with an entry for each picture."""
        return [features for look in self.looks(kind, recent) for features in look]

    def pooled(self, kind: type, pool: Callable[["Evidence"], T]) -> T:
        """The result of `pool`, which sums up that kind's features over the samples. It is worked out only once.

        It is cached by the kind. So a kind may have only one such function, which may read no other kind's features.
        """
        if kind not in self._pooled:
            self._pooled[kind] = pool(self)
        result: T = self._pooled[kind]
        return result

    @property
    def are_copies_despiked(self) -> bool:
        return any(sample.are_copies_despiked for sample in self.samples)

    @functools.cached_property
    def of_small_copies(self) -> "Evidence | None":
        """The evidence of a scan's small copies, if the frames have any."""
        samples = [
            replace(sample, features=sample.of_small_copies, of_small_copies={})
            for sample in self.samples
            if sample.of_small_copies
        ]
        return replace(self, samples=samples, defects=None) if samples else None
