"""Judging a plane's noise from cheap tallies: is there any, of what kind, where, and how dense?"""

import functools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL
from at2ff_stream.filter.scale import Scale
from at2ff_stream.filter.settings import Settings

Kind = Literal["clean", "isolated", "exact", "outliers", "compressed"]

# Shares of a plane's samples. Clean photographs and clips have under 0.01% of spikes; noise at 0.1%
# has 0.06% or more, and noise at 90 to 100% still has 0.4%, though few of those stand alone.
_NOISY_ALONE, _NOISY_SPIKES = 0.0002, 0.0025
_NOISY_PATCH = 16  # lone spikes in 3x3 cells, for noise in a small part of a large picture
_STAY = 0.4  # the share of those rates that keeps a noisy stream noisy
_RINGING_ROWS = 8 * CELL


@dataclass
class Finding:
    kind: Kind
    gate: Array  # 255 for each cell to work on
    rate: float = 0.0  # spikes for each sample of those cells
    has_strays: bool = False  # beside exact impulses, noise at other values
    at_ends: bool = False  # outliers lie near black and white
    roughness: float = 0.0  # around them, in 8-bit levels

    @property
    def is_noisy(self) -> bool:
        return self.kind not in ("clean", "isolated")


def pooled(counts: Array, combine: np.ufunc = np.add) -> Array:
    """Combines each cell with its eight neighbours."""
    for _ in range(2):
        total = counts.copy()
        combine(total[1:], counts[:-1], out=total[1:])
        combine(total[:-1], counts[1:], out=total[:-1])
        counts = total.T
    return counts


