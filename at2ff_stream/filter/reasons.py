"""A plan and its evidence in plain words. Nothing here bears on the cleaning."""

import collections
import math

from at2ff_stream.filter.evidence.shot import Evidence
from at2ff_stream.filter.networks.network import KINDS
from at2ff_stream.filter.plan import Optics, Plan, decide, public_name
from at2ff_stream.settings.fields import Settings

_LISTED = 8
_FLAWS = {
    "blotches": "Large closed shapes come for one picture, with nothing like them before or after.",
    "scratches": "Thin upright lines last from picture to picture, and do not move with the scene.",
    "dropouts": "Pieces of scan line stand off the lines around them, and no other field or picture has them.",
}


def amounts(evidence: Evidence, plan: Plan) -> dict[str, float]:
    """For each of the plan's `damage`, about how many specks or samples it has in one frame."""
    evidence = evidence.scan if evidence.scan and plan.is_scan else evidence
    frames, found = len(evidence.samples), collections.Counter[str]()
    for name in plan.flaws.holes:
        counts = evidence.holes(name)[:, 2]
        found[name] += counts.sum() / max(len(counts), 1) * len(evidence.samples[-1].shapes)
    found["scratches"] = max(
        sum(one.contrast > 0 for one in plan.flaws.scratches), round(sum(map(len, evidence.scratches)) / frames)
    )
    found["columns"] = len(_lines(plan))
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
    names = sorted(plan.flaws.names - {"dust"})
    told = [f"--detect {name} names it." if name == settings.detect else _of_flaw(name, plan) for name in names]
    if plan.damage - {*names} or not names:
        told.insert(0, _of_specks(evidence, plan, settings))
    return " ".join(["This is scanned film, and is judged on a small picture of it."] * plan.is_scan + told)


def _lines(plan: Plan) -> list[str]:
    """By their places in the frame."""
    places = {
        (
            line.is_row,
            part.top + part.down * (line.place + n) if line.is_row else part.left + part.across * (line.place + n),
        )
        for part, lines in plan.flaws.lines.items()
        for line in lines
        for n in range(line.width)
    }
    return [f"{'row' if is_row else 'column'} {place}" for is_row, place in sorted(places)]


def _of_flaw(name: str, plan: Plan) -> str:
    if name == "columns":
        lines = _lines(plan)
        listed = ", ".join(lines[:_LISTED]) + f" and {len(lines) - _LISTED} more" * (len(lines) > _LISTED)
        return f"Lines that stay in place are sharper than any optics can draw: {listed}."
    return _FLAWS[name]


def _of_specks(evidence: Evidence, plan: Plan, settings: Settings) -> str:
    if plan.optics and not plan.noise:
        return _of_measurement(plan.optics, plan.is_mosaic)
    if settings.speck_kind not in ("auto", "sensor") and plan.damage:
        return f"--detect {settings.detect} names it."
    if plan.noise:
        kind = next(iter(plan.noise.values())).kind
        how = {"exact": "at two exact values", "compressed": "with an encoder's ringing", "outliers": "at any value"}
        return f"Single samples stand far outside all eight of their neighbours, {how[kind]}."
    whole, evidence = evidence, evidence.scan if evidence.scan and plan.is_scan else evidence
    if not evidence.pictures:
        return "Too few samples stand outside their neighbours to be noise."
    sure, looked = float(evidence.votes.sum()) * len(evidence.pictures), _pictures(len(evidence.samples))
    if not plan.kinds:
        few = f"Only {_specks(sure)} like damage in {looked}, which may be the subject's own."
        return few if sure >= 0.5 else f"Nothing looks like damage in {looked}."
    if not decide(whole, settings).kinds:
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
