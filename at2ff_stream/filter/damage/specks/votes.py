"""The classifier's votes on the most speck-like sites of one picture.

A vote is a site that the classifier is sure of. One that it is less sure of counts for less.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from at2ff_stream.backends.list_steps import MARGIN, THUMBNAIL_BORDER
from at2ff_stream.backends.numpy.windows import NEIGHBOURS
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL, cells
from at2ff_stream.filter.cells import GRID, pool_3x3, sixteenth_of
from at2ff_stream.filter.damage.replays import NO_GLIMPSE, Glimpse, glimpse_of
from at2ff_stream.filter.damage.specks.classes import FIXED, NOT_DIRT, TRANSIENT, among
from at2ff_stream.filter.damage.stencils import Stencil, stencil_at
from at2ff_stream.filter.networks.classifier import Classifier, candidates_in
from at2ff_stream.filter.networks.network import log_odds_for
from at2ff_stream.filter.pictures.view import View

_LEAST_SCORE, _STARK_SCORE = 3, 100  # of saliency
# How many sites are classified: the starkest, a spread of the rest, and some that are drawn from the spikes.
_STARKEST, _OF_THE_REST, _OF_THE_SPIKES = 24, 16, 16
_NO_VOTE, _WHOLE_VOTE = 1, 5  # log odds
_RARE_SPIKES = 6  # in a picture with fewer, a spike adds _RARE_SPIKE_LOG_ODDS to its site
_RARE_SPIKE_LOG_ODDS = 2
_GROUND_DISTANCE = 6  # pixels from a speck to the samples that stand for its ground
_MOST_SUSPECTS, _LEAST_VOTE_FOR_A_SUSPECT = 6, 0.2
_MOST_STENCILS, _LEAST_VOTE_FOR_A_STENCIL = 3, 0.3


@dataclass(frozen=True)
class Votes:
    """Those of one picture. The arrays up to `sixteenths` have a row for each site."""

    sites: Array  # x and y
    votes: Array  # for each of SPECK_CLASSES, and together at most 1
    log_odds: Array  # for each of SPECK_CLASSES, against the speck being part of the picture
    scores: Array  # how like a speck it is
    scores_around: Array  # the mean of those of the cells around it
    is_light: Array  # it is lighter than its ground. This is only measured in a picture that has votes
    trajectories: Array  # the figures of `list_steps.Trajectory`
    stands_for: Array  # so many sites, counting those that were not classified
    is_moving: Array  # the ground under it
    calm: Array  # from 2 in the calmest part of the scene to 0 in the busiest, and 1 on average
    sixteenths: Array  # the part of the picture that it lies in
    of_spikes: Array  # for each of SPECK_CLASSES, the share of the picture's spikes that is voted so
    lookalikes: float  # how many stark specks were taken for the subject's own
    positive_fraction: float  # the share of the starkest sites that are likelier damage than not
    cells: int
    has_references: bool
    conditions: Mapping[str, float]  # of the whole picture, as the classifier was told them
    stencils: Sequence[Stencil]  # the shapes of the starkest specks voted transient damage, where they are distinctive
    glimpse: Glimpse = NO_GLIMPSE  # by which the picture is known if it is shown again
    specks_on_calm_ground: int | None = None  # in a picture with no references, if they were counted


def measure_votes(
    classify: Classifier, view: View, spike_counts: Array, sensitivity: float, ignored: Array | None, suspects: Array
) -> Votes:
    """`spike_counts` is for each cell of a plane, which may be subsampled. `ignored` is a mask of cells.

    `suspects` are sites that are classified however they rank, in place of the best of their cells.
    """
    candidates = candidates_in(view)
    x, y = (suspects.T - MARGIN) // CELL
    suspected_cells = y * candidates.scores.shape[1] + x
    candidates.sites[suspected_cells] = suspects
    counts = 1 if ignored is None else ~ignored
    scores = (candidates.scores * counts).ravel()
    spikes = (_stretched(spike_counts, candidates.scores.shape) * counts).ravel()

    # A picture on its own may be the only one, and deserves a closer look.
    starkest_count = max(_STARKEST, scores.size // (64 if view.references else 12))
    ranked = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores >= _LEAST_SCORE)]
    starkest, rest = np.split(ranked, [starkest_count])
    is_suspected = np.isin(rest, suspected_cells)
    starkest, rest = np.r_[starkest, rest[is_suspected]], rest[~is_suspected]
    step = len(rest) // _OF_THE_REST + 1
    chosen, drawn = np.r_[starkest, rest[::step]], _drawn_from(spikes)

    classified, rows = np.unique(np.r_[chosen, drawn], return_inverse=True)
    chosen_rows, drawn_rows = np.split(rows, [len(chosen)])
    verdicts = classify(view, candidates.sites[classified])
    has_rare_spike = (spikes > 0) & (spikes.sum() < _RARE_SPIKES)
    prior = _RARE_SPIKE_LOG_ODDS * has_rare_spike + log_odds_for(sensitivity)
    votes = _votes_from(verdicts.log_odds, prior[classified])

    of_spikes = votes[drawn_rows].sum(axis=0) / _OF_THE_SPIKES
    if view.references and spike_counts.sum() > scores.size and of_spikes.sum() < 0.5:
        # Dense noise that stands still, as in a paused picture, passes for texture unless it is seen alone.
        alone = classify(view.without_references(), candidates.sites[drawn])
        of_spikes = max(of_spikes, _votes_from(alone.log_odds, prior[drawn]).sum(axis=0) / _OF_THE_SPIKES, key=np.sum)

    is_positive = np.logaddexp.reduce(verdicts.log_odds[chosen_rows[: len(starkest)]], axis=1) > 0
    return Votes(
        sites=candidates.sites[chosen],
        votes=votes[chosen_rows],
        stands_for=np.where(np.arange(len(chosen)) < len(starkest), 1, step),
        log_odds=(verdicts.log_odds[chosen_rows] + log_odds_for(sensitivity)).astype(np.float32),
        scores=scores[chosen],
        scores_around=_mean_around(candidates.scores).ravel()[chosen],
        is_light=_are_light(view, candidates.sites[chosen]) if votes.any() else np.zeros(len(chosen), bool),
        trajectories=verdicts.trajectories[chosen_rows],
        is_moving=verdicts.trajectories[chosen_rows, 1] > 0,
        calm=_calm_of(chosen, _unrest(view).ravel()),
        sixteenths=sixteenth_of(*np.divmod(chosen, candidates.scores.shape[1]), candidates.scores.shape),
        of_spikes=of_spikes,
        lookalikes=float((1 - votes[chosen_rows].sum(axis=1)) @ (scores[chosen] / _STARK_SCORE) ** 2),
        positive_fraction=int(np.count_nonzero(is_positive)) / max(len(is_positive), _STARKEST),
        cells=scores.size,
        has_references=bool(view.references),
        conditions=verdicts.conditions,
        stencils=_stencils(view, candidates.sites[chosen], votes[chosen_rows]),
        glimpse=glimpse_of(view),
    )


def suspects_among(votes: Votes) -> Array:
    """The sites that are likeliest to be fixed defects. A single picture does not tell those from hits or salt.

    In a large picture, a few defects are outranked by the scene's own specks, and would be classified only by chance.
    """
    shares = votes.votes @ among(*(FIXED if votes.has_references else NOT_DIRT))
    likeliest = np.argsort(-shares, kind="stable")[:_MOST_SUSPECTS]
    return np.asarray(votes.sites[likeliest[shares[likeliest] > _LEAST_VOTE_FOR_A_SUSPECT]])


def _mean_around(by_cell: Array) -> Array:
    """For each cell, the mean of its neighbours' values."""
    values = by_cell.astype(np.float32)
    return np.asarray((pool_3x3(values) - values) / np.maximum(pool_3x3(np.ones_like(values)) - 1, 1))


