"""What a loop with a deadline needs to know: a frame's usual time and its longest, as ratios on one thread."""

import itertools
import multiprocessing
import shlex
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from at2ff_stream import Denoiser
from benchmarks import damage
from benchmarks.command import AT2FF
from benchmarks.common import Array, luma, main
from benchmarks.rivals import median
from benchmarks.sensor import with_outliers
from benchmarks.speed import footage
from benchmarks.tables import table

TITLE = "Ratios for a loop with a deadline"
_FRAMES, _SETTLED = 360, 72  # of a stream; from which on its mean is taken, over whole turns of its analysis
_REPEATS = 3  # of a stream. Each frame counts with its least time, since the machine's own hiccups are not the filter's
_FRAMES_IN_A_PIPE = 3000


class Timed(NamedTuple):
    """Ratios to the median's usual time."""

    mean: float
    slowest: float  # after the first


def _seconds(cleaner: Callable[[Array], object], frame: Array) -> float:
    start = time.perf_counter()
    cleaner(frame)
    return time.perf_counter() - start


def _there_and_back(frames: Sequence[Array]) -> list[Array]:
    return [*frames, *frames[-2:0:-1]]


def _stream(loop: Sequence[Array], window: int, frozen_from: int = _FRAMES) -> Timed:
    """The mean is over that of the median with this window, and the slowest frame over that of the 5x5 median."""
    ours, of_the_window, of_5x5 = np.zeros((_REPEATS, _FRAMES)), [], []
    for times in ours:
        denoiser = Denoiser(backend="native", threads=1)
        for number, frame in zip(range(_FRAMES), itertools.cycle(loop), strict=False):
            if number == frozen_from:
                denoiser.freeze()
            times[number] = _seconds(denoiser, frame)
        of_the_window += [_seconds(median(window), frame) for frame in loop]
        of_5x5 += [_seconds(median(5), frame) for frame in loop]
    least = ours.min(axis=0)
    first = frozen_from if frozen_from < _FRAMES else 1
    return Timed(least[_SETTLED:].mean() / np.median(of_the_window), least[first:].max() / np.median(of_5x5))


def _sensor_frames(data: Path) -> tuple[list[Array], list[Array]]:
    """Street footage as a 16-bit sensor of 640x512 would give it: with fixed defects, and with new ones each frame."""
    good, with_new = with_outliers(_there_and_back([frame[300:812, 600:1240] for frame in footage(data, 31)]))
    return [np.where(with_new[0] != good[0], with_new[0], frame) for frame in good], with_new


def _through_a_pipe(frames: Sequence[Array]) -> float:
    """Over the time that `cat` takes in its place. Start-up is included."""
    with tempfile.TemporaryDirectory() as folder:
        np.array(frames).tofile(path := Path(folder, "frames.raw"))
        turns, seconds = _FRAMES_IN_A_PIPE // len(frames), []
        for middle in "cat", shlex.join([*AT2FF, "clean", "-", "-", "--raw", "640x512:gray16le", "--quiet"]):
            start = time.perf_counter()
            line = f"cat {f'{shlex.quote(str(path))} ' * turns} | {middle} | wc -c"
            assert int(subprocess.check_output(line, shell=True)) == turns * path.stat().st_size
            seconds.append(time.perf_counter() - start)
    return seconds[1] / seconds[0]


def _first_dusty_frame(frames: Sequence[Array]) -> float:
    """Over the median of the later ones. It must run in a new process."""
    denoiser, seconds = Denoiser(backend="native", threads=1), []
    for frame in frames:
        taken = _seconds(denoiser, frame)
        if "dust" in denoiser.damage:
            seconds.append(taken)
    return float(seconds[0] / np.median(seconds[1:]))


def _in_a_new_process(data: Path) -> float:
    clean = np.stack([np.dstack([frame] * 3) for frame in luma(data / "video" / "book.mkv", 60)])
    dusty = damage.damaged("dust", clean[20:])[1][..., 1].clip(0, 255).astype(np.uint8)
    ratios = []
    for _ in range(_REPEATS):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            ratios.append(pool.submit(_first_dusty_frame, [*clean[:20, ..., 1].copy(), *dusty]).result())
    return float(np.median(ratios))


def rows(data: Path) -> Iterator[tuple[str, float]]:
    with_fixed, with_new = _sensor_frames(data)
    fixed, frozen = _stream(with_fixed, 5), _stream(with_fixed, 5, frozen_from=_SETTLED)
    yield "Sensor, fixed defects, x the 5x5 median", fixed.mean
    yield "The same after `freeze()`", frozen.mean
    yield "Sensor, new defects in each frame, x the 5x5 median", _stream(with_new, 5).mean
    yield "Sensor, fixed defects, through a raw pipe, x `cat`", _through_a_pipe(with_fixed)
    yield "Sensor, the slowest frame after the first, x the 5x5 median", fixed.slowest
    yield "The slowest after `freeze()`", frozen.slowest
    clean = _stream(_there_and_back(footage(data, 16)), 3)
    yield "Clean 1080p, x the 3x3 median", clean.mean
    yield "Clean 1080p, the slowest frame after the first, x the 5x5 median", clean.slowest
    yield "The first frame with dust in a process, x a later one", _in_a_new_process(data)


def deadline(data: Path) -> None:
    table(TITLE, ["Work", "Ratio"], ((name, f"{ratio:.1f}") for name, ratio in rows(data)))


if __name__ == "__main__":
    main(__doc__, {"deadline": deadline})
