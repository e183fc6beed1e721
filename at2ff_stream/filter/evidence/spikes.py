"""Spikes are samples that stand far outside all eight neighbours. Dense noise is known by them."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Lane, Later, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL
from at2ff_stream.filter.cells import around, local_rate, pooled, totals
from at2ff_stream.filter.role import Role
from at2ff_stream.filter.scale import Scale
from at2ff_stream.filter.tuning import SPIKES

Levels = tuple[float, float]  # pepper and salt


@dataclass(frozen=True)
class Ringing:
    """Counts of the spikes in a band of rows. Compression gives one a halo; otherwise as many have a moat."""

    spikes: float = 0
    at_ends: float = 0  # near black or white
    halos: float = 0
    moats: float = 0
    rough: float = 0  # the sum of the roughness around each, in 8-bit levels

    @property
    def roughness(self) -> float:
        return self.rough / max(self.spikes, 1)


@dataclass(frozen=True)
class Spikes:
    """Of one plane. Counts are for one picture."""

    size: float = 1
    count: float = 0
    rate: float = 0  # for each sample, where they lie
    lone: float = 0  # with no like sample two pixels away
    most_lone: float = 0  # in 3x3 cells
    strays: float = 0  # at neither level
    impulses: float = 0  # samples at the levels, beside ones that are unlike them
    density: float = 0  # their share of such places
    between: float = 1  # the share of the samples that is at neither level
    levels: Levels = (0, 0)
    ringing: Ringing = Ringing()

    @classmethod
    def pooled(cls, pictures: Sequence["Spikes"]) -> "Spikes":
        means = np.mean([list(vars(one).values())[:-2] for one in pictures], axis=0).tolist()
        ringing = Ringing(*np.sum([list(vars(one.ringing).values()) for one in pictures], axis=0).tolist())
        return cls(*means, statistics.mode(one.levels for one in pictures), ringing)  # type: ignore[call-arg]


def floor_of(scale: Scale) -> float:
    return scale.threshold(SPIKES.floor * scale.noise)


def count(lane: Lane, plane: Plane, scale: Scale) -> Later:
    """In each cell. This is all that a clean frame pays for."""
    tally = lane.tally(steps.SpikeCount(floor=floor_of(scale)), plane)
    return lambda: tally()[..., 0]


def has_jumped(before: Sequence[int], now: Sequence[int]) -> bool:
    """Whether any plane's count has doubled or halved, and by more than chance."""
    return any(abs(a - b) > max(min(a, b), 4 * math.sqrt(a + b)) for a, b in zip(before, now, strict=False))


def measure(lane: Lane, plane: Plane, counts: Array, scale: Scale, role: Role, sides: tuple[bool, bool]) -> Spikes:
    size = plane.shape[0] * plane.shape[1]
    if not counts.any():
        return Spikes(size, levels=role.levels[0])
    (pepper, salt), between = _likeliest_levels(lane, plane, counts, scale, role)
    step = steps.Spikes(floor=floor_of(scale), pepper=pepper, salt=salt, bright=sides[0], dark=sides[1])
    tally = lane.tally(step, plane)()
    (spikes, lone, strays), rate, most = totals(tally), local_rate(tally[..., 0], size), pooled(tally[..., 1]).max()
    peppers, salts, *chances = totals(at_levels(lane, plane, (pepper, salt), scale)())
    density = peppers / max(chances[0], 1) + salts / max(chances[1], 1)
    rings = Ringing() if role.measured else ringing(lane, plane, counts, scale)()
    return Spikes(size, spikes, rate, lone, int(most), strays, peppers + salts, density, between, (pepper, salt), rings)


def at_levels(lane: Lane, plane: Plane, levels: Levels, scale: Scale) -> Later:
    """For each cell, as `steps.Levels` counts."""
    floor = scale.threshold(SPIKES.level_floor * scale.noise)
    return lane.tally(steps.Levels(floor=floor, pepper=levels[0], salt=levels[1]), plane)


def ringing(lane: Lane, plane: Plane, counts: Array, scale: Scale) -> Callable[[], Ringing]:
    """In the rows that have most spikes."""
    dark, bright = (end * scale.level for end in SPIKES.ends)
    step = steps.Ringing(floor=floor_of(scale), dark_end=dark, bright_end=bright, per_level=1 / scale.level)
    rows = around(pooled(counts.sum(axis=1, keepdims=True)).argmax(), 8 * CELL, plane.shape[0])
    tally = lane.tally(step, plane[rows])
    return lambda: Ringing(*totals(tally()))


def _likeliest_levels(lane: Lane, plane: Plane, counts: Array, scale: Scale, role: Role) -> tuple[Levels, float]:
    """Those that most of the spikiest region's jumps land on, and the share of that region that lies off them."""
    row, column = np.unravel_index(pooled(counts).argmax(), counts.shape)
    patch = lane.peek(plane[around(row, 2 * CELL, plane.shape[0]), around(column, 8 * CELL, plane.shape[1])])
    if patch.shape[1] < 2:
        patch = patch.T
    low, high = np.minimum(patch[:, :-1], patch[:, 1:]), np.maximum(patch[:, :-1], patch[:, 1:])
    jumps = high - low > 2 * floor_of(scale)
    pepper, salt = (
        max((pair[side] for pair in role.levels), key=lambda level: np.count_nonzero(ends == level))
        for side, ends in enumerate((low[jumps], high[jumps]))
    )
    levels = (pepper, salt) if pepper < salt else role.levels[0]
    return levels, float(np.mean((patch != levels[0]) & (patch != levels[1])))
