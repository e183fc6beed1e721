"""Writing uncompressed streams: headerless, or Y4M."""

import numpy as np

from at2ff_stream.media.arrays import ArrayPicture
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.raw_layout import RawLayout, RawPicture
from at2ff_stream.media.sinks import encoders
from at2ff_stream.media.sinks.base import Cleaned
from at2ff_stream.media.sinks.conform import Conformer
from at2ff_stream.media.sinks.writer import ByteSink


class RawSink(ByteSink):
    """A raw source comes out laid out as it went in. Any other comes out in its own format, unpadded."""

    def _write(self, frame: Cleaned) -> None:
        picture = frame.picture
        if self._first is None and not isinstance(picture, RawPicture):
            self._notices.note(f"The raw frames are {picture.width}x{picture.height}:{picture.format.name}.")
        self._require_like_the_first(picture)
        if isinstance(picture, ArrayPicture) and not picture.format.places:
            self._put(np.ascontiguousarray(picture.stored()).tobytes())
            return
        layout = (
            picture.raw if isinstance(picture, RawPicture) else RawLayout(picture.width, picture.height, picture.format)
        )
        self._put(layout.bytes_of(picture))


class Y4mSink(ByteSink):
    """Written here because PyAV cannot give FFmpeg's muxer the aspect ratio."""

    def _write(self, frame: Cleaned) -> None:
        picture = frame.picture.for_display()
        if is_first := self._first is None:
            form = encoders.choose([encoders.Y4M], picture, self._settings, self._notices, as_came=True).format
            self._first, self._layout = picture, RawLayout(picture.width, picture.height, form)
            self._conform = Conformer(picture, form, self._notices, encoders.colours_of(encoders.Y4M, "y4m"))
        stored = Picture.from_video(self._conform(picture))
        self._put(self._header(picture, stored.limited) if is_first else b"", b"FRAME\n", self._layout.bytes_of(stored))

    def _header(self, first: Picture, limited: bool) -> bytes:
        rate, aspect, name = self._source.rate, first.pixel_aspect, self._layout.format.name.removesuffix("le")
        first_field = "b" if self._source.field_order.is_bottom_first else "t"
        fields = first_field if first.layout.interlaced else "p"
        siting = {"left": "420mpeg2", "topleft": "420paldv"}.get(self._source.chroma_siting or "", "420jpeg")
        colours = {"yuv420p": siting, "yuva444p": "444alpha"}.get(name)
        colours = colours or name.replace("gray", "mono").removeprefix("yuv").removesuffix("p")
        return (
            f"YUV4MPEG2 W{first.width} H{first.height} F{rate.numerator}:{rate.denominator} I{fields} "
            f"A{f'{aspect.numerator}:{aspect.denominator}' if aspect else '0:0'} C{colours} "
            f"XCOLORRANGE={'LIMITED' if limited else 'FULL'}\n"
        ).encode()
