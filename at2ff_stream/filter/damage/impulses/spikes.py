"""Spikes are samples that stand far outside all eight of their neighbours. Impulse noise is known by them."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Later
from at2ff_stream.backends.steps import CELL
from at2ff_stream.filter.cells import local_rate, pool_3x3, totals, window_around
from at2ff_stream.filter.pictures.plane import WorkPlane
from at2ff_stream.filter.pictures.role import Levels
from at2ff_stream.filter.pictures.scale import grain_in, some_rows

_LEVEL_FLOOR = 6  # standard deviations of the noise, for a sample to count as unlike pepper or salt
_OVER_THE_GRAIN = 1.3  # standard deviations of the grain, by which a spike stands out if the grain cannot explain it
_DARK_END, _BRIGHT_END = 40, 215  # 8-bit levels


class Ringing(NamedTuple):
    """Counts of the spikes in a band of rows. Compression gives a spike a halo. Without it, as many have a moat."""

    spikes: float = 0
    at_ends: float = 0  # near black or white
    halos: float = 0
    moats: float = 0
    total_roughness: float = 0  # around them, in 8-bit levels

    @property
    def roughness(self) -> float:
        return self.total_roughness / max(self.spikes, 1)


@dataclass(frozen=True)
class Spikes:
    """Those of one plane in one picture."""

    size: float = 1  # of the plane
    count: float = 0
    rate: float = 0  # for each sample, where they lie
    lone: float = 0  # with no like sample two pixels away
    most_lone: float = 0  # in any 3x3 cells
    strays: float = 0  # at neither of the levels
    impulses: float = 0  # samples at the levels, beside ones that are unlike them
    density: float = 0  # their share of such places
    between: float = 1  # the share of the samples that is at neither level
    grain: float = 0  # the standard deviation of the ordinary noise, in 8-bit levels
    over_the_grain: float = 0  # the spikes that this noise cannot explain
    levels: Levels = (0, 0)
    ringing: Ringing = Ringing()  # noqa: RUF009 (it is a tuple)

    @property
    def explained_by_grain(self) -> float:
        """It is 0 if the grain is light, or if a tenth of the spikes stand far out of it. It grows with the grain."""
        return max(1 - 10 * self.over_the_grain / (self.count + 1), 0) * math.log(max(self.grain / 6, 1))


_AVERAGED = [field.name for field in fields(Spikes) if field.name not in ("levels", "ringing")]


def pool_spikes(pictures: Sequence[Spikes]) -> Spikes:
    """The mean counts, the commonest levels, and the sum of the ringing."""
    means = np.mean([[getattr(spikes, name) for name in _AVERAGED] for spikes in pictures], axis=0).tolist()
    return Spikes(
        **dict(zip(_AVERAGED, means, strict=True)),
        levels=statistics.mode(spikes.levels for spikes in pictures),
        ringing=Ringing(*np.sum([spikes.ringing for spikes in pictures], axis=0).tolist()),
    )


def measure_spikes(plane: WorkPlane, sides: tuple[bool, bool]) -> Spikes:
    """`sides` says whether bright spikes count, and whether dark ones do."""
    height, width = plane.region.shape
    if not plane.spike_counts.any():
        return Spikes(height * width, levels=plane.role.levels[0])
    levels, between = _likeliest_levels(plane)
    (pepper, salt), (bright, dark) = levels, sides
    step = steps.Spikes(floor=plane.scale.spike_floor, pepper=pepper, salt=salt, bright=bright, dark=dark)
    tally = plane.lane.tally(step, plane.source)()
    count, lone, strays = totals(tally)
    rate, most_lone = local_rate(tally[..., 0], height * width), int(pool_3x3(tally[..., 1]).max())
    peppers, salts, pepper_chances, salt_chances = totals(ask_for_levels(plane, levels)())
    grain = grain_in(plane.lane.peek(some_rows(plane.source)))
    return Spikes(
        size=height * width,
        count=count,
        rate=rate,
        lone=lone,
        most_lone=most_lone,
        strays=strays,
        impulses=peppers + salts,
        density=peppers / max(pepper_chances, 1) + salts / max(salt_chances, 1),
        between=between,
        grain=grain / plane.scale.level,
        over_the_grain=_count_over(plane, step, _OVER_THE_GRAIN * grain, count),
        levels=levels,
        ringing=Ringing() if plane.role.is_measurement else ask_for_ringing(plane)(),
    )


def _count_over(plane: WorkPlane, step: steps.Spikes, floor: float, count: int) -> int:
    """How many of the `count` spikes that the step found stand out by that floor too."""
    if floor <= step.floor:
        return count
    return totals(plane.lane.tally(replace(step, floor=plane.scale.threshold(floor)), plane.source)())[0]


def ask_for_levels(plane: WorkPlane, levels: Levels) -> Later:
    """Starts to count the samples at those levels in each cell, as `steps.Levels` says."""
    pepper, salt = levels
    floor = plane.scale.threshold(_LEVEL_FLOOR * plane.scale.noise)
    return plane.lane.tally(steps.Levels(floor=floor, pepper=pepper, salt=salt), plane.source)


def ask_for_ringing(plane: WorkPlane) -> Callable[[], Ringing]:
    """Starts to measure the ringing, in the rows that have most spikes."""
    level = plane.scale.level
    step = steps.Ringing(
        floor=plane.scale.spike_floor, dark_end=_DARK_END * level, bright_end=_BRIGHT_END * level, per_level=1 / level
    )
    spikiest_row = pool_3x3(plane.spike_counts.sum(axis=1, keepdims=True)).argmax()
    tally = plane.lane.tally(step, plane.source[window_around(spikiest_row, 8 * CELL, plane.region.shape[0])])
    return lambda: Ringing(*totals(tally()))


def _likeliest_levels(plane: WorkPlane) -> tuple[Levels, float]:
    """The levels that most jumps land on in the spikiest patch, and the share of that patch that lies off them."""
    counts, (height, width) = plane.spike_counts, plane.region.shape
    row, column = np.unravel_index(pool_3x3(counts).argmax(), counts.shape)
    patch = plane.lane.peek(plane.source[window_around(row, 2 * CELL, height), window_around(column, 8 * CELL, width)])
    if patch.shape[1] < 2:
        patch = patch.T
    low, high = np.minimum(patch[:, :-1], patch[:, 1:]), np.maximum(patch[:, :-1], patch[:, 1:])
    is_jump = high - low > 2 * plane.scale.spike_floor

    peppers, salts = zip(*plane.role.levels, strict=True)
    low_ends, high_ends = low[is_jump], high[is_jump]
    pepper = max(peppers, key=lambda level: np.count_nonzero(low_ends == level))
    salt = max(salts, key=lambda level: np.count_nonzero(high_ends == level))
    if pepper >= salt:
        pepper, salt = plane.role.levels[0]
    return (pepper, salt), float(np.mean((patch != pepper) & (patch != salt)))
