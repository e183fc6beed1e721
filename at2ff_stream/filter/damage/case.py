"""What a kind of damage and the decision tell each other.

The kind raises suspicions, each with its features. A fitted model gives a verdict on each. From those verdicts the
kind then proposes how to repair what is proven.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, SupportsFloat, TypeAlias

from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.settings.fields import Settings

Findings = Mapping[type, Any]  # by the kind of damage, whose own module says what its finding holds

_CROWDED = 0.1  # of the cells

NAMED_BY_THE_USER = "You have named this damage."  # the reason that is given for its repair


class Feature(NamedTuple):
    """One figure that a model weighs."""

    value: float
    direction: Literal[-1, 0, 1]  # 1 if more of it can only speak for damage, -1 if only against, and 0 if either
    when_high: str  # for `inspect`: what a high value means, as a clause
    when_low: str  # empty if a low value is nothing worth telling


Features: TypeAlias = dict[str, Feature]  # by their names in the fitted models


def log_of(count: SupportsFloat, floor: float) -> float:
    """The logarithm of a count or a share, in which values well under `floor` all come to the same."""
    return math.log(float(count) + floor)


@dataclass(frozen=True)
class Suspicion:
    """Something in a shot that may be damage."""

    model: str  # the name of the fitted model that rates it. Several suspicions may share one
    names: Sequence[str]  # by which it would be reported, the likeliest first
    features: Mapping[str, Feature]
    looks: int  # how many pictures the features come from. With 0 they are of a single picture that had no references
    subject: Any = None  # whatever the kind needs in order to know it again, such as the line in question
    is_in_every_picture: bool = False  # if it is damage, so that even one picture without it shows that it has ended
    can_be_proven: bool = True  # false if the subject itself can look exactly so. It then gets a hint at most


@dataclass(frozen=True)
class Verdict:
    """What one model makes of its suspicions in a shot."""

    suspicion: Suspicion  # the one that it rates highest
    log_odds: float  # of that one being damage
    standing: Literal["proven", "carried over", "doubted", "dismissed"]  # "carried over" rests on earlier proof too
    subjects: Sequence[Any] = ()  # of all the suspicions that are to be repaired
    accumulated: float = 0  # in a stream, the sum of the sequential test

    @property
    def is_proven(self) -> bool:
        return self.standing in ("proven", "carried over")


@dataclass(frozen=True)
class Case:
    """All that a kind has to go by when it proposes a repair."""

    evidence: Evidence
    settings: Settings
    verdicts: Mapping[str, Verdict]  # of every kind, by the model's name
    earlier: Findings  # of a stream's plan so far, or of the plan of the film around a shot
    is_hidden: bool = False  # by a kind that comes before it, whose proposal `hides_later_kinds`

    @property
    def forced_kind(self) -> str | None:
        """The name that --detect gives, if that ends the search for most other kinds."""
        return self.settings.exclusive_kind.name if self.settings.exclusive_kind else None

    def is_proven(self, model: str) -> bool:
        return model in self.verdicts and self.verdicts[model].is_proven

    def proven_subjects(self, model: str) -> Sequence[Any]:
        return self.verdicts[model].subjects if self.is_proven(model) else ()


@dataclass(frozen=True)
class Protection:
    """How the repairs are searched for subject, which is then put back."""

    follows_marks: bool = False  # from picture to picture, as transient damage calls for
    density: float = 0  # the share of the cells that has such damage
    has_clusters: bool = False  # it does not fall evenly, as an old print's dirt does not
    has_fixed_defects: bool = False  # whose repairs are among those marks
    compares_colours: bool = False  # of a mosaic, in which defects are rare
    follows_points: bool = False  # in a measurement

    @property
    def is_dense(self) -> bool:
        """Whether the transient damage is so dense that it makes crowds of its own."""
        return self.density >= _CROWDED

    def joined(self, other: "Protection") -> "Protection":
        """All that either of the two asks for."""
        return Protection(**{name: max(own, vars(other)[name]) for name, own in vars(self).items()})


@dataclass(frozen=True)
class Proposal:
    """One kind's part of a plan."""

    finding: Any  # what its `repair` is given
    names: frozenset[str]  # by which it is reported
    doubts: frozenset[str] = frozenset()  # the names of any damage that it cannot tell from the subject, and leaves
    protection: Protection = field(default_factory=Protection)
    needs_later_frames: bool = False  # its repair is better with a reference on either side
    needs_earlier_results: bool = False  # each repair draws on the last, back to the start of the reel
    hides_later_kinds: bool = False  # the frames as they came show nothing reliable of the kinds after it
    comes_before_copies: bool = False  # it is repaired in the frames themselves even if a copy of them has a plan
    votes: float = 0  # in one picture, by which the plans for a frame and for its copy are compared
    lesser_names: frozenset[str] = frozenset()  # those of its names that have fewer votes than another
