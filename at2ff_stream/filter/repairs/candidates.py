"""Where in a frame a plane's noise lies, and how dense it is."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from at2ff_stream.backends.protocol import Later
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import local_rate, pooled, totals
from at2ff_stream.filter.evidence.spikes import Ringing
from at2ff_stream.filter.plan import Noise
from at2ff_stream.filter.tuning import GATE


@dataclass(frozen=True, eq=False)
class Candidates:
    noise: Noise
    gate: Array  # 255 for each cell to work on
    rate: float = 0.0  # spikes for each sample of those cells
    # What has been asked of the plane, if the kind of noise needs it.
    ringing: Callable[[], Ringing] = Ringing
    sparse: Later | None = None  # a sample of each cell
    at_levels: Later | None = None

    @classmethod
    def among(cls, spikes: Array, size: int, noise: Noise, is_everywhere: bool) -> "Candidates":
        """From the count of spikes in each cell of a plane of that size."""
        near = pooled(spikes)
        usual = float(np.vdot(near, spikes.astype(np.float64))) / max(int(spikes.sum()), 1)  # around a spike
        is_open = near >= max(1, GATE.share * usual)
        is_open |= is_everywhere or is_open.mean() > (
            GATE.sparse_everywhere if usual < GATE.sparse_count else GATE.everywhere
        )
        return cls(noise, is_open.view(np.uint8) * np.uint8(255), local_rate(spikes, size * float(is_open.mean())))


def densities(found: Candidates) -> tuple[Array, tuple[float, float]]:
    """Of exact impulses: the density of the commoner level in each cell, and of pepper and salt where they lie."""
    assert found.at_levels is not None
    counts = found.at_levels()
    if not found.gate.all():
        counts = counts * (found.gate > 0)[..., None]
    peppers, salts, pepper_chances, salt_chances = totals(counts)
    pepper, salt = peppers / max(pepper_chances, 1), salts / max(salt_chances, 1)
    # Lettering raises one level's count, and noise of both levels raises both.
    overall, both = max(pepper, salt), min(pepper, salt) > 0.5 * max(pepper, salt)
    own = (np.minimum if both else np.maximum)(*(counts[..., i] / np.maximum(counts[..., i + 2], 64) for i in (0, 1)))
    # A cell at the rim of a noisy patch is as dense as its neighbours, in the part that is noisy.
    local = pooled(own, np.maximum)
    denser = local > 1.5 * overall + 0.015
    if denser.any():
        impulses = counts[..., 0] + counts[..., 1]
        boost = max(1.0, float(np.vdot(own, impulses)) / max(peppers + salts, 1) / overall)
        pepper, salt = pepper * boost, salt * boost
    return np.where(denser, local, overall), (pepper, salt)


@functools.cache
def company_limits(chance: float) -> Array:
    """For each density in thousandths: how many like samples in 5x5 noise reaches with less than that chance."""
    neighbours = 24
    density, k = np.arange(1001)[:, None] / 1000, np.arange(neighbours + 1)
    ways = np.array([math.comb(neighbours, int(i)) for i in k])
    at_least = np.cumsum((ways * density**k * (1 - density) ** (neighbours - k))[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.count_nonzero(at_least >= chance, axis=1), np.uint8)
