"""What picture files say of themselves: their colour profile, EXIF and XMP, and the chunks that hold them."""

import contextlib
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

ORIENTATION = 274  # the tag's number, in TIFF and EXIF
EXIF_PREFIX, PNG_SIGNATURE = b"Exif\0\0", b"\x89PNG\r\n\x1a\n"
JPEG_XMP, JPEG_ICC = b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0"
_JPEG_TAGS = (EXIF_PREFIX, b"http://ns.adobe.com/", JPEG_ICC, b"Ducky")
JPEG_DATA, DPX_HEADER = "data beside the picture, such as temperatures or depth", "DPX header"  # as extras
Chunk = tuple[bytes, bytes]  # its kind and its content


@dataclass(frozen=True)
class Tags:
    icc: bytes | None = None
    exif: bytes | None = None  # laid out as a TIFF file, without the prefix
    xmp: bytes | None = None
    orientation: int = 1
    # What only the source's own format holds, which `native` names: comments, resolution, gamma, a JPEG's segments.
    others: tuple[Chunk, ...] = ()
    native: str = ""
    trailer: bytes = b""  # what follows the picture in a JPEG file

    def names(self) -> set[str]:
        has_text = any(kind in (b"tEXt", b"zTXt", b"iTXt", b"\xfe", b"\xed") for kind, _ in self.others)
        held = {"ICC_PROFILE": self.icc, "EXIF": self.exif, "XMP": self.xmp, "TEXT": has_text}
        held |= {JPEG_DATA: self.has_data, DPX_HEADER: self.native == "dpx"}
        return {name for name, value in held.items() if value}

    @property
    def has_data(self) -> bool:
        """Whether a JPEG file carries more than tags: temperatures, depth, a gain map, a video."""
        own = (body for kind, body in self.others if len(kind) == 1 and kind not in (b"\xe0", b"\xed", b"\xfe"))
        return bool(self.trailer.strip(b"\0\xff\r\n ")) or any(not body.startswith(_JPEG_TAGS) for body in own)


@contextlib.contextmanager
def leniently() -> Iterator[None]:
    """Broken tags are common, and are no reason to refuse a picture."""
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Exception):  # Pillow fails in many ways
        yield


def png_chunks(data: bytes) -> Iterator[Chunk]:
    at = len(PNG_SIGNATURE)
    while at + 12 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, at)
        yield kind, data[at + 8 : at + 8 + size]
        at += 12 + size


def png_chunk(kind: bytes, content: bytes) -> bytes:
    return len(content).to_bytes(4) + kind + content + zlib.crc32(kind + content).to_bytes(4)


def riff_chunks(data: bytes) -> Iterator[Chunk]:
    at = 12
    while at + 8 <= len(data):
        kind, size = struct.unpack_from("<4sI", data, at)
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + size % 2


def riff_chunk(kind: bytes, content: bytes) -> bytes:
    return kind + len(content).to_bytes(4, "little") + content + bytes(len(content) % 2)
