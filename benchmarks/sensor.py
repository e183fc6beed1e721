"""Sensor data: real radiographs, and calibration."""

import functools
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import tifffile
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from at2ff_stream import At2ffError, calibrate, denoise
from benchmarks import rivals
from benchmarks.common import Array, luma, main
from benchmarks.quality import CLIPS
from benchmarks.speed import footage
from benchmarks.tables import table


def thresholded_median(frame: Array, threshold: float) -> Array:
    median = rivals.median(3)(frame)
    return np.where(np.abs(frame.astype(np.float32) - median) > threshold, median, frame)


def judge(frame: Array, result: Array) -> tuple[float, float, float]:
    """The share of spikes gone, the share of samples changed, and the edge's slope as a share of what it was."""
    import cv2

    median = rivals.median(3)(frame).astype(np.float32)
    spikes = frame - median > 2000
    slope = np.hypot(*np.gradient(cv2.GaussianBlur(median, (5, 5), 0)))
    edge = (slope > 0.5 * slope.max()) & ~cv2.dilate(spikes.view(np.uint8), np.ones((3, 3))).view(bool)
    before, after = (np.hypot(*np.gradient(plane.astype(np.float32)))[edge].mean() for plane in (frame, result))
    return float(np.mean((result - median)[spikes] <= 2000)), float(np.mean(result != frame)), float(after / before)


def spots_gone(frame: Array, result: Array) -> float:
    """A spot is a peak 2000 above the 7x7 median. It is gone, halo included, when nothing beside it is 1000 above."""
    import cv2

    ground = np.median(sliding_window_view(np.pad(frame, 3, "reflect"), (7, 7)), axis=(2, 3))
    was, left = (cv2.dilate(plane - ground, np.ones((3, 3))) for plane in (frame, result))
    return float(np.mean(left[(was > 2000) & (was == frame - ground)] < 1000))


def with_outliers(frames: Sequence[Array]) -> tuple[list[Array], list[Array]]:
    """Footage as a 16-bit sensor would give it, then with 0.5% of samples at any value."""
    random = np.random.default_rng(0)
    good = [(2000 + 40.0 * frame + random.normal(0, 20, frame.shape)).astype(np.uint16) for frame in frames]
    return good, [
        np.where(random.random(f.shape) < 0.005, random.integers(0, 65536, f.shape, np.uint16), f) for f in good
    ]


def with_stuck_pixels(frames: Sequence[Array]) -> tuple[Array, Array]:
    """200 pixels stuck at black, at white or anywhere between; and where they are."""
    random, clip = np.random.default_rng(0), np.array(frames)
    planted = np.zeros(clip.shape[1:], bool)
    planted.flat[random.choice(planted.size, 200, replace=False)] = True
    clip[:, planted] = random.integers(-128, 384, 200).clip(0, 255)
    return clip, planted


def found_and_false(marked: Array, planted: Array) -> tuple[int, int]:
    return int(np.sum(marked & planted)), int(np.sum(marked & ~planted))


def quality(data: Path) -> None:
    cleaners: dict[str, Callable[[Array], Array]] = {
        "at2ff, no flags": denoise,
        "at2ff, `scientific`": functools.partial(denoise, config="scientific"),
    }
    for limit in 500, 2000:
        cleaners[f"3x3 median where {limit} off"] = functools.partial(thresholded_median, threshold=limit)
    radiographs = [tifffile.imread(path) for path in sorted((data / "neutron").glob("edge*"))]
    (good,), (damaged,) = with_outliers(footage(data)[:1])
    rows = []
    for name, cleaner in cleaners.items():
        gone, changed, sharpness = np.mean([judge(frame, cleaner(frame)) for frame in radiographs], axis=0)
        spots, result = np.mean([spots_gone(frame, cleaner(frame)) for frame in radiographs]), cleaner(damaged)
        error, harmed = np.sqrt(np.mean((result - good.astype(float)) ** 2)), np.mean((result != good)[damaged == good])
        rows.append(
            [name, f"{gone:.1%}", f"{spots:.1%}", f"{changed:.2%}", f"{sharpness:.1%}", f"{error:.1f}", f"{harmed:.3%}"]
        )
    header = [
        "Filter",
        "Spikes gone",
        "Spots gone",
        "Changed",
        "Edge slope kept",
        "Street: RMS error",
        "Street: good samples changed",
    ]
    table("Neutron radiographs, and 16-bit street footage with 0.5% outliers", header, rows)


def calibration(data: Path) -> None:
    rows: list[list[object]] = []
    for name, (file, start) in (CLIPS | {"street": ("street_1080p.264", 0)}).items():
        clip, planted = with_stuck_pixels(luma(data / "video" / file, 100, start))
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder, "clip.npy"), clip)
            try:
                calibrate(Path(folder, "clip.npy"), Path(folder, "map.png"))
                rows.append(
                    [name, len(clip), *found_and_false(np.asarray(Image.open(Path(folder, "map.png"))) > 0, planted)]
                )
            except At2ffError:
                rows.append([name, len(clip), "cannot tell", ""])
    table("`calibrate` with 200 stuck pixels planted", ["Clip", "Frames", "Found", "False"], rows)


if __name__ == "__main__":
    main(__doc__, {"quality": quality, "calibration": calibration})
