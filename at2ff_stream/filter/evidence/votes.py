"""The classifier's votes on a picture's most speck-like sites."""

import math
from dataclasses import dataclass

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.networks.classifier import Classifier
from at2ff_stream.filter.networks.network import KINDS
from at2ff_stream.filter.networks.view import View
from at2ff_stream.filter.tuning import DECISION, PER_DOUBLING, SPIKES

FIXED = ("hot", "stuck")  # the other kinds pass: they fall somewhere else in each picture
DIRT = ("dust", "film")  # in one picture, these might as well be seeds, birds or snow
SINGLE_SAMPLES = ("salt", "stuck")
REGIONS = 16
_LEAST_SCORE, _STARK = 3, 100  # of saliency
# How many sites are classified: the starkest, a spread of the rest, and some drawn from the spikes.
_STARKEST, _OF_THE_REST, _OF_THE_SPIKES = 24, 16, 16


def among(*kinds: str) -> Array:
    return np.isin(KINDS, kinds)


def region_of(y: Array, x: Array, shape: tuple[int, ...]) -> Array:
    """Which of a picture's REGIONS each place lies in."""
    return np.asarray(4 * y // shape[0] * 4 + 4 * x // shape[1], int)


@dataclass(frozen=True)
class Votes:
    """Of one picture. The arrays have a row for each site."""

    sites: Array  # x and y
    votes: Array  # for each of KINDS, and together at most 1
    stands_for: Array  # so many sites, of those that were not classified too
    is_moving: Array  # the ground under it
    calm: Array  # from 2 in the calmest part of the scene to 0 in the busiest, and 1 on average
    of_spikes: Array  # for each of KINDS, the share of the spikes that is voted so
    lookalikes: float  # how many stark specks were taken for the subject's own
    cells: int
    has_references: bool
    leaning: float = 0  # the share of the starkest sites that are likelier damage than not
    regions: Array | None = None  # which of the picture's REGIONS each site lies in


def _votes(log_odds: Array, has_rare_spike: Array, sensitivity: float) -> Array:
    damage = np.logaddexp.reduce(log_odds, axis=1, keepdims=True)
    prior = DECISION.spike_odds * has_rare_spike[:, None] + PER_DOUBLING * math.log2(sensitivity)
    sureness = np.interp(damage + prior, DECISION.log_odds, (0, 1))
    return np.asarray(sureness * np.exp(log_odds - damage))


def measure(classify: Classifier, view: View, spikes: Array, sensitivity: float, ignored: Array | None = None) -> Votes:
    """`spikes` counts them in each cell of the plane that has most, which may be smaller than the picture."""
    counts_for = 1 if ignored is None else ~ignored
    scores, sites = view.saliency.score * counts_for, view.saliency.sites.reshape(-1, 2)
    ranked = np.argsort(-scores.ravel(), kind="stable")[: np.count_nonzero(scores >= _LEAST_SCORE)]
    has_references = view.which != "none"
    # A picture on its own may be the only one, and deserves a closer look.
    starkest, rest = np.split(ranked, [max(_STARKEST, scores.size // (64 if has_references else 12))])
    step = len(rest) // _OF_THE_REST + 1
    over_cells = np.ix_(*(np.arange(n) * own // n for n, own in zip(scores.shape, spikes.shape, strict=True)))
    counts = (spikes[over_cells] * counts_for).ravel()
    chosen, drawn = np.r_[starkest, rest[::step]], _drawn(counts)
    is_rare = (counts > 0) & (counts.sum() < SPIKES.fewest)
    cells, where = np.unique(np.r_[chosen, drawn], return_inverse=True)
    log_odds, is_moving = classify(view, sites[cells])
    votes, (own, of_spikes) = _votes(log_odds, is_rare[cells], sensitivity), np.split(where, [len(chosen)])
    shares = votes[of_spikes].sum(axis=0) / _OF_THE_SPIKES
    if has_references and spikes.sum() > scores.size and shares.sum() < DECISION.confirmed:
        # Dense noise that stands still, as in a paused picture, passes for texture unless it is seen alone.
        alone = (
            _votes(classify(view.alone(), sites[drawn])[0], is_rare[drawn], sensitivity).sum(axis=0) / _OF_THE_SPIKES
        )
        shares = max(shares, alone, key=np.sum)
    stands_for = np.where(np.arange(len(chosen)) < len(starkest), 1, step)
    calm = _calm(view.unrest().ravel(), chosen)
    lookalikes = float((1 - votes[own].sum(axis=1)) @ (scores.ravel()[chosen] / _STARK) ** 2)
    leans = np.logaddexp.reduce(log_odds[own[: len(starkest)]], axis=1) > 0
    return Votes(
        sites[chosen],
        votes[own],
        stands_for,
        is_moving[own],
        calm,
        shares,
        lookalikes,
        scores.size,
        has_references,
        np.count_nonzero(leans) / max(len(leans), _STARKEST),
        region_of(*np.divmod(chosen, scores.shape[1]), scores.shape),
    )


def _calm(unrest: Array, chosen: Array) -> Array:
    """Passing damage falls anywhere, and what is mistaken for it lies where things move. So the calm half counts."""
    ordered = np.sort(unrest)
    below, up_to = (ordered.searchsorted(unrest[chosen], side) for side in ("left", "right"))
    return np.asarray(np.interp((below + up_to) / (2 * len(unrest)), (1 / 3, 2 / 3), (2, 0)))


def _drawn(spikes: Array) -> Array:
    """Cells, as often as they have spikes."""
    running = np.cumsum(spikes)
    shares = (np.arange(_OF_THE_SPIKES * bool(running[-1])) + 0.5) / _OF_THE_SPIKES
    return np.asarray(running.searchsorted(shares * running[-1]))
