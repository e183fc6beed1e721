"""From measured clips to labelled features: a table of rows for each model and situation."""

import collections
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from at2ff_stream.filter.damage.case import Suspicion
from at2ff_stream.filter.decision.models import Situation, situation_of
from at2ff_stream.filter.decision.verdicts import suspicions_in
from training.chance import Array
from training.decision.clips import Clip
from training.decision.corpus import Batch
from training.decision.evidence import Measured, measured

Key = tuple[str, Situation]  # a model's name, and the situation that it is for


class Truth(NamedTuple):
    """What a model should say of the clips with each kind of damage. Of any other clip it should say no."""

    yes: set[str]
    either: set[str]  # these are left out: the model's repair suits them too, or they hide what it looks for


_TRANSIENT, _FIXED, _DIRT = {"sparkles", "radiation", "salt", "rescaled"}, {"hot", "stuck"}, {"dust", "film"}
TRUTHS = {
    "transient specks": Truth(_TRANSIENT | _DIRT | {"mixed"}, either={"dense", "blotches", "dropouts"}),
    "many specks": Truth(_TRANSIENT | _DIRT | {"mixed"}, either=_FIXED | {"dense", "blotches", "dropouts"}),
    "fixed specks": Truth(_FIXED | {"mixed"}, either={"dense"}),
    "specks": Truth(_TRANSIENT | _FIXED | {"mixed"}, either=_DIRT | {"dense", "blotches", "dropouts"}),
    "dirt": Truth(_DIRT, either=_TRANSIENT | _FIXED | {"mixed", "dense", "blotches"}),
    "soft specks": Truth(_DIRT, either=_TRANSIENT | _FIXED | {"mixed", "dense", "blotches"}),
    "impulses": Truth({"salt", "dense"}, either={"stuck", "mixed"}),
    "blotches": Truth({"blotches"}, either=_DIRT | {"mixed", "dense"}),
    "dropouts": Truth({"dropouts"}, either={"dense"}),
    "scratches": Truth({"scratches"}, either={"film", "dense"}),
    "standing lines": Truth({"scratches", "columns"}, either={"film", "dense"}),
    "columns": Truth({"columns"}, either={"scratches", "film"}),
}
_COUNTED = "blotches", "dropouts"  # their rows also make the model "marks", for kinds that have none of their own


class Row(NamedTuple):
    clip: Clip
    decision: int  # counts the times that the clip is decided in this situation
    suspicion: Suspicion
    is_damage: bool


@dataclass(frozen=True)
class Table:
    """The arrays have an entry for each suspicion, in the order of clips and their decisions."""

    names: list[str]  # of the features
    directions: Array  # for each feature
    values: Array  # suspicions x features
    is_damage: Array
    can_be_proven: Array
    clips: Array  # by their numbers in the list of all clips
    decisions: Array

    def after(self, earlier_clips: int) -> "Table":
        """The same, for a list in which so many other clips come first."""
        return replace(self, clips=self.clips + earlier_clips)


def joined(tables: Sequence[Table]) -> Table:
    columns = "values", "is_damage", "can_be_proven", "clips", "decisions"
    arrays = (np.concatenate([getattr(one, name) for one in tables]) for name in columns)
    return Table(tables[0].names, tables[0].directions, *arrays)


def labelled_batch(batch: Batch, data: Path, work: Path) -> tuple[list[Clip], dict[Key, Table]]:
    all_measured = measured(batch, data, work)
    rows: dict[Key, list[Row]] = collections.defaultdict(list)
    for one in all_measured:
        for key, own_rows in rows_of(one).items():
            rows[key] += own_rows
    numbers = {one.clip: number for number, one in enumerate(all_measured)}
    return list(numbers), {key: table_of(own_rows, numbers) for key, own_rows in rows.items()}


def rows_of(one: Measured) -> dict[Key, list[Row]]:
    clip = one.clip
    rows: dict[Key, list[Row]] = collections.defaultdict(list)
    for decision, evidence in enumerate([*one.of_shots, *one.of_a_stream]):
        for name, suspicions in suspicions_in(evidence).items():
            truth = TRUTHS[name]
            if clip.damage in truth.either:
                continue
            labelled = [Row(clip, decision, suspicion, clip.damage in truth.yes) for suspicion in suspicions]
            for model in [name, "marks"] if name in _COUNTED else [name]:
                rows[model, situation_of(suspicions[0], evidence)] += labelled
    return dict(rows)


def table_of(rows: Sequence[Row], numbers: dict[Clip, int]) -> Table:
    features = rows[0].suspicion.features
    return Table(
        names=list(features),
        directions=np.array([feature.direction for feature in features.values()]),
        values=np.array([[feature.value for feature in row.suspicion.features.values()] for row in rows], float),
        is_damage=np.array([row.is_damage for row in rows]),
        can_be_proven=np.array([row.suspicion.can_be_proven for row in rows]),
        clips=np.array([numbers[row.clip] for row in rows]),
        decisions=np.array([row.decision for row in rows]),
    )
