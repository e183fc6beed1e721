"""Real dirt in real films, and the small things that must survive its removal."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from at2ff_stream import clean
from benchmarks import damage, marks
from benchmarks.common import Array, main, psnr
from benchmarks.restoration import TEMPORAL_MEDIAN
from benchmarks.tables import table

_DUST_UNDER_SMALL_THINGS = 0.00005


def films(data: Path) -> list[Path]:
    return [*sorted((data / "film").iterdir()), data / "real" / "film.mkv"]


def ours(path: Path) -> Array:
    with tempfile.TemporaryDirectory() as folder:
        clean(path, out := Path(folder, "out.mkv"), lossless=True)
        return marks.read(out)


def temporal_median(path: Path) -> Array:
    with tempfile.TemporaryDirectory() as folder:
        filtered, out = ["-vf", TEMPORAL_MEDIAN, "-fps_mode", "passthrough", "-c:v", "ffv1"], Path(folder, "out.mkv")
        subprocess.run(["ffmpeg", "-v", "error", "-i", path, *filtered, out], check=True)
        return marks.read(out)


def _share(part: int, whole: int) -> str:
    return f"{part / whole:.0%} of {whole}" if whole else "none"


def dirt(data: Path) -> None:
    rows, shares, left_rows = [], [], []
    for path in films(data):
        found = marks.Marks(marks.read(path))
        results = ours(path), temporal_median(path)
        scores = [found.score(result) for result in results]
        remainders = [found.remainders(result) for result in results]
        left_rows.append([f"`{path.stem}`", len(remainders[0]), *map(_by_what_is_left, remainders)])
        shares.append([score.dirt_gone / score.dirt for score in scores])
        cells = (f"{score.dirt_gone / score.dirt:.0%}, {score.harm:.2%}" for score in scores)
        rows.append([f"`{path.parent.name}/{path.name}`", scores[0].dirt, *cells])
    rows.append(["Mean", "", *(f"{share:.0%}" for share in np.mean(shares, axis=0))])
    table("Real films: dirt gone, and harm", ["Film", "Marks", "at2ff", "FFmpeg's `tmedian`"], rows)
    table("Marks of 8 pixels and more: gone, partly left, and left", ["Film", "Marks", "at2ff", "`tmedian`"], left_rows)


def _by_what_is_left(remainders: Array) -> str:
    """The shares of the marks of which under a third is left, more, and over nine tenths."""
    counts = np.bincount(np.digitize(remainders, (1 / 3, 0.9)), minlength=3)
    return ", ".join(f"{count / len(remainders):.0%}" for count in counts)


def under_dust(clip: Path, folder: Path) -> tuple[Path, Path]:
    """The clip's start as it is, and with dust."""
    truth, dusty = damage.dust(
        damage.read(clip, 30).astype(np.float32), np.random.default_rng(1), _DUST_UNDER_SMALL_THINGS
    )
    return (
        damage.write(truth, folder / f"{clip.stem}.mkv", "-c:v ffv1"),
        damage.write(dusty, folder / f"{clip.stem}.mp4", "-c:v libx264 -crf 16"),
    )


def small_things(data: Path) -> None:
    rows, totals = [], np.zeros(4, int)
    for clip in sorted((data / "small-things").iterdir()):
        with tempfile.TemporaryDirectory() as folder:
            clean_path, dusty = under_dust(clip, Path(folder))
            truth, before, after = marks.read(clean_path), marks.read(dusty), ours(dusty)
            changed = clean(clip, Path(folder, "out.raw")).repaired_share
        score = marks.Marks(truth).score(after)
        totals += (counts := (score.paths_gone, score.paths, score.dirt_gone, score.dirt))
        gain = psnr(after, truth) - psnr(before, truth)
        rows.append([f"`{clip.stem}`", _share(*counts[:2]), _share(*counts[2:]), f"{gain:+.2f}", f"{changed:.4%}"])
    rows.append(["All", _share(*totals[:2]), _share(*totals[2:]), "", ""])
    header = ["Clip", "Marks lost on paths", "Other marks lost", "dB over the dusty input", "Changed, with no dust"]
    table("Small things under dust", header, rows)


def stars(data: Path) -> None:
    path = data / "real" / "soho.mkv"
    found = marks.Marks(marks.read(path))
    rows = (
        [name, _share(score.dirt_gone, score.dirt), f"{lost / stars:.1%} of {stars}"]
        for name, after in (("at2ff", ours(path)), ("FFmpeg's `tmedian`", temporal_median(path)))
        for score, (lost, stars) in [(found.score(after), marks.stars(found.frames, after))]
    )
    table("A coronagraph's particle hits among stars", ["Filter", "Hits gone", "Stars lost"], rows)


if __name__ == "__main__":
    main(__doc__, {"dirt": dirt, "small-things": small_things, "stars": stars})
