"""How often the decision is wrong: on everyday clips that have no damage, and on the same clips with a little.

The shipped models were fitted on these clips too. So each clip is judged by the models that never saw its repository,
which `python -m training.decision DATA --work WORK` leaves in WORK/folds. AT2FF_FOLDS names that folder.
"""

import contextlib
import csv
import itertools
import multiprocessing
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from at2ff_stream import Settings
from at2ff_stream.backends.native import usable_cores
from at2ff_stream.filter.decision import models
from at2ff_stream.filter.engine import Engine
from at2ff_stream.media.sources.choosing import open_source
from at2ff_stream.notices import Unheard
from at2ff_stream.pipeline.stages import Pipeline
from benchmarks import damage
from benchmarks.common import Array, main
from benchmarks.tables import table
from training.decision.fitting import FOLDS, fold_of

T = TypeVar("T")
ResultT = TypeVar("ResultT")

_CROP = 288, 384
_LIGHT_KINDS = "dust", "sparkles", "dust", "radiation", "dust", "hot"
_ONE_SIZE, _RATE = "640:360", 30  # of the clips when they are played as one stream


class Clip(NamedTuple):
    number: int
    path: Path
    fold: int


class Run(NamedTuple):
    frames: int
    starts: tuple[int, ...]  # the frames in which a repair begins
    is_changed: bool
    is_hinted: bool


def _clips(data: Path) -> list[Clip]:
    folder = data / "everyday"
    with (folder / "credits.csv").open(encoding="utf-8") as credits:
        rows = enumerate(csv.DictReader(credits))
        return [Clip(number, folder / row["file"], fold_of(row["repository"])) for number, row in rows]


def _in_parallel(function: Callable[[T], ResultT], items: Sequence[T]) -> list[ResultT]:
    if "AT2FF_FOLDS" not in os.environ:
        raise SystemExit("AT2FF_FOLDS must name the folder of the folds' models; see docs/training.md.")
    with ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(function, items))


def _run(path: Path, fold: int, is_stream: bool) -> Run:
    """Cleans a file with no flags, by that fold's models. As a stream it is read only once, as a pipe is."""
    models.SHIPPED = Path(os.environ["AT2FF_FOLDS"], f"{fold}.json")
    models.shipped_models.cache_clear()
    settings, notices = Settings(threads=1), Unheard()
    with contextlib.closing(open_source(path, settings, notices)) as source:
        if is_stream:
            source.again = None
        pipeline = Pipeline(source, Engine(settings), [], notices)
        are_changed = [frame.is_changed for frame in pipeline.frames()]
        report = pipeline.report()
    # A repair that is under way may change nothing for a few frames, so only a second without one ends it.
    changed = np.flatnonzero(are_changed)
    starts = changed[np.diff(changed, prepend=-2 * _RATE) > _RATE]
    return Run(report.frames, tuple(starts.tolist()), bool(report.repaired), bool(report.doubts))


def _names(clips: Iterable[Clip]) -> str:
    return ", ".join(f"`{clip.path.stem}`" for clip in clips)


def _share(flags: Sequence[bool]) -> str:
    return f"{sum(flags)} ({np.mean(flags):.1%})"


def _both_ways(clip: Clip) -> tuple[Run, Run]:
    return _run(clip.path, clip.fold, is_stream=False), _run(clip.path, clip.fold, is_stream=True)


def undamaged(data: Path) -> None:
    clips, rows = _clips(data), []
    for name, runs in zip(("As files", "As streams"), zip(*_in_parallel(_both_ways, clips), strict=True), strict=True):
        changed = _names(clip for clip, run in zip(clips, runs, strict=True) if run.is_changed)
        rows.append([name, _share([run.is_changed for run in runs]), _share([run.is_hinted for run in runs]), changed])
    table(f"{len(clips)} everyday clips, with no flags", ["", "Changed", "Hinted at", "Those changed"], rows)


