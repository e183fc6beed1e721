"""Writing TIFF, a frame at a time. A page that came from one is stored as it was: tags, tiling and compression."""

import dataclasses
import io
import math
import struct
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile
from PIL import Image

from at2ff_stream.media import tiff
from at2ff_stream.media.arrays import Array, ArrayPicture, widened
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Cleaned, writing
from at2ff_stream.media.sinks.npy import as_array
from at2ff_stream.media.sinks.picture_tags import Fitting
from at2ff_stream.media.sinks.writer import ByteSink
from at2ff_stream.media.tags import EXIF_PREFIX, ORIENTATION, leniently
from at2ff_stream.notices import Notices
from at2ff_stream.settings.fields import Settings

_CLASSIC_LIMIT = 3 << 30
_NAMED_IN_EXIF = (271, 272, 306, 315, 33432)  # make, model, date, artist and copyright


def _home(picture: Picture) -> tiff.Page | None:
    return picture.home if isinstance(picture, ArrayPicture) and isinstance(picture.home, tiff.Page) else None


def _new_page(picture: Picture, array: Array) -> tiff.Page:
    """For a picture from another format."""
    bands, is_rgb = array.shape[2] if array.ndim == 3 else 1, picture.format.model != "grey"
    options: dict[str, Any] = {"photometric": "rgb" if is_rgb else "minisblack"}
    if bands > 1:
        extras = [0] * (bands - (3 if is_rgb else 1) - picture.format.alpha) + [2] * picture.format.alpha
        options |= {"planarconfig": "contig", "extrasamples": extras or None}
    fitting, fields = Fitting.of(picture, not is_rgb), Image.Exif()
    tags: list[tiff.Tag] = [
        (code, 7, len(body), body, False) for code, body in ((tiff.ICC, fitting.icc), (tiff.XMP, fitting.xmp)) if body
    ]
    with leniently():
        fields.load(fitting.exif or b"")
        tags += [(code, 2, 0, str(fields[code]).encode(), False) for code in _NAMED_IN_EXIF if code in fields]
    tags += [(ORIENTATION, 3, 1, picture.orientation, False)] * (picture.orientation != 1)
    return tiff.Page(options, {}, tags, [], False, "<", is_big=False, is_contiguous=False, pages=None)


