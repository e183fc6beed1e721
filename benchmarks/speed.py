"""The filter's time on one 1080p plane, as a ratio to OpenCV's median in the same run."""

import functools
import itertools
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import cv2
import numpy as np

from at2ff_stream import Denoiser
from at2ff_stream.backends.native import NativeBackend
from benchmarks.common import Array, luma, main, noisy, table

Cleaner = Callable[[Array], object]


def race(cleaners: Sequence[Cleaner], frames: Sequence[Array], seconds: float = 1.5) -> Array:
    """Milliseconds a frame: a row for each round, a column for each cleaner.

    The cleaners take turns, so that a busy moment hits all alike. The first round only warms up.
    """
    cv2.setNumThreads(1)
    rounds: list[list[float]] = []
    deadline = time.perf_counter() + seconds
    for number in itertools.count():
        times = []
        for cleaner in cleaners:
            start = time.perf_counter()
            for frame in frames:
                cleaner(frame)
            times.append((time.perf_counter() - start) * 1000 / len(frames))
        rounds.append(times)
        if number >= 5 and time.perf_counter() > deadline:
            break
    return np.array(rounds[1:])


def median(size: int) -> Cleaner:
    return functools.partial(cv2.medianBlur, ksize=size)


def ratio(ours: Array, rival: Array) -> str:
    """The median ratio over the rounds, with its quartiles."""
    low, middle, high = np.percentile(ours / rival, [25, 50, 75])
    return f"{middle:.2f} ({low:.2f} to {high:.2f})"


def against_median(title: str, cases: Sequence[tuple[str, str, Sequence[Array], int, float]]) -> None:
    """Each case is a name, a preset, frames, the rival's window and the target ratio."""
    paths = NativeBackend().instruction_sets
    rows = []
    for name, preset, frames, size, target in cases:
        ours = [Denoiser(preset=preset, backend="native", simd=simd, threads=1) for simd in paths]
        times = race([median(size), *ours], frames)
        reference = Denoiser(preset=preset, backend="numpy")
        start = time.perf_counter()
        reference(frames[0])
        slow = (time.perf_counter() - start) * 1000 / np.median(times[:, 0])
        others = [float(np.median(column / times[:, 0])) for column in times.T[2:]]
        rival = f"{size}x{size}, {np.median(times[:, 0]):.2f} ms"
        rows.append([name, rival, f"{target:g}", ratio(times[:, 1], times[:, 0]), *others, f"{slow:.0f}"])
    table(title, ["Work", "`cv2.medianBlur`", "Target", *paths, "NumPy"], rows)


def footage(data: Path) -> list[Array]:
    return luma(data / "video" / "street_1080p.264", 4)


def paper(data: Path) -> None:
    clean = footage(data)
    cases = ((0.001, 3, 1), (0.1, 5, 1.5), (0.5, 5, 6), (0.9, 5, 20))
    against_median("Preset `paper`", [(f"{d:.1%} noise", "paper", noisy(clean, d), *rest) for d, *rest in cases])  # type: ignore[misc]
    times = race([Denoiser(preset="paper", backend="native", threads=n) for n in (1, 2)], noisy(clean, 0.1))
    print(f"\nTwo threads at 10%, target 0.6 x one: {ratio(times[:, 1], times[:, 0])}")


if __name__ == "__main__":
    main(__doc__, {"paper": paper})