class Survey:
    """Judges each frame afresh. It remembers only enough to keep a borderline stream from flickering."""

    def __init__(self, lane: Lane, settings: Settings, candidates: list[tuple[float, float]]) -> None:
        self._lane, self._settings, self._candidates = lane, settings, candidates
        self.levels = candidates[0]
        self._last: Finding | None = None
        self._halo = self._halo_cases = 0.0

    def __call__(self, plane: Plane, scale: Scale, may_ring: bool) -> Finding:
        floor = scale.threshold(8 * scale.noise / self._settings.sensitivity)
        finding = self._judge(plane, floor)
        if finding.kind == "outliers" and may_ring:
            self._look_for_ringing(finding, plane, floor, scale)
        else:
            self._halo = self._halo_cases = 0.0
        self._last = finding
        return finding

    def _count(self, plane: Plane, floor: float) -> tuple[Array, list[int]]:
        counts = self._lane.tally(steps.Spikes(floor, *self.levels, *self._settings.sides), plane)
        return counts, _totals(counts)

    def _judge(self, plane: Plane, floor: float) -> Finding:
        size, forced = plane.shape[0] * plane.shape[1], self._settings.detect in ("exact", "outliers")
        last = self._last if self._last and self._last.is_noisy else None
        if not (last or forced):
            seen = self._lane.tally(steps.Glance(floor), plane)[..., 0]
            if (spikes := int(seen.sum())) < min(6, max(2, _NOISY_SPIKES * size)) or (
                spikes < _NOISY_ALONE * size and pooled(seen).max() < _NOISY_PATCH
            ):
                return Finding("isolated" if spikes else "clean", (seen > 0).view(np.uint8))

        counts, (spikes, alone, strays) = self._count(plane, floor)
        ease = _STAY if last else 1
        noisy = (
            alone >= ease * max(6, _NOISY_ALONE * size)
            or spikes >= ease * max(12 if strays else 2, _NOISY_SPIKES * size)
            or (alone >= ease * _NOISY_PATCH and pooled(counts[..., 1]).max() >= ease * _NOISY_PATCH)
        )
        if not (noisy or forced):
            return Finding("isolated" if spikes else "clean", (counts[..., 0] > 0).view(np.uint8))

        if 5 * strays > spikes and (levels := self._likeliest_levels(plane, counts[..., 0], floor)) != self.levels:
            self.levels = levels
            counts, (spikes, alone, strays) = self._count(plane, floor)
        exact = strays <= (0.35 if last and last.kind == "exact" else 0.2) * spikes
        if forced:
            exact = self._settings.detect == "exact"

        near = pooled(counts[..., 0])
        usual = float(np.vdot(near, counts[..., 0].astype(np.float64))) / max(spikes, 1)  # around a spike
        active = near >= max(1, 0.1 * usual)
        if forced or active.mean() > 0.8 or (usual < 12 and active.mean() > 0.5):
            active[...] = True  # gaps this small are chance, or texture that hides spikes
        elif last:
            active |= (near > 0) & (last.gate > 0)
        crowding = float(np.square(counts[..., 0], dtype=np.float64).sum()) / max(spikes, 1) - 1  # in a spike's cell
        rate = max(spikes / (size * float(active.mean())), crowding / CELL**2)
        has_strays = exact and not forced and strays >= max(6, 2 * _NOISY_ALONE * size)
        return Finding("exact" if exact else "outliers", active.astype(np.uint8) * 255, rate, has_strays)

    def _likeliest_levels(self, plane: Plane, spikes: Array, floor: float) -> tuple[float, float]:
        """The candidates that most of the spikiest region's jumps land on."""
        row, column = np.unravel_index(pooled(spikes).argmax(), spikes.shape)
        patch = self._lane.peek(plane[_span(row, 2 * CELL, plane.shape[0]), _span(column, 8 * CELL, plane.shape[1])])
        if patch.shape[1] < 2:
            patch = patch.T
        left, right = patch[:, :-1], patch[:, 1:]
        low, high = np.minimum(left, right), np.maximum(left, right)
        jumps = high - low > 2 * floor
        found = []
        for side, ends in enumerate((low[jumps], high[jumps])):
            options = [self.levels[side], *(pair[side] for pair in self._candidates)]
            found.append(max(options, key=lambda level: np.count_nonzero(ends == level)))
        return (found[0], found[1]) if found[0] < found[1] else self.levels

    def _look_for_ringing(self, finding: Finding, plane: Plane, floor: float, scale: Scale) -> None:
        busiest = np.count_nonzero(finding.gate, axis=1)
        middle = int(np.median(np.flatnonzero(busiest == busiest.max())))
        step = steps.Ringing(floor, 40 * scale.level, 215 * scale.level, 1 / scale.level)
        counts = self._lane.tally(step, plane[_span(middle, _RINGING_ROWS, plane.shape[0])])
        spikes, at_ends, halos, moats, roughness = _totals(counts)
        # Uncompressed outliers have as many moats as halos, and only a third lie near the ends.
        self._halo = 0.7 * self._halo + halos - moats
        self._halo_cases = 0.7**2 * self._halo_cases + halos + moats
        was = self._last is not None and self._last.kind == "compressed"
        finding.at_ends = at_ends > 0.75 * spikes + math.sqrt(spikes) / 4
        finding.roughness = roughness / max(spikes, 1)
        has_halos = self._halo > (-1 if was else 2.5) * math.sqrt(self._halo_cases)
        # Dense ringing drowns the halos, but leaves every spike in rough surroundings.
        is_drowned = finding.rate > 0.008 and finding.roughness > 1.5 and at_ends < 0.15 * spikes
        if finding.at_ends or has_halos or is_drowned:
            finding.kind = "compressed"

    def densities(self, plane: Plane, finding: Finding, scale: Scale) -> tuple[Array, tuple[float, float]]:
        """The density of the commoner level in each cell, and of pepper and salt where they lie."""
        step = steps.Levels(scale.threshold(6 * scale.noise), *self.levels)
        counts = self._lane.tally(step, plane)
        if not finding.gate.all():
            counts = counts * (finding.gate > 0)[..., None]
        peppers, salts, pepper_chances, salt_chances = _totals(counts)
        pepper, salt = peppers / max(pepper_chances, 1), salts / max(salt_chances, 1)
        # Lettering raises one level's count, and noise of both levels raises both.
        overall, both = max(pepper, salt), min(pepper, salt) > 0.5 * max(pepper, salt)
        own = (np.minimum if both else np.maximum)(
            *(counts[..., i] / np.maximum(counts[..., i + 2], 64) for i in (0, 1))
        )
        # A cell at the rim of a noisy patch is as dense as its neighbours, in the part that is noisy.
        local = pooled(own, np.maximum)
        denser = local > 1.5 * overall + 0.015
        if denser.any():
            impulses = counts[..., 0] + counts[..., 1]
            boost = max(1.0, float(np.vdot(own, impulses)) / max(peppers + salts, 1) / overall)
            pepper, salt = pepper * boost, salt * boost
        return np.where(denser, local, overall), (pepper, salt)


def _totals(counts: Array) -> list[int]:
    return list(counts.sum(axis=0).sum(axis=0).tolist())  # several times faster than both axes at once


def _span(cell: int | np.integer, length: int, whole: int) -> slice:
    """`length` samples around a cell, moved to lie inside, so that the shape never varies."""
    start = max(0, min(int(cell) * CELL + (CELL - length) // 2, whole - length))
    return slice(start, start + length)


@functools.cache
def company_limits(chance: float) -> Array:
    """For each density in thousandths: how many like samples in 5x5 noise reaches with less than that chance."""
    neighbours = 24
    density, k = np.arange(1001)[:, None] / 1000, np.arange(neighbours + 1)
    ways = np.array([math.comb(neighbours, int(i)) for i in k])
    at_least = np.cumsum((ways * density**k * (1 - density) ** (neighbours - k))[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.count_nonzero(at_least >= chance, axis=1), np.uint8)
