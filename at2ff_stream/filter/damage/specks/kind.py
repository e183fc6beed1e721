"""Specks as a kind of damage."""

import collections
import dataclasses
import functools
import math
from collections.abc import Iterable

import numpy as np

from at2ff_stream.backends.list_steps import MARGIN
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import dilate
from at2ff_stream.filter.damage.case import Case, Proposal, Suspicion
from at2ff_stream.filter.damage.counted import MarkCount
from at2ff_stream.filter.damage.effort import Budget
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.kind import Damage, Look, Repaired, Severity
from at2ff_stream.filter.damage.specks.classes import reported_name
from at2ff_stream.filter.damage.specks.finding import SpeckFinding
from at2ff_stream.filter.damage.specks.light import LightRepair
from at2ff_stream.filter.damage.specks.pooled import PooledVotes, votes_of
from at2ff_stream.filter.damage.specks.proposal import propose_specks
from at2ff_stream.filter.damage.specks.restore import SpeckRestorer, restoring_cost
from at2ff_stream.filter.damage.specks.still_dust import count_specks_on_calm_ground, remove_specks_on_calm_ground
from at2ff_stream.filter.damage.specks.stray_colour import StrayColourRepair
from at2ff_stream.filter.damage.specks.suspicions import speck_suspicions
from at2ff_stream.filter.damage.specks.votes import Votes, measure_votes, suspects_among
from at2ff_stream.filter.networks.classifier import Classifier
from at2ff_stream.filter.networks.network import SPECK_CLASSES
from at2ff_stream.filter.networks.restorer import no_defects_for
from at2ff_stream.filter.pictures.picture import WorkPicture
from at2ff_stream.filter.timeline import References
from at2ff_stream.settings.fields import Settings

_MOST_COST_IF_FAST = 0.045  # that preset `fast` lets the restorer take: enough for standard definition
# While a shot's votes in all lie between these two, every picture is looked at, and later every third.
_FEWEST_TELLING_VOTES, _AMPLE_VOTES = 0.2, 30
_LOOKS_IN_A_ROW, _MOST_LOOKS, _LATER_INTERVAL = 16, 24, 3
_NO_SUSPECTS = np.zeros((0, 2), np.int32)


