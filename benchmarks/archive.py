"""What an archive's film and tape have beside dust: blotches, scratches and dropouts, and the formats of scans."""

import functools
import itertools
import logging
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from at2ff_stream import denoise, denoise_stack, frames
from benchmarks import damage, film, flaws, marks
from benchmarks.common import Array, luma, main, psnr
from benchmarks.quality import CLIPS
from benchmarks.real import changed, in_colour, score
from benchmarks.restoration import TEMPORAL_MEDIAN, VAPOURSYNTH, VAPOURSYNTH_RIVALS
from benchmarks.tables import table

_CODEC = "-c:v libx264 -crf 18"
_VISIBLE = 12  # levels, on average over a flaw
_SEEDS = (1, 2)
_DESCRATCH = [f"modey=3 keep=0 mindif={low} maxwidth={wide} minlen=60" for low in (3, 6) for wide in (3, 7)]
# The width, the coding, and the type.
_SCANS = {
    "2K, log, 10 bits": (2048, "log", 1023),
    "2K, linear, half float": (2048, "linear", 0),
    "4K, log, 16 bits": (4096, "log", 65535),
}


@dataclass(frozen=True)
class Case:
    path: Path
    truth: Array
    labels: Array

    def ours(self, **options: Any) -> Array:
        return np.stack([frame.planes[0].copy() for frame in frames(self.path, **options)])

    def through(self, command: list[str]) -> Array:
        """A rival's result. It reads and writes yuv420p."""
        seen = subprocess.check_output(["ffmpeg", "-v", "error", "-i", self.path, "-f", "rawvideo", "-"])
        count, height, width = self.truth.shape
        return np.frombuffer(subprocess.check_output(command, input=seen), np.uint8).reshape(count, -1, width)[
            :, :height
        ]

    def rivals(self, kind: str) -> Iterator[Array]:
        size = [str(side) for side in self.truth.shape[:0:-1]]
        start = f"ffmpeg -v error -f rawvideo -pix_fmt yuv420p -s {'x'.join(size)} -i -"
        for name in ("median=1", "median=2", TEMPORAL_MEDIAN):
            yield self.through(f"{start} -vf {name} -f rawvideo -".split())
        for options in ([f"descratch {one}" for one in _DESCRATCH] if kind == "scratches" else [""]) * bool(
            VAPOURSYNTH
        ):
            yield self.through([str(VAPOURSYNTH), VAPOURSYNTH_RIVALS, *size, *options.split()])

    def score(self, result: Array) -> tuple[float, float, float]:
        """The share of the flaws that lost half their contrast, the share of all their contrast gone, and PSNR."""
        keys = (np.arange(len(result))[:, None, None] * 256 + self.labels)[self.labels > 0]
        was, left = (
            np.bincount(keys, abs(clip - self.truth.astype(float))[self.labels > 0])
            for clip in (luma(self.path), result)
        )
        shows = was > _VISIBLE * np.bincount(keys)
        return (
            float(np.mean(left[shows] < was[shows] / 2)),
            1 - left[shows].sum() / was[shows].sum(),
            psnr(result, self.truth),
        )


def case(flaw: flaws.Flaw, clip: Array, seed: int, folder: Path) -> Case:
    damaged, labels = flaw(clip, np.random.default_rng(seed))
    truth = np.stack(luma(damage.write(clip, folder / "clean.mkv", "-c:v ffv1")))
    return Case(damage.write(damaged, folder / "damaged.mkv", _CODEC), truth, labels)


def _clips(data: Path) -> dict[str, Array]:
    return {name: damage.read(data / "video" / file, skip=start) for name, (file, start) in CLIPS.items()}


def removal(data: Path) -> None:
    kinds: list[flaws.Flaw] = [flaws.blotches, flaws.scratches, flaws.dropouts]
    rows = []
    for flaw, (name, clip) in itertools.product(kinds, _clips(data).items()):
        scores = []
        for seed in _SEEDS:
            with tempfile.TemporaryDirectory() as folder:
                one = case(flaw, clip, seed, Path(folder))
                rivals = [one.score(result) for result in one.rivals(flaw.__name__)]
                scores.append([one.score(one.ours()), max(rivals, key=lambda score: score[2])])
        cells = (f"{gone:.0%}, {contrast:.0%}, {decibels:.1f}" for gone, contrast, decibels in np.mean(scores, axis=0))
        rows.append([f"`{flaw.__name__}`", name, *cells])
    title = f"Flaws gone, their contrast gone, and dB; {'with' if VAPOURSYNTH else 'without'} MVTools and DeScratch"
    table(title, ["Kind", "Clip", "at2ff", "The best rival"], rows)


