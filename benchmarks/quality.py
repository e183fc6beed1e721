"""PSNR on real pictures and clips, beside the rivals."""

import functools
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from PIL import Image

from at2ff_stream import denoise
from benchmarks.common import Array, main, noisy, psnr, table

DENSITIES = (0.1, 0.3, 0.5, 0.7, 0.9)
PERCENTS = [f"{density:.0%}" for density in DENSITIES]
# From V. Singh, arXiv 2401.05392, table I.
PAPER_TABLE = {
    "windows": (43.10, 35.95, 32.21, 29.28, 24.62),
    "peppers": (43.04, 36.18, 29.59, 24.08, 19.90),
    "mountains": (42.55, 39.76, 37.65, 36.00, 30.32),
    "barbara": (37.76, 32.10, 27.87, 26.64, 19.33),
    "building": (28.70, 27.89, 26.63, 25.28, 22.66),
}


def greys(paths: Iterable[Path]) -> dict[str, Array]:
    return {path.stem: np.asarray(Image.open(path).convert("L")) for path in sorted(paths)}


def paper_pictures(data: Path) -> dict[str, Array]:
    return greys((data / "paper").iterdir())


def still_scores(pictures: dict[str, Array], cleaner: Callable[[Array], Array]) -> dict[str, list[float]]:
    return {
        name: [psnr(cleaner(noisy([truth], density)[0]), truth) for density in DENSITIES]
        for name, truth in pictures.items()
    }


def paper_table(data: Path) -> None:
    for preset in ("paper",):
        scores = still_scores(paper_pictures(data), functools.partial(denoise, preset=preset))
        margins = {name: np.subtract(scores[name], row) for name, row in PAPER_TABLE.items()}
        rows = [
            [name, *(f"{score:.2f} ({margin:+.2f})" for score, margin in zip(scores[name], row, strict=True))]
            for name, row in margins.items()
        ]
        mean = np.mean(list(margins.values()))
        table(f"`{preset}`, dB (and over the paper's table: {mean:+.2f} on average)", ["Picture", *PERCENTS], rows)


if __name__ == "__main__":
    main(__doc__, {"paper": paper_table})
