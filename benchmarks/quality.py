"""PSNR on real pictures and clips, beside the rivals."""

import functools
import itertools
from collections.abc import Callable, Iterable
from pathlib import Path

import av
import numpy as np
from PIL import Image

from at2ff_stream import denoise
from benchmarks.common import Array, luma, main, noisy, psnr
from benchmarks.impulses import one_sided, random_valued
from benchmarks.rivals import best_rival, compressed, median
from benchmarks.situations import born_in_rgb, cleaned, dressed, upheavals, worst_loss_to_memory
from benchmarks.tables import table

PRESETS = ("paper", "fast", "balanced", "best")
CLIPS = {"foreman": ("foreman_cif.264", 0), "book": ("book.mkv", 0), "car": ("car-detection.mp4", 60)}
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


def set12_means(data: Path, cleaner: Callable[[Array], Array]) -> list[float]:
    return list(np.mean(list(still_scores(greys((data / "set12").iterdir()), cleaner).values()), axis=0).tolist())


def clips(data: Path) -> dict[str, list[Array]]:
    return {name: luma(data / "video" / file, 30, start) for name, (file, start) in CLIPS.items()}


def paper_table(data: Path) -> None:
    for preset in "paper", "best":
        scores = still_scores(paper_pictures(data), functools.partial(denoise, preset=preset))
        margins = {name: np.subtract(scores[name], row) for name, row in PAPER_TABLE.items()}
        rows = [
            [name, *(f"{score:.2f} ({margin:+.2f})" for score, margin in zip(scores[name], row, strict=True))]
            for name, row in margins.items()
        ]
        mean = np.mean(list(margins.values()))
        table(f"`{preset}`, dB (and over the paper's table: {mean:+.2f} on average)", ["Picture", *PERCENTS], rows)


def set12(data: Path) -> None:
    cleaners: dict[str, Callable[[Array], Array]] = {"`cv2.medianBlur` 3x3": median(3)}
    cleaners |= {f"`{preset}`": functools.partial(denoise, preset=preset) for preset in PRESETS}
    table("Set12, dB", ["Filter", *PERCENTS], ([name, *set12_means(data, one)] for name, one in cleaners.items()))


def exact(data: Path) -> None:
    rows = []
    for name, truth in clips(data).items():
        scores = [
            [psnr(cleaned(noisy(truth, d), preset=p), truth) for p in ("balanced", "paper")] for d in (0.1, 0.5, 0.9)
        ]
        rows.append([name, *(f"{ours:.2f} ({ours - paper:+.2f})" for ours, paper in scores)])
    table("Exact impulses in clips, dB (and over `paper`)", ["Clip", "10%", "50%", "90%"], rows)


def _against_rivals(title: str, cases: Iterable[tuple[str, list[Array], list[Array]]]) -> None:
    rows, gains = [], []
    for name, damaged, truth in cases:
        rival, which = best_rival(damaged, truth)
        ours = [psnr(cleaned(damaged, preset=preset), truth) for preset in PRESETS]
        gains.append(ours[2] - rival)
        rows.append([name, psnr(damaged, truth), f"{rival:.2f} `{which}`", *ours, f"{gains[-1]:+.2f}"])
    title += f", dB. The default gains {np.mean(gains):+.2f} on average, and {min(gains):+.2f} at least"
    table(title, ["Case", "Noisy", "Best FFmpeg filter", *(f"`{preset}`" for preset in PRESETS), "Gain"], rows)


def compression(data: Path) -> None:
    cases = (
        (f"{name}, {codec.removeprefix('lib')}, {density:.1%}", compressed(noisy(truth, density), codec), truth)
        for name, truth in clips(data).items()
        for codec in ("libx264", "mjpeg")
        for density in (0.001, 0.01, 0.05)
    )
    _against_rivals("Compressed noise", cases)


def other_kinds(data: Path) -> None:
    cases = []
    for name, truth in clips(data).items():
        cases += [(f"{name}, random values, {d:.0%}", random_valued(truth, d), truth) for d in (0.05, 0.2)]
        cases += [
            (f"{name}, {kind} alone, 10%", one_sided(truth, 0.1, v), truth)
            for kind, v in (("salt", 255), ("pepper", 0))
        ]
    _against_rivals("Other kinds of impulse", cases)


def colour(data: Path) -> None:
    rows = []
    for name, (file, start) in CLIPS.items():
        with av.open(str(data / "video" / file)) as container:
            images = [
                f.to_ndarray(format="rgb24") for f in itertools.islice(container.decode(video=0), start, start + 30)
            ]
        for density in 0.001, 0.01, 0.05:
            planes = zip(*born_in_rgb(images, density), strict=True)
            scores = [(psnr(ours, truth), best_rival(damaged, truth)[0]) for truth, damaged, ours in planes]
            rows.append([f"{name}, {density:.1%}", *(f"{ours:.2f} ({ours - rival:+.2f})" for ours, rival in scores)])
    table("Impulses in RGB, then 4:2:0 H.264: dB (and over the best FFmpeg filter)", ["Case", "Y", "U", "V"], rows)


def harm(data: Path) -> None:
    footage = clips(data) | {"street": luma(data / "video" / "street_1080p.264")}
    rows = [
        [name, *(f"{np.mean(np.not_equal(cleaned(clip), clip)):.4%}" for clip in (plain, list(map(dressed, plain))))]
        for name, plain in footage.items()
    ]
    table("Samples changed in clean footage", ["Clip", "As it is", "With bars, captions, logo, highlights"], rows)
    rows = []
    for name, truth in upheavals(footage["book"], footage["foreman"]).items():
        kinds = (
            noisy(truth, 0.1),
            noisy(truth, 0.5),
            random_valued(truth, 0.05),
            compressed(noisy(truth, 0.01), "libx264"),
        )
        rows.append([name, *(f"{worst_loss_to_memory(damaged, truth):.2f}" for damaged in kinds)])
    header = ["Event", "Exact 10%", "Exact 50%", "Random values 5%", "Compressed 1%"]
    table("The worst frame's loss against temporal off, dB", header, rows)


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (compression, other_kinds, colour, exact, harm, set12, paper_table)})
