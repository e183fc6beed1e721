"""Following the lines of a shot from one sampled picture to the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.scratches.ridges import REACH
from at2ff_stream.filter.damage.scratches.sightings import Sighting

ROAM = 24  # columns by which a scratch may wander from one sampled picture to the next
_FEWEST_SIGHTINGS = 3


class Track(NamedTuple):
    """The columns within which a scratch wanders."""

    sign: int
    left: int
    right: int
    contrast: float = 0  # with 0, any


ANYWHERE = Track(1, 0, 1 << 16), Track(-1, 0, 1 << 16)


@dataclass(frozen=True)
class FollowedLine:
    """The arrays have an entry for each picture in which it was seen, as `Sighting` describes them."""

    sign: int
    places: Array
    contrasts: Array
    speeds: Array
    swings: Array
    slips: Array

    @property
    def speed(self) -> float:
        return float(abs(self.speeds).mean())

    @property
    def span(self) -> float:
        return float(np.ptp(self.places))

    def track(self) -> Track:
        room = 4 + self.span / 2 + 4 * self.speed
        left, right = int(self.places.min() - room), int(self.places.max() + room) + 1
        return Track(self.sign, left, right, float(np.median(self.contrasts)))


def follow_lines(pictures: Sequence[Sequence[Sighting]]) -> list[FollowedLine]:
    """Joins each sighting to the nearest like one before it. The halos that sharpening draws are left out."""
    chains: list[list[Sighting]] = []
    for picture in pictures:
        free = list(chains)
        for sighting in picture:
            like = [chain for chain in free if _may_continue(chain[-1], sighting)]
            if like:
                nearest = min(like, key=lambda chain: abs(chain[-1].place - sighting.place))
                free = [chain for chain in free if chain is not nearest]
                nearest.append(sighting)
            else:
                chains.append([sighting])
    lasting = [chain for chain in chains if len(chain) >= _FEWEST_SIGHTINGS and not _is_a_halo(chain, pictures)]
    return [FollowedLine(chain[0].sign, *np.array(chain).T[1:]) for chain in lasting]


def _may_continue(earlier: Sighting, later: Sighting) -> bool:
    is_as_stark = 0.4 < earlier.contrast / later.contrast < 2.5
    return earlier.sign == later.sign and is_as_stark and abs(earlier.place - later.place) < ROAM


def _is_a_halo(chain: Sequence[Sighting], pictures: Sequence[Sequence[Sighting]]) -> bool:
    """Whether it mostly runs beside a starker line of the other sign."""
    beside = 0
    for picture in pictures:
        for own in (sighting for sighting in picture if sighting in chain):
            starker = (other for other in picture if other.sign != own.sign and other.contrast > own.contrast)
            beside += sum(abs(other.place - own.place) < REACH for other in starker)
    return 2 * beside >= len(chain)
