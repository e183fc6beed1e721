"""What is to be done with a shot, and the one function that decides it."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.evidence.defects import NO_SITES, are_among, recurring
from at2ff_stream.filter.evidence.peaks import Peaks
from at2ff_stream.filter.evidence.shot import Evidence
from at2ff_stream.filter.evidence.spikes import Levels, Spikes
from at2ff_stream.filter.evidence.votes import DIRT, FIXED, SINGLE_SAMPLES, among
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.networks.network import KINDS
from at2ff_stream.filter.proof import Flaws, flaws
from at2ff_stream.filter.tuning import DECISION, OPTICS, SCOUTING, SPIKES
from at2ff_stream.settings.fields import Settings

NoiseKind = Literal["exact", "outliers", "compressed"]
# Where the restorer works: at the sites alone, also where a picture differs from its neighbours, or everywhere.
# Widespread damage is sought in the changes too, but everywhere in a picture that has no neighbours.
Region = Literal["sites", "changes", "widespread", "all"]


@dataclass(frozen=True)
class Noise:
    """Dense single samples in one plane, which are repaired by rules."""

    kind: NoiseKind
    levels: Levels = (0, 0)
    has_strays: bool = False  # beside exact impulses, noise at other values
    at_ends: bool = False  # it lies near black and white


@dataclass(frozen=True)
class Optics:
    """What is taken from a measurement: single samples that are sharper than its subject, and perhaps more."""

    softness: float = OPTICS.softness  # see `steps.HotPixels`
    subject: float = 0  # if some of its peaks are subject, their usual height over their neighbours' span
    has_many_defects: bool = False
    tracks: bool = False
    spots: bool = False


@dataclass(frozen=True, eq=False)
class Plan:
    noise: Mapping[int, Noise] = field(default_factory=dict)  # by plane
    optics: Optics | None = None
    kinds: Mapping[str, float] = field(default_factory=dict)  # for the restorer, with their votes in each picture
    sites: Array = field(default_factory=lambda: NO_SITES)  # that it repairs in every frame
    region: Region = "sites"
    needs_defects: bool = False  # whether fixed ones are too many for the classifier to have seen them all
    has_soft_edges: bool = True  # false for single samples that are to be replaced, and nothing beside them
    is_dense: bool = False  # its passing damage
    prior: float = 0  # added to the scout's log odds
    has_stray_colour: bool = False  # all over, from damage that is too faint to find
    is_mosaic: bool = False
    has_pulldown: bool = False  # by fields, which are then cleaned apart
    doubts: frozenset[str] = frozenset()  # damage that there are signs of and no proof, by its name for `detect`
    flaws: Flaws = field(default_factory=Flaws)
    is_scan: bool = False  # then its kinds, scratches and holes are those of its small picture

    @property
    def needs_references(self) -> bool:
        return bool(self.flaws.holes or (self.kinds and self.region != "sites"))

    @property
    def passing(self) -> set[str]:
        return set(self.kinds) - set(FIXED)

    @property
    def main_kinds(self) -> dict[str, float]:
        return _leading(self.kinds, DECISION.least_share * sum(self.kinds.values()))

    @property
    def has_fixed_defects(self) -> bool:
        return bool(self.kinds.keys() & FIXED)

    @property
    def damage(self) -> frozenset[str]:
        """The keys of report.DAMAGE."""
        if self.optics:
            name = "salt" if any(one.kind == "exact" for one in self.noise.values()) else "defects"
            return self.flaws.names | ({name} if self.optics.has_many_defects or not self.flaws.names else set())
        dense = {"impulses" if one.kind == "outliers" else "salt" for one in self.noise.values()}
        named = map(public_name, self.main_kinds)
        return frozenset([*(["salt"] if "salt" in dense else dense), *named, *self.flaws.names])

    def applied_to(self, layout: Layout) -> Layout:
        if not (self.is_mosaic or self.has_pulldown):
            return layout
        is_mosaic = layout.mosaic or (self.is_mosaic and len(layout.levels) == 1)
        return replace(layout, mosaic=is_mosaic, interlaced=layout.interlaced or self.has_pulldown)


def public_name(kind: str) -> str:
    """Of one of the networks' KINDS."""
    return {"stuck": "hot", "film": "dust"}.get(kind, kind)