class _Writer:
    def __init__(
        self,
        name: Path,
        file: IO[bytes],
        first: Picture,
        frames: float,
        keeps_axes: bool,
        settings: Settings,
        notices: Notices,
    ) -> None:
        """`keeps_axes` says that the output is to have all the pages of one source."""
        home, size = _home(first), frames * sum(plane.nbytes for plane in first.planes)
        self._file, self._settings, self._notices, self._keeps_axes = file, settings, notices, keeps_axes
        self._is_big, self._order = size > _CLASSIC_LIMIT or bool(home and home.is_big), home.byteorder if home else "<"
        self._writer = tifffile.TiffWriter(file, bigtiff=self._is_big, byteorder=self._order)  # type: ignore[arg-type]
        self._packings: dict[str, dict[str, Any]] = {}
        self._exif: bytes | None = None
        self._name = name
        self.pages, self.kept = 0, set[str]()

    def add(self, picture: Picture) -> None:
        array = as_array(picture, self._settings, self._notices)
        if (page := _home(picture)) is None:
            array = self._in_16_bits(picture, array)
            page = _new_page(picture, array)
        elif page.member and self._keeps_axes:
            texts = [page.member.under(self._name, text, self._notices) for text in page.descriptions]
            page = dataclasses.replace(page, descriptions=texts)
        held = {"DISPLAYMATRIX": True, "ICC_PROFILE": any(tag[0] == tiff.ICC for tag in page.tags), "XMP": True}
        self.kept |= {name for name, is_held in held.items() if is_held} | {tiff.TAGS}
        if page.byteorder != self._order:  # the tags' bytes would be misread
            page = dataclasses.replace(page, tags=[tag for tag in page.tags if tag[1] in (1, 2, 7)])
            self._notices.warn("The files differ in byte order, so some pages lose their tags.")
        if self._keeps_axes:
            self.kept.add(tiff.AXES)
        elif page.describes_file:
            page = dataclasses.replace(
                page, descriptions=[], tags=[tag for tag in page.tags if tag[0] not in (50838, 50839)]
            )
        tags = [*page.tags, *((270, 2, 0, text.encode(), True) for text in page.descriptions)]
        if picture.tags.exif and not self.pages and not self._is_big:
            self._exif = picture.tags.exif
            tags += [
                (code - 1, 4, 1, 0, True) for code in self._directories()
            ]  # stand-ins: tifffile refuses the real ones
            self.kept.add("EXIF")
        if page.options.get("planarconfig") == tifffile.PLANARCONFIG.SEPARATE:
            array = np.moveaxis(array, 2, 0)
        options = page.options | self._packing(page, array)
        self._put(
            self._writer,
            array,
            options,
            extratags=tags,
            contiguous=page.is_contiguous and self._keeps_axes and not page.descriptions,
        )
        self.pages += 1

    def _in_16_bits(self, picture: Picture, array: Array) -> Array:
        """Few programs read a TIFF of 10 to 14 bits. Colour is for the eye, and grey may be counts."""
        if array.dtype != np.uint16 or picture.format.model == "yuv" or (bits := picture.format.bits) == 16:
            return array
        if picture.format.model == "rgb" and not self._settings.lossless:
            self._notices.note(f"The {bits}-bit samples are scaled to 16 bits. With --lossless they keep their values.")
            return widened(array, 2**bits - 1)
        self._notices.note(f"The {bits}-bit samples keep their values in 16 bits, so a viewer shows them dark.")
        return array

    def _put(self, writer: tifffile.TiffWriter, array: Array, options: dict[str, Any], **more: Any) -> None:
        writer.write(array, metadata=None, maxworkers=1, **options, **more)

    def _packing(self, page: tiff.Page, array: Array) -> dict[str, Any]:
        """The page's own if a trial shows it to be exact, and otherwise the nearest that is."""
        wanted = page.packing
        if (key := repr((wanted, array.dtype, array.shape))) not in self._packings:
            scheme = wanted.get("compression", 1)
            plain = {name: value for name, value in wanted.items() if name != "bitspersample"}
            trials = [
                wanted,
                *([{"bitspersample": wanted["bitspersample"]}] if wanted != plain else []),  # or it would turn dark
                plain,
                plain | {"compressionargs": {"lossless": True}},
                plain | {"compression": "zlib", "predictor": None},
            ]
            if scheme in tiff.JPEGS and array.dtype == np.uint8 and not self._settings.lossless:
                self._notices.note(
                    "The pages are stored as JPEG, like the source's. Use --lossless to keep every sample."
                )
                chosen = plain | {"compression": "jpeg", "compressionargs": {"level": 95}}
            elif scheme == 1 and wanted == plain:
                chosen = wanted
            else:
                chosen = next(
                    (one for one in trials if self._is_exact(array, page.options | one)), {"compression": "zlib"}
                )
                if chosen.get("compression") != scheme or chosen.get("bitspersample") != wanted.get("bitspersample"):
                    self._notices.note(
                        "The source's packing cannot be written exactly, so its samples are stored in a plainer one."
                    )
            self._packings[key] = chosen
        return self._packings[key]

    def _is_exact(self, array: Array, options: dict[str, Any]) -> bool:
        """On random samples of the picture's own, since a lossy codec may be exact on a flat first page."""
        sample = np.random.default_rng(0).choice(array.ravel(), array.shape) if array.size < 1 << 20 else array
        try:
            with tifffile.TiffWriter(file := io.BytesIO(), byteorder=self._order) as writer:  # type: ignore[arg-type]
                self._put(writer, sample, options)
            return np.array_equal(
                tifffile.imread(io.BytesIO(file.getvalue())).reshape(sample.shape),
                sample,
                equal_nan=sample.dtype.kind == "f",
            )
        except Exception:  # each codec has errors of its own
            return False

    def _directories(self) -> dict[int, dict[int, Any]]:
        fields = Image.Exif()
        with leniently():
            fields.load(self._exif or b"")
            return {code: found for code in tiff.EXIF_POINTERS if (found := fields.get_ifd(code))}
        return {}

    def close(self, is_whole: bool) -> None:
        self._writer.close()
        if self._exif or (self._keeps_axes and not is_whole):
            self._file.seek(0)
            with tifffile.TiffFile(self._file, is_imagej=False, is_ome=False) as written:
                tags = written.pages.first.tags
                if self._keeps_axes and not is_whole:
                    for description in tags.getall(270) or ():
                        description.overwrite("")
                    self.kept.discard(tiff.AXES)
                for code, directory in self._directories().items():
                    self._append(code, directory, tags[code - 1].offset)
        self._file.flush()

    def _append(self, code: int, directory: dict[int, Any], entry: int) -> None:
        """Writes one of EXIF's directories at the end, and turns its stand-in into a pointer to it."""
        fields, end = Image.Exif(), self._file.seek(0, io.SEEK_END)
        fields.endian = self._order
        fields.update({number: value for number, value in directory.items() if number != 40965})
        self._file.write(bytes(end % 2) + fields.tobytes(end + end % 2)[len(EXIF_PREFIX) + 8 :])
        self._file.seek(entry)
        self._file.write(struct.pack(f"{self._order}HHII", code, 4, 1, end + end % 2))


def encode_tiff(picture: Picture, name: Path, settings: Settings, notices: Notices) -> tuple[bytes, set[str]]:
    home, file = _home(picture), io.BytesIO()
    writer = _Writer(name, file, picture, 1, home is not None and home.pages == 1, settings, notices)
    writer.add(picture)
    writer.close(is_whole=True)
    return file.getvalue(), writer.kept


class _Plain(io.BufferedRandom):
    """Hides the descriptor from NumPy, whose own writing does not say why it failed."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation


class TiffSink(ByteSink):
    is_read_back = True

    def _write(self, frame: Cleaned) -> None:
        with writing(self._name):
            if self._first is None:
                self._first, home, total = frame.picture, _home(frame.picture), self._source.total
                keeps_axes = home is not None and home.pages == total and self._source.is_one_file
                self._writer = _Writer(
                    Path(self._name),
                    _Plain(self._file),
                    frame.picture,
                    total or math.inf,
                    keeps_axes,
                    self._settings,
                    self._notices,
                )
            self._writer.add(frame.picture)

    def _close(self) -> None:
        with writing(self._name):
            self._writer.close(is_whole=self._writer.pages == self._source.total)
        self._kept = self._writer.kept
