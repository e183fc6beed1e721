"""What a kind of damage must do: measure a picture, raise suspicions, propose a repair, and make it.

A kind does not say whether a shot has its damage. The fitted models in `decision/` do.
"""

import functools
import importlib
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeAlias, TypeVar, get_args

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.case import Case, Proposal, Suspicion
from at2ff_stream.filter.damage.effort import Budget
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.pictures.picture import WorkPicture
from at2ff_stream.filter.timeline import References
from at2ff_stream.settings.damage_kinds import KINDS, DamageKind
from at2ff_stream.settings.fields import Settings

FeaturesT = TypeVar("FeaturesT")
FindingT = TypeVar("FindingT")
T = TypeVar("T")
# Work that pauses wherever it yields, about every millisecond, and returns its result at the end.
InSteps: TypeAlias = Generator[None, None, T]
Kind: TypeAlias = "type[Damage[Any, Any]]"
# What `Denoiser.noise` and a report's `noise` say that a frame held, from the mildest to the gravest.
Severity = Literal["clean", "isolated", "outliers", "compressed", "exact"]
_SEVERITIES: tuple[Severity, ...] = get_args(Severity)


def gravest(severities: Iterable[Severity]) -> Severity:
    return max(severities, key=_SEVERITIES.index, default="clean")


def at_once(work: InSteps[T]) -> T:
    """Does the work without a pause."""
    while True:
        try:
            next(work)
        except StopIteration as end:
            result: T = end.value
            return result


class Look(NamedTuple):
    """What a kind is given when it measures a picture."""

    references: References
    earlier: Mapping[type, Any]  # the features of this picture that other kinds have measured. Larger damage goes first


@dataclass(frozen=True)
class Repaired:
    """What a kind tells of its repair of one picture."""

    certain: Array | None = None  # a mask of the pixels that are surely damage, whose repair is never taken back
    severity: Severity = "isolated"
    has_smoothed: bool = False  # whether it also changed samples around the damage
    is_withheld: bool = False  # it has changed nothing, because the repair would have replaced too much of the picture


class Damage(ABC, Generic[FeaturesT, FindingT]):
    """One is made for each picture of a stream, and lasts from frame to frame."""

    needs_full_size: ClassVar[bool] = False  # true if it is lost in a picture that has been made smaller
    needs_every_frame: ClassVar[bool] = False  # true if it learns over a run of frames, even in a stream

    def __init__(self, picture: WorkPicture) -> None:
        self.picture = picture
        self.settings = picture.settings

    @classmethod
    def applies_to(cls, picture: WorkPicture) -> bool:
        """Whether it can be found in such a picture. Most kinds are found in the picture's proxy."""
        return picture.has_proxy

    @abstractmethod
    def measure(self, look: Look) -> FeaturesT | None:
        """Its features in the picture's loaded frame, or None if it could not show there. It changes no sample."""

    def measure_in_steps(self, look: Look) -> InSteps[FeaturesT | None]:
        """The same, for a stream that spreads it over several frames. The loaded frame stays until it has ended."""
        yield
        return self.measure(look)

    @classmethod
    def suspicions(cls, evidence: Evidence) -> Iterable[Suspicion]:
        """What may be its damage in a shot, with the features for the fitted models."""
        return ()

    @classmethod
    @abstractmethod
    def propose(cls, case: Case) -> Proposal | None:
        """How to repair what is proven of it, or what the user has named. None if there is nothing to repair."""

    @abstractmethod
    def repair(self, references: References, finding: FindingT, budget: Budget) -> Repaired | None:
        """Repairs the loaded frame in the planes' outputs. Returns None if it has surely changed nothing."""

    def mark_fixed_defects(self, finding: FindingT, repaired: Array, known: Array) -> None:
        """Marks in `known` the pixels that it has learned to be always damaged.

        That and `repaired`, which marks what was repaired in most recent frames, are masks over the picture.
        """

    def forget(self) -> None:
        """Drops what it has kept of earlier results, so that the next repair does not depend on them."""

    @classmethod
    def needs_watching(cls, evidence: Evidence) -> bool:
        """Whether a stream should measure it as often as it can, because more looks would tell more."""
        return False

    def glance_interval(self, evidence: Evidence) -> int | None:
        """If it is to be measured between the regular samples too, then in one picture of how many."""
        return None

    @classmethod
    @abstractmethod
    def amounts(cls, evidence: Evidence, finding: FindingT) -> dict[str, float]:
        """For `inspect`: about how many marks or samples one frame has, by the damage's name in reports."""

    @classmethod
    @abstractmethod
    def reason(cls, evidence: Evidence, finding: FindingT, settings: Settings) -> str:
        """For `inspect`: a sentence on why it is taken for damage."""


@functools.cache
def _load(code: str) -> Kind:
    module, name = code.split(":")
    kind: Kind = getattr(importlib.import_module(module, __package__), name)
    return kind


def kind_named(name: str) -> Kind:
    """The class of a row of the table. With it, kinds can read each other's evidence without importing each other."""
    return _load(KINDS[name].code)


def table() -> dict[Kind, DamageKind]:
    """Every kind's class, with the first row of the table that names it, in the order of repair."""
    rows: dict[Kind, DamageKind] = {}
    for row in sorted(KINDS.values(), key=lambda row: row.order):
        rows.setdefault(_load(row.code), row)
    return rows
