"""Video that is encoded as it will be in some file, and kept as bare packets until that file is put together.

Each packet is stored as a head, its data, and then its side data, such as VP9's alpha, each with a head of its own.
"""

import hashlib
import io
import re
import struct
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import av
from av.packet import PacketSideData, packet_sidedata_type_from_literal

from at2ff_stream.media.formats import pixel_format
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.file import container_for
from at2ff_stream.media.sinks.muxer import Muxer
from at2ff_stream.media.sources.base import Origin, fraction
from at2ff_stream.notices import Notices
from at2ff_stream.settings.fields import Settings

# The time base's two terms, pts, dts, duration, flags and size. The flags' lowest bit marks a key frame, and the others
# count the side data.
_HEAD = struct.Struct("<5qBI")
_SIDE_HEAD = struct.Struct("<2I")  # FFmpeg's number for its kind, and its size
_HEVC_SEI = 39, 40  # types of NAL unit


class PacketWriter(Muxer):
    def __init__(self, file: BinaryIO, output: Path, source: Origin, settings: Settings, notices: Notices) -> None:
        """`output` is the video file that the packets are meant for."""
        super().__init__(io.BytesIO(), container_for(output), {}, source, settings, notices)  # type: ignore[arg-type]
        self._file = file

    def start(self, first: Picture, early: "list[av.Packet[Any]]") -> None:
        self._add_video(first)

    @property
    def signature(self) -> str:
        """Packets can follow each other in one stream if their encoders have the same."""
        headers = self.encoder.extradata or b""
        if self.encoder.codec.canonical_name == "hevc":  # x265 adds a remark with the processor and its threads
            units = re.split(b"\0?\0\0\1", headers)
            headers = b"".join(unit for unit in units if unit and unit[0] >> 1 not in _HEVC_SEI)
        return self._signature_with(headers)

    @property
    def signature_of_version_1(self) -> str:
        """As a work folder of that version has it."""
        return self._signature_with(self.encoder.extradata or b"")

    def _signature_with(self, headers: bytes) -> str:
        encoder, digest = self.encoder, hashlib.sha256(headers).hexdigest()[:16]
        return f"{encoder.name} {encoder.width}x{encoder.height} {encoder.pix_fmt} {digest}"

    @property
    def has_alpha(self) -> bool:
        return self.encoder.pix_fmt != "pal8" and pixel_format(self.encoder.pix_fmt or "").alpha

    def _mux_video(self, packets: list["av.Packet[Any]"]) -> None:
        for packet in packets:
            base, pts = fraction(packet.time_base) or self._time_base, packet.pts or 0
            times = pts, pts if packet.dts is None else packet.dts, packet.duration or 0
            side_data = [side for side in packet.iter_sidedata() if side.data_type != "quality_stats"]
            flags = packet.is_keyframe | len(side_data) << 1
            self._file.write(_HEAD.pack(base.numerator, base.denominator, *times, flags, packet.size))
            self._file.write(packet)
            for side in side_data:
                kind = packet_sidedata_type_from_literal(side.data_type)  # type: ignore[arg-type]
                self._file.write(_SIDE_HEAD.pack(kind, side.data_size) + bytes(side))

    def finish(self) -> None:
        self._encode(None)
        self.abandon()


def read_packets(path: Path) -> Iterator["av.Packet[Any]"]:
    with path.open("rb") as file:
        while head := file.read(_HEAD.size):
            numerator, denominator, pts, dts, duration, flags, size = _HEAD.unpack(head)
            packet: av.Packet[Any] = av.Packet(size)
            packet.update(file.read(size))
            packet.time_base, packet.is_keyframe = Fraction(numerator, denominator), bool(flags & 1)
            packet.pts, packet.dts, packet.duration = pts, dts, duration
            for _ in range(flags >> 1):
                kind, size = _SIDE_HEAD.unpack(file.read(_SIDE_HEAD.size))
                side = PacketSideData(kind, size)  # type: ignore[call-arg]
                side.update(file.read(size))
                packet.set_sidedata(side, move=True)
            yield packet


def packet_times(path: Path) -> list[int]:
    """When each packet is to be shown, in the order in which they are stored. It reads only their heads."""
    times = []
    with path.open("rb") as file:
        while len(head := file.read(_HEAD.size)) == _HEAD.size:
            _, _, pts, _, _, flags, size = _HEAD.unpack(head)
            times.append(pts)
            file.seek(size, io.SEEK_CUR)
            for _ in range(flags >> 1):
                file.seek(_SIDE_HEAD.unpack(file.read(_SIDE_HEAD.size))[1], io.SEEK_CUR)
    return times