class FalseStarts(NamedTuple):
    """Each list has a clip for every repair that begins in it."""

    apart: list[Clip]
    joined: list[Clip]
    frames: int


def _apart_and_joined(clips: Sequence[Clip]) -> FalseStarts:
    """Runs one fold's clips as streams of their own, and then as one stream."""
    apart: list[Clip] = []
    clip_of_frame: list[Clip] = []
    with tempfile.TemporaryDirectory() as folder:
        joined = Path(folder, "joined.y4m")
        with joined.open("wb") as file:
            for clip in clips:
                resize = f"-an -vf scale={_ONE_SIZE},setsar=1 -pix_fmt yuv420p -y".split()
                scaled = Path(folder, "scaled.y4m")
                subprocess.run(
                    ["ffmpeg", "-v", "error", "-r", str(_RATE), "-i", clip.path, *resize, scaled], check=True
                )
                run = _run(scaled, clip.fold, is_stream=True)
                apart += [clip] * len(run.starts)
                clip_of_frame += [clip] * run.frames
                header, _, frames = scaled.read_bytes().partition(b"\n")
                file.write(frames if file.tell() else header + b"\n" + frames)
        run = _run(joined, clips[0].fold, is_stream=True)
    return FalseStarts(apart, [clip_of_frame[start] for start in run.starts], run.frames)


def one_stream(data: Path) -> None:
    by_fold = [[clip for clip in _clips(data) if clip.fold == fold] for fold in range(FOLDS)]
    results = _in_parallel(_apart_and_joined, by_fold)
    hours = sum(result.frames for result in results) / _RATE / 3600
    ways = {
        "Each on its own": [clip for result in results for clip in result.apart],
        "One after another": [clip for result in results for clip in result.joined],
    }
    rows = [[name, len(clips), round(len(clips) / hours), _names(clips)] for name, clips in ways.items()]
    columns = ["As streams", "False starts", "In an hour", "Where"]
    table(f"The same at 640x360, {60 * hours:.1f} minutes in all", columns, rows)


def _centre(frames: Array) -> Array:
    height, width = (min(wanted, own // 2 * 2) for wanted, own in zip(_CROP, frames.shape[1:3], strict=True))
    top, left = (frames.shape[1] - height) // 2, (frames.shape[2] - width) // 2
    return frames[:, top : top + height, left : left + width].astype(np.float32)


def with_light_damage(clip: Path, number: int, out: Path) -> str:
    """Writes the middle of the clip's first 20 frames, with 1 to 20 marks in each. Returns the kind of damage."""
    random, frames = np.random.default_rng(number), _centre(damage.read(clip, 20))
    kind = _LIGHT_KINDS[number % len(_LIGHT_KINDS)]
    marks_in_a_frame = np.exp(random.uniform(0, np.log(20)))
    _, damaged = damage.KINDS[kind][0](frames, random, marks_in_a_frame / frames[0, ..., 0].size)
    damage.write(damaged, out, f"-c:v libx264 -threads 1 -crf {random.integers(16, 26)}")
    return kind


def _lightly_damaged(clip: Clip) -> tuple[str, Run, Run]:
    with tempfile.TemporaryDirectory() as folder:
        kind = with_light_damage(clip.path, clip.number, path := Path(folder, "damaged.mp4"))
        return kind, *_both_ways(clip._replace(path=path))


def missed(data: Path) -> None:
    results, rows = _in_parallel(_lightly_damaged, _clips(data)), []
    groups = {kind: list(group) for kind, group in itertools.groupby(sorted(results), lambda result: result[0])}
    for name, group in (groups | {"All": results}).items():
        _, as_files, as_streams = zip(*group, strict=True)
        rows.append(
            [name, len(group), *(_share([not run.is_changed for run in runs]) for runs in (as_files, as_streams))]
        )
    table("Lightly damaged clips in which nothing is repaired", ["Damage", "Clips", "As files", "As streams"], rows)


if __name__ == "__main__":
    main(__doc__, {"undamaged": undamaged, "one-stream": one_stream, "missed": missed})
