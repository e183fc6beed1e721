"""Fits the weights by which the review page tells a wrong repair from a right one: python -m training.doubts DATA.

Dirt is added to real clips, and they are cleaned with that damage named. A repair where nothing was added is wrong.
"""

import contextlib
import json
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from at2ff_stream import Settings
from at2ff_stream.notices import Unheard
from at2ff_stream.pipeline.corrections import NEARBY
from at2ff_stream.pipeline.course import Course
from at2ff_stream.pipeline.passage import passage
from at2ff_stream.review import doubts
from at2ff_stream.review.frames import Held, Note
from at2ff_stream.review.marks import Mark, marks_of
from benchmarks import damage
from training.chance import Array
from training.decision.regression import fit

RATE, _FRAMES, _LARGEST = 25, 24, (360, 480)
_LEAST_DAMAGE = 12  # levels, by which added dirt has changed some pixel of a mark that is dirt


class Labelled(NamedTuple):
    held: Held
    is_subject: dict[Mark, bool]


def labelled_frames(clip: Path, seed: int) -> Iterator[Labelled]:
    """The clip's frames as a review has them, with 3 to 20 specks of dust in each."""
    random, frames = np.random.default_rng(seed), damage.read(clip, _FRAMES)
    height, width = (min(most, own // 2 * 2) for most, own in zip(_LARGEST, frames.shape[1:3], strict=True))
    truth, dusty = damage.dust(
        frames[:, :height, :width].astype(np.float32), random, random.uniform(3, 20) / height / width
    )
    is_dirt = abs(dusty - truth).max(axis=3) > _LEAST_DAMAGE
    with tempfile.TemporaryDirectory() as folder:
        path = damage.write(dusty, Path(folder, "dusty.mp4"), f"-c:v libx264 -threads 1 -crf {random.integers(14, 24)}")
        pipeline = passage(path, Settings(detect="dust", threads=1), Course(is_reviewed=True), Unheard())
        with contextlib.closing(pipeline.frames()) as cleaned_frames:
            cleaned = list(cleaned_frames)
    originals = [frame.original for frame in cleaned]
    for number, frame in enumerate(cleaned):
        sides = originals[:number][::-1][:NEARBY], originals[number + 1 :][:NEARBY]
        note = Note(number / RATE, (number - 1) / RATE, (number + 1) / RATE, frame.replaced)
        held = Held(note, frame, sides, marks_of(frame))
        yield Labelled(held, {mark: not within(is_dirt[number], mark).any() for mark in held.marks})


def within(mask: Array, mark: Mark) -> Array:
    left, top, width, height = mark.box
    return mask[top : top + height, left : left + width]


def _examples(clip: Path, seed: int) -> list[tuple[dict[str, float], bool]]:
    return [
        (features, is_subject[mark])
        for held, is_subject in labelled_frames(clip, seed)
        for mark, features in zip(held.marks, doubts.features_of(held.marks, held.frame, held.sides), strict=True)
    ]


def main(data: Path) -> None:
    clips = 2 * sorted((data / "train" / "everyday").glob("*.mp4"))
    with ProcessPoolExecutor() as pool:
        examples = [example for of_a_clip in pool.map(_examples, clips, range(len(clips))) for example in of_a_clip]
    names = list(examples[0][0])
    values = np.array([list(features.values()) for features, _ in examples])
    is_subject = np.array([label for _, label in examples])
    model = fit(values, is_subject, np.ones(len(values)), np.zeros(len(names), int))
    weights = {"intercept": model.typical_log_odds - model.typical @ model.weights}
    weights |= dict(zip(names, model.weights, strict=True))
    doubts.WEIGHTS.write_text(
        json.dumps({name: round(float(one), 3) for name, one in weights.items()}, indent=1) + "\n"
    )
    print(f"Fitted on {len(values)} repairs, of which {is_subject.sum()} were of the subject.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