def _leading(kinds: Mapping[str, float], least: float) -> dict[str, float]:
    """Those with so many votes, together with those that go by the same name and are not far behind."""
    totals = {kind: sum(kinds[one] for one in kinds if public_name(one) == public_name(kind)) for kind in kinds}
    return {kind: rate for kind, rate in kinds.items() if totals[kind] >= least and rate >= totals[kind] / 4}


def decide(evidence: Evidence, settings: Settings, context: Plan | None = None) -> Plan:
    """`context` is the plan so far of a stream, or that of the film around a shot. What it has needs less proof."""
    context = context or Plan()
    plan = _for_picture(evidence, settings, Plan() if context.is_scan else context)
    if not evidence.scan or plan.noise or plan.kinds.keys() - DIRT:
        return plan
    small = _for_picture(evidence.scan, settings, context if context.is_scan else Plan())
    is_film = small.kinds.keys() <= set(DIRT) and small.damage and not small.noise
    # The picture itself has more cells to vote, and wins only with specks that are too fine for the small one.
    if is_film and sum(small.kinds.values()) >= sum(plan.kinds.values()) / 4:
        return replace(small, flaws=replace(small.flaws, lines=plan.flaws.lines), is_scan=True)
    return replace(plan, doubts=plan.doubts | (small.doubts & {"dust", "blotches", "scratches"}) - plan.damage)


def _for_picture(evidence: Evidence, settings: Settings, context: Plan) -> Plan:
    kinds = _named(evidence, settings.speck_kind) or _proven(evidence, context)
    found = flaws(evidence, settings.detect, context.flaws)
    if kinds.get("sparkles", 0) > DECISION.sparkling:  # they run together, and the restorer does better
        alike = {"dropouts", "blotches"} - {settings.detect}
        found = replace(found, holes=found.holes - alike, doubts=found.doubts - alike)
    if "blotches" in found.holes and not kinds.keys() & DIRT:  # their edges and their splinters are dirt
        kinds |= _named(evidence, "dust")
    plan = _for_specks(evidence, kinds, settings.speck_kind, context)
    if (plan.optics or plan.noise) and settings.detect not in found.names - {"columns"}:
        found = Flaws(found.lines, doubts=found.doubts & {"columns"})
    return replace(plan, flaws=found, doubts=plan.doubts | found.doubts)


def _for_specks(evidence: Evidence, kinds: Mapping[str, float], named: str, context: Plan) -> Plan:
    noise = _for_the_rules(evidence, named, context)
    optics = _optics(evidence.peaks) if evidence.peaks else None
    if optics and any(one.kind == "exact" for one in noise.values()):
        optics = Optics(has_many_defects=True)  # its peaks are the noise's
    if optics and kinds.keys() - SINGLE_SAMPLES and not noise:
        optics = None  # it is a picture after all
    if optics or noise:
        return Plan(noise, optics, is_mosaic=evidence.is_mosaic)

    if not kinds:
        signs = evidence.votes * len(evidence.pictures) > DECISION.hysteresis * _proof(evidence, is_fixed=False)
        return Plan(
            doubts=frozenset(map(public_name, np.array(KINDS)[signs].tolist())), has_pulldown=evidence.has_pulldown
        )
    needs_defects = _needs_defects(evidence, kinds, named)
    sites, region = _region(evidence, kinds, named, context, needs_defects)
    density = float(evidence.amounts @ ~among(*FIXED)) / evidence.pictures[0].cells
    coloured = max(density, len(sites) / evidence.pictures[0].cells) * _share(kinds, "hot", "radiation")
    return Plan(
        kinds=kinds,
        sites=sites,
        region=region,
        needs_defects=needs_defects,
        has_soft_edges=_has_soft_edges(evidence, kinds, density),
        is_dense=density >= DECISION.crowded,
        prior=_prior(max(density, SCOUTING.named * (named != "auto")), _share(kinds, "film")),
        has_stray_colour=region != "all" and coloured >= DECISION.coloured,
        has_pulldown=evidence.has_pulldown,
    )


