"""Impulses of any value, and of one. It needs only NumPy."""

from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends.samples import Array


def random_valued(frames: Sequence[Array], density: float) -> list[Array]:
    random = np.random.default_rng(0)
    return [np.where(random.random(f.shape) < density, random.integers(0, 256, f.shape, np.uint8), f) for f in frames]


def one_sided(frames: Sequence[Array], density: float, level: int) -> list[Array]:
    random = np.random.default_rng(0)
    return [np.where(random.random(frame.shape) < density, np.uint8(level), frame) for frame in frames]
