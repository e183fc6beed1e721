"""The parts of a JPEG file that are not its picture: application segments, comments, and whatever follows it."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from at2ff_stream.media.tags import Chunk

_MARKER = re.compile(b"\xff+([^\x00\x01\xd0-\xd7\xff])")
_END, _COMMENT, _INDEX = b"\xd9", b"\xfe", b"MPF\0"


@dataclass(frozen=True)
class Parts:
    segments: list[Chunk]
    picture: bytes  # its tables and scans, and the end marker
    trailer: bytes

    @classmethod
    def of(cls, data: bytes) -> "Parts":
        """The offsets in an index of the trailer's pictures are made to count from the trailer."""
        found, picture, at = [], [], 2
        while (marker := _MARKER.search(data, at)) and marker[1] != _END:
            end = marker.end() + max(2, int.from_bytes(data[marker.end() : marker.end() + 2]))
            is_aside = b"\xe0" <= marker[1] <= b"\xef" or marker[1] == _COMMENT
            found += [(marker[1], data[marker.end() + 2 : end], marker.end() + 2)] * is_aside
            picture.append(data[at : marker.start() if is_aside else end])
            at = end
        end = marker.end() if marker else len(data)
        segments = [(kind, _moved(body, place - end, end)) for kind, body, place in found]
        return cls(segments, b"".join([*picture, data[at:end]]), data[end:])

    def joined(self) -> bytes:
        data = bytearray(b"\xff\xd8")
        size = 2 + sum(4 + len(body) for _, body in self.segments) + len(self.picture)
        for kind, body in self.segments:
            data += b"\xff" + kind + (len(body) + 2).to_bytes(2) + _moved(body, size - len(data) - 4, size)
        return bytes(data + self.picture + self.trailer)


def _entries(index: bytes, order: str) -> Iterator[int]:
    """Where each picture's size and offset stand in a multi-picture index, by CIPA DC-007."""
    (directory,) = struct.unpack_from(f"{order}I", index, 4)
    for number in range(struct.unpack_from(f"{order}H", index, directory)[0]):
        tag, _, length, start = struct.unpack_from(f"{order}HHII", index, directory + 2 + 12 * number)
        yield from range(start + 4, start + length, 16) if tag == 0xB002 else ()


def _moved(body: bytes, distance: int, size: int) -> bytes:
    """A segment, with the offsets moved if it is such an index. `size` is that of the first picture."""
    if not body.startswith(_INDEX):
        return body
    index = bytearray(body[len(_INDEX) :])
    order = "<" if index.startswith(b"II") else ">"
    try:
        for number, at in enumerate(_entries(bytes(index), order)):
            own, offset = struct.unpack_from(f"{order}II", index, at)
            struct.pack_into(f"{order}II", index, at, *((own, (offset + distance) % 2**32) if number else (size, 0)))
    except struct.error:
        return body
    return _INDEX + bytes(index)
