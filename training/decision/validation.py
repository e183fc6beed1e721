"""Replaying the measured clips through `decide`, each with the models that have not seen its repository."""

import collections
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from at2ff_stream.filter.decision.decide import decide
from at2ff_stream.filter.decision.models import Models
from at2ff_stream.filter.decision.plan import Plan
from training.decision.clips import Clip
from training.decision.corpus import Batch
from training.decision.evidence import SETTINGS, Measured, measured
from training.decision.fitting import fold_of


class Judged(NamedTuple):
    clip: Clip
    as_a_file: frozenset[str]  # the damage that is repaired anywhere in it
    as_a_stream: frozenset[str]
    is_hinted_as_a_file: bool
    is_hinted_as_a_stream: bool


def judged_batch(batch: Batch, data: Path, work: Path, models_of_folds: Sequence[Models]) -> list[Judged]:
    return [_judge(one, models_of_folds) for one in measured(batch, data, work)]


def _judge(one: Measured, models_of_folds: Sequence[Models]) -> Judged:
    models = models_of_folds[fold_of(one.clip.repository)]
    of_shots = [decide(evidence, SETTINGS, models=models) for evidence in one.of_shots]
    of_a_stream = [Plan()]
    for evidence in one.of_a_stream:
        of_a_stream.append(decide(evidence, SETTINGS, of_a_stream[-1], models))
    both = of_shots or of_a_stream, of_a_stream  # a single picture is a stream of one frame
    repaired_in_a_file, repaired_in_a_stream = (frozenset().union(*(plan.damage for plan in plans)) for plans in both)
    hinted_in_a_file, hinted_in_a_stream = map(_has_a_hint, both)
    return Judged(one.clip, repaired_in_a_file, repaired_in_a_stream, hinted_in_a_file, hinted_in_a_stream)


def _has_a_hint(plans: Sequence[Plan]) -> bool:
    """As in a report, the doubts from a single picture count only if no later plan follows."""
    return any(plan.doubts for plan in plans if plan is plans[-1] or not plan.is_of_a_still)


def print_validation(all_judged: Iterable[Judged]) -> None:
    groups = collections.defaultdict(list)
    for judged in all_judged:
        clip = judged.clip
        groups[clip.damage, "as it came" if clip.is_as_it_came else "drawn" if clip.is_drawn else "footage"].append(
            judged
        )
    print(
        f"{'Damage':12}{'Subject':12}{'Clips':>6}{'Repaired: file':>16}{'stream':>8}{'Hinted: file':>14}{'stream':>8}"
    )
    for (damage, subject), group in sorted(groups.items()):
        shares = (sum(bool(judged[column]) for judged in group) / len(group) for column in range(1, 5))
        cells = (f"{share:{width}.1%}" for share, width in zip(shares, (16, 8, 14, 8), strict=True))
        print(f"{damage:12}{subject:12}{len(group):6}", *cells, sep="")
    for judged in groups["none", "as it came"]:
        if judged.as_a_file or judged.as_a_stream:
            print(f"{judged.clip.path.name}: file {sorted(judged.as_a_file)}, stream {sorted(judged.as_a_stream)}")
