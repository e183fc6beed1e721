"""The shape of the two networks, and running one on a lane. `training/` builds its models from the same tables."""

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from at2ff_stream.backends import samples
from at2ff_stream.backends.chain import Link, Row
from at2ff_stream.backends.list_steps import CHANNELS, GROUP, Convolve, Trajectory
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array

WEIGHTS = Path(__file__).with_name("weights")
# What the classifier tells from picture. `hot` is a defect after demosaicing, and `stuck` one without it.
# `dust` is stark, and may lie on any picture. `film` is the mostly faint dirt of a worn print.
KINDS = ("hot", "stuck", "radiation", "sparkles", "dust", "rescaled", "salt", "film")
# Which neighbouring pictures there are. Two that follow serve as `two past`.
REFERENCES = ("none", "one", "two past", "either side")
_WINOGRAD = np.array([(1, 0, 0), (0.5, 0.5, 0.5), (0.5, -0.5, 0.5), (0, 0, 1)])  # from three taps to four terms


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
    winograd: bool = False  # whether a CPU may take that way, which needs three taps and no stride

    def side(self, source_side: int) -> int:
        return (source_side - 1 - (self.taps - 1) * self.dilation) // self.stride + 1


@dataclass(frozen=True, eq=False)
class Architecture:
    name: str
    inputs: Mapping[str, int]  # their channels
    conditions: tuple[str, ...]  # facts about the whole frame, each of which shifts every layer's biases
    layers: tuple[Layer, ...]

    def values(self, conditions: Mapping[str, float]) -> Array:
        return np.array([conditions.get(name, 0) for name in self.conditions], np.float32)


CLASSIFIER_SIDE = 15  # positions around a site
CLASSIFIER = Architecture(
    "classifier",
    {"features": CHANNELS, "trajectory": Trajectory.figures},
    (*REFERENCES, "activity", "flicker", "flatness"),
    (
        Layer(name="embed", source="features", channels=32),
        Layer(name="fine", source="embed", channels=32, taps=3, stride=2),
        Layer(name="coarse", source="fine", channels=32, taps=3, stride=2, skip="fine"),
        Layer(name="path", source="trajectory", channels=64),
        Layer(name="whole", source="coarse", channels=64, taps=3, skip="path"),
        Layer(name="head", source="whole", channels=64),
        Layer(name="out", source="head", channels=16, rectify=False),  # picture, then KINDS
    ),
)

RESTORER_HALO = 4  # positions that its layers use up on each side
RESTORER = Architecture(
    "restorer",
    {"features": CHANNELS},
    REFERENCES + KINDS,
    (
        Layer(name="embed", source="features", channels=32),
        Layer(name="near", source="embed", channels=16, taps=3, winograd=True),
        Layer(name="far", source="near", channels=16, taps=3, dilation=2, winograd=True),
        Layer(name="mix", source="far", channels=16, taps=3, skip="near", winograd=True),
        Layer(name="merge", source="mix", channels=32, skip="embed"),
        Layer(name="head", source="merge", channels=32),
        Layer(name="out", source="head", channels=CHANNELS, rectify=False),  # as `Blend` reads them
    ),
)


@functools.cache
def stored_weights(name: str) -> dict[str, Array]:
    """For each layer, `.weight` is outputs x taps x taps x inputs, and `.bias` has a row more than the conditions."""
    with np.load(WEIGHTS / f"{name}.npz") as file:
        return {key: file[key].astype(np.float32) for key in file.files}


@functools.cache
def _by_group(network: str, layer: Layer) -> Array:
    """A layer's weights as `Convolve` takes them: a row for each group of outputs."""
    forms = [weight := stored_weights(network)[f"{layer.name}.weight"]]
    if layer.winograd:
        forms.append(np.einsum("vy,oyxi,ux->ovui", _WINOGRAD, weight, _WINOGRAD))
    joined = np.hstack([form.reshape(len(weight), -1) for form in forms])
    grouped = joined.reshape(len(weight) // GROUP, GROUP, -1).transpose(0, 2, 1)
    rows = samples.aligned((len(grouped), grouped[0].size), np.float32)
    rows[...] = grouped.reshape(rows.shape)
    return rows


class Network:
    def __init__(self, lane: Lane, architecture: Architecture) -> None:
        self._lane, self._architecture, stored = lane, architecture, stored_weights(architecture.name)
        self._weights = [
            lane.upload(f"{architecture.name} {layer.name}", _by_group(architecture.name, layer))
            for layer in architecture.layers
        ]
        self._all_biases = np.hstack([stored[f"{layer.name}.bias"] for layer in architecture.layers])
        ends = [0, *itertools.accumulate(layer.channels for layer in architecture.layers)]
        self._spans = list(itertools.pairwise(ends))
        self._biases: list[Plane] = []

    def assume(self, conditions: Mapping[str, float]) -> None:
        shifts = self._architecture.values(conditions)[:, None] * self._all_biases[1:]
        row = self._lane.upload(f"{self._architecture.name} biases", self._all_biases[:1] + shifts.sum(axis=0))
        self._biases = [row[:, start:end] for start, end in self._spans]

    def links(self, side: int, inputs: Mapping[str, Plane | Row], out: Plane | None = None) -> list[Link]:
        """For features of this side, in a plane or in `features_row`. With no `out`, the result is left in a row."""
        tensors, links = dict(inputs), []
        layers = self._architecture.layers
        for layer, (step, row), weights, biases in zip(
            layers, _plan(self._architecture, side), self._weights, self._biases, strict=True
        ):
            tensors[layer.name] = out if layer is layers[-1] and out is not None else row
            source = tensors[layer.source]
            links.append(
                Link(step, (source, weights, biases, tensors[layer.skip or layer.source]), tensors[layer.name])
            )
        return links


def features_row(side: int) -> Row:
    return Row(0, side * side * CHANNELS)


@functools.cache
def _plan(architecture: Architecture, side: int) -> list[tuple[Convolve, Row]]:
    """Each layer's step, and a place for its output that nothing still needed has."""
    shapes = {name: (side if name == "features" else 1, channels) for name, channels in architecture.inputs.items()}
    slots, plan = {"features": 0}, []
    for number, layer in enumerate(architecture.layers):
        needed = {name for later in architecture.layers[number:] for name in (later.source, later.skip)}
        slots[layer.name] = min({*range(len(slots) + 1)} - {slot for name, slot in slots.items() if name in needed})
        source_side, channels = shapes[layer.source]
        shapes[layer.name] = layer.side(source_side), layer.channels
        step = Convolve(
            side=source_side,
            channels=channels,
            taps=layer.taps,
            dilation=layer.dilation,
            stride=layer.stride,
            skip_side=shapes[layer.skip][0] if layer.skip else 0,
            rectify=layer.rectify,
            has_transformed=layer.winograd,
        )
        row = Row(slots[layer.name] * features_row(side).width, layer.side(source_side) ** 2 * layer.channels)
        plan.append((step, row))
    return plan
