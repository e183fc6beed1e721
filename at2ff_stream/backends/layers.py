"""The networks' layers, and how those in whole numbers are laid out for kernels/steps/bytes.h."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.samples import Array

CHANNELS, SURROUNDINGS, SIGNS = 32, 336, 24  # the features of a position, a known defect, and a square that is scouted
HALO = 4  # positions that the restorer's layers use up on each side
ONE, TOP = 1 << 16, 127  # what a layer's sums count in; the largest activation
LAST_STEP = 1 / 4  # what one comes to in a last layer
CHUNK, CHUNK_LIMIT = 32, 258  # inputs; see `Dots` in bytes.h


@dataclass(frozen=True, kw_only=True)
class Layer:
    name: str
    source: str
    channels: int
    taps: int = 1
    dilation: int = 1
    stride: int = 1
    skip: str | None = None  # an earlier layer that is added
    rectify: bool = True

    def side(self, source_side: int) -> int:
        return (source_side - 1 - (self.taps - 1) * self.dilation) // self.stride + 1


RESTORER_LAYERS = (
    Layer(name="embed", source="features", channels=32),
    Layer(name="near", source="embed", channels=16, taps=3),
    Layer(name="far", source="near", channels=16, taps=3, dilation=2),
    Layer(name="mix", source="far", channels=16, taps=3, skip="near"),
    Layer(name="merge", source="mix", channels=32, skip="embed"),
    Layer(name="head", source="merge", channels=32),
    Layer(name="out", source="head", channels=32, rectify=False),  # 24 memberships, 6 residuals and a gate
)
FILLER_LAYERS = (
    Layer(name="embed", source="features", channels=128),
    Layer(name="head", source="embed", channels=64),
    Layer(name="out", source="head", channels=300, rectify=False),  # for each sample, a flag and an estimate
)
SCOUT_LAYERS = (
    Layer(name="embed", source="features", channels=24),
    Layer(name="head", source="embed", channels=12),
    Layer(name="out", source="head", channels=4, rectify=False),  # the first is the log odds
)


class Whole(NamedTuple):
    """An output is (weight . inputs x scale + skipped x carry + bias) / ONE."""

    weight: Array  # int8: outputs x taps x taps x inputs
    bias: Array
    scale: Array
    carry: Array


def packed(layers: Sequence[Whole]) -> Array:
    """One row of int32. For each four outputs: their weights, four inputs at a time, and then their other figures."""
    parts = []
    for weight, *others in layers:
        words = np.ascontiguousarray(weight.reshape(len(weight), -1), np.int8).view("<i4")
        parts.append(np.column_stack([words, *others]).reshape(len(weight) // 4, 4, -1).swapaxes(1, 2).ravel())
    return np.concatenate(parts).astype(np.int32)[None]


def unpacked(row: Array, layers: Sequence[Layer], inputs: Mapping[str, int]) -> Iterator[Whole]:
    channels, rest = dict(inputs), row[0]
    for layer in layers:
        channels[layer.name] = count = layer.channels
        own, rest = np.split(rest, [count * (layer.taps**2 * channels[layer.source] // 4 + 3)])
        table = own.reshape(count // 4, -1, 4).swapaxes(1, 2).reshape(count, -1)
        yield Whole(table[:, :-3].copy().view(np.int8).reshape(count, layer.taps, layer.taps, -1), *table[:, -3:].T)
