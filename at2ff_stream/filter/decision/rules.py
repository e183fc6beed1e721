"""The hand-written rules that decide what to repair. `decide` is the only way in.

`python -m training.thresholds DATA` shows what the figures for proof trade, on scenes that the networks have not seen.
"""

import collections
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.blotches.kind import Blotches
from at2ff_stream.filter.damage.columns.kind import Columns, lasting_lines
from at2ff_stream.filter.damage.counted import CountedDamage, MarkCount, Proven
from at2ff_stream.filter.damage.dropouts import Dropouts
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.impulses.kind import ImpulseFinding, Impulses, pooled_spikes
from at2ff_stream.filter.damage.impulses.located import ImpulseForm, ImpulseNoise
from at2ff_stream.filter.damage.impulses.spikes import Spikes
from at2ff_stream.filter.damage.kind import Kind, table
from at2ff_stream.filter.damage.scratches.kind import Scratches, followed_lines
from at2ff_stream.filter.damage.scratches.tracks import ANYWHERE, ROAM, FollowedLine
from at2ff_stream.filter.damage.sensor.kind import SensorDefects, pooled_peaks
from at2ff_stream.filter.damage.sensor.peaks import NARROWEST, Peaks
from at2ff_stream.filter.damage.sensor.repair import Optics
from at2ff_stream.filter.damage.specks.classes import DIRT, FIXED, SINGLE_SAMPLES, TRANSIENT, among, reported_name
from at2ff_stream.filter.damage.specks.finding import Extent, SpeckFinding
from at2ff_stream.filter.damage.specks.kind import Specks, votes_of
from at2ff_stream.filter.damage.specks.pooled import PooledVotes
from at2ff_stream.filter.damage.specks.sites import NO_SITES, are_among, recurring
from at2ff_stream.filter.decision.plan import Findings, Plan, Protection
from at2ff_stream.filter.networks.network import SPECK_CLASSES
from at2ff_stream.settings.fields import Settings

Rates = Mapping[str, float]  # votes in each picture, by the class of speck

_HYSTERESIS = 0.25  # the share of its known rate at which damage is taken to go on

# The proof of specks, in votes.
_VOTES_IN_A_STILL = 1.5  # that prove damage with no other picture to go by
_VOTES_FOR_FIXED = 1.5  # in each picture, that prove fixed defects
_VOTES_BY_CHANCE = 0.15  # for transient damage in each picture. Proof is _VOTES_IN_A_STILL more, in all
_VOTES_PER_LOOKALIKE, _VOTES_PER_LOOKALIKE_IN_A_STILL = 0.12, 0.3
_CONSENSUS = 0.45, 0.6  # a shot's positive fraction, over which its lookalikes cease to count
_LEAST_SHARE = 0.15  # of the votes, for a class to be named
_SEVERAL_DEFECTS = 3  # that recur in the votes, from which there are taken to be many more
_CALM_SPECKS_FOR_A_HINT = 6  # in a single picture

# What is done about specks, by the share of the cells that has them.
_WIDESPREAD = 0.006  # from which the classifier has seen only a part of the damage
_SMOOTHED = 0.3  # from which a single picture's impulses have their surroundings smoothed
_CROWDED = 0.1  # from which the veto looks for no crowds
_COLOURED = 0.04  # with a colour sensor's damage, from which chroma is smoothed
_LEAST_IF_NAMED = 0.3  # that the scout is told of where the user names the damage

# Spikes. Soft photographs and clips have them in under 0.01% of their samples. Noise at 0.1% has 0.06% or more, and
# noise at 90 to 100% still has 0.4%, though few of those stand alone.
_FEWEST_SPIKES = 6
_LONE_RATE, _NOISY_RATE = 0.0002, 0.0025
_DENSE_RATE = 0.02  # from which the rules for impulses are better than the restorer
_MOST_STRAYS = 0.25  # the share of exact noise's spikes that may lie off its two levels
_AT_ENDS = 0.75  # the share of compressed salt and pepper that is near black or white. Of random values it is a third
_DROWNED_RATE, _DROWNED_ROUGHNESS, _DROWNED_AT_ENDS = 0.008, 1.5, 0.15  # of dense ringing
_CONFIRMED, _CONFIRMED_IF_DENSE = 0.5, 0.2  # the share of the spikes that must be voted damage
_MOSTLY_SALT = 0.75  # of the votes, from which salt is taken for impulses however sparse it is
_BLURRED_PER_SALT = 4  # spikes that are voted rescaled, which each that is voted salt vouches for