def _share(kinds: Mapping[str, float], *some: str) -> float:
    return sum(kinds.get(kind, 0) for kind in some) / (sum(kinds.values()) or 1)


def _prior(density: float, of_film: float) -> float:
    density = min(max(density, SCOUTING.sparsest), 1 - SCOUTING.sparsest)
    return SCOUTING.base + SCOUTING.slope * math.log(density / (1 - density)) + SCOUTING.film * of_film


def _has_soft_edges(evidence: Evidence, kinds: Mapping[str, float], density: float) -> bool:
    """Whether small corrections are wanted. Among a few impulses in one picture, they would fall on its grain."""
    if not kinds.keys() & SINGLE_SAMPLES:
        return True
    if evidence.is_still and density < DECISION.smoothed:
        return False
    spikes = evidence.spikes.values()
    is_raw = not any(map(_has_ringing, spikes)) and (evidence.is_still or any(map(_is_noisy, spikes)))
    return not (is_raw and kinds.keys() <= set(SINGLE_SAMPLES))


def _named(evidence: Evidence, named: str) -> dict[str, float]:
    if not evidence.pictures:
        return {}
    kinds = {"hot": FIXED, "dust": DIRT[:1] if evidence.is_still else DIRT}.get(named, (named,))
    return {kind: float(votes) for kind, votes in zip(KINDS, evidence.votes, strict=True) if kind in kinds}


def _proof(evidence: Evidence, is_fixed: bool) -> float:
    """The votes that it takes, in all. A pebble is mistaken in every picture, and chance in only some."""
    pictures = len(evidence.pictures)
    mistakes = sum(one.lookalikes for one in evidence.pictures)
    if evidence.is_still:
        return DECISION.in_one_picture * math.sqrt(pictures) + DECISION.mistaken_alone * mistakes
    # One speck may be a hit or a snowflake. Where most of a shot's lean to damage, they are not its subject.
    leaning = np.mean([one.leaning for one in evidence.pictures if one.has_references])
    mistakes *= float(np.interp(leaning, DECISION.consensus, (DECISION.mistaken, 0)))
    mistakes += evidence.holes("blotches")[:, 1].sum()  # where larger things fly, so do small ones
    return DECISION.fixed * pictures if is_fixed else DECISION.in_one_picture + DECISION.by_chance * pictures + mistakes


def _proven(evidence: Evidence, context: Plan) -> dict[str, float]:
    pictures, of_dirt = len(evidence.pictures), 0 if evidence.is_still else evidence.evenness
    rates = evidence.votes * np.where(among(*DIRT), of_dirt, 1)
    known, found = np.array([context.kinds.get(kind, 0) for kind in KINDS]), np.zeros(len(KINDS))
    are_spikes_damage = evidence.of_spikes @ ~among(*DIRT) >= DECISION.confirmed
    for is_fixed, group in (True, among(*FIXED)), (False, ~among(*FIXED)):
        rate = rates.sum() if evidence.is_still else rates @ group
        is_stuck = is_fixed and len(evidence.voted_sites(only_on_moving_ground=True)) > 0
        is_spiky = are_spikes_damage and evidence.of_spikes @ group > evidence.of_spikes @ ~group
        if rate * pictures >= _proof(evidence, is_fixed) or is_stuck or is_spiky:
            found += group * (rates + 0.1 * among("stuck") * (is_stuck or (is_spiky and is_fixed)))
        elif known @ group and rates @ group + 1 / max(pictures, 1) >= DECISION.hysteresis * max(known @ group, 1):
            found += group * known
    found *= ~among("film") | among(*DIRT)[found.argmax()]  # other damage is not on film
    kinds = {kind: rate for kind, rate in zip(KINDS, found.tolist(), strict=True) if rate}
    # Stark damage crowds the rest out of the votes. So a kind with a speck in each picture is repaired too, but not
    # as hits, for which colour is smoothed everywhere.
    amounts = {kind: max(rate, evidence.amounts[KINDS.index(kind)]) for kind, rate in kinds.items()}
    lesser = {kind: kinds[kind] for kind in _leading(amounts, 1) if kind != "radiation"}
    return _leading(kinds, DECISION.least_share * found.sum()) | lesser


