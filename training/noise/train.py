"""Trains the networks that reduce noise, on one core, from DATA/train and drawn scenes alone."""

import argparse
import math
import time
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np
import torch
from torch import Tensor

from at2ff_stream.backends.noise_steps import SIDE
from at2ff_stream.filter.networks.network import WEIGHTS
from at2ff_stream.filter.noise.recipes import FAST, FILE, LIVE, METER, Recipe
from training.chance import Chance
from training.noise.clips import Clip, noisy_clip, open_library
from training.noise.model import Model
from training.noise.recording import Example, examples

_SEED = 27
_RECIPES = [LIVE, FILE, FAST]
_CLIPS, _CLIPS_IN_A_ROUND = 3600, 450
_ROUNDS, _STEPS_IN_A_ROUND = 13, 1200
_BATCHES = {LIVE: 24, FILE: 16, FAST: 8}
_HARM = 2
_RATE, _METERS_RATE, _METERS_DECAY = 0.012, 0.004, 0.05


def _batch(chance: Chance, pool: list[Example], size: int) -> Example:
    fields = zip(*(pool[index] for index in chance.integers(len(pool), size=size)), strict=True)
    batch = Example(*(torch.from_numpy(np.array(field)).float() for field in fields))
    return batch._replace(is_chroma=batch.is_chroma.long())


def _loss(model: Model, batch: Example, recipe: Recipe) -> tuple[Tensor, Tensor]:
    """Also gives the mean gain in dB. Errors count by their logarithm, so that faint noise matters as much as heavy."""
    average, result, log_variance = model(batch, recipe)
    noisy, clean = (pictures[:, SIDE:-SIDE, SIDE:-SIDE] for pictures in (batch.noisy, batch.clean))
    before = (noisy - clean).square().mean((1, 2))

    def log_error(pictures: Tensor) -> Tensor:
        """An error beyond what the noise had is harm to the subject, and counts more."""
        errors = (pictures - clean).abs()
        harm = (errors - (2 * before.sqrt() + 1)[:, None, None]).relu()
        return ((errors.square() + _HARM * harm.square()).mean((1, 2)) + batch.error_floor).log()

    gain = (before + batch.error_floor).log() - log_error(result)
    # Footage that was given no noise has a little of its own, so it says little about the level.
    misjudged = (log_variance - (batch.variance + 0.1).log2()).abs() * torch.where(batch.variance > 0, 1, 0.3)
    # A stream's average is the next picture's reference, so it must be good in itself.
    loss = 0.25 * log_error(average) - gain + 0.05 * misjudged
    return loss.mean(), gain.mean().detach() * 10 / math.log(10)


def train(clip_of: Callable[[int], Clip], model: Model, path: Path, share: float = 1) -> None:
    """Writes the weights after every round."""
    clips, steps = (math.ceil(share * count) for count in (_CLIPS_IN_A_ROUND, _STEPS_IN_A_ROUND))
    chance = Chance(_SEED)
    others = [part for name, network in model.networks.items() if name != METER for part in network.parameters()]
    groups = [{"params": others, "weight_decay": 0}, {"params": model.networks[METER].parameters()}]
    optimiser = torch.optim.AdamW(groups, weight_decay=_METERS_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, [_RATE, _METERS_RATE], _ROUNDS * steps, pct_start=0.1)
    for round_ in range(_ROUNDS):
        began, weights = time.monotonic(), model.weights()
        pools: dict[Recipe, list[Example]] = {recipe: [] for recipe in _RECIPES}
        for number in range(round_ * clips, (round_ + 1) * clips):
            clip = clip_of(number % _CLIPS)
            for recipe, pool in pools.items():
                pool += examples(chance, clip, recipe, weights)

        gains = dict.fromkeys(_RECIPES, 0.0)
        for _ in range(steps):
            optimiser.zero_grad()
            for recipe, pool in pools.items():
                loss, gain = _loss(model, _batch(chance, pool, _BATCHES[recipe]), recipe)
                (loss * _BATCHES[recipe] / _BATCHES[LIVE]).backward()
                gains[recipe] += float(gain) / steps
            torch.nn.utils.clip_grad_norm_(model.parameters(), 1)
            optimiser.step()
            schedule.step()
        halves = {name: rows.astype(np.float16) for name, rows in model.weights().items()}
        np.savez_compressed(path, allow_pickle=False, **halves)
        told = ", ".join(f"{recipe.name} {gain:.2f} dB" for recipe, gain in gains.items())
        print(f"round {round_ + 1} of {_ROUNDS}, {time.monotonic() - began:.0f} s: {told}", flush=True)


def new_model() -> Model:
    cv2.setNumThreads(1)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(_SEED)
    return Model(_RECIPES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, default=WEIGHTS, help="the folder for noise.npz")
    parser.add_argument("--share", type=float, default=1, help="of each round's clips and steps, for a trial")
    arguments = parser.parse_args()
    arguments.out.mkdir(exist_ok=True)
    library = open_library(arguments.data / "train")
    train(lambda number: noisy_clip(_SEED, number, library), new_model(), arguments.out / "noise.npz", arguments.share)


if __name__ == "__main__":
    main()
