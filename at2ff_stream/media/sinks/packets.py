"""Video that is encoded as it will be in some file, and kept as bare packets until that file is put together."""

import hashlib
import io
import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, BinaryIO

import av

from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.muxer import Muxer
from at2ff_stream.media.sources.base import Origin, fraction
from at2ff_stream.notices import Notices
from at2ff_stream.settings.fields import Settings

_HEAD = struct.Struct("<5q?I")  # the time base's two terms, pts, dts, duration, whether it is a key frame, and its size


def signature(encoder: av.VideoCodecContext) -> str:
    """Packets can follow each other in one stream if their encoders have the same."""
    digest = hashlib.sha256(encoder.extradata or b"").hexdigest()[:16]
    return f"{encoder.name} {encoder.width}x{encoder.height} {encoder.pix_fmt} {digest}"


class PacketWriter(Muxer):
    def __init__(self, file: BinaryIO, kind: str, source: Origin, settings: Settings, notices: Notices) -> None:
        super().__init__(io.BytesIO(), kind, {}, source, settings, notices)  # type: ignore[arg-type]
        self._file = file

    def start(self, first: Picture, early: "list[av.Packet[Any]]") -> None:
        self._add_video(first)

    def _mux_video(self, packets: list["av.Packet[Any]"]) -> None:
        for one in packets:
            base, pts = fraction(one.time_base) or self._time_base, one.pts or 0
            times = pts, pts if one.dts is None else one.dts, one.duration or 0
            self._file.write(_HEAD.pack(base.numerator, base.denominator, *times, one.is_keyframe, one.size))
            self._file.write(one)

    def finish(self) -> None:
        self._encode(None)
        self.abandon()


def read_packets(file: BinaryIO) -> Iterator["av.Packet[Any]"]:
    while head := file.read(_HEAD.size):
        numerator, denominator, pts, dts, duration, is_keyframe, size = _HEAD.unpack(head)
        packet: av.Packet[Any] = av.Packet(size)
        packet.update(file.read(size))
        packet.time_base, packet.is_keyframe = Fraction(numerator, denominator), is_keyframe
        packet.pts, packet.dts, packet.duration = pts, dts, duration
        yield packet


def time_of(packet: "av.Packet[Any]") -> float:
    """When it is to be decoded."""
    return float((packet.pts or 0 if packet.dts is None else packet.dts) * (fraction(packet.time_base) or 0))
