"""A plan and its evidence in plain words, for `inspect` and `review`. Nothing here bears on the cleaning."""

import collections
from collections.abc import Iterator
from typing import Any, NamedTuple

from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.kind import Kind, table
from at2ff_stream.filter.damage.specks.kind import reason_for_no_specks
from at2ff_stream.filter.decision.plan import Plan
from at2ff_stream.filter.decision.rules import decide
from at2ff_stream.settings.damage_kinds import KINDS
from at2ff_stream.settings.fields import Settings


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


def reason(evidence: Evidence, plan: Plan, settings: Settings) -> str:
    """Why the shot is repaired as it is, or why it is left alone."""
    found = list(_found(evidence, plan))
    if not found:
        return reason_for_no_specks(evidence)
    sentences = ["This is scanned film, and is judged on a small picture of it."] if plan.on_small_copies else []
    exclusive = [one for one in found if table()[one.kind].is_exclusive]
    if any(KINDS[name].is_exclusive for name in plan.damage):
        is_named = settings.exclusive_kind is not None and settings.detect in plan.damage
        sentences.append(_named(settings) if is_named else _exclusive_reason(exclusive[0], evidence, settings))
    for kind, finding, its_evidence in found:
        row = table()[kind]
        if not row.is_exclusive:
            is_named = row.name == settings.detect
            sentences.append(_named(settings) if is_named else kind.reason(its_evidence, finding, settings))
    return " ".join(sentences)


def _named(settings: Settings) -> str:
    return f"--detect {settings.detect} names it."


def _exclusive_reason(found: _Found, evidence: Evidence, settings: Settings) -> str:
    on_its_own = decide(evidence, settings)
    if found.kind not in {**on_its_own.findings, **on_its_own.on_small_copies}:
        return "It has too little to prove on its own, but the shots around it have this damage."
    return found.kind.reason(found.evidence, found.finding, settings)
