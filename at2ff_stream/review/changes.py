"""The changes that someone can make to a plan. Each can be taken back, unless another tab has built on it since."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from at2ff_stream.errors import SettingsError
from at2ff_stream.pipeline.plan_file import Correction, Finding, PlanFile, Span
from at2ff_stream.settings.fields import Settings

_OVERTAKEN = "this was changed again in another tab, so it is left as that tab set it."


class Change(Protocol):
    @property
    def span(self) -> Span:
        """The frames that it is made to."""

    def applied_to(self, plan: PlanFile) -> PlanFile:
        """Raises if the plan no longer has what the change is to replace."""

    def inverse(self) -> "Change": ...


@dataclass(frozen=True)
class CorrectionChange:
    correction: Correction
    is_added: bool
    place: int  # among the plan's corrections, of which later ones win

    @property
    def span(self) -> Span:
        return self.correction

    def applied_to(self, plan: PlanFile) -> PlanFile:
        corrections = list(plan.corrections)
        if (self.correction in corrections) == self.is_added:
            raise SettingsError(_OVERTAKEN)
        if self.is_added:
            corrections.insert(self.place, self.correction)
        else:
            corrections.remove(self.correction)
        return dataclasses.replace(plan, corrections=corrections)

    def inverse(self) -> "CorrectionChange":
        return dataclasses.replace(self, is_added=not self.is_added)


def parts_within(plan: PlanFile, span: Span) -> list[Finding]:
    """A plan lists a shot in several parts if its damage changes on the way."""
    return [one for one in plan.shots if span.start <= one.start < (span.end or math.inf)]


@dataclass(frozen=True)
class ShotChange:
    span: Span
    setting: str
    before: Sequence[Any]  # for each part of the shot
    after: Sequence[Any]

    def applied_to(self, plan: PlanFile) -> PlanFile:
        parts = parts_within(plan, self.span)
        if [getattr(part, self.setting) for part in parts] != list(self.before):
            raise SettingsError(_OVERTAKEN)
        changed = {
            part.start: dataclasses.replace(part, **{self.setting: value})
            for part, value in zip(parts, self.after, strict=True)
        }
        return dataclasses.replace(plan, shots=[changed.get(one.start, one) for one in plan.shots])

    def inverse(self) -> "ShotChange":
        return dataclasses.replace(self, before=self.after, after=self.before)


@dataclass(frozen=True)
class NoiseReductionChange:
    """Of the whole file."""

    before: str | float
    after: str | float

    @property
    def span(self) -> Span:
        return Span()

    def applied_to(self, plan: PlanFile) -> PlanFile:
        if plan.noise_reduction != self.before:
            raise SettingsError(_OVERTAKEN)
        others = {name: value for name, value in plan.settings.items() if name != "noise_reduction"}
        return dataclasses.replace(plan, settings=others | Settings(noise_reduction=self.after).of_the_picture)

    def inverse(self) -> "NoiseReductionChange":
        return NoiseReductionChange(self.after, self.before)
