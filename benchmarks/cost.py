"""The filter's time on one 1080p plane against the amount of each kind of damage. Draws docs/images/cost.png."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from at2ff_stream import Denoiser
from benchmarks import damage
from benchmarks.common import Array, main, noisy
from benchmarks.rivals import compressed, median
from benchmarks.speed import footage
from benchmarks.tables import table
from benchmarks.timing import Cleaner

_IMAGE = Path(__file__).parents[1] / "docs" / "images" / "cost.png"
TITLE = "Marks in a frame: x the 5x5 median"
_JUDGED = 20  # frames, at least, before any is timed
FRAMES = 10  # which go there and back
AMOUNTS = {
    "stuck, through x264": (20, 100, 200, 400, 600, 2000, 6000),
    "hot": (20, 200, 2000, 6000),
    "exact": (200, 2000, 20_000, 60_000, 200_000),
    "compressed": (200, 2000, 20_000, 60_000),
    "radiation": (30, 300, 3000),
    "sparkles": (30, 300, 2000),
    "dust": (10, 100, 1000),
}


def damaged(clean: Sequence[Array], kind: str, amount: int) -> list[Array]:
    rate = amount / clean[0].size
    if kind in ("exact", "compressed"):
        return noisy(clean, rate) if kind == "exact" else compressed(noisy(clean, rate), "libx264")
    if kind not in damage.KINDS:
        is_stuck = np.random.default_rng(0).permutation(clean[0].size).reshape(clean[0].shape) < amount
        return compressed([np.where(is_stuck, np.uint8(255), frame) for frame in clean], "libx264")
    frames = damage.damaged(kind, np.stack([np.dstack([frame] * 3) for frame in clean]), rate / damage.KINDS[kind][1])[
        1
    ]
    return list((frames @ np.array([0.3, 0.59, 0.11], np.float32) + 0.5).clip(0, 255).astype(np.uint8))


def ratio_for(frames: Sequence[Array]) -> tuple[float, bool]:
    """Over a stream that has been judged, frame by frame in turn; and whether it was repaired at all."""
    loop, ours, seconds = [*frames, *frames[-2:0:-1]], Denoiser(backend="native", threads=1), np.zeros(2)
    cleaners: list[Cleaner] = [median(5), ours]
    start, count = time.perf_counter(), 0
    while count < 3 * len(loop) and (count < _JUDGED or time.perf_counter() - start < 1):
        ours(loop[count % len(loop)])
        count += 1
    for index in range(count, 3 * count):
        for n, cleaner in enumerate(cleaners):
            start = time.perf_counter()
            cleaner(loop[index % len(loop)])
            seconds[n] += time.perf_counter() - start
    return seconds[1] / seconds[0], bool(ours.damage)


def cost(data: Path) -> None:
    figure, clean = Figure((8, 4.5), layout="constrained"), footage(data, FRAMES)
    axes = figure.subplots()

    def rows() -> Iterator[list[str]]:
        for kind, amounts in AMOUNTS.items():
            ratios, found = np.array([ratio_for(damaged(clean, kind, amount)) for amount in amounts]).T
            (line,) = axes.plot(amounts, ratios, "o-", label=kind)
            axes.plot(np.array(amounts)[found == 0], ratios[found == 0], "o", color=line.get_color(), mfc="white")
            cells = zip(amounts, ratios, found, strict=True)
            yield [
                kind,
                "; ".join(f"{n:,}: {ratio:.1f}{'' if is_found else ' (left)'}" for n, ratio, is_found in cells),
            ]

    table(TITLE, ["Damage", "Cost"], rows())
    axes.set(
        xscale="log", yscale="log", xlabel="Marks in a 1080p frame (hollow: left alone)", ylabel="x the 5x5 median"
    )
    axes.grid(alpha=0.3, which="both")
    axes.legend()
    figure.savefig(_IMAGE, dpi=90)


if __name__ == "__main__":
    main(__doc__, {"cost": cost})
