"""What is to be done with a shot."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from at2ff_stream.filter.damage.case import Findings, Protection, Verdict
from at2ff_stream.filter.pictures.regions import Structure


@dataclass(frozen=True, eq=False)
class Plan:
    findings: Findings = field(default_factory=dict)
    on_small_copies: Findings = field(default_factory=dict)  # what is to be repaired in the frames' copies
    structure: Structure = field(default_factory=Structure)
    protection: Protection = field(default_factory=Protection)
    damage: frozenset[str] = frozenset()  # the names by which the findings are reported
    damage_in_copies: frozenset[str] = frozenset()  # those of them that were found in the small copies
    doubts: frozenset[str] = frozenset()  # those of the damage that there are signs of and no proof
    needs_later_frames: bool = False  # its repairs are better with a reference on either side
    needs_earlier_results: bool = False  # each repair draws on the last, back to the start of the reel
    verdicts: Mapping[str, Verdict] = field(default_factory=dict)  # by the name of the model that gave each
    verdicts_on_small_copies: Mapping[str, Verdict] = field(default_factory=dict)

    @property
    def is_of_a_still(self) -> bool:
        """Whether it was decided from a single picture, which had no others to be compared with."""
        verdicts = *self.verdicts.values(), *self.verdicts_on_small_copies.values()
        return any(not verdict.suspicion.looks for verdict in verdicts)
