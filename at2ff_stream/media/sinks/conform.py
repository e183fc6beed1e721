"""Making frames fit an encoder, which would otherwise rescale and convert them without a word."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter
from numpy.typing import NDArray

from at2ff_stream.media.formats import PixelFormat
from at2ff_stream.media.picture import EXACTLY, UNSPECIFIED, Picture
from at2ff_stream.notices import Notices

_RGB_MATRIX, _BT709, _BT601 = 0, 1, 6
_BT601_PAL = 5  # the same matrix, under the number that PAL video uses
_LIKE_BT601 = (UNSPECIFIED, _BT601_PAL, _BT601)
_LIKE_BT709_TRANSFER = (UNSPECIFIED, 1, 6, 14, 15)
_SHAPE_TOLERANCE = 0.03  # a broadcast's 704 and 720 columns fill the same screen


@dataclass(frozen=True)
class Colours:
    """What an output's YUV has to be, since it cannot say otherwise."""

    limited: bool | None = None
    is_bt601: bool = False


class Conformer:
    """Converts pictures to one pixel format, at the size, range and matrix of the first where the output allows."""

    def __init__(self, first: Picture, form: PixelFormat, notices: Notices, colours: Colours) -> None:
        self._size, self._format, self._notices = (first.width, first.height), form, notices
        self._first_format = first.format
        self._first_colours = _colours_of(first)
        self._shape = _shape_of(first)
        self._reformatter = VideoReformatter()
        from_rgb = first.format.model == "rgb" and form.model == "yuv"
        limited = (first.limited or from_rgb) if colours.limited is None else colours.limited
        self._range = ColorRange.MPEG if limited and form.model != "rgb" else ColorRange.JPEG
        if form.model == "rgb":
            self._matrix = _RGB_MATRIX
        elif colours.is_bt601 and (from_rgb or first.matrix not in _LIKE_BT601):
            self._matrix = _BT601
        elif from_rgb:
            self._matrix = _BT709
        else:
            self._matrix = UNSPECIFIED if first.matrix == _RGB_MATRIX else first.matrix

    def tag(self, context: av.VideoCodecContext, first: Picture) -> None:
        frame = first.to_video()
        untagged = frame.color_range == ColorRange.UNSPECIFIED and first.format.model == self._format.model
        context.color_range = ColorRange.UNSPECIFIED if untagged and "yuvj" not in self._format.name else self._range
        context.colorspace = self._matrix
        context.color_primaries, context.color_trc = frame.color_primaries, frame.color_trc

    def __call__(self, picture: Picture) -> av.VideoFrame:
        self._tell_of_changes(picture)
        if (picture.width, picture.height) != self._size and self._has_another_shape(picture):
            picture = _between_bars(picture, self._shape)
        frame, (width, height) = picture.to_video(), self._size
        own = ColorRange.MPEG if picture.limited else ColorRange.JPEG
        other_matrix = picture.format.model == "yuv" and self._matrix == _BT601 and picture.matrix not in _LIKE_BT601
        is_alike = (picture.width, picture.height) == self._size and frame.format.name == self._format.name
        if is_alike and own == self._range and not other_matrix:
            return frame
        if self._format.name == "pal8":
            return _with_own_palette(picture.to_rgb(self._size, alpha=True))
        to_yuv = (picture.format.model == "rgb" or other_matrix) and self._format.model == "yuv"
        frame = self._reformatter.reformat(
            frame,
            width,
            height,
            self._format.name,
            src_color_range=own,
            dst_color_range=self._range,
            dst_colorspace=(Colorspace.ITU709 if self._matrix == _BT709 else Colorspace.ITU601) if to_yuv else None,
            interpolation=EXACTLY,
            threads=1,
        )
        frame.colorspace = self._matrix
        return frame

    def _has_another_shape(self, picture: Picture) -> bool:
        return abs(_shape_of(picture) / self._shape - 1) > _SHAPE_TOLERANCE

    def _tell_of_changes(self, picture: Picture) -> None:
        size, first_size = f"{picture.width}x{picture.height}", "x".join(map(str, self._size))
        if size != first_size:
            bars = ", with black bars to keep their shape" * self._has_another_shape(picture)
            self._notices.note(
                f"The picture's size changes to {size}. Such frames are cleaned at their own size, then scaled to the "
                f"first size, {first_size}{bars}."
            )
        elif self._has_another_shape(picture):
            self._notices.warn(
                "The shape of the pixels changes, but the output has only the first one's, so such frames will look "
                "stretched. Clean each part apart, with --start and --duration."
            )
        if picture.format.content != self._first_format.content:
            self._notices.warn(
                f"The pixel format changes to {picture.format.name}. Such frames are stored as {self._format.name}."
            )
        colours = _colours_of(picture)
        if changed := [name for name, first in self._first_colours.items() if colours.get(name, first) != first]:
            self._notices.warn(
                f"The source's colour tags change midway ({', '.join(changed)}), but the output has only the first "
                "ones, so later colours will look wrong. Clean each part apart, with --start and --duration."
            )


def _shape_of(picture: Picture) -> Fraction:
    """Its width over its height, as it is shown."""
    return Fraction(picture.width, picture.height) * (picture.pixel_aspect or 1)


def _colours_of(picture: Picture) -> dict[str, int]:
    """The tags that it states. Those that mean the same have one number."""
    if picture.video is None or picture.format.model != "yuv":
        return {}
    transfer = picture.video.color_trc
    tags = {
        "matrix": _BT601 if picture.matrix == _BT601_PAL else picture.matrix,
        "primaries": picture.video.color_primaries,
        "transfer": _BT709 if transfer in _LIKE_BT709_TRANSFER else transfer,
    }
    return {name: value for name, value in tags.items() if value != UNSPECIFIED}


def _between_bars(picture: Picture, shape: Fraction) -> Picture:
    """The picture in the middle of a black one that is shown in that shape."""
    widening = shape / _shape_of(picture)
    across, down = picture.format.shrink
    left = max(round(picture.width * (widening - 1) / 2 / across), 0) * across
    top = max(round(picture.height * (1 / widening - 1) / 2 / down), 0) * down
    inner = Picture.from_video(picture.to_video())
    black = av.VideoFrame.from_ndarray(np.zeros((picture.height + 2 * top, picture.width + 2 * left, 3), np.uint8))
    own_range = ColorRange.MPEG if picture.limited else ColorRange.JPEG
    whole = Picture.from_video(black.reformat(format=inner.format.name, dst_color_range=own_range))
    for plane, content in zip(whole.planes, inner.planes, strict=True):
        y, x = ((outer - size) // 2 for outer, size in zip(plane.shape, content.shape, strict=True))
        plane[y : y + content.shape[0], x : x + content.shape[1]] = content
    whole.matrix = whole.to_video().colorspace = picture.matrix
    return whole


def _with_own_palette(rgba: NDArray[Any]) -> av.VideoFrame:
    """FFmpeg's own conversion dithers to a fixed palette, which would put noise back."""
    from PIL import Image

    clear = rgba[:, :, 3] < 128
    rgb = np.where(clear[:, :, None], rgba[np.unravel_index(clear.argmin(), clear.shape)][:3], rgba[:, :, :3])
    image = Image.fromarray(rgb).quantize(256 - bool(clear.any()))
    colours = np.reshape(image.getpalette() or [], (-1, 3))
    palette = np.full((256, 4), 255, np.uint8)
    palette[: len(colours), 1:] = colours
    if clear.any():
        palette[255] = 0
    return av.VideoFrame.from_ndarray((np.where(clear, np.uint8(255), np.asarray(image)), palette), format="pal8")  # type: ignore[arg-type]
