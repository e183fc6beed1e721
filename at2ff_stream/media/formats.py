"""FFmpeg's pixel formats: what each holds, and where its samples lie in memory."""

import functools
import re
from dataclasses import dataclass
from typing import Any, Literal

import av
import numpy as np

from at2ff_stream.errors import At2ffError
from at2ff_stream.filter.layout import Layout


@dataclass(frozen=True)
class Place:
    """Where one component lies: its plane, and its offset and step there in samples."""

    plane: int
    offset: int = 0
    step: int = 1


_INTERLEAVED = {
    "yuyv422": (Place(0, 0, 2), Place(0, 1, 4), Place(0, 3, 4)),
    "yvyu422": (Place(0, 0, 2), Place(0, 3, 4), Place(0, 1, 4)),
    "uyvy422": (Place(0, 1, 2), Place(0, 0, 4), Place(0, 2, 4)),
    **dict.fromkeys(("nv12", "nv16", "nv24"), (Place(0), Place(1, 0, 2), Place(1, 1, 2))),
    **dict.fromkeys(("nv21", "nv42"), (Place(0), Place(1, 1, 2), Place(1, 0, 2))),
    **dict.fromkeys(("ya8", "ya16le", "ya16be"), (Place(0, 0, 2), Place(0, 1, 2))),
}


@dataclass(frozen=True)
class PixelFormat:
    name: str
    model: Literal["grey", "yuv", "rgb"]
    bits: int
    floating: bool
    alpha: bool
    shrink: tuple[int, int]  # how many pixels, across and down, share a chroma sample
    dtype: np.dtype[Any]
    # Of Y, U, V or R, G, B, then alpha. Empty where samples are not whole bytes or words.
    places: tuple[Place, ...]

    @property
    def content(self) -> tuple[object, ...]:
        """Formats with equal content differ only in how they arrange it."""
        return self.model, self.bits, self.floating, self.alpha, self.shrink

    @property
    def is_mosaic(self) -> bool:
        return self.name.startswith("bayer_")

    def shapes(self, width: int, height: int) -> list[tuple[int, int]]:
        chroma = -(-height // self.shrink[1]), -(-width // self.shrink[0])
        return [chroma if self.model == "yuv" and i in (1, 2) else (height, width) for i in range(len(self.places))]

    def layout(self, limited: bool, interlaced: bool = False) -> Layout:
        colours = 1 if self.model == "grey" else 3
        levels: list[tuple[float, float]] = [(0, 1 if self.floating else 2**self.bits - 1)] * colours
        if limited and self.model != "rgb" and not self.floating:
            unit = 2 ** (self.bits - 8)
            levels = [(16 * unit, top * unit) for top in (235, 240, 240)[:colours]]
        return Layout(self.model, tuple(levels), interlaced, self.is_mosaic)

    def require_video(self) -> None:
        if not self.places:
            raise At2ffError(f"no video format holds {self.name} samples. Write to .tif or .npy instead.")

    def workable(self) -> str:
        """The nearest format whose samples can be filtered where they lie, and that loses nothing."""
        depth = "f32le" if self.floating else f"{self.bits}le" if self.bits > 8 else ""
        if self.model == "grey":
            return f"gray{depth}"
        if self.model == "rgb":
            return f"gbr{'a' * self.alpha}p{depth}" if depth else "rgba" if self.alpha else "rgb24"
        chroma = {(1, 1): "444", (2, 1): "422", (2, 2): "420", (4, 1): "411"}.get(self.shrink, "444")
        return f"yuv{'a' * self.alpha}{chroma}p{depth}"


@functools.cache
def pixel_format(name: str) -> PixelFormat:
    """Raises ValueError for a name that FFmpeg does not know."""
    described = av.VideoFormat(name, 64, 64)
    name, parts = described.name, described.components
    if not parts:
        raise ValueError(f"{name} frames live on a device")
    model: Literal["grey", "yuv", "rgb"] = "rgb" if described.is_rgb else "yuv" if len(parts) > 2 else "grey"
    bits, alpha = max(part.bits for part in parts), len(parts) in (2, 4)
    places: tuple[Place, ...] = _INTERLEAVED.get(name, ())
    if described.has_palette or name.startswith("xyz"):
        model = "rgb"
    elif described.is_bayer:
        model, bits, places = "grey", sum(part.bits for part in parts), (Place(0),)
    elif packed := re.fullmatch(r"([rgba0]{3,4})(|24|(48|64|f32)[lb]e)", name):
        order = packed[1]
        places = tuple(Place(0, order.index(letter), len(order)) for letter in "rgba" if letter in order)
    elif len({part.plane for part in parts}) == len(parts) and bits >= 8 and not re.search("msb|f16|[yp]32", name):
        places = tuple(Place(part.plane) for part in parts)
    floating = bool(re.search("f(16|32)", name))
    dtype = np.dtype("f4" if floating else "u2" if bits > 8 else "u1")
    dtype = dtype.newbyteorder(">" if described.is_big_endian else "<")
    shrink = 64 // described.chroma_width(64), 64 // described.chroma_height(64)
    return PixelFormat(name, model, bits, floating, alpha, shrink, dtype, places)


def array_format(
    dtype: np.dtype[Any],
    model: Literal["grey", "yuv", "rgb"] = "grey",
    bands: int = 1,
    alpha: bool = False,
    bits: int | None = None,
) -> PixelFormat:
    """The format of an array's samples, whose `bands` do not count alpha. Where FFmpeg has none, it has no places."""
    names = {
        ("uint8", "grey"): ("gray", "ya8"),
        ("uint8", "rgb"): ("rgb24", "rgba"),
        ("uint8", "yuv"): ("yuvj444p", "yuva444p"),
        ("uint16", "grey"): (f"gray{bits}le" if bits in (9, 10, 12, 14) else "gray16le", "ya16le"),
        ("uint16", "rgb"): (f"gbrp{bits}le", f"gbrap{bits}le") if bits in (10, 12, 14) else ("rgb48le", "rgba64le"),
        ("float32", "grey"): ("grayf32le", None),
        ("float32", "rgb"): ("gbrpf32le", "gbrapf32le"),
    }
    has_bands = model == "grey" and bands > 1
    if not has_bands and (name := names.get((dtype.name, model), (None, None))[alpha]):
        return pixel_format(name)
    name = f"{bands} bands of {dtype.name}" if has_bands else dtype.name
    return PixelFormat(name, model, 8 * dtype.itemsize, dtype.kind == "f", alpha, (1, 1), dtype, ())
