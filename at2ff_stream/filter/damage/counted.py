"""The base of the kinds whose marks each lie in one picture, and can be counted there.

They share their features. One that has no fitted model of its own is rated by a model for such marks in general.
"""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.case import Case, Feature, Features, Proposal, Suspicion, log_of
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.kind import Damage, kind_named, table
from at2ff_stream.filter.damage.replays import NO_GLIMPSE, Glimpse, each_once
from at2ff_stream.filter.damage.specks.classes import among
from at2ff_stream.filter.damage.specks.pooled import votes_of
from at2ff_stream.settings.fields import Settings

_RECENT_SAMPLES = 3
_BY_CHANCE = 0.01  # the share of clean pictures with a vote. Shots may be far longer than the clips that were fitted on
_MOST_MARKS = 10  # in a picture. Where sparkles are dense, far more of them run together
_ENOUGH_PICTURES = 8  # with votes, beyond those that lookalikes could explain


class MarkCount(NamedTuple):
    """The marks of one kind in one picture."""

    found: int
    votes: float  # a mark that could hardly be anything else has a whole vote
    lookalikes: float = 0  # the votes of such marks that turned out to be subject, as by moving on a path
    cells: Array | None = None  # a mask of the cells in which the marks would be mistaken for specks
    light_votes: float = 0  # those for light marks, if a firework or a glint could have drawn them
    bolt_votes: float = 0  # those of them whose marks are also thin and crooked, as lightning is
    glimpse: Glimpse = NO_GLIMPSE  # of a picture with votes, by which it is known if it is shown again


class Proven(NamedTuple):
    """The finding for such a kind. Its marks are sought anew in every picture."""

    is_named: bool = False  # by the user, so that doubtful marks are repaired too


class CountedDamage(Damage[MarkCount, Proven]):
    why: ClassVar[str]  # a sentence for `inspect`, on what tells its marks from the subject

    @classmethod
    def suspicions(cls, evidence: Evidence) -> Iterator[Suspicion]:
        name = table()[cls].name
        counts = [count for look in each_once(evidence.looks(cls)) for count in look]
        if counts:
            is_still = votes_of(evidence).is_still and len(evidence.looks(cls)) == 1
            yield Suspicion(name, [name], _features_of(counts, evidence), looks=0 if is_still else len(counts))

    @classmethod
    def propose(cls, case: Case) -> Proposal | None:
        name = table()[cls].name
        is_named = case.settings.detect == name and bool(
            case.evidence.pictures(cls) or votes_of(case.evidence).pictures
        )
        if is_named or (case.is_proven(name) and not case.is_hidden):
            return Proposal(Proven(is_named), frozenset([name]), needs_later_frames=True)
        return None

    def is_likely(self, evidence: Evidence) -> bool:
        """Whether it is worth seeking in every picture, though it has shown no sign yet."""
        return False

    @classmethod
    def needs_watching(cls, evidence: Evidence) -> bool:
        return cls._is_suspected(evidence) and not cls._has_ample_votes(evidence)

    @classmethod
    def _is_suspected(cls, evidence: Evidence) -> bool:
        looks_with_votes = sum(any(count.votes for count in look) for look in evidence.looks(cls))
        return looks_with_votes > 1 or cls._has_recent_votes(evidence)

    @classmethod
    def _has_ample_votes(cls, evidence: Evidence) -> bool:
        counts: list[MarkCount] = evidence.pictures(cls)
        return sum(min(count.votes, 1) - count.lookalikes for count in counts) >= _ENOUGH_PICTURES

    @classmethod
    def _has_recent_votes(cls, evidence: Evidence) -> bool:
        recent = [sample for sample in evidence.samples if not sample.is_glance][-_RECENT_SAMPLES:]
        return any(count.votes for sample in recent for count in sample.features.get(cls, ()))

    def glance_interval(self, evidence: Evidence) -> int | None:
        """Its marks may be too rare for the regular samples to meet."""
        if self._has_ample_votes(evidence):
            return None
        return 1 if self.is_likely(evidence) or self._has_recent_votes(evidence) else None

    @classmethod
    def amounts(cls, evidence: Evidence, finding: Any) -> dict[str, float]:
        looks = evidence.looks(cls)
        found = sum(count.found for look in looks for count in look)
        return {table()[cls].name: found / max(len(looks), 1)}

    @classmethod
    def reason(cls, evidence: Evidence, finding: Any, settings: Settings) -> str:
        return cls.why


def _features_of(counts: list[MarkCount], evidence: Evidence) -> Features:
    total, specks = sum(count.votes for count in counts), votes_of(evidence)
    pictures_with_votes = log_of(max(sum(min(count.votes, 1) for count in counts) - _BY_CHANCE * len(counts), 0), 0.3)
    not_of_light = log_of(total - sum(count.light_votes for count in counts), 0.3)
    not_bolts = log_of(total - sum(count.bolt_votes for count in counts), 0.3)
    doubtful = log_of(max(sum(count.found for count in counts) - total, 0) / len(counts), 0.2)
    lookalikes = sum(count.lookalikes for count in counts)
    share_of_lookalikes = lookalikes / (total + lookalikes + 1)
    moving_shapes = log_of(sum(count.lookalikes for count in evidence.pictures(kind_named("blotches"))), 0.5)
    # The marks' own pieces may be voted sparkles, so only what outnumbers the plain marks counts.
    sparkles = log_of(specks.rates @ among("sparkles") / (1 + min(total / len(counts), _MOST_MARKS)), 2)
    return {
        "votes": Feature(log_of(total, 0.3), 1, "several marks could hardly be anything else", "few marks are plain"),
        "steadiness": Feature(pictures_with_votes, 1, "they come in several pictures", "they come in few pictures"),
        "not of light": Feature(not_of_light, 1, "no flash of light draws them", "they could be flashes of light"),
        "not bolts": Feature(not_bolts, 1, "they are unlike lightning", "they could be lightning"),
        "doubtful": Feature(doubtful, 0, "many more such marks are less plain", ""),
        "lookalikes": Feature(share_of_lookalikes, -1, "others like them turned out to be subject", ""),
        "moving shapes": Feature(moving_shapes, -1, "large shapes of the subject come and go", ""),
        "sparkles": Feature(sparkles, -1, "they may be sparkles that have run together", ""),
        "activity": Feature(specks.condition("activity"), -1, "much of the scene moves", "the scene hardly moves"),
        "flatness": Feature(specks.condition("flatness"), -1, "much of the picture is flat", ""),
        "flicker": Feature(specks.condition("flicker"), -1, "the light flickers", ""),
    }
