"""Timing several cleaners against each other in one run. It needs only NumPy."""

import itertools
import time
from collections.abc import Callable, Sequence

import numpy as np

from at2ff_stream.backends.samples import Array

Cleaner = Callable[[Array], object]


def race(cleaners: Sequence[Cleaner], frames: Sequence[Array], seconds: float = 1.5) -> Array:
    """Milliseconds a frame: a row for each round, a column for each cleaner.

    The cleaners take turns, so that a busy moment hits all alike. The first round only warms up.
    """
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


def ratio(ours: Array, rival: Array) -> str:
    """The median ratio over the rounds, with its quartiles."""
    low, middle, high = np.percentile(ours / rival, [25, 50, 75])
    return f"{middle:.2f} ({low:.2f} to {high:.2f})"
