"""What is to be done with a shot."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from at2ff_stream.filter.pictures.regions import Structure

Findings = Mapping[type, Any]  # by the kind of damage, whose own module says what its finding holds


@dataclass(frozen=True)
class Protection:
    """How the repairs are searched for subject, which is then put back."""

    follows_marks: bool = False  # from picture to picture, as transient damage calls for
    is_dense: bool = False  # that damage is, so that it makes crowds of its own
    has_fixed_defects: bool = False  # whose repairs are among those marks
    compares_colours: bool = False  # of a mosaic, in which defects are rare


@dataclass(frozen=True, eq=False)
class Plan:
    findings: Findings = field(default_factory=dict)
    on_small_copies: Findings = field(default_factory=dict)  # for a scan of film, what its small copy is to have done
    structure: Structure = field(default_factory=Structure)
    protection: Protection = field(default_factory=Protection)
    damage: frozenset[str] = frozenset()  # the names by which the findings are reported
    doubts: frozenset[str] = frozenset()  # those of the damage that there are signs of and no proof
    needs_later_frames: bool = False  # its repairs are better with a reference on either side
    needs_earlier_results: bool = False  # each repair draws on the last, back to the start of the reel
    is_of_a_still: bool = False  # it was decided from single pictures, with no references