# A measurement's peaks.
_MOST_WIDTH_SPREAD = 0.55  # by which the middle half of one lens's peaks differ, over their usual width
_FEW_CELLS = 8  # with wide peaks. Fewer may be hits, and teach nothing
_SLIGHT_LIGHT = 0.003  # wide peaks that hold more of the picture's light are its subject

# Larger damage.
_VOTES_FOR_MARKS, _MARK_VOTES_BY_CHANCE = 2.5, 0.01  # in all, and for each picture
_FEWEST_LOOKS = 6  # under which a shot takes the word of the film around it
_SPARKLING = 4  # votes for sparkles in each picture, from which dropouts and blotches are taken to be made of them
_GROUND_MOVES = 1  # standard deviations of the noise by which the ground beside a bad column changes
_LEAST_WANDER = 0.8  # columns, of a scratch


def decide(evidence: Evidence, settings: Settings, context: Plan | None = None) -> Plan:
    """`context` is a stream's plan so far, or the plan of the film around a shot. What it has needs less proof."""
    context = context or Plan()
    is_scan = bool(context.on_small_copies)
    known = _without_lesser_classes(context) if evidence.is_stream and context.is_of_a_still else context
    plan = _plan_at_one_size(evidence, settings, {} if is_scan else known.findings)
    is_film = Impulses not in plan.findings and _rates_in(plan.findings).keys() <= set(DIRT)
    if evidence.of_small_copies and is_film:
        plan = _larger_or_smaller(plan, _plan_at_one_size(evidence.of_small_copies, settings, known.on_small_copies))
    findings = {SensorDefects: None, **plan.findings} if settings.spot_size else plan.findings
    return replace(plan, findings=findings, structure=evidence.structure, is_of_a_still=votes_of(evidence).is_still)


def _without_lesser_classes(plan: Plan) -> Plan:
    """A single picture takes a few fixed defects for transient damage. That is no reason to go on repairing it."""

    def trimmed(findings: Findings) -> Findings:
        specks = findings.get(Specks)
        return {**findings, Specks: replace(specks, rates=_main_rates(specks.rates))} if specks else findings

    return replace(plan, findings=trimmed(plan.findings), on_small_copies=trimmed(plan.on_small_copies))


def _rates_in(findings: Findings) -> Rates:
    return findings[Specks].rates if Specks in findings else {}


def _larger_or_smaller(large: Plan, small: Plan) -> Plan:
    """Chooses between the plans for a scan and for its small copy."""
    small_rates, large_rates = _rates_in(small.findings), _rates_in(large.findings)
    has_only_film_damage = bool(small.damage) and small_rates.keys() <= set(DIRT)
    # The scan itself has more cells to vote, and wins only with specks that are too fine for the copy.
    if has_only_film_damage and sum(small_rates.values()) >= sum(large_rates.values()) / 4:
        lines: Findings = {Columns: large.findings[Columns]} if Columns in large.findings else {}
        damage = small.damage | (large.damage & {"columns"})
        return replace(small, findings=lines, on_small_copies=small.findings, damage=damage)
    film_doubts = small.doubts & {"dust", "blotches", "scratches"}
    return replace(large, doubts=large.doubts | (film_doubts - large.damage))


@dataclass
class _Larger:
    """What is proven of the damage that is larger than a speck, and what is only suspected."""

    findings: dict[Kind, Any] = field(default_factory=dict)
    doubts: set[str] = field(default_factory=set)

    @property
    def names(self) -> set[str]:
        return {table()[kind].name for kind in self.findings}

    def drop(self, kinds: Collection[Kind]) -> None:
        for kind in kinds:
            self.findings.pop(kind, None)
            self.doubts.discard(table()[kind].name)


