"""The shapes of the networks, and their weights. `training/` builds its models from the same tables."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

import numpy as np

from at2ff_stream.backends import layers
from at2ff_stream.backends.layers import CHANNELS, Layer
from at2ff_stream.backends.list_steps import Trajectory
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.pictures.view import Arrangement

WEIGHTS = Path(__file__).with_name("weights")
# What the classifier tells from picture. `hot` is a defect after demosaicing, and `stuck` one without it.
# `dust` is stark, and may lie on any picture. `film` is the mostly faint dirt of a worn print.
SPECK_CLASSES = ("hot", "stuck", "radiation", "sparkles", "dust", "rescaled", "salt", "film")
ARRANGEMENTS = get_args(Arrangement)
_LOG_ODDS_PER_DOUBLING = 0.8


def log_odds_for(sensitivity: float) -> float:
    """What the setting `sensitivity` adds to every network's log odds of damage."""
    return _LOG_ODDS_PER_DOUBLING * math.log2(sensitivity)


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
    (*ARRANGEMENTS, "activity", "flicker", "flatness"),
    (
        Layer(name="embed", source="features", channels=32),
        Layer(name="fine", source="embed", channels=32, taps=3, stride=2),
        Layer(name="coarse", source="fine", channels=32, taps=3, stride=2, skip="fine"),
        Layer(name="path", source="trajectory", channels=64),
        Layer(name="whole", source="coarse", channels=64, taps=3, skip="path"),
        Layer(name="head", source="whole", channels=64),
        Layer(name="out", source="head", channels=16, rectify=False),  # picture, then SPECK_CLASSES
    ),
)
RESTORER = Architecture("restorer", {"features": CHANNELS}, ARRANGEMENTS + SPECK_CLASSES, layers.RESTORER_LAYERS)
FILLER = Architecture("filler", {"features": layers.SURROUNDINGS}, (), layers.FILLER_LAYERS)
SCOUT = Architecture("scout", {"features": layers.SIGNS}, ARRANGEMENTS + SPECK_CLASSES, layers.SCOUT_LAYERS)


@functools.cache
def stored_weights(name: str) -> dict[str, Array]:
    """For each layer, `.weight` is outputs x taps x taps x inputs, and `.bias` has a row more than the conditions."""
    with np.load(WEIGHTS / f"{name}.npz") as file:
        return dict(file)


@functools.cache
def whole_weights(architecture: Architecture, facts: frozenset[str] = frozenset()) -> Array:
    """The weights of a network that counts in whole numbers, packed for its step, where those conditions hold."""
    stored = stored_weights(architecture.name)
    bias_rows = [True, *(name in facts for name in architecture.conditions)]
    wholes = []
    for layer in architecture.layers:
        whole = layers.Whole(*(stored[f"{layer.name}.{part}"] for part in layers.Whole._fields))
        wholes.append(whole._replace(bias=whole.bias[bias_rows].sum(axis=0)))
    return layers.packed(wholes)
