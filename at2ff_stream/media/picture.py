"""A frame on its way through the pipeline: its planes as arrays, over FFmpeg's memory if it has any."""

import copy
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.video.reformatter import ColorRange, Interpolation
from numpy.typing import NDArray

from at2ff_stream.errors import At2ffError
from at2ff_stream.filter.layout import Layout, full_range
from at2ff_stream.media.formats import PixelFormat, array_format, pixel_format
from at2ff_stream.media.side_data import side_data
from at2ff_stream.media.tags import Tags

LARGEST_SIDE = 16384
EXACTLY = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT  # or levels are off by 2
UNSPECIFIED = 2  # FFmpeg's value for an untagged matrix, transfer or set of primaries
# Side data that tells how a frame was encoded, and says nothing of a frame encoded anew.
_OF_THE_ENCODING = {
    *("PANSCAN", "GOP_TIMECODE", "SEI_UNREGISTERED", "MOTION_VECTORS", "VIDEO_ENC_PARAMS", "FILM_GRAIN_PARAMS"),
    *("REGIONS_OF_INTEREST", "VIDEO_HINT"),
}
_ORIENTATIONS = {
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}


def check_size(name: str, width: int, height: int) -> None:
    if max(width, height) > LARGEST_SIDE:
        raise At2ffError(f"{name} has frames of {width}x{height}, and the limit is {LARGEST_SIDE} on each side.")


@dataclass
class Picture:
    planes: list[NDArray[Any]]
    format: PixelFormat
    layout: Layout
    limited: bool = False  # whether black and white are at 16 and 235, as in most video
    matrix: int = UNSPECIFIED
    pts: int = 0
    time_base: Fraction = Fraction(1, 25)
    arrived: float = 0.0  # when it was decoded, or was due, on the monotonic clock
    duration: int | None = None  # in `time_base`, where the source says
    pixel_aspect: Fraction | None = None  # a pixel's width over its height, where the source says
    channel: int = 0  # tells films apart whose frames take turns
    connection: int = 0  # changes where a picture does not follow from its channel's last: a reconnection, a slice
    is_torn: bool = False  # the decoder had to make up a part of it
    file: Path | None = None  # if it has one of its own, or is one of a file's stack
    number: int | None = None  # that its file has in a sequence
    is_context: bool = False  # outside the excerpt, and read only for the sake of the pictures in it
    tags: Tags = Tags()  # noqa: RUF009 (it is frozen)
    video: av.VideoFrame | None = None  # the frame that `planes` are views of

    @classmethod
    def from_video(cls, frame: av.VideoFrame) -> "Picture":
        """Takes a decoded frame over, with its tags and side data."""
        is_torn = frame.is_corrupt
        frame = _named_by_its_range(frame)
        form = pixel_format(frame.format.name)
        limited = _is_limited(frame, form)
        if not form.places:
            has_alpha = frame.format.has_palette and min(bytes(frame.planes[1])[3::4]) < 255
            form = pixel_format("rgba" if has_alpha and _uses_alpha(frame) else form.workable())
            keep = ColorRange.MPEG if limited else ColorRange.JPEG
            frame = frame.reformat(format=form.name, src_color_range=keep, dst_color_range=keep)
        frame.make_writable()  # the decoder may still predict from the memory it gave out
        layout = form.layout(limited, bool(frame.interlaced_frame))
        return cls(_views(frame, form), form, layout, limited, frame.colorspace, is_torn=is_torn, video=frame)

    @classmethod
    def from_array(cls, image: NDArray[Any]) -> "Picture":
        """HxW grey, or HxWx3 RGB, or HxWx4 with alpha; the planes are views of it."""
        planes = [image] if image.ndim == 2 else [image[:, :, i] for i in range(image.shape[2])]
        form = array_format(image.dtype, "rgb" if len(planes) > 1 else "grey", min(len(planes), 3), len(planes) == 4)
        layout = Layout(form.model, (full_range(image.dtype),) * min(len(planes), 3))
        return cls(planes, form, layout)

    @property
    def width(self) -> int:
        return int(self.planes[0].shape[1])

    @property
    def height(self) -> int:
        return int(self.planes[0].shape[0])

    @property
    def time(self) -> float:
        return float(self.pts * self.time_base)

    @functools.cached_property
    def side_data(self) -> dict[str, bytes]:
        return side_data(self.video) if self.video else {}

    @property
    def display_matrix(self) -> list[int] | None:
        if data := self.side_data.get("DISPLAYMATRIX"):
            return list(np.frombuffer(data, np.int32).tolist())
        for (a, b, c, d), orientation in _ORIENTATIONS.items():
            if orientation == self.tags.orientation:
                return [a << 16, b << 16, 0, c << 16, d << 16, 0, 0, 0, 1 << 30]
        return None

    @property
    def orientation(self) -> int:
        """The display matrix as EXIF numbers it; 1 is upright."""
        a, b, _, c, d, *_ = np.sign(self.display_matrix or [1, 0, 0, 0, 1]).tolist()
        return _ORIENTATIONS.get((a, b, c, d), 1)

    def is_like(self, other: "Picture") -> bool:
        """Whether it is of the same film as the other, with its planes laid out alike."""
        mine, theirs = (
            (one.channel, one.connection, one.format, one.layout, one.width, one.height) for one in (self, other)
        )
        return mine == theirs

    def samples(self) -> list[NDArray[Any]]:
        """The planes in the source's own sample type."""
        return self.planes

    def extras(self) -> set[str]:
        """The names of all that it carries beside its samples, and that an output might lose."""
        turned = self.display_matrix not in (None, [1 << 16, 0, 0, 0, 1 << 16, 0, 0, 0, 1 << 30])
        flat = self.side_data.get("STEREO3D", b"")[:4] == bytes(4)
        names = {*self.side_data} - _OF_THE_ENCODING - {"DISPLAYMATRIX", "EXIF"} - ({"STEREO3D"} if flat else set())
        return names | self.tags.names() | ({"DISPLAYMATRIX"} if turned else set())

    def for_display(self) -> "Picture":
        """With whatever its samples mean made plain, for formats that hold only grey, RGB or YUV."""
        return self

    def copy(self) -> "Picture":
        fields: dict[str, Any] = {name: getattr(self, name) for name in Picture.__dataclass_fields__}
        fields.update(planes=[plane.copy() for plane in self.planes], video=None)
        return Picture(**fields)

    def with_planes(self, planes: Sequence[NDArray[Any]]) -> "Picture":
        """Alike in all else, its class too."""
        other = copy.copy(self)
        other.planes, other.video = list(planes), None
        return other

    def original_and_target(self, is_all_written: bool) -> "tuple[Picture, Picture]":
        """One to read, and one to clean into. Unless its colour `is_all_written`, that starts as a copy."""
        return self.copy(), self

    def to_video(self) -> av.VideoFrame:
        """The picture as FFmpeg's frame. A mosaic is presented as grey, so that it stays a mosaic."""
        if self.video is not None and not self.format.is_mosaic:
            return self.video
        self.format.require_video()
        form = pixel_format(self.format.workable()) if self.format.is_mosaic else self.format
        frame = av.VideoFrame(self.width, self.height, form.name)
        for view, plane in zip(_views(frame, form), self.planes, strict=True):
            view[...] = plane
        frame.color_range = ColorRange.MPEG if self.limited else ColorRange.JPEG
        frame.colorspace = self.matrix
        return frame

    def to_rgb(self, size: tuple[int, int] | None = None, alpha: bool = False) -> NDArray[Any]:
        """HxWx3, or x4 with alpha, at 8 bits, or at 16 if the picture is deeper and no display size is asked for."""
        width, height = size or (self.width, self.height)
        name = (("rgb24", "rgba"), ("rgb48le", "rgba64le"))[self.format.bits > 8 and not size][alpha]
        own = ColorRange.MPEG if self.limited else ColorRange.JPEG
        frame = av.video.reformatter.VideoReformatter().reformat(
            self.copy().to_video(),
            width,
            height,
            name,
            src_color_range=own,
            interpolation=Interpolation.AREA if size else EXACTLY,
            threads=1,
        )
        return np.ascontiguousarray(frame.to_ndarray())


