"""Draws the two plots of docs/figures.md."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from at2ff_stream import Denoiser, denoise
from benchmarks.common import main, noisy, psnr
from benchmarks.quality import DENSITIES, PRESETS, set12_means
from benchmarks.rivals import median
from benchmarks.speed import footage
from benchmarks.timing import race

_IMAGES = Path(__file__).parents[1] / "docs" / "images"
_MEDIANS: dict[str, Any] = {f"median {n}x{n}": median(n) for n in (3, 5)}


def plots(data: Path) -> None:
    figure = Figure((10, 4), layout="constrained")
    by_density, by_speed = figure.subplots(1, 2)
    clean = footage(data)
    damaged = noisy(clean, 0.1)
    streams = _MEDIANS | {preset: Denoiser(preset=preset, backend="native", threads=1) for preset in PRESETS}
    times = np.median(race(list(streams.values()), damaged), axis=0)
    for (name, stream), milliseconds in zip(streams.items(), times, strict=True):
        still = _MEDIANS.get(name) or functools.partial(denoise, preset=name)
        style = "s--" if name in _MEDIANS else "o-"
        (line,) = by_density.plot(np.multiply(DENSITIES, 100), set12_means(data, still), style, label=name)
        fresh = Denoiser(preset=name) if name in PRESETS else stream
        point = milliseconds, psnr([fresh(frame) for frame in damaged], clean)
        by_speed.plot(*point, style, color=line.get_color())
        by_speed.annotate(name, point, (0, 7), textcoords="offset points", ha="center")
    by_density.set(title="Set12", xlabel="Salt and pepper, %", ylabel="PSNR, dB")
    by_density.legend()
    by_speed.set(title="1080p street footage, 10% noise, one thread", xlabel="Milliseconds a frame", xscale="log")
    by_speed.margins(0.12)
    for axes in by_density, by_speed:
        axes.grid(alpha=0.3)
    figure.savefig(_IMAGES / "quality.png", dpi=100)


if __name__ == "__main__":
    main(__doc__, {"plots": plots})
