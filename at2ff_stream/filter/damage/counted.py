"""The base of the kinds whose marks each lie in one picture, and can be counted there.

They need no rule of their own in `decision/`: enough votes in a shot prove any of them.
"""

from typing import Any, ClassVar, NamedTuple

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.kind import Damage, table
from at2ff_stream.settings.fields import Settings

_RECENT_SAMPLES = 3
_ENOUGH_PICTURES = 4  # with votes, beyond those that lookalikes could explain


class MarkCount(NamedTuple):
    """The marks of one kind in one picture."""

    found: int
    votes: float  # a mark that could hardly be anything else has a whole vote
    lookalikes: float = 0  # the votes of such marks that turned out to be subject, as by moving on a path
    cells: Array | None = None  # a mask of the cells in which the marks would be mistaken for specks


class Proven(NamedTuple):
    """The finding for such a kind. Its marks are sought anew in every picture."""

    is_named: bool = False  # by the user, so that doubtful marks are repaired too


class CountedDamage(Damage[MarkCount, Proven]):
    why: ClassVar[str]  # a sentence for `inspect`, on what tells its marks from the subject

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
