"""Carrying out a plan on the frame that a workspace holds. Each kind of damage repairs its own finding, in turn."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.protocol import Later
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage import known
from at2ff_stream.filter.damage.case import Findings
from at2ff_stream.filter.damage.effort import Budget
from at2ff_stream.filter.damage.kind import Repaired, Severity, gravest
from at2ff_stream.filter.damage.paper import filter_as_published
from at2ff_stream.filter.decision.plan import Plan
from at2ff_stream.filter.pictures.picture import WorkPicture
from at2ff_stream.filter.pictures.scale import picture_scale
from at2ff_stream.filter.pictures.small_copy import BeforeAndAfter
from at2ff_stream.filter.timeline import References
from at2ff_stream.filter.workspace import Workspace
from at2ff_stream.settings.fields import Settings

WITHHELD_BECAUSE = "it would have changed far more than the repairs of the frames around it"
_MOST_SMOOTHING = 12  # 8-bit levels. In a frame that was smoothed, changes up to this size are reported as smoothing


@dataclass(frozen=True)
class Outcome:
    """What came of cleaning a frame."""

    noise: Severity | None = None  # None if the settings do not have the frames examined
    damage: frozenset[str] = frozenset()  # the names of the kinds that were repaired
    doubts: frozenset[str] = frozenset()  # those of the kinds that were suspected, and left
    are_doubts_provisional: bool = False  # they rest on a single picture, and any later ones will tell more
    light_change: float = 0  # if samples around the damage were smoothed too, the largest change that counts as that
    is_light: bool = False  # some of the full work was left out, to keep up
    cost: float = 0  # of the full work; see `damage/effort.py`
    is_withheld: bool = False  # a repair was not made, as it was out of all proportion to the shot's others
    is_untouched: bool = False  # true only where that is known without comparing the samples


class SmallRepair(NamedTuple):
    """The repair of a scan's small copy."""

    plane: BeforeAndAfter  # the main one
    certain: Array | None  # a mask over it, of the pixels whose repair is never taken back
    factor: int
    without_impulses: Sequence[Later]  # for a despiked copy: the picture's planes as they were before its repair


class RepairedPicture(NamedTuple):
    """What the protection of the subject needs to know of one picture's repair."""

    picture: WorkPicture
    certain: Sequence[Array]  # masks over the picture, of the pixels whose repair is never taken back
    small: SmallRepair | None


def union(masks: Sequence[Array]) -> Array | None:
    return functools.reduce(np.logical_or, masks) if masks else None


def repair_frame(
    workspace: Workspace, settings: Settings, plan: Plan, references: Sequence[References], allowance: float
) -> tuple[Outcome, list[RepairedPicture]]:
    """`references` are those of each field. If the full work would cost over `allowance`, it does the least."""
    if not settings.surveys:
        for plane in workspace.planes if settings.detect != "off" else ():
            filter_as_published(plane, settings)
        return Outcome(), []

    pictures, repairs, budgets = [], [], []
    for picture in workspace.pictures:
        samples = sum(math.prod(plane.region.shape) for plane in picture.planes)
        budgets.append(Budget(allowance / len(workspace.pictures), samples))
        own = _repair_picture(workspace, picture, plan.findings, references[picture.field], budgets[-1])
        small, of_the_copy = _repair_small_copy(workspace, picture, plan, references[picture.field], budgets[-1])
        mapped = workspace.known_defects[picture.planes[0]].mapped
        certain = [mask for mask in (mapped, *(repair.certain for repair in own)) if mask is not None]
        pictures.append(RepairedPicture(picture, certain, small))
        repairs += own + of_the_copy
    return _outcome(workspace, plan, repairs, budgets), pictures


def _repair_picture(
    workspace: Workspace, picture: WorkPicture, findings: Findings, references: References, budget: Budget
) -> list[Repaired]:
    repairs = []
    for kind, damage in workspace.kinds[picture].items():
        if kind not in findings:
            damage.forget()
        elif repaired := damage.repair(references, findings[kind], budget):
            repairs.append(repaired)
    return repairs


def _repair_small_copy(
    workspace: Workspace, scan: WorkPicture, plan: Plan, references: References, budget: Budget
) -> tuple[SmallRepair | None, list[Repaired]]:
    copy = workspace.small_copies.get(scan)
    if copy is None or not plan.on_small_copies:
        return None, []
    repairs = _repair_picture(workspace, copy, plan.on_small_copies, copy.make(references), budget)
    without_impulses = [plane.lane.fetch(plane.output()) for plane in scan.planes if copy.is_despiked]
    certain = union([repair.certain for repair in repairs if repair.certain is not None])
    return SmallRepair(copy.carry_back(), certain, copy.factor, without_impulses), repairs


def _outcome(workspace: Workspace, plan: Plan, repairs: Sequence[Repaired], budgets: Sequence[Budget]) -> Outcome:
    is_untouched = not repairs and not any(plane.is_source_replaced for plane in workspace.planes)
    has_smoothed = any(repair.has_smoothed for repair in repairs)
    return Outcome(
        noise=gravest(repair.severity for repair in repairs),
        damage=frozenset() if is_untouched else plan.damage or frozenset([known.REPORTED_AS]),
        doubts=plan.doubts,
        are_doubts_provisional=plan.is_of_a_still,
        light_change=_MOST_SMOOTHING * picture_scale(workspace.pictures[0].role.top).level if has_smoothed else 0,
        is_light=any(budget.is_exceeded for budget in budgets),
        cost=sum(budget.full_cost for budget in budgets),
        is_withheld=any(repair.is_withheld for repair in repairs),
        is_untouched=is_untouched,
    )
