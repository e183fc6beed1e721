"""Once specks are proven: which classes are repaired, and where in the picture the restorer works."""

import collections
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.case import Case, Proposal, Protection
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.impulses.forms import FEWEST_SPIKES, has_many_spikes, has_ringing
from at2ff_stream.filter.damage.impulses.pooled import spikes_of
from at2ff_stream.filter.damage.kind import kind_named
from at2ff_stream.filter.damage.specks.classes import (
    DIRT,
    FIXED,
    NOT_DIRT,
    SINGLE_SAMPLES,
    TRANSIENT,
    among,
    reported_name,
)
from at2ff_stream.filter.damage.specks.finding import Extent, SpeckFinding
from at2ff_stream.filter.damage.specks.pooled import PooledVotes, votes_of
from at2ff_stream.filter.damage.specks.sites import NO_SITES, are_among, recurring
from at2ff_stream.filter.networks.network import SPECK_CLASSES

Rates = Mapping[str, float]  # votes in each picture, by the class of speck

_MODELS_BY_CLASSES = {NOT_DIRT: ["specks"], TRANSIENT: ["transient specks", "many specks"], FIXED: ["fixed specks"]}
_LEAST_SHARE = 0.15  # of the votes, for a class to be named
# Votes in a picture, for a lesser class to be repaired. A speck's vote is split widely where no other picture helps.
_LEAST_AMOUNT, _LEAST_AMOUNT_IN_A_STILL = 1, 0.3
_DIRT_ON_FILM = 0.6  # the least share of the transient votes. The faintest hits are voted film's dirt too
_LEAST_THAT_GOES_ON = 0.25  # of its earlier rate
_SEVERAL_DEFECTS = 3  # that recur in the votes, from which there are taken to be many more

# These are shares of the cells that have specks.
_WIDESPREAD = 0.006  # from which the classifier has seen only a part of the damage
_SMOOTHED = 0.3  # from which a single picture's impulses have their surroundings smoothed
_COLOURED = 0.04  # with a colour sensor's damage, from which chroma is smoothed
_LEAST_IF_NAMED = 0.3  # that the scout is told of where the user names the damage


def propose_specks(case: Case) -> Proposal | None:
    rates, votes = rates_to_repair(case), votes_of(case.evidence)
    if not rates:
        return None
    density = float(votes.amounts @ among(*TRANSIENT)) / votes.pictures[0].cells
    finding = _speck_finding(case.evidence, rates, density, case.forced_kind, _earlier_finding(case).sites)
    names = frozenset(map(reported_name, finding.main_classes))
    return Proposal(
        finding,
        names=names,
        lesser_names=names - {reported_name(max(rates, key=rates.__getitem__))},
        protection=Protection(
            follows_marks=bool(finding.transient_classes),
            density=density,
            has_clusters=finding.is_of_an_old_print,
            has_fixed_defects=finding.has_fixed_defects,
        ),
        needs_later_frames=finding.extent != "sites",
        votes=sum(rates.values()),
    )


def rates_to_repair(case: Case) -> dict[str, float]:
    votes = votes_of(case.evidence)
    rates = _forced_rates(votes, case.forced_kind) or _proven_rates(case)
    has_blotches = case.is_proven("blotches") or case.settings.detect == "blotches"
    if has_blotches and not rates.keys() & DIRT:  # their edges and their splinters are dirt
        rates |= _forced_rates(votes, "dust")
    return rates


def _earlier_finding(case: Case) -> SpeckFinding:
    finding: SpeckFinding = case.earlier.get(kind_named("dust"), SpeckFinding({}))
    return finding


def _proven_rates(case: Case) -> dict[str, float]:
    votes, earlier = votes_of(case.evidence), _earlier_finding(case).rates
    found = np.zeros(len(SPECK_CLASSES))
    for classes, models in _MODELS_BY_CLASSES.items():
        if standings := {case.verdicts[model].standing for model in models if case.is_proven(model)}:
            is_carried_over = standings == {"carried over"}
            own = _carried_rates(votes, classes, earlier) if is_carried_over else votes.rates_or_leanings(classes)
            found += among(*classes) * own
    if not found.any():
        return {}

    in_a_picture = np.maximum(found, votes.amounts)
    is_mostly_dirt = found @ among(*DIRT) >= _DIRT_ON_FILM * (found @ among(*TRANSIENT))
    if SPECK_CLASSES[found.argmax()] not in DIRT or not is_mostly_dirt:  # other damage is not on film
        found[among("film")] = 0
        # A speck of dust shares its vote with film's dirt, and counts whole.
        in_a_picture[among("dust")] += in_a_picture[among(*DIRT)].min()
    proven = {name: rate for name, rate in zip(SPECK_CLASSES, found.tolist(), strict=True) if rate}

    # Stark damage crowds the rest out of the votes. So a class with few specks is repaired too, but not
    # hits, for which colour is smoothed everywhere.
    amounts = {name: in_a_picture[SPECK_CLASSES.index(name)] for name in proven}
    least = _LEAST_AMOUNT_IN_A_STILL if votes.is_still else _LEAST_AMOUNT
    lesser = {name: proven[name] for name in _leading(amounts, least) if name != "radiation"}
    return _main_rates(proven) | lesser


