"""Measurements whose subject is as small as a defect: stars, molecules and diffraction spots."""

import importlib
import importlib.util
import logging
import tempfile
from pathlib import Path

import numpy as np
import tifffile

from at2ff_stream import clean
from benchmarks.common import Array, main
from benchmarks.tables import table

_HOT_RATE = 0.001


def cleaned(frames: Array) -> Array:
    """As a file, with no flags."""
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(source := Path(folder, "in.tif"), frames, photometric="minisblack")
        clean(source, out := Path(folder, "out.tif"))
        return tifffile.imread(out)


def light_moved(truth: Array, result: Array, but: Array | bool = False) -> float:
    """The sum of the changes, over the sum of what lies above the picture's median."""
    truth = truth.astype(np.float64)
    return float(
        np.nansum(abs(result - truth) * np.logical_not(but)) / np.nansum((truth - np.nanmedian(truth)).clip(0))
    )


def with_hot_pixels(frames: Array, least: float, most: float) -> tuple[Array, Array]:
    """They keep their places, and add between these shares of the picture's range. Also returns where they are."""
    random = np.random.default_rng(0)
    is_hot, top = random.random(frames.shape[-2:]) < _HOT_RATE, np.nanmax(frames)
    added = is_hot * np.exp(random.uniform(np.log(least), np.log(most), is_hot.shape)) * (top - np.nanmedian(frames))
    hot = (frames + added).clip(None, np.iinfo(frames.dtype).max if frames.dtype.kind == "u" else None)
    return hot.astype(frames.dtype), np.broadcast_to(is_hot, frames.shape)


def hot_pixels(truth: Array, least: float, most: float) -> tuple[float, float]:
    """The share of them that lost half their excess, and the light moved elsewhere."""
    hot, is_hot = with_hot_pixels(truth, least, most)
    result = cleaned(hot)
    left, was = (abs(frames - truth.astype(np.float64))[is_hot] for frames in (result, hot))
    return float(np.mean(left < was / 2)), light_moved(truth, result, but=is_hot)


def subjects(data: Path) -> None:
    rows = []
    for path in sorted((data / "science").iterdir()):
        truth = tifffile.imread(path)
        scores = (hot_pixels(truth, *shares) for shares in ((0.5, 2), (0.05, 0.5)))
        rows.append([f"`{path.stem}`", f"{light_moved(truth, cleaned(truth)):.3%}"])
        rows[-1] += [f"{gone:.1%}, {moved:.3%}" for gone, moved in scores]
    header = ["File", "As it is", "Hot pixels of 0.5 to 2 times its range", "Of 0.05 to 0.5"]
    table("Light moved; and with hot pixels, those gone and the light moved elsewhere", header, rows)


def tracks_and_lines(frame: Array, result: Array) -> tuple[list[float], float]:
    """Of a spectrum with upright lines: the share of each track's excess that is gone, and of the rest that changed."""
    import cv2

    ground = np.median(frame, axis=0)
    count, labels = cv2.connectedComponents(cv2.dilate((frame - ground > 300).view(np.uint8), np.ones((3, 3))))
    tracks = [labels == n for n in range(1, count) if np.sum(labels == n) > 40]
    gone = [1 - float((result - ground)[track].sum() / (frame - ground)[track].sum()) for track in tracks]
    return gone, float(np.mean((result != frame)[labels == 0]))


def tracks(data: Path) -> None:
    frame = tifffile.imread(data / "real" / "gmos.tif")
    results = {"at2ff": cleaned(frame)}
    if importlib.util.find_spec("astroscrappy"):
        results["astroscrappy, its defaults"] = importlib.import_module("astroscrappy").detect_cosmics(frame)[1]
    rows = (
        [name, " and ".join(f"{share:.1%}" for share in gone), f"{(frame - result).sum():,.0f}", f"{rest:.3%}"]
        for name, result in results.items()
        for gone, rest in [tracks_and_lines(frame, result)]
    )
    header = ["Filter", "Excess gone", "Light removed", "Other samples changed"]
    table("Two cosmic-ray tracks over a spectrum", header, rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(__doc__, {"subjects": subjects, "tracks": tracks})
