"""From a shot's evidence to its plan. Nothing here knows any one kind of damage."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from at2ff_stream.filter.damage.case import Case, Findings, Proposal, Protection
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.kind import Kind, table
from at2ff_stream.filter.decision.models import Models, shipped_models
from at2ff_stream.filter.decision.plan import Plan
from at2ff_stream.filter.decision.verdicts import verdicts_on
from at2ff_stream.settings.damage_kinds import KINDS
from at2ff_stream.settings.fields import Settings

_VOTES_AGAINST_A_COPY = 4  # times the copy's, with which a scan wins. It has more cells that can vote


class _Proposed(NamedTuple):
    """For the frames themselves, or for their small copies."""

    proposals: Mapping[Kind, Proposal]
    doubts: frozenset[str]

    @property
    def names(self) -> frozenset[str]:
        return frozenset(name for proposal in self.proposals.values() for name in proposal.names)

    @property
    def hides_other_kinds(self) -> bool:
        return any(proposal.hides_later_kinds for proposal in self.proposals.values())

    @property
    def findings(self) -> Findings:
        return {kind: proposal.finding for kind, proposal in self.proposals.items()}


def decide(evidence: Evidence, settings: Settings, context: Plan | None = None, models: Models | None = None) -> Plan:
    """`context` is a stream's plan so far, or the plan of the film around a shot. What it has needs less proof."""
    context, models = context or Plan(), models or shipped_models()
    verdicts = verdicts_on(evidence, context.verdicts, context.damage - context.damage_in_copies, models)
    full = _proposed(Case(evidence, settings, verdicts, context.findings))

    small, small_verdicts = _Proposed({}, frozenset()), {}
    if (copies := evidence.of_small_copies) and (full.hides_other_kinds or not evidence.are_copies_despiked):
        small_verdicts = verdicts_on(copies, context.verdicts_on_small_copies, context.damage_in_copies, models)
        small = _proposed(Case(copies, settings, small_verdicts, context.on_small_copies))
        full, small = _shared_out(full, small, evidence.are_copies_despiked)

    proposals, damage = [*full.proposals.values(), *small.proposals.values()], full.names | small.names
    return Plan(
        findings=full.findings,
        on_small_copies=small.findings,
        structure=evidence.structure,
        protection=functools.reduce(Protection.joined, (one.protection for one in proposals), Protection()),
        damage=damage,
        damage_in_copies=small.names,
        doubts=(full.doubts | small.doubts) - damage,
        needs_later_frames=any(one.needs_later_frames for one in proposals),
        needs_earlier_results=any(one.needs_earlier_results for one in proposals),
        verdicts=verdicts,
        verdicts_on_small_copies=small_verdicts,
    )


def _proposed(case: Case) -> _Proposed:
    """Asks each kind in the order of repair."""
    proposals = {}
    for kind in table():
        if proposal := kind.propose(case):
            proposals[kind] = proposal
            case = replace(case, is_hidden=case.is_hidden or proposal.hides_later_kinds)
    doubts = {name for proposal in proposals.values() for name in proposal.doubts}
    if not case.is_hidden:
        doubts |= {verdict.suspicion.names[0] for verdict in case.verdicts.values() if verdict.standing == "doubted"}
    return _Proposed(proposals, frozenset(doubts))


def _shared_out(full: _Proposed, small: _Proposed, is_despiked: bool) -> tuple[_Proposed, _Proposed]:
    """Which repairs are made in the frames themselves, and which in their copies. Only film's damage is in a copy."""
    kept = {kind: one for kind, one in full.proposals.items() if one.comes_before_copies}
    rivals = [one for kind, one in full.proposals.items() if kind not in kept and one.votes]
    # The classifier takes a few of a scan's specks for other damage, so its minor kinds do not count. In a despiked
    # copy they do, since they show that the specks are what a median has left of dense noise.
    of_the_copy = (one.names if is_despiked else one.names - one.lesser_names for one in small.proposals.values())
    names = [*(one.names for one in rivals), *of_the_copy]
    is_all_of_film = all(KINDS[name].is_of_film for of_a_proposal in names for name in of_a_proposal)
    votes, votes_of_the_copy = (sum(one.votes for one in group) for group in (rivals, small.proposals.values()))
    film_doubts = frozenset(name for name in small.doubts if KINDS[name].is_of_film)
    if small.proposals and is_all_of_film and votes <= _VOTES_AGAINST_A_COPY * votes_of_the_copy:
        return _Proposed(kept, frozenset()), small._replace(doubts=film_doubts)
    return full, _Proposed({}, film_doubts)