class Specks(Damage[Votes, SpeckFinding]):
    def __init__(self, picture: WorkPicture) -> None:
        super().__init__(picture)
        self._light = LightRepair(picture)
        self._stray_colour: list[StrayColourRepair] = []
        self._suspects = _NO_SUSPECTS  # sites in the proxy, from the last picture that was measured

    @functools.cached_property
    def _classifier(self) -> Classifier:
        return Classifier(self.picture.lane, no_defects_for(self.picture.lane, self.picture.shape))

    @functools.cached_property
    def _restorer(self) -> SpeckRestorer:
        return SpeckRestorer(self.picture)

    def measure(self, look: Look) -> Votes:
        view = self.picture.view(look.references)
        spike_counts = max((plane.spike_counts for plane in self.picture.planes), key=np.mean)
        suspects = self._suspects if view.references else _NO_SUSPECTS  # a single picture is judged on its own
        votes = measure_votes(
            self._classifier, view, spike_counts, self.settings.sensitivity, _claimed_cells(look), suspects
        )
        self._suspects = suspects_among(votes)
        seeks_still_dust = not view.references and self.settings.seeks_film_damage
        return dataclasses.replace(
            votes,
            sites=self.picture.to_frame(votes.sites),
            specks_on_calm_ground=count_specks_on_calm_ground(view) if seeks_still_dust else None,
        )

    @classmethod
    def suspicions(cls, evidence: Evidence) -> Iterable[Suspicion]:
        return speck_suspicions(evidence)

    @classmethod
    def propose(cls, case: Case) -> Proposal | None:
        return None if case.is_hidden else propose_specks(case)

    def mark_fixed_defects(self, finding: SpeckFinding, repaired: Array, known: Array) -> None:
        """A site stands for a speck of a few pixels, of which it marks those that were repaired."""
        x, y = (self.picture.from_frame(finding.sites) - MARGIN).T
        sites = np.zeros_like(known)
        sites[y, x] = True
        known |= dilate(sites, 2) & repaired

    def forget(self) -> None:
        self._stray_colour = []

    def repair(self, references: References, finding: SpeckFinding, budget: Budget) -> Repaired:
        cost = restoring_cost(finding, self.picture.shape)
        is_light = not budget.affords(cost) or (self.settings.preset == "fast" and cost > _MOST_COST_IF_FAST)
        view = self.picture.view(references)
        previous = next((other.number for other in references.others if other.number < references.number), None)

        has_smoothed = False
        if is_light and references.others:
            self._light(finding.transient_classes, previous)
            self._restorer.fill_sites(view, finding)
        else:  # with no time and no other picture, only what the classifier saw is repaired
            has_smoothed = self._restorer.restore(view, finding, "sites" if is_light else finding.extent)
        if (is_light or budget.is_limited) and finding.transient_classes and self.settings.temporal:
            self._light.keep(references.number, previous)

        if finding.has_still_dust and not (view.references or budget.is_exceeded):
            remove_specks_on_calm_ground(self.picture, view)
        has_smoothed |= self._smooth_stray_colour(finding, budget)
        return Repaired(severity=_severity(finding), has_smoothed=has_smoothed)

    def _smooth_stray_colour(self, finding: SpeckFinding, budget: Budget) -> bool:
        """Returns whether it has."""
        is_wanted = finding.has_stray_colour and self.picture.model == "yuv" and self.settings.smooths
        if not is_wanted or budget.is_exceeded:
            self._stray_colour = []
        elif not self._stray_colour:
            self._stray_colour = [StrayColourRepair(plane) for plane in self.picture.planes[1:]]
        for repair in self._stray_colour:
            repair()
        return bool(self._stray_colour)

    @classmethod
    def needs_watching(cls, evidence: Evidence) -> bool:
        return votes_of(evidence).is_dirt_uncertain

    def glance_interval(self, evidence: Evidence) -> int | None:
        return interval_of_glances_at_specks(evidence)

    @classmethod
    def amounts(cls, evidence: Evidence, finding: SpeckFinding) -> dict[str, float]:
        votes = votes_of(evidence)
        amounts: dict[str, float] = collections.defaultdict(float)
        for speck_class, amount in zip(SPECK_CLASSES, votes.counts.tolist(), strict=True):
            amounts[reported_name(speck_class)] += amount * len(votes.pictures) / votes.frames
        if finding.has_still_dust:
            amounts["dust"] += sum(picture.specks_on_calm_ground or 0 for picture in votes.pictures) / votes.frames
        if finding.has_many_defects:
            amounts["hot"] = max(amounts["hot"], len(finding.sites))
        return amounts

    @classmethod
    def reason(cls, evidence: Evidence, finding: SpeckFinding, settings: Settings) -> str:
        votes = votes_of(evidence)
        seen = f"{_specks_look(votes).capitalize()} like damage in {_pictures_examined(votes)}"
        if votes.is_still:
            return f"{seen}, by shape and contrast."
        if finding.transient_classes:
            return f"{seen}, with no match in the pictures before and after."
        return f"{seen}, always in the same place on the sensor."


def interval_of_glances_at_specks(evidence: Evidence) -> int | None:
    """In one picture of how many they are measured between the regular samples. None if more would tell nothing."""
    votes, looks = votes_of(evidence), len(evidence.looks(Specks))
    if looks >= _MOST_LOOKS or not _FEWEST_TELLING_VOTES < votes.rates.sum() * len(votes.pictures) < _AMPLE_VOTES:
        return None
    return 1 if looks < _LOOKS_IN_A_ROW else _LATER_INTERVAL


def reason_for_no_specks(evidence: Evidence) -> str:
    """For `inspect`, where nothing is to be repaired."""
    votes = votes_of(evidence)
    if not votes.pictures:
        return "Too few pixels differ from their neighbours for this to be noise."
    if votes.rates.sum() * len(votes.pictures) < 0.5:
        return f"Nothing looks like damage in {_pictures_examined(votes)}."
    return f"Only {_specks_look(votes)} like damage in {_pictures_examined(votes)}, and may be part of the scene."


def _specks_look(votes: PooledVotes) -> str:
    count = float(votes.rates.sum()) * len(votes.pictures)
    return f"{math.ceil(count)} specks look" if count > 1 else "one speck looks"


def _pictures_examined(votes: PooledVotes) -> str:
    return "the one picture examined" if votes.frames == 1 else f"the {votes.frames} pictures examined"


def _claimed_cells(look: Look) -> Array | None:
    """The cells with larger damage whose pieces would be voted specks."""
    masks = [count.cells for count in look.earlier.values() if isinstance(count, MarkCount) and count.cells is not None]
    return np.logical_or.reduce(masks) if masks else None


def _severity(finding: SpeckFinding) -> Severity:
    if finding.extent == "sites":
        return "isolated"
    return "compressed" if finding.has_soft_edges and "salt" in finding.main_classes else "outliers"
