"""The filter's time on a GPU, beside CuPy's median. It needs only NumPy, SciPy and CuPy: no data, and nothing built."""

import functools
import importlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from at2ff_stream import At2ffError, Denoiser
from at2ff_stream.backends.cuda import open_cuda
from at2ff_stream.backends.samples import Array
from benchmarks.tables import table
from benchmarks.timing import Cleaner, race, ratio

SHAPE, FRAMES, SETTLING = (1080, 1920), 8, 64


class Work(NamedTuple):
    name: str
    options: dict[str, Any]
    frames: list[Array]


def _works() -> Iterator[Work]:
    """On a drawn texture that pans back and forth."""
    random, (height, width) = np.random.default_rng(0), SHAPE
    texture = ndimage.gaussian_filter(random.normal(size=(height, width + FRAMES)), 3)
    ground = (128 + 30 * texture / texture.std()).clip(16, 235)
    clean = [ground[:, abs(time - FRAMES // 2) :][:, :width].astype(np.uint8) for time in range(FRAMES)]

    def salted(density: float) -> list[Array]:
        levels = np.array([0, 255], np.uint8)
        return [np.where(random.random(SHAPE) < density, random.choice(levels, SHAPE), frame) for frame in clean]

    yield Work("Clean", {}, clean)
    yield Work("10% salt and pepper, `paper`", {"preset": "paper"}, salted(0.1))
    yield Work("10% salt and pepper", {}, salted(0.1))
    yield Work("50% salt and pepper", {}, salted(0.5))
    hits = (ndimage.binary_dilation(random.random(SHAPE) < 0.001) for _ in clean)
    with_hits = [np.where(is_hit, np.uint8(255), frame) for is_hit, frame in zip(hits, clean, strict=True)]
    yield Work("Particle hits", {"detect": "radiation"}, with_hits)
    is_hot = random.random(SHAPE) < 0.005
    measured = (np.where(is_hot, 60000, 2000 + 40.0 * frame + random.normal(0, 20, SHAPE)) for frame in clean)
    yield Work("16 bits, 0.5% defects", {}, [frame.astype(np.uint16) for frame in measured])


def _waited_for(cupy: Any, cleaner: Cleaner, frame: Array) -> None:
    cleaner(frame)
    cupy.cuda.get_current_stream().synchronize()


def main() -> None:
    try:
        backend = open_cuda()
    except At2ffError as error:
        print(f"No timings: {error}")
        return
    cupy = backend.gpu.cupy
    median = functools.partial(importlib.import_module("cupyx.scipy.ndimage").median_filter, size=3)
    rows = []
    for name, options, frames in _works():
        ours = Denoiser(backend="cuda", **options)
        for number in range(SETTLING):
            ours(frames[number % FRAMES])
        copied = race([lambda frame: median(cupy.asarray(frame)).get(), ours], frames)
        on_the_device = [functools.partial(_waited_for, cupy, cleaner) for cleaner in (median, ours)]
        resident = race(on_the_device, [cupy.asarray(frame) for frame in frames])
        ratios = [ratio(times[:, 1], times[:, 0]) for times in (resident, copied)]
        rows.append([name, float(np.median(resident[:, 1])), *ratios])
    header = ["Work", "ms on the device", "x `median_filter` 3x3", "The same, host to host"]
    table(f"One plane of {SHAPE[1]}x{SHAPE[0]} on {backend.detail}", header, rows)


if __name__ == "__main__":
    main()