def _carried_rates(votes: PooledVotes, classes: Sequence[str], earlier: Rates) -> Array:
    """What only goes on from before has too few votes to tell its class by, and keeps its earlier rates.

    But damage that was heavy would show even in one picture. If it does not, it has ended.
    """
    known = among(*classes) * np.array([earlier.get(name, 0) for name in SPECK_CLASSES])
    at_most = votes.rates @ among(*classes) + 1 / len(votes.voters)
    return np.asarray(known * (at_most >= _LEAST_THAT_GOES_ON * known.sum()))


def _forced_rates(votes: PooledVotes, name: str | None) -> dict[str, float]:
    """The classes that a name for --detect stands for, however few their votes."""
    if not votes.pictures:
        return {}
    classes = [one for one in SPECK_CLASSES if reported_name(one) == name and not (one == "film" and votes.is_still)]
    return {one: float(votes.rates[SPECK_CLASSES.index(one)]) for one in classes}


def _leading(rates: Rates, least: float) -> dict[str, float]:
    """The classes with so many votes, together with those that go by the same name and are not far behind."""
    totals: dict[str, float] = collections.defaultdict(float)
    for name, rate in rates.items():
        totals[reported_name(name)] += rate
    return {name: rate for name, rate in rates.items() if 4 * rate >= totals[reported_name(name)] >= least}


def _main_rates(rates: Rates) -> dict[str, float]:
    return _leading(rates, _LEAST_SHARE * sum(rates.values()))


def _speck_finding(
    evidence: Evidence, rates: Rates, density: float, forced_kind: str | None, known_sites: Array
) -> SpeckFinding:
    votes = votes_of(evidence)
    has_fixed = bool(rates.keys() & FIXED) and not votes.is_still
    has_many_defects = has_fixed and (_are_many(rates, FIXED, forced_kind) or len(votes.sites) >= _SEVERAL_DEFECTS)
    finding = SpeckFinding(
        rates=rates,
        extent=_extent(votes, rates, forced_kind, has_many_defects),
        sites=_sites_to_repair(votes, has_fixed, has_many_defects, known_sites),
        main_classes=tuple(_main_rates(rates)),
        has_many_defects=has_many_defects,
        has_soft_edges=_has_soft_edges(evidence, rates, density),
        density=max(density, _LEAST_IF_NAMED) if forced_kind else density,
        has_still_dust=votes.is_still and forced_kind == "dust",
    )
    coloured = max(density, len(finding.sites) / votes.pictures[0].cells) * finding.share_of("hot", "radiation")
    return replace(finding, has_stray_colour=finding.extent != "all" and coloured >= _COLOURED)


def _are_many(rates: Rates, classes: Collection[str], forced_kind: str | None, least: float = 2) -> bool:
    """Whether the classifier has seen only a part of the damage of these classes."""
    own = [rate for name, rate in rates.items() if name in classes]
    return bool(own) and (forced_kind is not None or sum(own) >= least)


def _extent(votes: PooledVotes, rates: Rates, forced_kind: str | None, has_many_defects: bool) -> Extent:
    widespread = max(FEWEST_SPIKES if votes.is_still else 2, _WIDESPREAD * votes.pictures[0].cells)
    if votes.is_still:
        return "all" if _are_many(rates, SPECK_CLASSES, forced_kind, widespread) else "sites"
    if has_many_defects and votes.defects is None:  # until the search has found them
        return "all"
    if _are_many(rates, set(TRANSIENT) - set(DIRT), forced_kind, widespread):
        return "widespread"
    return "changes" if rates.keys() & TRANSIENT else "sites"


def _sites_to_repair(votes: PooledVotes, has_fixed: bool, has_many_defects: bool, known_sites: Array) -> Array:
    if votes.is_still:
        return votes.sites
    if has_many_defects and votes.defects is not None:
        return np.concatenate([votes.defects, votes.sites[~are_among(votes.sites, votes.defects)]])
    if has_many_defects:
        return votes.sites
    if has_fixed:
        return recurring([votes.sites, known_sites if votes.frames < 3 else NO_SITES], 1)
    return NO_SITES


def _has_soft_edges(evidence: Evidence, rates: Rates, density: float) -> bool:
    """Whether small corrections are wanted. Among a few impulses in one picture, they would fall on its grain."""
    is_still, planes = votes_of(evidence).is_still, spikes_of(evidence).values()
    if not rates.keys() & SINGLE_SAMPLES:
        return True
    if is_still and density < _SMOOTHED:
        return False
    is_uncompressed = not any(map(has_ringing, planes)) and (is_still or any(map(has_many_spikes, planes)))
    return not (is_uncompressed and rates.keys() <= set(SINGLE_SAMPLES))
