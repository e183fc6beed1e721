"""Writing FITS: a FITS source whole, with every header and table, or any other as a plain cube."""

import gzip
import io
import warnings
from pathlib import Path
from typing import IO, Any

import numpy as np

from at2ff_stream.errors import At2ffError
from at2ff_stream.media import fits
from at2ff_stream.media.arrays import Array, ArrayPicture, meaning_of
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Cleaned, tell_of_uncleaned, writing
from at2ff_stream.media.sinks.npy import as_array
from at2ff_stream.media.sinks.writer import ByteSink
from at2ff_stream.notices import Notices
from at2ff_stream.settings.fields import Settings

_BLOCK = 2880


def _place(picture: Picture) -> fits.Place | None:
    return picture.home if isinstance(picture, ArrayPicture) and isinstance(picture.home, fits.Place) else None


def _write_units(units: Any, file: IO[bytes], name: object, notices: Notices) -> None:
    library = fits.library(name)
    for number, unit in enumerate(units):
        if isinstance(unit, library.CompImageHDU) and (
            unit.header["BITPIX"] < 0 or unit.compression_type == "HCOMPRESS_1"
        ):
            notices.note(
                "The pictures are stored uncompressed, since compressing them again would change good samples."
            )
            units[number] = library.ImageHDU(unit.data, unit.header, do_not_scale_image_data=True)
    with warnings.catch_warnings(action="ignore"):
        summed = any(key in unit.header for unit in units for key in ("CHECKSUM", "DATASUM"))
        if str(name).lower().endswith(".gz"):
            with gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
                units.writeto(_Stream(packed), output_verify="ignore", checksum=summed)  # type: ignore[arg-type]
        else:
            units.writeto(_Stream(file), output_verify="ignore", checksum=summed)


class _Stream:
    """Keeps astropy from opening or closing the file in its own way."""

    def __init__(self, file: IO[bytes]) -> None:
        self.write, self.tell, self.flush = file.write, file.tell, file.flush


def _planes_first(picture: Picture, settings: Settings, notices: Notices) -> Array:
    array = as_array(picture, settings, notices)
    array = array.astype({"b1": "u1", "f2": "f4"}.get(array.dtype.str[1:], array.dtype), copy=False)
    return array if array.ndim == 2 else np.moveaxis(array, 2, 0)


def _unit(array: Array, picture: Picture, name: object) -> Any:
    unit = fits.library(name).PrimaryHDU(array)
    if pattern := meaning_of(picture).pattern:
        unit.header.update(BAYERPAT=pattern, ROWORDER="TOP-DOWN")
    return unit


def encode_fits(picture: Picture, name: Path, settings: Settings, notices: Notices) -> tuple[bytes, set[str]]:
    library, file, place = fits.library(name), io.BytesIO(), _place(picture)
    if place and place.frames == 1:
        place.store(as_array(picture, settings, notices))
        _write_units(place.units, file, name, notices)
        return file.getvalue(), picture.extras()
    _write_units(
        library.HDUList([_unit(_planes_first(picture, settings, notices), picture, name)]), file, name, notices
    )
    return file.getvalue(), set()


class FitsSink(ByteSink):
    _count = 0
    _whole: fits.Place | None = None  # if the source is one FITS file

    def _write(self, frame: Cleaned) -> None:
        picture, place = frame.picture, _place(frame.picture)
        if place and self._source.is_one_file:
            self._first, self._whole, self._kept = self._first or picture, place, picture.extras()
            place.store(as_array(picture, self._settings, self._notices))
        elif self._name.lower().endswith((".gz", ".fz")):
            raise At2ffError(
                f"{self._name} would be compressed, which only a FITS source can be. Write to a .fits file."
            )
        else:
            array = _planes_first(picture, self._settings, self._notices)
            self._require_like_the_first(picture, array.dtype.name)
            if self._count and self._source.total == 1:
                raise At2ffError(f"{self._source.name} has more frames than it declares. Write to a numbered sequence.")
            if not self._count:
                self._header = _unit(array if self._source.total == 1 else array[None], picture, self._name).header
                self._put(self._header.tostring().encode())
            stored = array.astype(array.dtype.newbyteorder(">"), order="C")
            if "BZERO" in self._header:  # shifting by half the range flips the top bit
                stored.view(np.uint8).reshape(-1)[:: stored.itemsize] ^= 0x80
            self._put(stored.tobytes())
        self._count += 1

    def _close(self) -> None:
        if self._whole:
            tell_of_uncleaned(self._name, self._count, self._whole.frames, self._notices)
            with writing(self._name):
                buffered = io.BufferedWriter(self._file)
                _write_units(self._whole.units, buffered, self._name, self._notices)
                buffered.detach()
            return
        self._put(bytes(-self._file.tell() % _BLOCK))
        if self._source.total != 1:
            self._header[f"NAXIS{self._header['NAXIS']}"] = self._count
            self._put_at(0, self._header.tostring().encode())
