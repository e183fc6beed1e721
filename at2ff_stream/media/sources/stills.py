"""Reading the common picture formats, and the animations that FFmpeg reads only in part."""

import io
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from PIL import Image

from at2ff_stream.errors import At2ffError
from at2ff_stream.media import jpeg
from at2ff_stream.media.arrays import ArrayPicture, Meaning
from at2ff_stream.media.names import PICTURE_CODECS, ending
from at2ff_stream.media.picture import LARGEST_SIDE, Picture, check_size
from at2ff_stream.media.sources.base import PictureFile
from at2ff_stream.media.sources.opening import main_video, open_container
from at2ff_stream.media.tags import EXIF_PREFIX, ORIENTATION, Chunk, Tags, leniently, png_chunks
from at2ff_stream.notices import Notices

_FORMATS = ("PNG", "JPEG", "WEBP", "GIF", "AVIF", "BMP")
_STEREO = ("Multi-Frame Image: (Disparity)", "Multi-Frame Image: (Multi-Angle)")


def _start_of(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def _tags_of(image: Image.Image, data: bytes, is_picture: bool) -> Tags:
    """`data` is the file that Pillow has opened. Unless it `is_picture`, more frames follow."""
    exif, others, trailer = image.info.get("exif"), list[Chunk](), b""
    if image.format == "PNG":
        chunks = [chunk for chunk in png_chunks(data) if not chunk[1].startswith(b"XML:com.adobe.xmp\0")]
        exif = dict(chunks).get(b"eXIf")  # Pillow sees only what comes before the samples
        others = [c for c in chunks if c[0] in (b"tEXt", b"zTXt", b"iTXt", b"pHYs", b"gAMA", b"cHRM", b"sRGB", b"cICP")]
    elif image.format in ("JPEG", "MPO"):
        parts = jpeg.Parts.of(data)
        # Adobe's segment and FFmpeg's comment say how the old picture was encoded.
        others = [segment for segment in parts.segments if not segment[1].startswith((b"Lavc", b"Adobe", b"CS=ITU"))]
        trailer = parts.trailer * is_picture
    fields = Image.Exif()
    with leniently():
        fields.load(exif or b"")
    native = {"PNG": "png", "JPEG": "mjpeg", "MPO": "mjpeg"}.get(image.format or "", "")
    return Tags(
        icc=image.info.get("icc_profile") or None,
        exif=exif.removeprefix(EXIF_PREFIX) if exif and set(fields) - {ORIENTATION} else None,
        xmp=image.info.get("xmp") or None,
        orientation=fields[ORIENTATION] if fields.get(ORIENTATION) in range(1, 9) else 1,
        others=tuple(others),
        native=native,
        trailer=trailer,
    )


class Header:
    """What Pillow can tell of a picture file without decoding it. Of any other file, nothing."""

    def __init__(self, path: Path) -> None:
        self._path, self.tags = path, Tags()
        self.format: str | None = None
        self.frames, self.has_alpha, self._is_stereo = 1, False, False
        self.plays: int | None = None  # of an animation; 0 is for ever
        with leniently(), Image.open(path, formats=_FORMATS) as image:
            self.format, self.has_alpha = image.format, image.has_transparency_data
            is_picture = image.format in ("PNG", "MPO") or ending(path) in PICTURE_CODECS
            self.tags = _tags_of(image, _start_of(path, -1 if is_picture else 1 << 22), is_picture)
            self.frames = getattr(image, "n_frames", 1) - bool(image.info.get("default_image"))
            if image.format == "MPO":
                self._is_stereo = any(entry["Attribute"]["MPType"] in _STEREO for entry in image.mpinfo[0xB002])  # type: ignore[attr-defined]
            elif image.format == "GIF":  # it counts the repeats, and has no count if there are none
                self.plays = 1 if (repeats := image.info.get("loop")) is None else repeats and repeats + 1
            elif self.frames > 1:
                self.plays = image.info.get("loop", 0)

    def check(self, notices: Notices) -> None:
        if self._is_stereo:
            raise At2ffError(
                f"{self._path} holds {self.frames} views, and only one can be cleaned. Split it into JPEG files first."
            )
        if self.tags.has_data:
            notices.note(
                "Only the visible picture of a JPEG file is cleaned, and not the data beside it, "
                "such as temperatures, depth or a preview."
            )


class StillFile(PictureFile):
    """One picture, in its own pixel format."""

    total = 1

    def __init__(self, path: Path, tags: Tags) -> None:
        self._path, self._tags = path, tags

    def pictures(self) -> Iterator[Picture]:
        with open_container(self._path) as container:
            try:
                frame = next(container.decode(main_video(container, str(self._path))))
            except (av.FFmpegError, StopIteration) as error:
                raise At2ffError(
                    f"{self._path} does not decode: it is damaged, of a variety that FFmpeg lacks, or claims a picture "
                    f"past the limit of {LARGEST_SIDE} a side."
                ) from error
        picture = Picture.from_video(frame)
        picture.tags = self._tags
        yield picture


class ComposedFile(PictureFile):
    """An animated WebP, which FFmpeg cannot decode; or an AVIF of tiles or with alpha, which it gives in pieces."""

    def __init__(self, path: Path, header: Header) -> None:
        self._path, self._header, self.total, self.plays = path, header, header.frames, header.plays
        self.is_timed = header.plays is not None

    @staticmethod
    def is_needed(path: Path, header: Header) -> bool:
        if header.format != "AVIF":
            return header.format == "WEBP" and header.frames > 1
        with open_container(path) as container:
            return header.has_alpha or any(s.disposition & av.stream.Disposition.dependent for s in container.streams)

    def pictures(self) -> Iterator[Picture]:
        data, time, has_alpha = bytearray(self._path.read_bytes()), 0, self._header.has_alpha
        if self._header.format == "WEBP":
            data[20] |= 0x10  # opaque frames that leave part of the canvas bare have alpha, though the file says not
        try:
            with Image.open(io.BytesIO(data)) as image:
                check_size(str(self._path), *image.size)
                deep = self._deep(bytes(data)) if image.format == "AVIF" else None
                for number in range(self._header.frames):
                    image.seek(number)
                    array = np.array(image.convert("RGBA"))
                    has_alpha |= not number and bool(array[:, :, 3].min() < 255)
                    array = array if has_alpha else array[:, :, :3].copy()
                    if deep is not None:
                        array = deep.reshape(-1, *deep.shape[-3:])[number]
                    picture = ArrayPicture.of(array, Meaning.guessed(array))
                    picture.tags, picture.pts, picture.time_base = self._header.tags, time, Fraction(1, 1000)
                    picture.duration = round(image.info.get("duration", 0)) or 100  # as browsers show it
                    time += picture.duration
                    yield picture
        except (OSError, ValueError, RuntimeError, EOFError) as error:
            raise At2ffError(f"{self._path} does not decode ({error}).") from error

    def _deep(self, data: bytes) -> "np.ndarray[tuple[int, ...], np.dtype[np.uint16]] | None":
        """Pillow would cut 10 and 12 bits to 8."""
        with open_container(self._path) as container:
            form = container.streams.video[0].codec_context.format
            bits = form.components[0].bits if form else 8
        if bits == 8:
            return None
        import imagecodecs

        samples = imagecodecs.avif_decode(data)
        return np.asarray(np.round(np.atleast_3d(samples) * (65535 / (2**bits - 1))), np.uint16)