def _named_by_its_range(frame: av.VideoFrame) -> av.VideoFrame:
    """When a stream goes from full to limited range, the decoder keeps the `yuvj` format, which stands for full."""
    if not (frame.format.name.startswith("yuvj") and frame.color_range == ColorRange.MPEG):
        return frame
    name = frame.format.name.replace("yuvj", "yuv")
    renamed = frame.reformat(format=name, src_color_range=ColorRange.JPEG, dst_color_range=ColorRange.JPEG)
    renamed.color_range = ColorRange.MPEG
    return renamed


def _is_limited(frame: av.VideoFrame, form: PixelFormat) -> bool:
    if form.model == "rgb" or form.name.startswith("yuvj"):
        return False
    return frame.color_range == ColorRange.MPEG or (form.model == "yuv" and frame.color_range != ColorRange.JPEG)


def _uses_alpha(frame: av.VideoFrame) -> bool:
    return bool(frame.to_ndarray(format="rgba")[:, :, 3].min() < 255)


class _Memory:
    """Offers part of a frame to NumPy, and keeps the frame alive. Rows may run upwards."""

    def __init__(self, frame: av.VideoFrame, **interface: object) -> None:
        self.frame = frame
        self.__array_interface__ = {"version": 3, **interface}


def _views(frame: av.VideoFrame, form: PixelFormat) -> list[NDArray[Any]]:
    size, planes = form.dtype.itemsize, frame.planes
    return [
        np.asarray(
            _Memory(
                frame,
                data=(planes[place.plane].buffer_ptr + place.offset * size, False),
                shape=shape,
                strides=(planes[place.plane].line_size, place.step * size),
                typestr=form.dtype.str,
            )
        )
        for place, shape in zip(form.places, form.shapes(frame.width, frame.height), strict=True)
    ]