def _are_many(kinds: Mapping[str, float], group: Collection[str], named: str, least: float = 2) -> bool:
    """Whether the classifier has seen only a part of the damage of these kinds."""
    rates = [rate for kind, rate in kinds.items() if kind in group]
    return bool(rates) and (named != "auto" or sum(rates) >= least)


def _needs_defects(evidence: Evidence, kinds: Mapping[str, float], named: str) -> bool:
    if evidence.is_still or not kinds.keys() & FIXED:
        return False
    return _are_many(kinds, FIXED, named) or len(evidence.voted_sites()) >= DECISION.several


def _region(
    evidence: Evidence, kinds: Mapping[str, float], named: str, context: Plan, needs_defects: bool
) -> tuple[Array, Region]:
    least = max(SPIKES.fewest if evidence.is_still else 2, DECISION.widespread * evidence.pictures[0].cells)
    if evidence.is_still:
        return evidence.voted_sites(), "all" if _are_many(kinds, KINDS, named, least) else "sites"
    sites, is_widespread = NO_SITES, _are_many(kinds, set(KINDS) - {*FIXED, *DIRT}, named, least)
    if needs_defects:
        if evidence.defects is None:
            return evidence.voted_sites(), "all"
        voted = evidence.voted_sites()
        sites = np.concatenate([evidence.defects, voted[~are_among(voted, evidence.defects)]])
    elif kinds.keys() & FIXED:
        sites = recurring([evidence.voted_sites(), context.sites[: None if len(evidence.samples) < 3 else 0]], 1)
    return sites, "widespread" if is_widespread else "changes" if kinds.keys() - FIXED else "sites"


def _is_noisy(spikes: Spikes) -> bool:
    is_everywhere = spikes.lone >= max(SPIKES.fewest, SPIKES.lone_rate * spikes.size)
    is_dense = spikes.count >= max(2 * SPIKES.fewest if spikes.strays else 2, SPIKES.rate * spikes.size)
    return is_everywhere or is_dense or spikes.most_lone >= 3 * SPIKES.fewest


def _is_at_ends(spikes: Spikes) -> bool:
    ringing = spikes.ringing
    return ringing.at_ends > SPIKES.at_ends * ringing.spikes + math.sqrt(ringing.spikes) / 4


def _has_ringing(spikes: Spikes) -> bool:
    """Dense ringing drowns the halos, but leaves every spike in rough surroundings."""
    ringing, (rate, roughness, at_ends) = spikes.ringing, SPIKES.drowned
    is_drowned = spikes.rate > rate and ringing.roughness > roughness and ringing.at_ends < at_ends * ringing.spikes
    has_halos = ringing.halos - ringing.moats > 2.5 * math.sqrt(ringing.halos + ringing.moats)
    return _is_noisy(spikes) and (has_halos or is_drowned or _is_at_ends(spikes))


def _noise(evidence: Evidence, plane: int, named: str) -> Noise | None:
    """What a plane's spikes are, if they are noise. A print in black and white has no good sample to fill from."""
    spikes, is_moving = evidence.spikes[plane], not evidence.is_still
    is_salt = is_moving and spikes.lone >= SPIKES.fewest and _is_at_ends(spikes)  # however sparse
    voted = evidence.of_spikes
    is_blurred = is_moving and (1 + DECISION.blurred) * voted @ among("rescaled") > voted.sum()
    if named not in ("exact", "outliers") and not ((is_salt or _is_noisy(spikes)) and spikes.between):
        return None
    # A ground that is clipped to black lies at a level too, but not among samples that are unlike it.
    is_exact = (
        spikes.strays <= SPIKES.strays * spikes.count
        and max(spikes.impulses / (spikes.count or 1), spikes.density) > 0.5
    )
    if named == "exact" or (named != "outliers" and is_exact):
        has_strays = named != "exact" and spikes.strays >= max(SPIKES.fewest, 2 * SPIKES.lone_rate * spikes.size)
        return Noise("exact", spikes.levels, has_strays)
    is_compressed = is_salt or is_blurred or _has_ringing(spikes)
    return Noise("compressed" if is_compressed else "outliers", at_ends=_is_at_ends(spikes))


