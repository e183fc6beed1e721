"""Footage that tempts a filter to do harm, and the measures of that harm. The tests use these too."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import av
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from at2ff_stream import Denoiser, frames
from benchmarks.common import Array, noisy, psnr
from benchmarks.rivals import encoded


def cleaned(clip: Sequence[Array], **options: Any) -> list[Array]:
    denoiser = Denoiser(**options)
    return [denoiser(frame) for frame in clip]


def dressed(frame: Array) -> Array:
    """With blown highlights, black bars, a logo, and captions with and without smoothing."""
    height, width = frame.shape
    image = Image.fromarray(np.minimum(frame * 1.3, 255).astype(np.uint8))
    pen = ImageDraw.Draw(image)
    pen.rectangle((0, 0, width, height // 8), 0)
    pen.rectangle((0, height - height // 8, width, height), 0)
    pen.ellipse((width - 50, height // 6, width - 14, height // 6 + 36), 255, 0, 2)
    pen.text(
        (10, height * 3 // 4 - 10),
        "It is a fine night, isn't it?",
        255,
        ImageFont.load_default(16),
        stroke_width=1,
        stroke_fill=0,
    )
    pen.text((6, height - 16), "Cam 1. 20.12.2026 01:15:43 liminal, vivid.", 255, ImageFont.load_default_imagefont())
    return np.asarray(image)


def upheavals(first: Sequence[Array], second: Sequence[Array]) -> dict[str, list[Array]]:
    """Clips of ten frames in which the previous frame misleads."""
    height, width = np.minimum(first[0].shape, second[0].shape) // 2 * 2
    a, b = ([frame[:height, :width] for frame in clip] for clip in (first, second))
    flashed = [
        np.minimum(frame * 1.5 + 30, 250).astype(np.uint8) if i == 5 else frame for i, frame in enumerate(a[:10])
    ]
    return {
        "cut": [*a[:5], *b[:5]],
        "fast pan": [a[0][:, 7 * i : width - 70 + 7 * i] for i in range(10)],
        "flash": flashed,
    }


def worst_loss_to_memory(damaged: Sequence[Array], truth: Sequence[Array]) -> float:
    """The most that any frame is worse, in dB, than with temporal off."""
    pairs = zip(cleaned(damaged, temporal=False), cleaned(damaged), truth, strict=True)
    return max(psnr(without, clean) - psnr(with_, clean) for without, with_, clean in pairs)


def born_in_rgb(images: Sequence[Array], density: float) -> list[list[list[Array]]]:
    """The Y, U and V of the clean clip, of the one damaged in RGB and stored as H.264, and of ours."""

    def to_yuv(clip: Sequence[Array]) -> list[av.VideoFrame]:
        return [av.VideoFrame.from_ndarray(image, format="rgb24").reformat(format="yuv420p") for image in clip]

    def planes(clip: Sequence[av.VideoFrame]) -> list[list[Array]]:
        height, arrays = clip[0].height, [frame.to_ndarray() for frame in clip]
        chroma = [array[height:].reshape(2, height // 2, -1) for array in arrays]
        return [[array[:height] for array in arrays], *([pair[i] for pair in chroma] for i in (0, 1))]

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "noisy.mkv")
        path.write_bytes(encoded(to_yuv(noisy(images, density)), "libx264").read())
        ours = [frame.planes for frame in frames(path)]
        with av.open(str(path)) as container:
            damaged = planes(list(container.decode(video=0)))
    return [planes(to_yuv(images)), damaged, [[frame[i] for frame in ours] for i in range(3)]]
