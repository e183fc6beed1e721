"""Putting a picture's colour profile, EXIF and XMP into the file that an encoder made of it."""

import zlib
from dataclasses import dataclass

from PIL import Image

from at2ff_stream.media import jpeg
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.tags import (
    EXIF_PREFIX,
    JPEG_DATA,
    JPEG_ICC,
    JPEG_XMP,
    ORIENTATION,
    PNG_SIGNATURE,
    Chunk,
    png_chunk,
    png_chunks,
    riff_chunk,
    riff_chunks,
)

_SEGMENT = 65519  # of a profile, in one JPEG segment
_PNG_XMP = b"XML:com.adobe.xmp\0\0\0\0\0"


@dataclass(frozen=True)
class Fitting:
    """Those of a picture's tags that suit its output."""

    icc: bytes | None
    exif: bytes | None
    xmp: bytes | None
    others: tuple[Chunk, ...]
    trailer: bytes | None  # None unless it goes from JPEG to JPEG

    @classmethod
    def of(cls, picture: Picture, is_grey: bool, codec: str = "") -> "Fitting":
        tags, exif = picture.tags, picture.tags.exif
        icc = tags.icc or picture.side_data.get("ICC_PROFILE")
        if exif is None and picture.orientation != 1:
            fields = Image.Exif()
            fields[ORIENTATION] = picture.orientation
            exif = fields.tobytes().removeprefix(EXIF_PREFIX)
        suits = icc is not None and icc[16:20] == (b"GRAY" if is_grey else b"RGB ")
        fits = len(exif or b"") < _SEGMENT or codec != "mjpeg", len(tags.xmp or b"") < _SEGMENT - 30 or codec != "mjpeg"
        return cls(
            icc if suits else None,
            exif if fits[0] else None,
            tags.xmp if fits[1] else None,
            tags.others * (tags.native == codec),
            tags.trailer if tags.native == codec == "mjpeg" else None,
        )

    def names(self) -> set[str]:
        held = {
            "ICC_PROFILE": self.icc,
            "EXIF": self.exif,
            "DISPLAYMATRIX": self.exif,
            "XMP": self.xmp,
            "TEXT": self.others,
            JPEG_DATA: self.trailer is not None,
        }
        return {name for name, value in held.items() if value}

    def png_chunks(self, chunks: list[Chunk]) -> list[Chunk]:
        ours = [(b"iCCP", b"ICC\0\0" + zlib.compress(self.icc))] if self.icc else []
        ours += [(b"eXIf", self.exif)] if self.exif else []
        ours += [(b"iTXt", _PNG_XMP + self.xmp)] if self.xmp else []
        replaced = {b"iCCP", b"eXIf", *(kind for kind, _ in self.others)}
        if self.icc or self.others:  # then the encoder's guesses at colour would contradict the source
            replaced |= {b"sRGB", b"cICP", b"gAMA", b"cHRM"}
        return [chunks[0], *ours, *self.others, *(chunk for chunk in chunks[1:] if chunk[0] not in replaced)]

    def in_png(self, data: bytes) -> bytes:
        return PNG_SIGNATURE + b"".join(png_chunk(*chunk) for chunk in self.png_chunks(list(png_chunks(data))))

    def in_jpeg(self, data: bytes) -> bytes:
        parts = jpeg.Parts.of(data)
        if self.trailer is not None:  # every segment, in its order
            ours = [segment for segment in self.others if self.icc or not segment[1].startswith(JPEG_ICC)]
            return jpeg.Parts(ours, parts.picture, self.trailer).joined()
        ours = [segment for segment in parts.segments if segment[0] == b"\xe0"]
        ours += [(b"\xe1", prefix + body) for prefix, body in ((EXIF_PREFIX, self.exif), (JPEG_XMP, self.xmp)) if body]
        pieces = [self.icc[at : at + _SEGMENT] for at in range(0, len(self.icc), _SEGMENT)] if self.icc else []
        ours += [(b"\xe2", JPEG_ICC + bytes([n, len(pieces)]) + piece) for n, piece in enumerate(pieces, 1)]
        return jpeg.Parts(ours, parts.picture, b"").joined()

    def around_webp(self, size: tuple[int, int], has_alpha: bool, is_animated: bool = False) -> tuple[bytes, bytes]:
        """What goes before the pictures, and what after."""
        present = self.icc, has_alpha, self.exif, self.xmp, is_animated
        flags = sum(32 >> n for n, one in enumerate(present) if one)
        before = riff_chunk(b"VP8X", flags.to_bytes(4, "little") + webp_size(size))
        after = (riff_chunk(kind, body) for kind, body in ((b"EXIF", self.exif), (b"XMP ", self.xmp)) if body)
        return before + (riff_chunk(b"ICCP", self.icc) if self.icc else b""), b"".join(after)

    def in_webp(self, data: bytes, size: tuple[int, int], has_alpha: bool) -> bytes:
        if not self.names():
            return data
        before, after = self.around_webp(size, has_alpha)
        return riff_chunk(b"RIFF", b"WEBP" + before + webp_samples(data) + after)


def webp_size(size: tuple[int, int]) -> bytes:
    return b"".join((side - 1).to_bytes(3, "little") for side in size)


def webp_samples(data: bytes) -> bytes:
    return b"".join(riff_chunk(*chunk) for chunk in riff_chunks(data) if chunk[0] in (b"ALPH", b"VP8 ", b"VP8L"))
