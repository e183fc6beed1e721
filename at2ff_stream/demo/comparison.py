"""Damages a clip, cleans it both ways, and writes the three side by side."""

import contextlib
import io
import itertools
import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFilter, ImageFont

from at2ff_stream.demo.scene import FRAMES, scene
from at2ff_stream.filter.denoiser import Denoiser
from at2ff_stream.filter.settings import Settings
from at2ff_stream.media.endpoints import open_sink, open_source
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sink import Cleaned
from at2ff_stream.media.source import Origin
from at2ff_stream.notices import Notices, Unsaid
from at2ff_stream.outputs import cannot_write, check_output, write_whole

_LARGEST_SIDE, _CAPTION, _ZOOM = 640, 30, 3


@dataclass(frozen=True)
class Comparison:
    video: Path
    still: Path
    psnr: dict[str, float]


def salt_and_pepper(image: NDArray[Any], density: float, random: np.random.Generator) -> NDArray[Any]:
    draw, noisy = random.random(image.shape), image.copy()
    noisy[draw < density] = np.iinfo(image.dtype).max
    noisy[draw < density / 2] = 0
    return noisy


def compare(
    clip: str | None, folder: Path, density: float, settings: Settings, progress: Callable[[int, int], None]
) -> Comparison:
    truths, files = _read(clip, settings) if clip else (scene(), [])
    denoiser, random = Denoiser(settings), np.random.default_rng(0)
    video, still = folder / "before-after.mp4", folder / "before-after.png"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(folder, error) from error
    check_output(still, settings.overwrite, files)
    origin = Origin("demo")
    origin.files = files
    sink = open_sink(video, origin, Settings(overwrite=settings.overwrite, pixel_format="yuv420p"), Unsaid())
    errors: dict[str, float] = {}
    with contextlib.ExitStack() as on_failure:
        on_failure.callback(sink.abandon)
        for index, truth in enumerate(truths):
            noisy = salt_and_pepper(truth, density, random)
            median = np.asarray(Image.fromarray(noisy).filter(ImageFilter.MedianFilter(3)))
            panels = {"noisy input": noisy, "median 3x3": median, "at2ff": denoiser(noisy)}
            for name, panel in panels.items():
                errors[name] = errors.get(name, 0.0) + float(np.mean((panel.astype(np.float32) - truth) ** 2))
            psnr = {name: 10 * math.log10(255**2 * (index + 1) / max(error, 1e-6)) for name, error in errors.items()}
            row = np.hstack([_captioned(panel, f"{name}   {psnr[name]:.1f} dB") for name, panel in panels.items()])
            picture = Picture.from_array(row)
            picture.pts = index
            sink.write(Cleaned(picture, picture, index))
            progress(index + 1, FRAMES)
        sink.finish(whole=True)
        on_failure.pop_all()
    png = io.BytesIO()
    Image.fromarray(np.vstack([row, np.hstack([_enlarged(panel) for panel in panels.values()])])).save(png, "PNG")
    write_whole(still, png.getvalue(), settings.overwrite)
    return Comparison(video, still, psnr)


def _read(clip: str, settings: Settings) -> tuple[Iterable[NDArray[Any]], list[Path]]:
    with contextlib.closing(open_source(clip, settings, Notices())) as source:
        pictures = (item for item in source.read(threading.Event()) if isinstance(item, Picture))
        images, size = [], None
        for picture in itertools.islice(pictures, FRAMES):
            shrink = max(1.0, max(picture.width, picture.height) / _LARGEST_SIDE)
            size = size or (max(2, int(picture.width / shrink) & ~1), max(2, int(picture.height / shrink) & ~1))
            images.append(picture.to_rgb(size))
        pictures.close()
        return images, source.files


def _captioned(panel: NDArray[Any], text: str) -> NDArray[Any]:
    strip = Image.new("RGB", (panel.shape[1], _CAPTION), (24, 24, 28))
    ImageDraw.Draw(strip).text((10, 5), text, (240, 240, 240), ImageFont.load_default(17))
    return np.vstack([np.asarray(strip), panel])


def _enlarged(panel: NDArray[Any]) -> NDArray[Any]:
    height, width = panel.shape[:2]
    crop = panel[height // 4 :, width * 3 // 8 :][: height // 5 + 1, : width // _ZOOM + 1]
    return crop.repeat(_ZOOM, axis=0).repeat(_ZOOM, axis=1)[:, :width]
