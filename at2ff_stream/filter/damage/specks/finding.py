"""What a plan says about a shot's specks."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.specks.classes import FIXED, TRANSIENT
from at2ff_stream.filter.damage.specks.sites import NO_SITES

# Where the restorer works: at the known sites alone, also where a picture differs from its references, or everywhere.
# Widespread damage is sought in those differences too, but everywhere in a picture that has no references.
Extent = Literal["sites", "changes", "widespread", "all"]


@dataclass(frozen=True, eq=False)
class SpeckFinding:
    rates: Mapping[str, float]  # the classes to repair, with their votes in each picture
    extent: Extent = "sites"
    sites: Array = field(default_factory=lambda: NO_SITES)  # that are repaired in every frame
    main_classes: tuple[str, ...] = ()  # those with enough of the votes to be reported
    has_many_defects: bool = False  # too many fixed ones for the classifier to have seen them all
    has_soft_edges: bool = True  # false for single samples that are to be replaced, and nothing beside them
    density: float = 0  # the share of the cells that has transient damage
    has_stray_colour: bool = False  # all over, from a colour sensor's damage that is too faint to find
    has_still_dust: bool = False  # in a single picture, what stands off calm ground goes too

    @property
    def transient_classes(self) -> set[str]:
        return self.rates.keys() & TRANSIENT

    @property
    def has_fixed_defects(self) -> bool:
        return bool(self.rates.keys() & FIXED)

    @property
    def is_of_an_old_print(self) -> bool:
        """Whether nearly all its dirt is like real film's, which is faint and ragged, and comes in clusters."""
        return self.share_of("film") > 3 * self.share_of("dust")

    def share_of(self, *classes: str) -> float:
        """The share of its votes that is for those classes."""
        return sum(self.rates.get(name, 0) for name in classes) / (sum(self.rates.values()) or 1)
