"""Logistic regression, with the sign of each weight held to its feature's direction."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from training.chance import Array

_PENALTY = 2  # on the squares of the weights, for features that are scaled to unit spread
_BOUNDS = {1: (0, None), -1: (None, 0), 0: (None, None)}  # by the feature's direction
# Some added damage leaves no trace, as dark dust does in a night scene. So the chance of the label "damage" has this
# floor. Without it, those examples would flatten the slope that tells all the others apart.
_UNNOTICED = 0.01


class Regression(NamedTuple):
    typical: Array  # each feature's mean
    weights: Array
    typical_log_odds: float

    def log_odds(self, values: Array) -> Array:
        return np.asarray(self.typical_log_odds + (values - self.typical) @ self.weights)


def fit(values: Array, is_damage: Array, importance: Array, directions: Array) -> Regression:
    """`values` has a row for each example, and `importance` says how much each counts."""
    typical = np.average(values, axis=0, weights=importance)
    spread = np.sqrt(np.average((values - typical) ** 2, axis=0, weights=importance)) + 1e-6
    scaled = (values - typical) / spread

    def loss_and_gradient(parameters: Array) -> tuple[float, Array]:
        intercept, weights = parameters[0], parameters[1:]
        noticed = special.expit(intercept + scaled @ weights)
        chance = _UNNOTICED + (1 - _UNNOTICED) * noticed
        losses = -np.log(np.where(is_damage, chance, 1 - noticed + 1e-12))
        slopes = importance * np.where(is_damage, -(1 - _UNNOTICED) * noticed * (1 - noticed) / chance, noticed)
        gradient = np.r_[slopes.sum(), slopes @ scaled + _PENALTY * weights]
        return float(importance @ losses + _PENALTY * weights @ weights / 2), gradient

    bounds = [(-30, 30), *(_BOUNDS[direction] for direction in directions.tolist())]
    start = np.zeros(1 + len(typical))
    best = optimize.minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-6).x
    return Regression(typical, best[1:] / spread, float(best[0]))