def _plan_at_one_size(evidence: Evidence, settings: Settings, known: Findings) -> Plan:
    votes = votes_of(evidence)
    forced = settings.exclusive_kind.name if settings.exclusive_kind else None
    rates = _forced_rates(votes, forced) or _proven_rates(evidence, _rates_in(known))
    larger = _larger_damage(evidence, settings.detect, known)
    if rates.get("sparkles", 0) > _SPARKLING:  # they run together, and the restorer does better
        larger.drop([kind for kind in (Dropouts, Blotches) if table()[kind].name != settings.detect])
    if Blotches in larger.findings and not rates.keys() & DIRT:  # their edges and their splinters are dirt
        rates = {**rates, **_forced_rates(votes, "dust")}

    noise = _impulse_noise(evidence, forced, is_known=Impulses in known)
    optics = _optics(evidence, noise, rates)
    if noise or optics:
        if settings.detect not in larger.names - {"columns"}:
            larger.drop([kind for kind in table() if kind is not Columns])
        return _plan_for_single_samples(noise, optics, larger, settings)
    return _plan_for_specks(evidence, rates, larger, forced, known)


def _plan_for_single_samples(
    noise: Mapping[int, ImpulseNoise], optics: Optics | None, larger: _Larger, settings: Settings
) -> Plan:
    findings, forms = dict(larger.findings), {of_a_plane.form for of_a_plane in noise.values()}
    if noise:
        findings[Impulses] = ImpulseFinding(noise, optics, is_everywhere=settings.detect in ("exact", "outliers"))
    if optics:
        findings[SensorDefects] = optics
        is_worth_naming = optics.has_many_defects or not larger.findings
        names = {"salt" if "exact" in forms else "defects"} if is_worth_naming else set()
    else:
        names = {"impulses" if forms == {"outliers"} else "salt"}

    are_defects_rare = optics is not None and not (optics.has_many_defects or noise or settings.spot_size)
    return Plan(
        findings,
        protection=Protection(compares_colours=are_defects_rare and settings.invalid is None),
        damage=frozenset(names | larger.names),
        doubts=frozenset(larger.doubts),
        needs_later_frames=_has_counted_marks(findings),
        needs_earlier_results=bool(noise),
    )


def _plan_for_specks(evidence: Evidence, rates: Rates, larger: _Larger, forced: str | None, known: Findings) -> Plan:
    votes = votes_of(evidence)
    plan = Plan(
        larger.findings,
        damage=frozenset(larger.names),
        doubts=frozenset(larger.doubts | _still_dust_doubt(votes, forced)),
        needs_later_frames=_has_counted_marks(larger.findings),
    )
    if not rates:
        has_signs = votes.rates * len(votes.pictures) > _HYSTERESIS * _required_votes(evidence, is_fixed=False)
        return replace(plan, doubts=plan.doubts | set(map(reported_name, np.array(SPECK_CLASSES)[has_signs].tolist())))

    density = float(votes.amounts @ among(*TRANSIENT)) / votes.pictures[0].cells
    specks = _speck_finding(evidence, rates, density, forced, known[Specks].sites if Specks in known else NO_SITES)
    return replace(
        plan,
        findings={**plan.findings, Specks: specks},
        protection=Protection(bool(specks.transient_classes), density >= _CROWDED, specks.has_fixed_defects),
        damage=plan.damage | set(map(reported_name, specks.main_classes)),
        needs_later_frames=plan.needs_later_frames or specks.extent != "sites",
    )


def _has_counted_marks(findings: Findings) -> bool:
    return any(issubclass(kind, CountedDamage) for kind in findings)


# Which specks there are.


def _forced_rates(votes: PooledVotes, name: str | None) -> dict[str, float]:
    """The classes that a name for --detect stands for, however few their votes."""
    if not votes.pictures:
        return {}
    classes = [one for one in SPECK_CLASSES if reported_name(one) == name and not (one == "film" and votes.is_still)]
    return {one: float(votes.rates[SPECK_CLASSES.index(one)]) for one in classes}


def _required_votes(evidence: Evidence, is_fixed: bool) -> float:
    """In all the pictures together. A pebble is mistaken in every picture, and chance errs in only some."""
    votes = votes_of(evidence)
    pictures = len(votes.pictures)
    if votes.is_still:
        return _VOTES_IN_A_STILL * math.sqrt(pictures) + _VOTES_PER_LOOKALIKE_IN_A_STILL * votes.lookalikes
    if is_fixed:
        return _VOTES_FOR_FIXED * pictures
    # One speck may be a hit or a snowflake. But if most of a shot's specks are rated damage, they are that.
    positive_fraction = np.mean([picture.positive_fraction for picture in votes.pictures if picture.has_references])
    mistakes = votes.lookalikes * float(np.interp(positive_fraction, _CONSENSUS, (_VOTES_PER_LOOKALIKE, 0)))
    mistakes += sum(count.lookalikes for count in evidence.pictures(Blotches))  # where large things fly, so do small
    return _VOTES_IN_A_STILL + _VOTES_BY_CHANCE * pictures + mistakes