def _are_light(view: View, sites: Array) -> Array:
    luma, (x, y) = view.current.host_luma(), sites.T
    ground = np.mean(
        [luma[y + _GROUND_DISTANCE * down, x + _GROUND_DISTANCE * across] for across, down in NEIGHBOURS], axis=0
    )
    return np.asarray(luma[y, x] > ground)


def _stencils(view: View, sites: Array, votes: Array) -> list[Stencil]:
    """`sites` begins with the starkest."""
    voted = sites[votes @ among(*TRANSIENT) > _LEAST_VOTE_FOR_A_STENCIL][:_MOST_STENCILS].tolist()
    stencils = (stencil_at(view.current.host_luma(), y, x) for x, y in voted if view.references)
    return [stencil for stencil in stencils if stencil]


def _stretched(counts: Array, shape: tuple[int, ...]) -> Array:
    rows, columns = (np.arange(wanted) * own // wanted for wanted, own in zip(shape, counts.shape, strict=True))
    return np.asarray(counts[np.ix_(rows, columns)])


def _drawn_from(spikes: Array) -> Array:
    """Some cells, each as often as its share of the spikes says."""
    running = np.cumsum(spikes)
    shares = (np.arange(_OF_THE_SPIKES if running[-1] else 0) + 0.5) / _OF_THE_SPIKES
    return np.asarray(running.searchsorted(shares * running[-1]))


def _votes_from(log_odds: Array, prior: Array) -> Array:
    """Each site's vote, shared among the classes by their odds."""
    of_any_damage = np.logaddexp.reduce(log_odds, axis=1, keepdims=True)
    sureness = np.interp(of_any_damage + prior[:, None], (_NO_VOTE, _WHOLE_VOTE), (0, 1))
    return np.asarray(sureness * np.exp(log_odds - of_any_damage))


def _unrest(view: View) -> Array:
    """For each cell, how much the two references differ around it. What only this picture has plays no part."""
    rows, columns = cells(view.shape)
    if len(view.references) < 2:
        return np.zeros((rows, columns))
    start, side = THUMBNAIL_BORDER + MARGIN // GRID, CELL // GRID
    inside = np.s_[start : start + rows * side, start : start + columns * side]
    one, other = (reference.host_thumbnail[inside].astype(np.int16) for reference in view.references)
    largest = abs(one - other).reshape(rows, side, -1).max(axis=1).reshape(rows, columns, side).max(axis=2)
    return pool_3x3(np.pad(largest, 1, "edge"))[1:-1, 1:-1]


def _calm_of(chosen: Array, unrest: Array) -> Array:
    """Transient damage falls anywhere, and what is mistaken for it lies where things move. So the calm half counts."""
    ordered = np.sort(unrest)
    below, up_to = (ordered.searchsorted(unrest[chosen], side) for side in ("left", "right"))
    rank = (below + up_to) / (2 * len(unrest))
    return np.asarray(np.interp(rank, (1 / 3, 2 / 3), (2, 0)))
