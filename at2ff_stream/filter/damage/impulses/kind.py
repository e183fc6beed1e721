"""Impulses as a kind of damage."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from at2ff_stream.filter.damage.case import NAMED_BY_THE_USER, Case, Proposal, Suspicion
from at2ff_stream.filter.damage.effort import Budget
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.impulses.forms import is_better_restored, noise_in
from at2ff_stream.filter.damage.impulses.located import ImpulseNoise, locate
from at2ff_stream.filter.damage.impulses.plane import PlaneRepair
from at2ff_stream.filter.damage.impulses.pooled import spikes_of
from at2ff_stream.filter.damage.impulses.spikes import Spikes, measure_spikes
from at2ff_stream.filter.damage.impulses.suspicions import impulse_suspicions
from at2ff_stream.filter.damage.kind import Damage, Look, Repaired, gravest
from at2ff_stream.filter.damage.sensor.kind import peaks_of
from at2ff_stream.filter.damage.sensor.optics import optics_from
from at2ff_stream.filter.damage.sensor.repair import Optics
from at2ff_stream.filter.damage.specks.classes import FIXED, among
from at2ff_stream.filter.damage.specks.pooled import votes_of
from at2ff_stream.filter.pictures.picture import WorkPicture
from at2ff_stream.filter.timeline import References
from at2ff_stream.settings.fields import Settings

_FORM_IN_WORDS = {"exact": "at two exact values", "compressed": "with an encoder's ringing", "outliers": "at any value"}


@dataclass(frozen=True)
class ImpulseFinding:
    noise: Mapping[int, ImpulseNoise]  # by the plane's index in the frame
    optics: Optics | None = None  # if the frames are measurements
    is_everywhere: bool = False  # by the user's word, and not only where a frame has spikes


class Impulses(Damage[Mapping[int, Spikes], ImpulseFinding]):
    def __init__(self, picture: WorkPicture) -> None:
        super().__init__(picture)
        self._planes = [PlaneRepair(picture, plane) for plane in picture.planes]

    @classmethod
    def applies_to(cls, picture: WorkPicture) -> bool:
        return picture.has_sensor_samples

    def measure(self, look: Look) -> Mapping[int, Spikes]:
        return {plane.region.plane: measure_spikes(plane, self.settings.sides) for plane in self.picture.planes}

    @classmethod
    def suspicions(cls, evidence: Evidence) -> Iterable[Suspicion]:
        return impulse_suspicions(evidence)

    @classmethod
    def propose(cls, case: Case) -> Proposal | None:
        noise = _proven_noise(case)
        if not noise:
            return None
        forms = {of_a_plane.form for of_a_plane in noise.values()}
        optics, name = None, "impulses" if forms == {"outliers"} else "salt"
        if peaks := peaks_of(case.evidence):  # a measurement's defects go together with its impulses
            optics = Optics(has_many_defects=True) if "exact" in forms else optics_from(peaks)
            name = "salt" if "exact" in forms else "defects"
        return Proposal(
            ImpulseFinding(noise, optics, is_everywhere=case.settings.detect in ("exact", "outliers")),
            names=frozenset([name]),
            needs_earlier_results=True,
            hides_later_kinds=True,
            comes_before_copies=True,
        )

    def forget(self) -> None:
        for repair in self._planes:
            repair.forget()

    def repair(self, references: References, finding: ImpulseFinding, budget: Budget) -> Repaired | None:
        self._locate(finding)
        luma = self._planes[0].located if self.picture.model == "yuv" else None
        extra = sum(repair.extra_cost(luma) for repair in self._planes)
        least = sum(repair.light_cost() for repair in self._planes)
        is_light = not budget.affords(extra, least) or self.settings.preset == "fast"

        if self.picture.model == "rgb" and len(self._planes) == 3 and not is_light:
            self._repair_with_guides()
        else:
            energy = self._planes[0].repair(is_light)
            for repair in self._planes[1:]:
                repair.repair(is_light, luma=energy if self.picture.model == "yuv" else None)

        forms = [repair.located.noise.form for repair in self._planes if repair.located]
        if not forms:
            return None
        return Repaired(severity=gravest(forms), has_smoothed=any(repair.has_smoothed for repair in self._planes))

    def _locate(self, finding: ImpulseFinding) -> None:
        for plane in self.picture.planes:
            if plane.region.plane in finding.noise:
                plane.ask_for_spikes()
        for repair in self._planes:
            noise = finding.noise.get(repair.plane.region.plane)
            repair.begin(locate(repair.plane, noise, finding.is_everywhere) if noise else None, finding.optics)

    def _repair_with_guides(self) -> None:
        """Green takes detail from a draft of red. Red and blue then take it from green."""
        red, green, blue = self._planes
        green.repair(is_light=False, guide=red.draft() if green.is_exact else None)
        red.repair(is_light=False, guide=green.plane.output())
        blue.repair(is_light=False, guide=green.plane.output())

    @classmethod
    def amounts(cls, evidence: Evidence, finding: ImpulseFinding) -> dict[str, float]:
        last_frame = evidence.looks(cls)[-1]
        total = 0.0
        for index, noise in finding.noise.items():
            spikes = spikes_of(evidence)[index]
            in_a_picture = max(spikes.density * spikes.size, spikes.count) if noise.form == "exact" else spikes.count
            total += in_a_picture * sum(index in picture for picture in last_frame)
        return {"salt": total, "impulses": total, "defects": total}

    @classmethod
    def reason(cls, evidence: Evidence, finding: ImpulseFinding, settings: Settings) -> str:
        if finding.is_everywhere:
            return NAMED_BY_THE_USER
        form = next(iter(finding.noise.values())).form
        return f"Single pixels differ greatly from all eight of their neighbours, {_FORM_IN_WORDS[form]}."


def _proven_noise(case: Case) -> dict[int, ImpulseNoise]:
    """Each plane's noise. There is none if the spikes are the subject's, or are better left to the restorer."""
    votes, planes = votes_of(case.evidence), spikes_of(case.evidence)
    noise = {index: found for index, spikes in planes.items() if (found := noise_in(spikes, votes, case.forced_kind))}
    if not noise or case.forced_kind in ("exact", "outliers", "salt"):
        return noise
    noisiest = max(noise, key=lambda index: planes[index].rate)
    form = noise[noisiest].form
    if not votes.pictures:  # the classifier cannot see these frames, so the model has nothing to go by
        return noise if form == "exact" or peaks_of(case.evidence) is None else {}
    if case.forced_kind or not case.is_proven("impulses") or _have_turned_out_fixed(case):
        return {}
    return {} if is_better_restored(planes[noisiest], form, votes, Impulses in case.earlier) else noise


def _have_turned_out_fixed(case: Case) -> bool:
    """Whether spikes that were first taken for salt have since been shown to be fixed defects.

    A stream's first picture cannot tell the two apart, and its guess of salt would otherwise be carried over.
    """
    rates = votes_of(case.evidence).rates
    are_mostly_fixed = rates @ among(*FIXED) > rates.sum() / 2
    is_only_carried_over = case.verdicts["impulses"].standing == "carried over"
    return is_only_carried_over and case.is_proven("fixed specks") and bool(are_mostly_fixed)