def _proven_rates(evidence: Evidence, known: Rates) -> dict[str, float]:
    votes = votes_of(evidence)
    rates = votes.even_rates
    known_rates = np.array([known.get(name, 0) for name in SPECK_CLASSES])
    found = sum(_proven_in_group(evidence, rates, known_rates, is_fixed) for is_fixed in (True, False))
    found = np.asarray(found)
    if SPECK_CLASSES[found.argmax()] not in DIRT:  # other damage is not on film
        found[among("film")] = 0
    proven = {name: rate for name, rate in zip(SPECK_CLASSES, found.tolist(), strict=True) if rate}

    # Stark damage crowds the rest out of the votes. So a class with a speck in each picture is repaired too, but not
    # hits, for which colour is smoothed everywhere.
    amounts = {name: max(rate, votes.amounts[SPECK_CLASSES.index(name)]) for name, rate in proven.items()}
    lesser = {name: proven[name] for name in _leading(amounts, 1) if name != "radiation"}
    return _leading(proven, _LEAST_SHARE * found.sum()) | lesser


def _proven_in_group(evidence: Evidence, rates: Array, known_rates: Array, is_fixed: bool) -> Array:
    """The rates of the fixed classes, or of the transient ones, if they are proven together. All others are 0."""
    votes = votes_of(evidence)
    pictures, group = len(votes.pictures), among(*FIXED) if is_fixed else among(*TRANSIENT)
    rate = rates.sum() if votes.is_still else rates @ group
    are_spikes_damage = votes.of_spikes @ ~among(*DIRT) >= _CONFIRMED
    has_most_spikes = are_spikes_damage and votes.of_spikes @ group > votes.of_spikes @ ~group
    is_stuck = is_fixed and (has_most_spikes or len(votes.sites_on_moving_ground) > 0)
    if rate * pictures >= _required_votes(evidence, is_fixed) or has_most_spikes or is_stuck:
        return np.asarray(group * (rates + 0.1 * among("stuck") * is_stuck))

    known_rate = float(known_rates @ group)
    goes_on = rates @ group + 1 / max(pictures, 1) >= _HYSTERESIS * max(known_rate, 1)
    return np.asarray(group * known_rates * goes_on)


def _leading(rates: Rates, least: float) -> dict[str, float]:
    """The classes with so many votes, together with those that go by the same name and are not far behind."""
    totals: dict[str, float] = collections.defaultdict(float)
    for name, rate in rates.items():
        totals[reported_name(name)] += rate
    return {name: rate for name, rate in rates.items() if 4 * rate >= totals[reported_name(name)] >= least}


def _main_rates(rates: Rates) -> dict[str, float]:
    return _leading(rates, _LEAST_SHARE * sum(rates.values()))


def _still_dust_doubt(votes: PooledVotes, forced: str | None) -> set[str]:
    counts = [one.specks_on_calm_ground for one in votes.pictures if one.specks_on_calm_ground is not None]
    is_suspected = votes.is_still and counts and np.mean(counts) >= _CALM_SPECKS_FOR_A_HINT
    return {"dust"} if is_suspected and forced != "dust" else set()


# What is done about them.


def _speck_finding(
    evidence: Evidence, rates: Rates, density: float, forced: str | None, known_sites: Array
) -> SpeckFinding:
    votes = votes_of(evidence)
    has_fixed = bool(rates.keys() & FIXED) and not votes.is_still
    has_many_defects = has_fixed and (_are_many(rates, FIXED, forced) or len(votes.sites) >= _SEVERAL_DEFECTS)
    finding = SpeckFinding(
        rates=rates,
        extent=_extent(votes, rates, forced, has_many_defects),
        sites=_sites_to_repair(votes, has_fixed, has_many_defects, known_sites),
        main_classes=tuple(_main_rates(rates)),
        has_many_defects=has_many_defects,
        has_soft_edges=_has_soft_edges(evidence, rates, density),
        density=max(density, _LEAST_IF_NAMED) if forced else density,
        has_still_dust=votes.is_still and forced == "dust",
    )
    coloured = max(density, len(finding.sites) / votes.pictures[0].cells) * finding.share_of("hot", "radiation")
    return replace(finding, has_stray_colour=finding.extent != "all" and coloured >= _COLOURED)


