"""The features by which the fitted models tell whether a shot's specks are damage.

Transient specks and fixed ones have a model each. A single picture cannot tell the two apart, and has one for both.
Where specks are many, even true damage is crowded and unclear, so another model judges those shots as well.
A feature's floor or prior only keeps it finite where there is nothing to count. The models' weights are fitted.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL
from at2ff_stream.filter.damage.case import Feature, Features, Suspicion, log_of
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.impulses.pooled import spikiest_plane
from at2ff_stream.filter.damage.specks.classes import DIRT, FIXED, NOT_DIRT, TRANSIENT, among, reported_name
from at2ff_stream.filter.damage.specks.pooled import PooledVotes, votes_of
from at2ff_stream.filter.networks.network import SPECK_CLASSES

_LOWEST, _HIGHEST = -6, 14  # a site's log odds, beyond which they tell no more
_LIKELY = 2  # the log odds from which a site counts as voted
_PLAINLY_SUBJECT = -4  # the log odds under which a site is surely no damage
_MANY, _MANY_SOFT_SPECKS = 5, 8  # in a picture
_OF_MANY_SPECKS = (
    *("positive fraction", "heavy grain", "best", "usual best"),
    *("spread", "evenness", "bunched", "both signs", "sparks", "size", "paths", "alone", "twins"),
)
_CELLS_OF_A_SMALL_PICTURE = 48  # 256x192
_USUAL_PICTURES = 6  # that are sampled of a short shot. Fewer are no sign of damage
_SAME_PLACE = 3  # pixels
_MOST_COMPARED = 120  # sites whose places are compared with each other


def speck_suspicions(evidence: Evidence) -> Iterator[Suspicion]:
    votes = votes_of(evidence)
    if not votes.pictures:
        return
    scene = _of_the_scene(evidence, votes)
    if votes.is_still:
        specks = scene | _of_the_ratings(votes, NOT_DIRT) | _of_the_pattern(votes) | _of_the_classes(votes)
        yield Suspicion("specks", _names(votes, NOT_DIRT), specks, looks=0)
        dirt = scene | _of_the_ratings(votes, DIRT)
        yield Suspicion("dirt", ["dust"], dirt, looks=0, can_be_proven=False)
        soft_specks = sum(picture.specks_on_calm_ground or 0 for picture in votes.pictures) / len(votes.pictures)
        if soft_specks >= _MANY_SOFT_SPECKS:  # the classifier does not know these from a single picture
            count = Feature(math.log(soft_specks), 1, "many soft specks lie on calm ground", "")
            features = {"count": count, "lookalikes": scene["lookalikes"]}
            yield Suspicion("soft specks", ["dust"], features, looks=0, can_be_proven=False)
    else:
        transient = scene | _of_the_ratings(votes, TRANSIENT) | _of_the_spread(votes) | _of_other_pictures(votes)
        yield Suspicion("transient specks", _names(votes, TRANSIENT), transient, len(votes.voters))
        if votes.amounts @ among(*TRANSIENT) >= _MANY:
            many = {name: transient[name] for name in _OF_MANY_SPECKS}
            many |= _of_their_density(votes) | _of_the_likely_specks(votes)
            many["everywhere"] = _everywhere(many)
            yield Suspicion("many specks", _names(votes, TRANSIENT), many, len(votes.voters))
        fixed = scene | _of_the_ratings(votes, FIXED) | _of_the_pattern(votes) | _of_recurrence(votes)
        yield Suspicion("fixed specks", ["hot"], fixed, len(votes.voters))


def _names(votes: PooledVotes, classes: Sequence[str]) -> list[str]:
    by_votes = sorted(classes, key=lambda name: -votes.rates[SPECK_CLASSES.index(name)])
    return list(dict.fromkeys(map(reported_name, by_votes)))


def _mean_over_votes(values: Array, weights: Array, prior: float) -> float:
    """It leans to `prior` where the votes are few."""
    return float((weights @ values + 0.3 * prior) / (weights.sum() + 0.3))


def _of_the_scene(evidence: Evidence, votes: PooledVotes) -> Features:
    spikes = spikiest_plane(evidence)
    lookalikes = log_of(votes.lookalikes / len(votes.pictures), 0.1)
    positive_fraction = sum(picture.positive_fraction for picture in votes.voters) / len(votes.voters)
    return {
        "lookalikes": Feature(lookalikes, -1, "the scene has many specks of its own", "the scene has few specks"),
        "positive fraction": Feature(positive_fraction, 1, "most of the strongest specks look like damage", ""),
        "any positive": Feature(log_of(positive_fraction, 0.01), 1, "several of the strongest specks look wrong", ""),
        "spikes": Feature(log_of(spikes.count, 1), 0, "many single samples stand out", "few single samples stand out"),
        "heavy grain": Feature(spikes.explained_by_grain, -1, "heavy grain explains the specks", ""),
        "flatness": Feature(votes.condition("flatness"), 0, "much of the picture is flat", ""),
        "activity": Feature(votes.condition("activity"), 0, "much of the scene moves", "the scene hardly moves"),
        "flicker": Feature(votes.condition("flicker"), 0, "the light flickers", ""),
    }


def _of_the_ratings(votes: PooledVotes, classes: Sequence[str]) -> Features:
    """How the classifier rates the sites as damage of these classes."""
    sites = votes.all_sites
    log_odds = sites.log_odds_of(classes).clip(_LOWEST, _HIGHEST)
    weights = 1 / (1 + np.exp(_LIKELY - log_odds))
    # What is mistaken for transient damage lies where things move, so the calmer half of the scene counts.
    counted = np.where(sites.calm >= 1, log_odds, _LOWEST) if classes == TRANSIENT else log_odds
    best_in_each = np.zeros(len(votes.voters))
    np.maximum.at(best_in_each, sites.pictures, counted - _LOWEST)

    usual_best = best_in_each.sum() / (len(best_in_each) + 2)
    amount = log_of(votes.amounts @ among(*classes), 3)
    near_misses = log_of(np.count_nonzero(abs(log_odds + 1) < 2), 1) - log_of(weights.sum(), 1)
    contrast = log_of(_mean_over_votes(sites.scores, weights, 10), 1)
    clutter = _mean_over_votes(np.log1p(sites.scores_around), weights, 1.5)
    return {
        "best": Feature(log_odds.max(initial=_LOWEST), 1, "a speck plainly looks like damage", "no speck is plain"),
        "usual best": Feature(usual_best, 1, "most pictures have such a speck", "most pictures have no such speck"),
        "amount": Feature(amount, 1, "there are many such specks", "there are few such specks"),
        "near misses": Feature(near_misses, -1, "many other specks are much the same", "they differ from all others"),
        "contrast": Feature(contrast, 1, "the specks are stark", "the specks are faint"),
        "clutter": Feature(clutter, -1, "the specks lie among others", "the specks lie on quiet ground"),
        "light": Feature(_mean_over_votes(sites.is_light, weights, 0.5), 0, "the specks are light", "some are dark"),
    }


def _of_the_spread(votes: PooledVotes) -> Features:
    """Transient damage falls in every picture and all over it."""
    sites = votes.all_sites
    weights = sites.votes @ among(*TRANSIENT)
    pictures, parts = (np.bincount(groups, weights).clip(max=1).sum() for groups in (sites.pictures, sites.sixteenths))
    of_the_rarer_sign = min(weights @ sites.is_light, weights @ ~sites.is_light)
    with_film_dirt = np.bincount(sites.pictures, sites.votes @ among("film")).clip(max=1).sum() / (
        len(votes.voters) + 2
    )
    of_dust = (sites.votes @ among("dust")).sum() / (weights.sum() + 0.3)
    lookalikes_per_vote = votes.lookalikes / (weights.sum() + 1)
    old_print = (
        with_film_dirt * min(votes.condition("flicker"), 1) / (1 + lookalikes_per_vote) * (votes.evenness + 0.1) ** 2
    )
    among_sparks = _mean_over_votes(sites.is_light, weights, 0.5) ** 2 * math.log1p(lookalikes_per_vote)
    many_pictures = math.log(max(len(votes.voters) / _USUAL_PICTURES, 1))
    size = math.log(max(votes.pictures[0].cells / _CELLS_OF_A_SMALL_PICTURE, 1))
    return {
        "old print": Feature(old_print, 1, "the picture flickers and has faint dirt, as an old print does", ""),
        "sparks": Feature(among_sparks, -1, "they are light, among many more that are the scene's own", ""),
        "evenness": Feature(log_of(votes.evenness, 0.1), 1, "they fall evenly", "they bunch"),
        "steadiness": Feature(log_of(pictures, 0.5), 1, "they come in many pictures", "they come in few pictures"),
        "spread": Feature(log_of(parts, 0.5), 1, "they lie all over the picture", "they keep to one part of it"),
        "both signs": Feature(log_of(of_the_rarer_sign, 0.5), 1, "there are both light and dark ones", ""),
        "dust": Feature(of_dust, 0, "they have the shapes of dust", ""),
        "pictures": Feature(many_pictures, -1, "it took many pictures to see so much", ""),
        "size": Feature(size, -1, "a large picture has more to mistake", ""),
    }


def _of_their_density(votes: PooledVotes) -> Features:
    density = log_of(votes.amounts @ among(*TRANSIENT) / votes.pictures[0].cells, 0.003)
    on_calm_ground = log_of(votes.rates @ among(*TRANSIENT), 1)
    return {
        "density": Feature(density, 1, "much of the picture has them", "little of the picture has them"),
        "on calm ground": Feature(on_calm_ground, 1, "many lie where the scene is calm", "they lie where things move"),
    }


def _of_the_likely_specks(votes: PooledVotes) -> Features:
    """Faint specks that crowd each other seldom get a vote. Here each site counts by its probability instead."""
    sites = votes.all_sites
    log_odds = sites.log_odds_of(TRANSIENT)
    probabilities = 1 / (1 + np.exp(-log_odds))
    count = votes.counts @ among(*TRANSIENT)
    cover = log_of(count / votes.pictures[0].cells, 0.01)
    _, _, in_the_nearer, *_ = sites.trajectories.T
    likeness = _mean_over_votes(in_the_nearer, probabilities, 0)
    told_apart = np.count_nonzero(log_odds < _PLAINLY_SUBJECT) / len(log_odds)
    return {
        "count": Feature(log_of(count, 1), 1, "a picture has very many of them", ""),
        "cover": Feature(cover, 1, "most parts of the picture may have one", ""),
        "likeness": Feature(likeness, -1, "the neighbouring picture has their like close by", ""),
        "told apart": Feature(told_apart, 0, "they are easily told from the scene's own specks", ""),
    }


def _everywhere(features: Features) -> Feature:
    """Sparks may outnumber the scene's other specks, or fill the picture, or show no path. They seldom do all three."""
    outnumber = max(features["positive fraction"].value - 0.4, 0)
    fill = max(features["spread"].value - 1.5, 0)
    value = outnumber * fill * (1 - features["paths"].value)
    return Feature(value, 1, "they outnumber the scene's own specks all over the picture", "")


