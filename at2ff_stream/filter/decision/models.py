"""A logistic regression for each suspicion and situation, as `python -m training.decision` has fitted them."""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from at2ff_stream.filter.damage.case import Feature, Suspicion
from at2ff_stream.filter.damage.evidence import Evidence

SHIPPED = Path(__file__).with_name("models.json")

# A single picture has no others to be compared with, and a stream's pictures have mostly only earlier ones.
Situation = Literal["still", "file", "stream"]


def situation_of(suspicion: Suspicion, evidence: Evidence) -> Situation:
    if not suspicion.looks:
        return "still"
    return "stream" if evidence.is_stream else "file"


@dataclass(frozen=True)
class Model:
    """The three levels are log odds. In a stream, `start` and `hint` are sums of the sequential test instead."""

    typical_log_odds: float  # where every feature has its typical value
    typical: Mapping[str, float]  # by the feature's name
    weights: Mapping[str, float]
    start: float  # from which the damage is proven
    keep: float  # down to which damage that was proven before is still repaired
    hint: float  # from which the user is told of it
    drift: float = 0  # what the sequential test takes off the log odds of each decision before it adds them up

    def contributions(self, features: Mapping[str, Feature]) -> dict[str, float]:
        """What each feature adds to the log odds."""
        return {name: weight * (features[name].value - self.typical[name]) for name, weight in self.weights.items()}

    def log_odds(self, features: Mapping[str, Feature]) -> float:
        return self.typical_log_odds + sum(self.contributions(features).values())


Models: TypeAlias = Mapping[tuple[str, Situation], Model]


def read_models(path: Path) -> Models:
    stored = json.loads(path.read_text(encoding="utf-8"))
    return {
        (name, situation): Model(**fields) for name, of_one in stored.items() for situation, fields in of_one.items()
    }


@functools.cache
def shipped_models() -> Models:
    return read_models(SHIPPED)
