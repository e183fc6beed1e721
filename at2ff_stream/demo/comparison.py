"""Damages a clip in three ways, and writes each beside a median filter's result and ours."""

import collections
import contextlib
import io
import itertools
import math
import statistics
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFilter, ImageFont

from at2ff_stream.demo.damage import at_night, camera_noise, salt_and_pepper, wear_and_tear
from at2ff_stream.demo.scene import FRAMES, scene
from at2ff_stream.filter.denoiser import Denoiser
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Cleaned
from at2ff_stream.media.sinks.choosing import open_sink
from at2ff_stream.media.sources.base import Origin
from at2ff_stream.media.sources.choosing import open_source
from at2ff_stream.notices import Notices, SilentNotices
from at2ff_stream.outputs import cannot_write, check_output, write_whole
from at2ff_stream.settings.fields import Settings

_LARGEST_SIDE, _CAPTION, _ZOOM = 640, 30, 3
_Change = Callable[[NDArray[Any]], NDArray[Any]]


@dataclass(frozen=True)
class Comparison:
    video: Path
    still: Path
    psnr: dict[str, dict[str, float]]  # for each kind of damage, of each panel


class _Row:
    """One kind of damage: the input, a median filter's result and ours, side by side."""

    def __init__(self, label: str, damage: _Change, settings: Settings, lighting: _Change = np.asarray) -> None:
        """`lighting` changes the scene itself, before it is damaged."""
        self._lighting = lighting
        self._label, self._damage, self._denoiser = label, damage, Denoiser(settings)
        self._errors: dict[str, list[float]] = collections.defaultdict(list)
        self._panels: dict[str, NDArray[Any]] = {}

    @property
    def psnr(self) -> dict[str, float]:
        return {
            name: 10 * math.log10(255**2 / max(statistics.mean(errors), 1e-6)) for name, errors in self._errors.items()
        }

    def __call__(self, truth: NDArray[Any]) -> NDArray[Any]:
        truth = self._lighting(truth)
        noisy = self._damage(truth)
        median = np.asarray(Image.fromarray(noisy).filter(ImageFilter.MedianFilter(3)))
        self._panels = {"noisy input": noisy, "median 3x3": median, "at2ff": self._denoiser(noisy)}
        for name, panel in self._panels.items():
            self._errors[name].append(float(np.mean((panel.astype(np.float32) - truth) ** 2)))
        captions = (
            f"{self._label if panel is noisy else name}   {self.psnr[name]:.1f} dB"
            for name, panel in self._panels.items()
        )
        return np.hstack(list(map(_captioned, self._panels.values(), captions)))

    def enlarged(self) -> NDArray[Any]:
        return np.hstack([_enlarged(panel) for panel in self._panels.values()])


def compare(
    clip: str | None, folder: Path, density: float, settings: Settings, progress: Callable[[int, int], None]
) -> Comparison:
    truths, files = _read(clip, settings) if clip else (scene(), [])
    random, photons = np.random.default_rng(0), np.random.default_rng(1)
    for_the_night = settings if settings.is_noise_reduction_named else settings.replace(noise_reduction="medium")
    rows = {
        "a camera's noise at night": _Row(
            "a camera at night", lambda truth: camera_noise(truth, photons), for_the_night, at_night
        ),
        f"{density:.1%} of samples damaged": _Row(
            f"{density * 100:g}% salt and pepper", lambda truth: salt_and_pepper(truth, density, random), settings
        ),
        "hot pixels, dust and sparkles": _Row(
            "hot pixels, dust, sparkles", lambda truth: wear_and_tear(truth, random, sparkles=0.00008), settings
        ),
    }
    video, still = folder / "before-after.mp4", folder / "before-after.png"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(folder, error) from error
    check_output(still, settings.overwrite, files)
    origin = Origin("demo")
    origin.files = files
    sink = open_sink(video, origin, Settings(overwrite=settings.overwrite, pixel_format="yuv420p"), SilentNotices())
    with contextlib.ExitStack() as on_failure:
        on_failure.callback(sink.abandon)
        for index, truth in enumerate(truths):
            strips = [row(truth) for row in rows.values()]
            picture = Picture.from_array(np.vstack(strips))
            picture.pts = index
            sink.write(Cleaned(picture, picture, index))
            progress(index + 1, FRAMES)
        sink.finish(whole=True)
        on_failure.pop_all()
    png = io.BytesIO()
    parts = [part for row, strip in zip(rows.values(), strips, strict=True) for part in (strip, row.enlarged())]
    Image.fromarray(np.vstack(parts)).save(png, "PNG")
    write_whole(still, png.getvalue(), settings.overwrite)
    return Comparison(video, still, {name: row.psnr for name, row in rows.items()})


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
    crop = panel[height // 8 :, width * 3 // 8 :][: height // 5 + 1, : width // _ZOOM + 1]
    return crop.repeat(_ZOOM, axis=0).repeat(_ZOOM, axis=1)[:, :width]