def _of_other_pictures(votes: PooledVotes) -> Features:
    """Transient damage has no like in any other picture, and the subject's own specks have."""
    sites = votes.all_sites
    weights = sites.votes @ among(*TRANSIENT)
    _, _, in_the_nearer, in_the_farther, on_a_path, _, _ = sites.trajectories.T
    paths = _mean_over_votes(on_a_path, weights, 0.3)
    alone = log_of(weights @ (np.maximum(in_the_nearer, in_the_farther) < 0.4), 0.3)

    voted = np.flatnonzero(weights > 0.3)[:_MOST_COMPARED]
    is_in_another_picture = sites.pictures[voted, None] != sites.pictures[voted]
    recurring = (_are_close(sites.sites[voted]) & is_in_another_picture).any(axis=1).sum() / (len(voted) + 1)

    side = CELL * math.sqrt(votes.pictures[0].cells)
    neighbours = np.count_nonzero(_are_close(sites.sites[voted], side / 8) & is_in_another_picture)
    bunched = log_of(neighbours, 3) - log_of(np.count_nonzero(is_in_another_picture) / 16, 3)

    stencils, twins = [picture.stencils for picture in votes.voters], 0
    for index, own in enumerate(stencils):
        twins += sum(one.has_twin_among(itertools.chain(*stencils[:index], *stencils[index + 1 :])) for one in own)
    share_of_twins = twins / (min(weights.sum(), 3 * len(stencils)) + 1)
    return {
        "paths": Feature(paths, -1, "they move along paths", "they follow no path"),
        "alone": Feature(alone, 1, "the pictures before and after have nothing like them", ""),
        "recurring": Feature(recurring, -1, "they come back in the same places", ""),
        "bunched": Feature(max(bunched, 0), -1, "they keep close to each other", ""),
        "twins": Feature(share_of_twins, -1, "they repeat one shape", ""),
    }