def _are_many(rates: Rates, classes: Collection[str], forced: str | None, least: float = 2) -> bool:
    """Whether the classifier has seen only a part of the damage of these classes."""
    own = [rate for name, rate in rates.items() if name in classes]
    return bool(own) and (forced is not None or sum(own) >= least)


def _extent(votes: PooledVotes, rates: Rates, forced: str | None, has_many_defects: bool) -> Extent:
    widespread = max(_FEWEST_SPIKES if votes.is_still else 2, _WIDESPREAD * votes.pictures[0].cells)
    if votes.is_still:
        return "all" if _are_many(rates, SPECK_CLASSES, forced, widespread) else "sites"
    if has_many_defects and votes.defects is None:  # until the search has found them
        return "all"
    if _are_many(rates, set(TRANSIENT) - set(DIRT), forced, widespread):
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
    is_still, planes = votes_of(evidence).is_still, evidence.pooled(pooled_spikes).values()
    if not rates.keys() & SINGLE_SAMPLES:
        return True
    if is_still and density < _SMOOTHED:
        return False
    is_uncompressed = not any(map(_has_ringing, planes)) and (is_still or any(map(_is_noisy, planes)))
    return not (is_uncompressed and rates.keys() <= set(SINGLE_SAMPLES))


# Impulses.


def _is_noisy(spikes: Spikes) -> bool:
    is_everywhere = spikes.lone >= max(_FEWEST_SPIKES, _LONE_RATE * spikes.size)
    is_dense = spikes.count >= max(2 * _FEWEST_SPIKES if spikes.strays else 2, _NOISY_RATE * spikes.size)
    return is_everywhere or is_dense or spikes.most_lone >= 3 * _FEWEST_SPIKES


def _is_at_ends(spikes: Spikes) -> bool:
    ringing = spikes.ringing
    return ringing.at_ends > _AT_ENDS * ringing.spikes + math.sqrt(ringing.spikes) / 4


def _has_ringing(spikes: Spikes) -> bool:
    """Dense ringing drowns the halos, but leaves every spike in rough surroundings."""
    ringing = spikes.ringing
    is_rough = spikes.rate > _DROWNED_RATE and ringing.roughness > _DROWNED_ROUGHNESS
    is_drowned = is_rough and ringing.at_ends < _DROWNED_AT_ENDS * ringing.spikes
    has_halos = ringing.halos - ringing.moats > 2.5 * math.sqrt(ringing.halos + ringing.moats)
    return _is_noisy(spikes) and (has_halos or is_drowned or _is_at_ends(spikes))


def _is_exact(spikes: Spikes) -> bool:
    """A ground that is clipped to black lies at a level too, but not among samples that are unlike it."""
    at_levels = max(spikes.impulses / (spikes.count or 1), spikes.density)
    return spikes.strays <= _MOST_STRAYS * spikes.count and at_levels > 0.5


def _noise_in_plane(spikes: Spikes, votes: PooledVotes, forced: str | None) -> ImpulseNoise | None:
    """What a plane's spikes are, if they are noise."""
    if forced == "exact":
        return ImpulseNoise("exact", spikes.levels)
    is_salt = not votes.is_still and spikes.lone >= _FEWEST_SPIKES and _is_at_ends(spikes)  # however sparse
    if forced != "outliers":
        # A print in black and white has no good sample to fill from.
        if not ((is_salt or _is_noisy(spikes)) and spikes.between):
            return None
        if _is_exact(spikes):
            has_strays = spikes.strays >= max(_FEWEST_SPIKES, 2 * _LONE_RATE * spikes.size)
            return ImpulseNoise("exact", spikes.levels, has_strays)
    voted_rescaled = votes.of_spikes @ among("rescaled")
    is_blurred = not votes.is_still and (1 + _BLURRED_PER_SALT) * voted_rescaled > votes.of_spikes.sum()
    is_compressed = is_salt or is_blurred or _has_ringing(spikes)
    return ImpulseNoise("compressed" if is_compressed else "outliers", at_ends=_is_at_ends(spikes))


