"""Trains the networks two at a time, each on one core, from DATA/train and drawn scenes alone."""

import argparse
import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import cv2
import torch

from at2ff_stream.filter.networks.network import CLASSIFIER, FILLER, RESTORER, SCOUT, WEIGHTS, Architecture
from training import datasets, fitting
from training.chance import Chance
from training.examples import Example, Recipe
from training.model import Model
from training.scenes import FOLDERS, Library


@dataclass(frozen=True)
class Course:
    architecture: Architecture
    recipe: Recipe
    cut: Callable[[Chance, Example], Iterator[datasets.Batch]]
    loss: type[fitting.ClassifierLoss | fitting.RestorerLoss | fitting.FillerLoss | fitting.ScoutLoss]
    clips: int
    steps: int
    batch: int
    rate: float
    decay: float
    whole_steps: int = 0  # that follow in whole numbers, at a lower rate


_WHOLE_RATE = 0.0004
_LATER = {"filler", "scout"}  # their examples go through the package's restorer
COURSES = {
    "classifier": Course(
        CLASSIFIER,
        datasets.FOR_CLASSIFIER,
        datasets.sites,
        fitting.ClassifierLoss,
        clips=18_000,
        steps=36_000,
        batch=128,
        rate=0.003,
        decay=0.04,
    ),
    "restorer": Course(
        RESTORER,
        datasets.FOR_RESTORER,
        datasets.patches,
        fitting.RestorerLoss,
        clips=8_000,
        steps=60_000,
        batch=24,
        rate=0.003,
        decay=0.02,
        whole_steps=10_000,
    ),
    "filler": Course(
        FILLER,
        datasets.FOR_FILLER,
        datasets.defects,
        fitting.FillerLoss,
        clips=4_000,
        steps=30_000,
        batch=512,
        rate=0.001,
        decay=0,
        whole_steps=5_000,
    ),
    "scout": Course(
        SCOUT,
        datasets.FOR_SCOUT,
        datasets.blocks,
        fitting.ScoutLoss,
        clips=4_000,
        steps=20_000,
        batch=384,
        rate=0.006,
        decay=0,
        whole_steps=2_000,
    ),
}


def train(name: str, folder: Path, out: Path, share: float) -> None:
    course, start = COURSES[name], time.monotonic()
    cv2.setNumThreads(1)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    library = Library(folder, footage=("clips", "everyday"))
    data = datasets.collect(library, course.recipe, course.cut, max(round(share * course.clips), 4))
    print(f"{name}: {len(data['observed']):,} examples in {(time.monotonic() - start) / 60:.1f} min", flush=True)
    model, loss = Model(course.architecture), course.loss(data, course.batch)
    fitting.fit(model, loss, max(round(share * course.steps), 2), course.rate, course.decay)
    if isinstance(loss, fitting.ClassifierLoss):
        model.save(out)
        return
    rounded, its_loss = loss.quantised(model)
    fitting.fit(rounded, its_loss, max(round(share * course.whole_steps), 2), _WHOLE_RATE, decay=0)
    rounded.save(out)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"a folder whose train/ has {', '.join(FOLDERS)}")
    parser.add_argument("networks", nargs="*", help=f"any of {', '.join(COURSES)}; all by default")
    parser.add_argument("--out", type=Path, default=WEIGHTS, help="where the weights go; the package's own by default")
    parser.add_argument("--share", type=float, default=1, help="of the clips and the steps, for a quick trial")
    arguments = parser.parse_args()
    folder = arguments.data / "train"
    if missing := [name for name in FOLDERS if not any((folder / name).glob("*"))]:
        parser.error(f"{folder / missing[0]} is missing or empty")
    if set(arguments.networks) - set(COURSES):
        parser.error(f"the networks are {', '.join(COURSES)}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        names = set(arguments.networks or COURSES)
        for turn in names - _LATER, names & _LATER:
            for run in [pool.submit(train, name, folder, arguments.out, arguments.share) for name in sorted(turn)]:
                run.result()


if __name__ == "__main__":
    main()
