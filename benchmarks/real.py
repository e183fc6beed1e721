"""Real damage, which has no clean original, and clean material that looks like damage."""

import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image

from at2ff_stream import clean, frames
from benchmarks import damage
from benchmarks.common import Array, main
from benchmarks.quality import CLIPS
from benchmarks.tables import table

PRESETS = ("fast", "balanced", "best")
# The contrast from which a point counts as a speck, and the part that is scored.
PICTURES = {
    "nikon.jpg": (30, np.s_[1200:2500, 1200:2600]),
    "mars.jpg": (30, np.s_[:, :]),
    "apt.png": (50, np.s_[:, :]),
    "webcam.png": (50, np.s_[:, :]),
}


def score(before: Array, after: Array, contrast: int) -> tuple[int, int, float]:
    """Takes two HxWx3 uint8 pictures. Returns the specks gone, the specks found, and the harm. It is rough.

    A speck is a point that stands `contrast` off the 9x9 median, in some colour, with calm surroundings. It is gone
    when under half of that is left. Harm is the share of the samples far from any such point that moved by over 4.
    """
    ground = cv2.medianBlur(before, 9)
    was, left = (cv2.absdiff(picture, ground).max(axis=2) for picture in (before, after))
    calm = cv2.medianBlur(was, 13) * 10.0 < was
    specks = (was >= contrast) & (was == cv2.dilate(was, np.ones((9, 9)))) & calm
    gone = specks & (cv2.dilate(left, np.ones((3, 3))) < was / 2)
    far = cv2.dilate((was >= contrast / 2).view(np.uint8), np.ones((5, 5))) == 0
    return int(gone.sum()), int(specks.sum()), float(np.mean(cv2.absdiff(before, after)[far] > 4))


def in_colour(path: Path, **options: Any) -> list[Array]:
    arrays = [frame.to_ndarray() for frame in frames(path, **options)]
    return [np.dstack([array] * 3) if array.ndim == 2 else array for array in arrays]


def scores(data: Path, name: str) -> tuple[tuple[int, int, float], ...]:
    """Ours and a 3x3 median's. A clip's frames are scored as one tall picture."""
    contrast, part = PICTURES.get(name, (20, np.s_[:, :]))
    before, after = (
        np.vstack(in_colour(data / "real" / name, detect=detect))[part].copy() for detect in ("off", "auto")
    )
    return score(before, after, contrast), score(before, cv2.medianBlur(before, 3), contrast)


def specks(data: Path) -> None:
    rows = (
        [name, ours[1], *(f"{gone}, {harm:.2%}" for gone, _, harm in (ours, median))]
        for name in (*PICTURES, "film.mkv", "thermal.avi")
        for ours, median in [scores(data, name)]
    )
    table("Real damage: specks gone, and harm", ["File", "Specks", "at2ff", "3x3 median"], rows)


def changed(path: Path, **options: Any) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return clean(path, Path(folder, "out.raw"), **options).repaired_share


def panned(picture: Path, folder: Path) -> Path:
    """Twelve frames of H.264, moving by a fraction over two pixels each."""
    image = np.asarray(Image.open(picture).convert("RGB"))
    size = (image.shape[1] - 32) // 2 * 2, (image.shape[0] - 16) // 2 * 2
    moves = (np.array([[1, 0, -2.3 * n], [0, 1, -0.7 * n]]) for n in range(12))
    return damage.write(
        np.stack([cv2.warpAffine(image, m, size, flags=cv2.INTER_CUBIC) for m in moves]), folder / f"{picture.stem}.mp4"
    )


def clean_material(data: Path, folder: Path) -> Iterator[tuple[str, list[Path]]]:
    screens = [data / "clean" / "dialog.png", data / "clean" / "screen.mp4"]
    photographs = sorted({*(data / "clean").iterdir(), *(data / "set12").iterdir()} - set(screens))
    yield "Photographs", photographs
    yield "The same, panned and encoded", [panned(path, folder) for path in photographs]
    yield "Screens", screens
    yield "Clips", [data / "video" / name for name in (*(file for file, _ in CLIPS.values()), "street_1080p.264")]


def harm(data: Path) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, paths in clean_material(data, Path(folder)):
            shares = np.array([max(changed(path, preset=preset) for preset in PRESETS) for path in paths])
            worst = f"{shares.max():.4%}" + f" (`{paths[shares.argmax()].stem}`)" * bool(shares.any())
            rows.append([name, len(paths), int(np.sum(shares == 0)), int(np.sum(shares < 0.00005)), worst])
    table(
        "Samples changed in clean material, by the worst preset but `paper`",
        ["", "Files", "Untouched", "Under 0.005%", "Most"],
        rows,
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # that raw files hold no tags
    main(__doc__, {"specks": specks, "harm": harm})