def _impulse_noise(evidence: Evidence, forced: str | None, is_known: bool) -> dict[int, ImpulseNoise]:
    """Each plane's noise, or none if its spikes are the subject's or are better left to the restorer."""
    votes, planes = votes_of(evidence), evidence.pooled(pooled_spikes)
    noise = {index: found for index, spikes in planes.items() if (found := _noise_in_plane(spikes, votes, forced))}
    if not noise or forced in ("exact", "outliers", "salt"):
        return noise
    noisiest = max(noise, key=lambda index: planes[index].rate)
    form = noise[noisiest].form
    if not votes.pictures:
        is_confirmed = form == "exact" or evidence.pooled(pooled_peaks) is None
    else:
        is_confirmed = not forced and _classifier_confirms(planes[noisiest], form, votes, is_known)
    return noise if is_confirmed else {}


def _classifier_confirms(spikes: Spikes, form: ImpulseForm, votes: PooledVotes, is_known: bool) -> bool:
    """Gravel and lettering have spikes too, and so have the tips of wider damage."""
    ease, voted = 2 * _HYSTERESIS if is_known else 1, votes.of_spikes
    if spikes.rate >= ease * _DENSE_RATE or (form == "exact" and spikes.rate >= _NOISY_RATE):
        return bool(voted.sum() >= ease * _CONFIRMED_IF_DENSE)
    if _is_better_restored(spikes, form, votes, ease):
        return False

    # A single picture does not tell stuck samples from salt, and neither do exact values.
    voted_impulses = voted @ (among(*SINGLE_SAMPLES) if votes.is_still or form == "exact" else among("salt"))
    # A starved encoder blurs much of salt as scaling does. But what was scaled has no votes for salt.
    voted_impulses += min(voted @ among("rescaled"), _BLURRED_PER_SALT * voted @ among("salt"))
    log_rate = math.log(max(spikes.rate, _LONE_RATE))
    required = np.interp(log_rate, np.log([_LONE_RATE, _DENSE_RATE]), (_CONFIRMED, _CONFIRMED_IF_DENSE))
    return bool(voted.sum() >= ease * required and voted_impulses >= ease * voted.sum() / 2)


def _is_better_restored(spikes: Spikes, form: ImpulseForm, votes: PooledVotes, ease: float) -> bool:
    """Sparse impulses of any level or colour are. So is a little salt among damage that the rules would leave."""
    if form == "outliers" or (form == "compressed" and not _is_at_ends(spikes) and spikes.rate < ease * _NOISY_RATE):
        return True
    return not _is_noisy(spikes) and bool(votes.rates @ among("salt") <= _MOSTLY_SALT * votes.rates.sum())


# Measurements.


def _optics(evidence: Evidence, noise: Mapping[int, ImpulseNoise], rates: Rates) -> Optics | None:
    """None unless the frames are measurements."""
    peaks = evidence.pooled(pooled_peaks)
    if peaks is None or (not noise and rates.keys() - SINGLE_SAMPLES):  # with such specks it is a picture after all
        return None
    if any(of_a_plane.form == "exact" for of_a_plane in noise.values()):
        return Optics(has_many_defects=True)  # its peaks are the noise's
    return _optics_from(peaks)


def _optics_from(peaks: Peaks) -> Optics:
    """Wide peaks are the subject, unless no lens drew them and they are few, or a slight part of the picture."""
    has_many = peaks.lone >= max(_FEWEST_SPIKES, _LONE_RATE * peaks.size)
    wide_by_chance = 100 * peaks.lone * (peaks.lone / peaks.size) ** 2  # a lone one with two more beside it
    if peaks.wide <= wide_by_chance:
        return Optics(has_many_defects=has_many)

    is_round = peaks.width > NARROWEST
    has_lens = _are_of_one_lens(peaks.width[is_round])
    if peaks.cells < _FEW_CELLS:
        are_hits = not (has_lens or is_round.all())
    else:
        are_hits = peaks.lone > peaks.wide and peaks.light < _SLIGHT_LIGHT and is_round.mean() < 0.75
    if are_hits:
        return Optics(has_many_defects=has_many, removes_tracks=True, removes_spots=True)

    usual, sharpest = np.percentile(1 + (peaks.sharpness[is_round] if has_lens else peaks.sharpness), (50, 90)).tolist()
    softness = 1 / (2 * sharpest * (sharpest / usual) ** (1 if has_lens else 2))
    return Optics(softness, usual, has_many, removes_tracks=has_lens and not is_round.all())


