"""The data, the noise and the command line that the benchmarks share."""

import argparse
import itertools
import platform
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

from at2ff_stream.backends.native import usable_cores
from at2ff_stream.demo.damage import salt_and_pepper

Array = NDArray[Any]


def noisy(frames: Iterable[Array], density: float, seed: int = 0) -> list[Array]:
    random = np.random.default_rng(seed)
    return [salt_and_pepper(frame, density, random) for frame in frames]


def psnr(got: Sequence[Array] | Array, truth: Sequence[Array] | Array) -> float:
    error = np.mean(np.square(np.asarray(got, np.float32) - np.asarray(truth)), dtype=np.float64)
    return float(10 * np.log10(255**2 / max(error, 1e-10)))


def luma(path: Path, count: int = 30, start: int = 0) -> list[Array]:
    with av.open(str(path)) as container:
        frames = itertools.islice(container.decode(video=0), start, start + count)
        return [frame.to_ndarray()[: frame.height].copy() for frame in frames]


def main(description: str | None, parts: Mapping[str, Callable[[Path], None]]) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of measurement data; see docs/figures.md")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    arguments = parser.parse_args()
    if not arguments.data.is_dir() or set(arguments.parts) - set(parts):
        parser.error(f"give the data's folder, then any of {', '.join(parts)}")
    about = Path("/proc/cpuinfo").read_text().splitlines() if platform.system() == "Linux" else []
    name = next((line.split(": ")[1] for line in about if line.startswith("model name")), platform.machine())
    print(f"{name}, {usable_cores()} cores, Python {platform.python_version()}, PyAV {av.__version__}")
    for part in arguments.parts or parts:
        parts[part](arguments.data)