def _are_close(sites: Array, distance: float = _SAME_PLACE) -> Array:
    """For each pair of sites, whether they are less than that far apart, across and down."""
    x, y, _ = sites.T
    return np.asarray((abs(x[:, None] - x) < distance) & (abs(y[:, None] - y) < distance))


def _of_recurrence(votes: PooledVotes) -> Features:
    """A fixed defect is in one place in every picture, whatever moves under it."""
    sites = votes.all_sites
    strengths = (sites.log_odds_of(FIXED).clip(max=_HIGHEST) + 3).clip(0)
    best = np.argsort(-strengths, kind="stable")[: min(np.count_nonzero(strengths), _MOST_COMPARED)]
    strengths, are_close = strengths[best], _are_close(sites.sites[best])
    in_one_place = log_of((are_close @ strengths).max(initial=0), 3)
    on_moving_ground = log_of((are_close @ (strengths * sites.is_moving[best])).max(initial=0), 3)
    seen_once = log_of(strengths @ (are_close.sum(axis=1) == 1) / len(votes.voters), 1)
    return {
        "pictures": Feature(math.log(len(votes.voters)), -1, "it took many pictures to see so much", ""),
        "in one place": Feature(in_one_place, 1, "a speck stays in one place", "no speck stays in one place"),
        "moving ground": Feature(on_moving_ground, 1, "the scene moves under it", "the scene under it stands still"),
        "seen once": Feature(seen_once, -1, "many such specks are seen only once", ""),
    }


def _of_the_pattern(votes: PooledVotes) -> Features:
    """A sensor's defects lie at random, and a scale's ticks in a line."""
    x, y, _ = votes.sites[:_MOST_COMPARED].T
    pairs_in_line = np.count_nonzero((abs(x[:, None] - x) <= 1) | (abs(y[:, None] - y) <= 1)) - len(x)
    by_chance = len(x) * (len(x) - 1) * 6 / (CELL * math.sqrt(votes.pictures[0].cells))
    return {"in line": Feature(log_of(pairs_in_line, 2) - log_of(by_chance, 2), -1, "the specks line up", "")}


def _of_the_classes(votes: PooledVotes) -> Features:
    total = votes.rates @ among(*NOT_DIRT) + 0.3
    of_spikes = float(votes.of_spikes @ among(*NOT_DIRT))
    return {
        "spikes voted": Feature(of_spikes, 1, "its single samples look like damage", ""),
        "hot": Feature(votes.rates @ among("hot") / total, 0, "they have the shapes of hot pixels", ""),
        "salt": Feature(votes.rates @ among("salt") / total, 0, "they are single samples", ""),
    }
