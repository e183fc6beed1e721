"""Fitting every model on all the clips, and once more without each fold of repositories, for validation."""

import dataclasses
import json
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from at2ff_stream.filter.decision.models import Model, Models
from training.chance import Array
from training.decision import regression
from training.decision.clips import Clip
from training.decision.labels import Key, Table
from training.decision.levels import CleanClips, levels_for

FOLDS = 6
# How much a clip counts. It is 1 for one that was given damage.
_IF_CLEAN, _IF_AS_IT_CAME = 3, 2
_IF_FILM = 6  # real dirt is fainter than any other damage, and only two films have it


def fold_of(repository: str) -> int:
    return zlib.crc32(repository.encode()) % FOLDS


def fit_all(tables: Mapping[Key, Table], clips: Sequence[Clip]) -> tuple[Models, list[Models]]:
    """Returns the models to ship, and for each fold those that have not seen it."""
    fitted = {key: _fit_one(key, table, clips) for key, table in sorted(tables.items())}
    shipped, *of_folds = ({key: models[index] for key, models in fitted.items()} for index in range(1 + FOLDS))
    return shipped, list(of_folds)


def _fit_one(key: Key, table: Table, clips: Sequence[Clip]) -> list[Model]:
    """The model of all the clips, and then that without each fold."""
    folds = np.array([fold_of(clip.repository) for clip in clips])
    importance = _importance(table, clips)
    left_out = [-1, *range(FOLDS)]
    regressions = []
    for fold in left_out:
        rows = folds[table.clips] != fold
        regressions.append(
            regression.fit(table.values[rows], table.is_damage[rows], importance[rows], table.directions)
        )
    unseen_log_odds = np.choose(folds[table.clips], [one.log_odds(table.values) for one in regressions[1:]])

    is_clean = np.array([clip.damage == "none" for clip in clips])
    is_drawn = np.array([clip.is_drawn for clip in clips])
    models = []
    for fold, (typical, weights, typical_log_odds) in zip(left_out, regressions, strict=True):
        clean = CleanClips(*(np.flatnonzero(is_clean & (folds != fold) & group) for group in (~is_drawn, is_drawn)))
        levels = levels_for(*key, table, unseen_log_odds, clean)
        used = [index for index, weight in enumerate(weights) if round(weight, 3)]
        models.append(
            Model(
                typical_log_odds=round(typical_log_odds, 3),
                typical={table.names[index]: round(float(typical[index]), 3) for index in used},
                weights={table.names[index]: round(float(weights[index]), 3) for index in used},
                **{name: round(level, 3) for name, level in levels._asdict().items()},
            )
        )
    return models


def _importance(table: Table, clips: Sequence[Clip]) -> Array:
    """For each row. The rows of one clip are much alike, so together they count for only the root of their number."""
    of_clips = np.ones(len(clips))
    of_clips[[clip.damage == "none" for clip in clips]] *= _IF_CLEAN
    of_clips[[clip.is_as_it_came for clip in clips]] *= _IF_AS_IT_CAME
    of_clips[[clip.damage == "film" for clip in clips]] *= _IF_FILM
    return np.asarray(of_clips[table.clips] / np.sqrt(np.bincount(table.clips)[table.clips]))


def write_models(models: Models, path: Path) -> None:
    stored: dict[str, dict[str, object]] = {}
    for (name, situation), model in models.items():
        stored.setdefault(name, {})[situation] = dataclasses.asdict(model)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(stored, indent=1) + "\n", encoding="utf-8")
