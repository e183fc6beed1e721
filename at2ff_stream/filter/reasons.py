"""A plan and its evidence in plain words. Nothing here bears on the cleaning."""

import collections
import math

from at2ff_stream.filter.evidence.shot import Evidence
from at2ff_stream.filter.networks.network import KINDS
from at2ff_stream.filter.plan import Optics, Plan, decide, public_name
from at2ff_stream.settings.fields import Settings


def amounts(evidence: Evidence, plan: Plan) -> dict[str, float]:
    """For each of the plan's `damage`, about how many specks or samples it has in one frame."""
    frames, found = len(evidence.samples), collections.Counter[str]()
    for kind, amount in zip(KINDS, evidence.amounts * len(evidence.pictures) / frames, strict=True):
        found[public_name(kind)] += amount
    if plan.needs_defects:
        found["hot"] = max(found["hot"], len(plan.sites))
    for plane, noise in plan.noise.items():
        spikes, parts = evidence.spikes[plane], len(evidence.samples[-1].spikes[plane])
        count = parts * (max(spikes.density * spikes.size, spikes.count) if noise.kind == "exact" else spikes.count)
        found.update(dict.fromkeys(("salt", "impulses"), count))
    if plan.optics and (peaks := evidence.peaks):
        found["defects"] = round((peaks.lone + peaks.wide * plan.optics.spots) * len(evidence.samples[-1].peaks))
    return {kind: float(found[kind]) for kind in plan.damage if found[kind] or kind != "defects"}


def reason(evidence: Evidence, plan: Plan, settings: Settings) -> str:
    if plan.optics and not plan.noise:
        return _of_measurement(plan.optics, plan.is_mosaic)
    if settings.detect not in ("auto", "sensor") and plan.damage:
        return f"--detect {settings.detect} names it."
    if plan.noise:
        kind = next(iter(plan.noise.values())).kind
        how = {"exact": "at two exact values", "compressed": "with an encoder's ringing", "outliers": "at any value"}
        return f"Single samples stand far outside all eight of their neighbours, {how[kind]}."
    if not evidence.pictures:
        return "Too few samples stand outside their neighbours to be noise."
    sure, looked = float(evidence.votes.sum()) * len(evidence.pictures), _pictures(len(evidence.samples))
    if not plan.kinds:
        few = f"Only {_specks(sure)} like damage in {looked}, which may be the subject's own."
        return few if sure >= 0.5 else f"Nothing looks like damage in {looked}."
    if not decide(evidence, settings).kinds:
        return "It has too little to prove on its own, but the shots around it have this damage."
    if evidence.is_still:
        return f"{_specks(sure).capitalize()} like damage in {looked}, by shape and contrast."
    why = "and are not in the pictures before and after" if plan.passing else "and stay in one place on the sensor"
    return f"{_specks(sure).capitalize()} like damage in {looked}, {why}."


def _pictures(count: int) -> str:
    return "the one picture examined" if count == 1 else f"the {count} pictures examined"


def _specks(votes: float) -> str:
    return f"{math.ceil(votes)} specks look" if votes > 1 else "one speck looks"


def _of_measurement(optics: Optics, is_mosaic: bool) -> str:
    what = "This is a measurement" + " in a colour mosaic" * is_mosaic
    if optics.spots:
        return f"{what}. No lens drew its peaks, which are a slight part of it, so spots and tracks go as well."
    if optics.subject:
        also = ", and particles' tracks" * optics.tracks
        return f"{what}. Its own peaks are wider than a sample, and stay. What is sharper goes{also}."
    return f"{what}. Only single samples that are sharper than any optics can draw go."
