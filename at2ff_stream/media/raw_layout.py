"""How the frames of a headerless stream lie in its bytes."""

import dataclasses
import functools
import itertools
import re
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from at2ff_stream.errors import SettingsError
from at2ff_stream.filter.layout import Layout, full_range
from at2ff_stream.media.formats import PixelFormat, array_format, pixel_format
from at2ff_stream.media.packing import PACKINGS, Packing
from at2ff_stream.media.picture import Picture, check_size
from at2ff_stream.settings.fields import Settings

# Types that FFmpeg has no name for.
_OTHER_TYPES = {"int16le": "<i2", "int16be": ">i2", "float64le": "<f8", "float64be": ">f8"}


@dataclass(kw_only=True)
class RawPicture(Picture):
    """With the bytes that its planes came from."""

    raw: "RawLayout"
    data: NDArray[np.uint8]

    def original_and_target(self, is_all_written: bool) -> tuple[Picture, Picture]:
        is_all_samples = sum(plane.nbytes for plane in self.planes[: len(self.layout.levels)]) == self.data.nbytes
        if self.raw.packing or not (is_all_written and is_all_samples):
            return super().original_and_target(is_all_written)
        target = self.raw.picture(np.empty_like(self.data))
        target.pts, target.time_base, target.arrived = self.pts, self.time_base, self.arrived
        return self, target


@dataclass(frozen=True)
class RawLayout:
    width: int
    height: int
    format: PixelFormat
    stride: int | None = None  # bytes from row to row of the first plane
    packing: Packing | None = None
    rate: Fraction | None = None

    @classmethod
    def parse(cls, settings: Settings) -> "RawLayout":
        width, height, name, *rate = re.split("[:@]", str(settings.raw).replace("x", ":", 1))
        check_size("the raw stream", int(width), int(height))
        packing = PACKINGS.get(name)
        try:
            if name in _OTHER_TYPES:
                form = array_format(np.dtype(_OTHER_TYPES[name]))
            elif not (form := pixel_format(f"gray{packing.bits}le" if packing else name)).places:
                raise ValueError
        except ValueError:
            raise SettingsError(
                f"raw streams cannot be {name!r}. Use an FFmpeg pixel format of whole bytes, such as gray16le, "
                f"grayf32le, bayer_rggb16le or yuv420p, or one of {', '.join([*PACKINGS, *_OTHER_TYPES])}."
            ) from None
        layout = cls(int(width), int(height), form, None, packing, Fraction(rate[0]) if rate else None)
        least = packing.bytes_for(int(width)) if packing else layout._rows[0][1]
        if settings.stride and settings.stride < least:
            raise SettingsError(f"stride is {settings.stride}, but a row of {width} {name} takes {least} bytes.")
        return dataclasses.replace(layout, stride=settings.stride)

    @functools.cached_property
    def _rows(self) -> list[tuple[int, int]]:
        """Each plane's height and stride. Padding grows all planes in proportion, as V4L2 has it."""
        if self.packing and self.packing.rows_run_on and not self.stride:
            return [(1, self.packing.bytes_for(self.height * self.width))]
        if self.packing:
            return [(self.height, self.stride or self.packing.bytes_for(self.width))]
        size, rows = self.format.dtype.itemsize, {0: (self.height, self.width * self.format.dtype.itemsize)}
        for place, (height, width) in zip(self.format.places, self.format.shapes(self.width, self.height), strict=True):
            rows[place.plane] = height, max(rows.get(place.plane, (0, 0))[1], width * place.step * size)
        return [(rows[n][0], -(-rows[n][1] * (self.stride or rows[0][1]) // rows[0][1])) for n in sorted(rows)]

    @property
    def frame_bytes(self) -> int:
        return sum(height * stride for height, stride in self._rows)

    def picture(self, data: NDArray[np.uint8]) -> Picture:
        """Its planes are views of `data`, unless they are packed."""
        form, rows = self.format, self._rows
        size = form.dtype.itemsize
        if self.packing:
            runs = self._runs(data)
            planes = [self.packing.unpack(runs, self.height * self.width // len(runs)).reshape(self.height, -1)]
        elif not form.places:
            planes = [np.ndarray((self.height, self.width), form.dtype, data, 0, (rows[0][1], size))]
        else:
            starts = [0, *itertools.accumulate(height * stride for height, stride in rows)]
            planes = [
                np.ndarray(
                    shape, form.dtype, data, starts[at.plane] + at.offset * size, (rows[at.plane][1], at.step * size)
                )
                for at, shape in zip(form.places, form.shapes(self.width, self.height), strict=True)
            ]
        limited = form.model == "yuv" and not form.name.startswith("yuvj")
        layout = form.layout(limited) if form.places else Layout("grey", (full_range(form.dtype),))
        return RawPicture(planes, form, layout, limited, raw=self, data=data)

    def bytes_of(self, picture: Picture) -> memoryview:
        """The picture in this layout. One that came in it keeps its padding too."""
        own = picture.data if isinstance(picture, RawPicture) and picture.raw == self else None
        data = np.zeros(self.frame_bytes, np.uint8) if own is None else own
        if self.packing:
            runs = self._runs(data)
            self.packing.pack(picture.planes[0].reshape(len(runs), -1), runs)
        elif own is None:
            for view, plane in zip(self.picture(data).planes, picture.planes, strict=True):
                view[...] = plane
        return data.data

    def _runs(self, data: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """A view of packed data with a row for each run of samples: each row of the frame, or else all of it."""
        return data.reshape(self._rows[0][0], -1)