def _are_of_one_lens(widths: Array) -> bool:
    """Peaks that one lens drew are alike, and far wider than any hit."""
    if not len(widths):
        return False
    low, usual, high = np.percentile(widths, (25, 50, 75))
    return bool(usual > 2 * NARROWEST and high - low < _MOST_WIDTH_SPREAD * usual)


# Larger damage.


def _larger_damage(evidence: Evidence, detect: str, known: Findings) -> _Larger:
    larger = _Larger()
    _judge_columns(evidence, detect == "columns", larger)
    if detect == "scratches" and votes_of(evidence).pictures:
        larger.findings[Scratches] = ANYWHERE
    else:
        _judge_scratches(evidence, larger)
    for kind, row in table().items():
        if issubclass(kind, CountedDamage):
            _judge_counted(evidence, kind, row.name == detect, kind in known, larger)
    larger.doubts -= larger.names
    return larger


def _judge_columns(evidence: Evidence, is_named: bool, larger: _Larger) -> None:
    """In a picture a line may be drawn, unless it is one whole column with a moving scene behind it."""
    lines = collections.defaultdict(list)
    for region, line, ground_change, is_from_a_sensor in lasting_lines(evidence):
        is_whole_column = line.is_whole and line.width == 1 and not line.is_row
        if is_named or is_from_a_sensor or (is_whole_column and ground_change > _GROUND_MOVES):
            lines[region].append(line)
        elif not line.is_row:  # rows are as often rules
            larger.doubts.add("columns")
    if lines:
        larger.findings[Columns] = dict(lines)


def _judge_scratches(evidence: Evidence, larger: _Larger) -> None:
    """A line that slips against the scene is suspected."""
    tracks = []
    for line in followed_lines(evidence):
        slip = float(np.nan_to_num(line.slips).clip(max=2 * line.speed + 0.2).mean())
        if slip < 0.05 + 0.4 * line.speed or line.span > 2 * ROAM:
            continue
        if _is_surely_a_scratch(line, slip):
            tracks.append(line.track())
        else:
            larger.doubts.add("scratches")
    if tracks:
        larger.findings[Scratches] = tracks


def _is_surely_a_scratch(line: FollowedLine, slip: float) -> bool:
    """It is if it wanders as one piece, stays about one place, and slips in many pictures."""
    wanders = line.span > _LEAST_WANDER and abs(line.swings).mean() < 0.1 + 0.4 * min(line.speed, slip)
    turns_back = abs(line.places[-1] - line.places[0]) < 0.9 * line.span or line.speeds.min() < 0 < line.speeds.max()
    slips_often = np.count_nonzero(line.slips > 0.08 + 0.4 * abs(line.speeds)) >= max(2, len(line.slips) / 3)
    return bool(wanders and (line.span < ROAM / 2 or turns_back) and slips_often)


def _judge_counted(evidence: Evidence, kind: Kind, is_named: bool, is_known: bool, larger: _Larger) -> None:
    counts: list[MarkCount] = evidence.pictures(kind)
    votes = votes_of(evidence)
    share = _share_of_proof(counts, votes.is_still)
    goes_on = is_known and (share >= _HYSTERESIS or len(counts) < _FEWEST_LOOKS)
    if share >= 1 or goes_on or (is_named and (counts or votes.pictures)):
        larger.findings[kind] = Proven(is_named)
    elif share >= 2 * _HYSTERESIS:
        larger.doubts.add(table()[kind].name)


def _share_of_proof(counts: Collection[MarkCount], is_still: bool) -> float:
    """The marks' votes, over those that prove them."""
    required = _VOTES_FOR_MARKS + _MARK_VOTES_BY_CHANCE * len(counts)
    lookalikes = sum(count.lookalikes for count in counts)
    if is_still:  # a lookalike is then a doubt
        return max(sum(count.votes for count in counts) / required, 2 * _HYSTERESIS if lookalikes else 0)
    # What only one picture of a film shows is a flash.
    return sum(min(count.votes, 1.5) for count in counts) / (required + lookalikes / 2)