def _for_the_rules(evidence: Evidence, named: str, context: Plan) -> dict[int, Noise]:
    """Each plane's noise, or none if its spikes are the subject's or are better left to the restorer."""
    noise = {plane: found for plane in evidence.spikes if (found := _noise(evidence, plane, named))}
    plane = max(noise, key=lambda plane: evidence.spikes[plane].rate, default=None)
    return noise if plane is not None and _is_confirmed(evidence, plane, noise[plane].kind, named, context) else {}


def _is_confirmed(evidence: Evidence, plane: int, kind: NoiseKind, named: str, context: Plan) -> bool:
    """Gravel and lettering have spikes too, and so have the tips of wider damage."""
    spikes, voted = evidence.spikes[plane], evidence.of_spikes
    if not evidence.pictures or named != "auto":
        return named in ("exact", "outliers", "salt") or (
            not evidence.pictures and (kind == "exact" or not evidence.peaks)
        )
    ease = 2 * DECISION.hysteresis if context.noise else 1
    if spikes.rate >= ease * DECISION.dense or (kind == "exact" and spikes.rate >= SPIKES.rate):
        return bool(voted.sum() >= ease * DECISION.confirmed_dense)
    if kind == "outliers" or (kind == "compressed" and not _is_at_ends(spikes) and spikes.rate < ease * SPIKES.rate):
        return False  # sparse impulses of any level or colour are better restored
    if not _is_noisy(spikes) and evidence.votes @ among("salt") <= DECISION.mostly * evidence.votes.sum():
        return False  # the rules would leave the other damage
    # One picture does not tell stuck samples from salt, and neither do exact values.
    theirs = voted @ (among(*SINGLE_SAMPLES) if evidence.is_still or kind == "exact" else among("salt"))
    # A starved encoder blurs much of salt as scaling does. But what was scaled has no votes for salt.
    theirs += min(voted @ among("rescaled"), DECISION.blurred * voted @ among("salt"))
    rates = np.log([max(spikes.rate, SPIKES.lone_rate), SPIKES.lone_rate, DECISION.dense])
    least = np.interp(rates[0], rates[1:], (DECISION.confirmed, DECISION.confirmed_dense))
    return bool(voted.sum() >= ease * least and theirs >= ease * voted.sum() / 2)


def _optics(peaks: Peaks) -> Optics:
    """Wide peaks are the subject, unless no lens drew them and they are few, or a slight part of the picture."""
    has_many = peaks.lone >= max(SPIKES.fewest, SPIKES.lone_rate * peaks.size)
    if peaks.wide <= 100 * peaks.lone * (peaks.lone / peaks.size) ** 2:  # a lone one with two more beside it
        return Optics(has_many_defects=has_many)
    # Peaks that one lens drew are alike, and any hits are far narrower.
    is_round, is_few = peaks.width > OPTICS.narrowest, peaks.cells < OPTICS.few
    low, usual_width, high = np.percentile(peaks.width[is_round], (25, 50, 75)) if is_round.any() else (0, 0, 0)
    has_lens = usual_width > 2 * OPTICS.narrowest and high - low < OPTICS.likeness * usual_width
    is_slight = peaks.lone > peaks.wide and peaks.light < OPTICS.light and is_round.mean() < 0.75
    if (is_slight and not is_few) or (is_few and not (has_lens or is_round.all())):
        return Optics(has_many_defects=has_many, tracks=True, spots=True)
    usual, most = np.percentile(1 + peaks.sharpness[is_round | (not has_lens)], (50, 90)).tolist()
    softness = 1 / (2 * most * (most / usual) ** (1 if has_lens else 2))
    return Optics(softness, usual, has_many, tracks=bool(has_lens and not is_round.all()))
