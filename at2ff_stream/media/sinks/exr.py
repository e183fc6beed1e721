"""Encoding OpenEXR: a source of that format with all its parts, channels and attributes, or any other as floats."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from at2ff_stream.errors import At2ffError
from at2ff_stream.media import exr
from at2ff_stream.media.arrays import ArrayPicture
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.npy import as_array
from at2ff_stream.notices import Notices
from at2ff_stream.settings.fields import Settings

_EXACT = ("NO", "RLE", "ZIPS", "ZIP", "PIZ", "ZSTD", "HTJ2K256", "HTJ2K32")  # compressions
_OF_THE_FILE = ("chunkCount",)


def encode_exr(picture: Picture, name: Path, settings: Settings, notices: Notices) -> tuple[bytes, set[str]]:
    library, bands = exr.library(name), np.moveaxis(np.atleast_3d(as_array(picture, settings, notices)), 2, 0)
    place = picture.home if isinstance(picture, ArrayPicture) and isinstance(picture.home, exr.Place) else None
    if place:
        for channel, band in zip(place.names, bands, strict=True):
            place.file.parts[place.part].channels[channel].pixels[...] = band
        file = place.file
        for part in file.parts:
            _make_exact(part.header, library, notices)
    else:
        file = library.File({"compression": library.ZIP_COMPRESSION}, _channels(picture, bands, notices))
    with tempfile.TemporaryDirectory() as folder:
        try:
            file.write(str(path := Path(folder, "picture.exr")))
            headers = [part.header for part in library.File(str(path), header_only=True).parts]
        except (RuntimeError, ValueError) as error:
            raise At2ffError(f"cannot write {name}: {error}.") from error
        lost = {key for part, new in zip(file.parts, headers, strict=True) for key in part.header if key not in new}
        if lost := lost - set(_OF_THE_FILE):
            notices.warn(f"{name} lacks the source's attributes {', '.join(sorted(lost))}.")
        return path.read_bytes(), place.extras() if place else set()


def _make_exact(header: dict[str, Any], library: Any, notices: Notices) -> None:
    if (scheme := header["compression"].name.removesuffix("_COMPRESSION")) not in _EXACT:
        notices.note(f"ZIP replaces the compression {scheme}, which would change good samples if it ran again.")
        header["compression"] = library.ZIP_COMPRESSION
    if "tiles" in header:
        header["tiles"].mode = library.ONE_LEVEL


def _channels(picture: Picture, bands: Any, notices: Notices) -> dict[str, Any]:
    letters = [*("Y" if picture.format.model == "grey" else "RGB"), *"A" * picture.format.alpha]
    names = letters if len(letters) == len(bands) else [f"band{n:03d}" for n in range(len(bands))]
    if bands.dtype.kind == "u" and bands.itemsize <= 2:
        top = 2 ** (16 if picture.format.model == "yuv" and bands.itemsize == 2 else picture.format.bits) - 1
        notices.note(f"The samples are stored as floats, with {top} as 1. Their curve is not made linear.")
        bands = bands / np.float32(top)
    elif bands.dtype.kind != "f" or bands.itemsize > 4:
        if not np.array_equal(bands, narrow := bands.astype(np.float32), equal_nan=True):
            notices.warn(f"The {bands.dtype.name} samples are rounded to float32. Write to a .tif file to keep all.")
        bands = narrow
    return dict(zip(names, map(np.ascontiguousarray, bands), strict=True))
