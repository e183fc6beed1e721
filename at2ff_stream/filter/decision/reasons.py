"""A plan and its evidence in plain words, for `inspect` and `review`. Nothing here bears on the cleaning."""

import collections
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from at2ff_stream.filter.damage.case import NAMED_BY_THE_USER, Verdict
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.kind import Kind, table
from at2ff_stream.filter.damage.specks.kind import reason_for_no_specks
from at2ff_stream.filter.decision.models import shipped_models, situation_of
from at2ff_stream.filter.decision.plan import Plan
from at2ff_stream.filter.decision.verdicts import model_for
from at2ff_stream.settings.damage_kinds import KINDS
from at2ff_stream.settings.fields import Settings

_MOST_FOR, _MOST_AGAINST = 3, 2  # features that are told
_LEAST_TOLD = 0.3  # log odds that a feature adds or takes away


class _Found(NamedTuple):
    kind: Kind
    finding: Any
    evidence: Evidence  # of the frames themselves or of their small copies, whichever the finding is for


def _found(evidence: Evidence, plan: Plan) -> Iterator[_Found]:
    """In the order of repair."""
    for kind in table():
        if plan.findings.get(kind) is not None:
            yield _Found(kind, plan.findings[kind], evidence)
        elif kind in plan.on_small_copies and evidence.of_small_copies:
            yield _Found(kind, plan.on_small_copies[kind], evidence.of_small_copies)


def amounts(evidence: Evidence, plan: Plan) -> dict[str, float]:
    """For each name in the plan's `damage`, about how many marks or samples of it one frame has."""
    totals: dict[str, float] = collections.defaultdict(float)
    for kind, finding, its_evidence in _found(evidence, plan):
        for name, amount in kind.amounts(its_evidence, finding).items():
            totals[name] += amount
    return {name: amount for name, amount in totals.items() if name in plan.damage}


def _verdicts(plan: Plan) -> dict[str, Verdict]:
    """For each name in the plan's damage and doubts that a model has judged, the surest verdict."""
    verdicts = sorted([*plan.verdicts.values(), *plan.verdicts_on_small_copies.values()], key=lambda one: one.log_odds)
    proven = {name: one for one in verdicts if one.is_proven for name in one.suspicion.names if name in plan.damage}
    doubted = {one.suspicion.names[0]: one for one in verdicts if one.standing == "doubted"}
    return proven | {name: verdict for name, verdict in doubted.items() if name in plan.doubts}


def _probability(verdict: Verdict) -> float:
    return (1 + math.tanh(verdict.log_odds / 2)) / 2


def confidences(plan: Plan) -> dict[str, float]:
    """For each name in the plan's damage and doubts that a model has judged, the probability that it gives."""
    return {name: _probability(verdict) for name, verdict in _verdicts(plan).items()}


def reason(evidence: Evidence, plan: Plan, settings: Settings) -> str:
    """Why the shot is repaired as it is or left alone, and how sure that is."""
    found = list(_found(evidence, plan))
    sentences = [] if found else [reason_for_no_specks(evidence)]
    if plan.on_small_copies and not evidence.are_copies_despiked:
        sentences.append("This is scanned film, and is analysed in a smaller copy.")
    for kind, finding, its_evidence in found:
        is_named = settings.detect in plan.damage and KINDS[settings.detect].code == table()[kind].code
        sentences.append(NAMED_BY_THE_USER if is_named else kind.reason(its_evidence, finding, settings))

    told = {
        id(verdict): (name, verdict) for name, verdict in reversed(_verdicts(plan).items()) if name != settings.detect
    }
    sentences += [_how_sure(name, verdict, evidence) for name, verdict in reversed(told.values())]
    return " ".join(sentences)


def _how_sure(name: str, verdict: Verdict, evidence: Evidence) -> str:
    words = KINDS[name].words
    if verdict.standing == "carried over":
        return f"It has too little to prove {words} on its own, but the shots around it have this damage."
    probability = _probability(verdict)
    sure = "Over 99%" if probability > 0.99 else f"{probability:.0%}"
    in_favour, against = _weightiest(verdict, evidence)
    because = f": {'; '.join(in_favour)}" if in_favour else ""
    however = f" Against that, {'; '.join(against)}." if against else ""
    return f"{sure} sure of {words}{because}.{however}"


def _weightiest(verdict: Verdict, evidence: Evidence) -> tuple[list[str], list[str]]:
    """The features that speak most for the damage, and those that speak most against it, in words."""
    suspicion = verdict.suspicion
    model = model_for(suspicion.model, situation_of(suspicion, evidence), shipped_models())
    in_favour: list[str] = []
    against: list[str] = []
    for name, log_odds in sorted(model.contributions(suspicion.features).items(), key=lambda item: -abs(item[1])):
        feature = suspicion.features[name]
        words = feature.when_high if feature.value > model.typical[name] else feature.when_low
        if words and abs(log_odds) >= _LEAST_TOLD:
            (in_favour if log_odds > 0 else against).append(words)
    return in_favour[:_MOST_FOR], against[:_MOST_AGAINST]
