"""What --destripe does to real sensors' stripes, to added ones and to clean footage, beside Algotom's stripe removal.

The rival needs pip's `algotom`, and is left out without it.
"""

import functools
import importlib
import importlib.util
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

from at2ff_stream import Denoiser
from benchmarks.common import Array, luma, main, psnr
from benchmarks.tables import table

Remover = Callable[[Array], Array]  # of a whole clip
_REAL = {"flat-cmos8": "columns", "thermal-columns": "both", "miniscope-rows": "rows", "lepton-possum": "columns"}
_CLIPS = "foreman_cif.264", "book.mkv", "car-detection.mp4", "street_1080p.264"
_WITH_FENCES = "kodak1", "kodak8", "kodak24", "prudential"
_FRAMES, _SMOOTHING = 10, 15
# Algotom's functions, each with some widths of its window.
_ALGOTOM = {"remove_stripe_based_sorting": (5, 11, 21), "remove_stripe_based_normalization": (2, 5, 15)}


def ours(clip: Array) -> Array:
    """As a stream, with no repairs."""
    denoiser = Denoiser(destripe=True, detect="off")
    return np.array([denoiser(frame) for frame in clip])


def _by_algotom(function: str, width: int, clip: Array) -> Array:
    """It takes one frame's columns at a time, and so is run on each frame both ways."""
    remove = getattr(importlib.import_module("algotom.prep.removal"), function)
    return np.array([remove(remove(frame.astype(np.float32), width).T.copy(), width).T for frame in clip])


def _rivals() -> list[Remover]:
    if importlib.util.find_spec("algotom") is None:
        return []
    return [functools.partial(_by_algotom, name, width) for name, widths in _ALGOTOM.items() for width in widths]


def _powers(clip: Array) -> Array:
    """Two measures of the columns' stripes, in the usual frame. Slow changes across the frame are left out.

    The first is the variance of the columns' means, to which the noise and the scene add a little. The second is the
    part of it that the upper and the lower half of the frame have in common, from which those two mostly drop out.
    """
    detail = clip - ndimage.uniform_filter1d(clip.astype(np.float64), _SMOOTHING, axis=2)
    detail = detail.clip(*2 * np.percentile(detail, (3, 97)))
    upper, lower = (half.mean(axis=1) for half in np.array_split(detail, 2, axis=1))
    return np.asarray(np.median(np.mean([((upper + lower) / 2) ** 2, upper * lower], axis=2), axis=1))


def _shares_gone(clip: Array, result: Array, direction: str) -> Array:
    """Where the halves come to oppose each other, that counts as power that is left."""
    views = {"columns": [(0, 1, 2)], "rows": [(0, 2, 1)], "both": [(0, 1, 2), (0, 2, 1)]}[direction]
    before, after = (sum(abs(_powers(one.transpose(axes))) for axes in views) for one in (clip, result))
    return np.asarray(1 - after / before)


def real(data: Path) -> None:
    rows = []
    for name, direction in _REAL.items():
        clip = np.array(luma(data / "camera" / f"{name}.mkv", 60))
        own, *others = (_shares_gone(clip, remove(clip), direction) for remove in (ours, *_rivals()))
        cells = (f"{own[n]:.0%}" + (f" ({max(one[n] for one in others):.0%})" if others else "") for n in (0, 1))
        rows.append([f"`{name}`", direction, *cells])
    header = ["Clip", "Stripes", "Of the lines' means", "Of what both halves share"]
    table("Real stripes: the power gone (and Algotom's best)", header, rows)


def with_stripes(clip: Array, deviation: float, seed: int = 0) -> Array:
    """Columns and rows alike. Three quarters of their power is fixed, and the rest is new in each frame."""
    random, striped = np.random.default_rng(seed), clip.astype(np.float64)
    for shape in (1, clip.shape[2]), (clip.shape[1], 1):
        offsets = 0.75**0.5 * random.normal(size=shape) + 0.5 * random.normal(size=(len(clip), *shape))
        striped += deviation / 2**0.5 * offsets
    return np.asarray(striped.round().clip(0, 255), np.uint8)


def _against(truth: Array, clip: Array, least: float = 0) -> str:
    """Our PSNR, and the rival's best, over `least`."""
    scores = [min(psnr(remove(clip), truth), 99) - least for remove in (ours, *_rivals())]
    return f"{scores[0]:.1f} ({max(scores[1:]):.1f})" if scores[1:] else f"{scores[0]:.1f}"


def added(data: Path) -> None:
    rows = []
    for file in _CLIPS:
        clean = np.array(luma(data / "video" / file, _FRAMES))[:, -360:, :640]
        striped = [with_stripes(clean, deviation) for deviation in (2, 4, 8)]
        gains = [_against(clean, clip, psnr(clip, clean)) for clip in striped]
        rows.append([file.partition(".")[0], *gains, _against(clean, clean)])
    header = ["Clip", "Gain at σ 2", "At σ 4", "At σ 8", "With none added, against the input"]  # noqa: RUF001
    table("Added stripes, in dB (and Algotom's best)", header, rows)


def fences(data: Path) -> None:
    rows = []
    for name in _WITH_FENCES:
        picture = np.asarray(Image.open(data / "clean" / f"{name}.png").convert("L"))
        still = np.stack([picture] * 4)
        panned = np.stack([picture[time : time - 24, 2 * time : 2 * time - 24] for time in range(8)])
        rows.append([name, _against(still, still), _against(panned, panned)])
    table("Clean fences and buildings: dB against the input (and Algotom's best)", ["Picture", "Still", "Panned"], rows)


if __name__ == "__main__":
    main(__doc__, {"real": real, "added": added, "fences": fences})
