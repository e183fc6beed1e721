"""The tallies from which a stream's noise is judged."""

import numpy as np

from at2ff_stream.backends.numpy.windows import NEIGHBOURS, around, midway, outside, sample, span_of
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL, Levels, Ringing, SpikeCount, Spikes


def _is_spike(out: Array, low: Array, high: Array, floor: float) -> Array:
    """Pictures seldom pass this test, and noise of any density does."""
    return np.asarray(out - floor > np.minimum(high - low, 2 * floor))


def spike_count(step: SpikeCount, plane: Array) -> list[Array]:
    w = around(plane, 1)
    low, high = span_of(w, NEIGHBOURS)
    is_counted = np.arange(len(plane))[:, None] // CELL % step.every == step.every // 2
    return [is_counted & _is_spike(outside(w(0, 0), low, high), low, high, sample(step.floor, plane))]


def spikes(step: Spikes, plane: Array) -> list[Array]:
    w = around(plane, 2)
    own, (low, high) = w(0, 0), span_of(w, NEIGHBOURS)
    floor, pepper, salt = (sample(value, plane) for value in (step.floor, step.pepper, step.salt))
    spike = _is_spike(outside(own, low, high, step.bright, step.dark), low, high, floor)
    alone = outside(own, *span_of(w, [(-2, 0), (2, 0), (0, -2), (0, 2)])) > floor
    stray = (own != pepper) & (own != salt) & (low != pepper) & (high != salt)
    return [spike, spike & alone, spike & stray]


def levels(step: Levels, plane: Array) -> list[Array]:
    """Counting only beside unlike samples keeps true black and white out of the density."""
    w, ends = around(plane, 1), (sample(step.pepper, plane), sample(step.salt, plane))
    chances = [np.minimum(abs(w(-1, 0) - end), abs(w(0, -1) - end)) > sample(step.floor, plane) for end in ends]
    return [*(chance & (w(0, 0) == end) for chance, end in zip(chances, ends, strict=True)), *chances]


def ringing(step: Ringing, plane: Array) -> list[Array]:
    """Compression blurs a spike into its four nearest neighbours, and roughens all eight."""
    w = around(plane, 1)
    own, (low, high) = w(0, 0), span_of(w, NEIGHBOURS)
    spike = _is_spike(outside(own, low, high), low, high, sample(step.floor, plane))

    def pair(x: int, y: int, dx: int, dy: int) -> Array:
        return midway(w(x + dx, y + dy), w(x - dx, y - dy), plane)

    def bend(x: int, y: int) -> Array:
        return np.asarray(abs(w(x, y) - pair(x, y, y, x)))

    sides = midway(pair(0, 0, 1, 0), pair(0, 0, 0, 1), plane)
    corners = midway(pair(0, 0, 1, 1), pair(0, 0, 1, -1), plane)
    halo = np.sign(sides - corners) * np.where(own > high, 1, -1)
    rough = midway(np.minimum(bend(0, -1), bend(0, 1)), np.minimum(bend(-1, 0), bend(1, 0)), plane)
    rough = np.minimum(rough * np.float32(1 if plane.itemsize == 1 else step.per_level), 15).astype(np.uint8)
    near_ends = (own < sample(step.dark_end, plane)) | (own > sample(step.bright_end, plane))
    return [spike, spike & near_ends, spike & (halo > 0), spike & (halo < 0), spike * rough]