def lookalikes(data: Path) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, clip in _clips(data).items():
            drawn = flaws.poles(clip, np.random.default_rng(1)), flaws.captioned(clip)
            rows.append([name, *(f"{changed(damage.write(one, Path(folder, 'in.mkv'), _CODEC)):.4%}" for one in drawn)])
    table(
        "Samples changed in what only looks like them",
        ["Clip", "Poles, a door frame, a rope", "Rules and captions"],
        rows,
    )


def named(data: Path) -> None:
    """What one picture, or one that stands still, does not tell from the subject."""
    clips, both_ways, rows = _clips(data), ("auto", "scratches"), []
    with tempfile.TemporaryDirectory() as folder:
        cases = (case(functools.partial(flaws.scratches, wander=0), clip, 1, Path(folder)) for clip in clips.values())
        gone = np.mean([[one.score(one.ours(detect=name))[1] for name in both_ways] for one in cases], axis=0)
        harm = max(
            changed(damage.write(clip, Path(folder, "in.mkv"), _CODEC), detect="scratches") for clip in clips.values()
        )
    rows.append(["Scratches that stand still: contrast", "`scratches`", *gone, harm])
    photographs = [in_colour(path, detect="off")[0] for path in sorted((data / "clean").glob("kodak*"))]

    def most_changed(name: str) -> float:
        return max(float(np.mean(denoise(one, detect=name) != one)) for one in photographs)

    for what, name, line, level in (
        ("A dead column", "columns", np.s_[:, 300], 0),
        ("One lost line", "dropouts", np.s_[200], 240),
    ):
        shares = []
        for truth in photographs:
            picture = truth.copy()
            picture[line] = level
            was, *left = (
                abs(one - truth.astype(int))[line].sum()
                for one in (picture, denoise(picture), denoise(picture, detect=name))
            )
            shares.append(1 - np.divide(left, was))
        rows.append([f"{what} in a photograph: contrast", f"`{name}`", *np.mean(shares, axis=0), most_changed(name)])
    sky, tape = (in_colour(data / "real" / name, detect="off")[0] for name in ("super8-colour.png", "tape-dropout.png"))
    scores = (
        score(sky[:330, 30:].copy(), denoise(sky, detect=name)[:330, 30:].copy(), 25) for name in ("auto", "dust")
    )
    rows.append(
        [
            "`super8-colour.png`: the sky's specks",
            "`dust`",
            *(gone / found for gone, found, _ in scores),
            most_changed("dust"),
        ]
    )
    was, *left = (_comb(one) for one in (tape, denoise(tape), denoise(tape, detect="dropouts")))
    rows.append(
        ["`tape-dropout.png`: its lines' contrast", "`dropouts`", *(1 - np.divide(left, was)), most_changed("dropouts")]
    )
    cells = ([what, name, f"{alone:.0%}", f"{told:.0%}", f"{harm:.2%}"] for what, name, alone, told, harm in rows)
    table(
        "Gone with no flags, and with a name",
        ["Damage", "`--detect`", "No flags", "Named", "The most that the name changes in clean material"],
        cells,
    )


def _comb(picture: Array) -> float:
    """How far the real still's lost lines lie outside the lines between them."""
    rows = picture[323:336].mean(axis=2)
    low, high = np.minimum(rows[:-2:2], rows[2::2]), np.maximum(rows[:-2:2], rows[2::2])
    return float(abs(rows[1::2] - rows[1::2].clip(low, high)).mean())


def as_a_scan(pictures: Array, width: int, coding: str, top: int) -> Array:
    """Cleans them as a scanner would write them, and returns them as they were given. With no `top`, in half floats."""
    random = np.random.default_rng(0)

    def scanned(picture: Array) -> Array:
        scan = flaws.scanned(picture, width, coding, random)
        return np.asarray((top * scan).round().astype(np.uint16) if top else scan.astype(np.float16).astype(np.float32))

    cleaned = denoise_stack(np.stack([scanned(picture) for picture in pictures]), bits=top.bit_length() or None)
    return np.stack([flaws.as_printed(scan / np.float32(top or 1), pictures.shape[1:], coding) for scan in cleaned])


def scans(data: Path) -> None:
    rows = []
    for path in film.films(data):
        found = marks.Marks(pictures := marks.read(path))
        scores = [
            found.score(film.ours(path)),
            *(found.score(as_a_scan(pictures, *form)) for form in _SCANS.values()),
        ]
        rows.append([f"`{path.stem}`", *(f"{one.dirt_gone / one.dirt:.0%}, {one.harm:.2%}" for one in scores)])
    table("The real films as scans in RGB: dirt gone, and harm", ["Film", "As it is", *_SCANS], rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # that raw files hold no tags
    main(__doc__, {"removal": removal, "lookalikes": lookalikes, "named": named, "scans": scans})
