"""Reading the pictures and cubes of a FITS file, a frame at a time."""

import contextlib
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.media import fits
from at2ff_stream.media.arrays import ArrayPicture, Meaning, check_block, check_frames
from at2ff_stream.media.sources.base import PictureFile
from at2ff_stream.notices import Notices

SIGNATURE = b"SIMPLE  ="


# Extensions by their names: those that say that they are the data, and those that only describe them.
_SCIENCE = re.compile(r"SCI(ENCE)?(\b|[_\d]).*|.*[._ -]SCI\d*")
_ASIDE = re.compile(
    r"(.*[._ -])?(ERR(ORS?|S)?|DQ|\w+DQ|I?VAR(IANCE)?|WHT|WGT|WEIGHTS?|\w*MASK|UNC(ERT\w*)?|FLAGS?|QUAL(ITY)?|BPM"
    r"|BADPIX\w*|SIG(MA)?|STD(DEV)?|NOISE|RMS|STAT|CON|CTX|CONTEXT|COV(ERAGE)?|EXP(MAP|OSURE|TIME)?|TIME|SAMP|AREA"
    r"|WAVE\w*|PSF|SEG\w*|D2IMARR|WCSDVARR|ASDF)([._ -].*|\d*)"
)


def _label(unit: Any) -> str:
    return f"{unit.name},{unit.ver}" if "EXTVER" in unit.header else unit.name


def _science(images: list[Any]) -> list[Any]:
    """Errors, flags, weights and masks are left out. Where some are called science, so is all else but the first."""
    named = [one for one in images if _SCIENCE.fullmatch(one.name.upper()) or one.name == "PRIMARY"]
    chosen = named if any(one.name != "PRIMARY" for one in named) else images
    kinds = ((one, [one.name, *(one.header.get(key, "") for key in ("EXTTYPE", "HDUCLAS2"))]) for one in chosen)
    return [one for one, names in kinds if not any(_ASIDE.fullmatch(str(name).strip().upper()) for name in names)]


def _is_film(unit: Any) -> bool:
    """Three planes are colours, and a named axis may be wavelength."""
    is_timed = str(unit.header.get("CTYPE3", "TIME")).strip() in ("TIME", "UTC", "")
    return len(unit.shape) == 3 and unit.shape[0] != 3 and is_timed


def _pattern(unit: Any, primary: Any) -> str | None:
    """Of the rows as they are stored. BAYERPAT describes the picture's top left corner."""
    header = {**primary.header, **unit.header}
    letters = str(header.get("BAYERPAT", "")).strip().upper()
    if not re.fullmatch("[RGBCMY]{4}", letters) or unit.shape[-3:-2] == (3,):  # three planes have been demosaiced
        return None
    down, across = (int(float(header.get(f"{axis}BAYROFF", 0))) for axis in "YX")
    down += (unit.shape[-2] - 1) * (str(header.get("ROWORDER", "")).strip().upper() == "BOTTOM-UP")
    return "".join(np.roll(np.reshape([*letters], (2, 2)), (down, across), (0, 1)).ravel())


class FitsFile(PictureFile):
    def __init__(self, path: Path, dataset: str | None, may_shift: bool, notices: Notices) -> None:
        self._path, self._may_shift, library = path, may_shift, fits.library(path)
        with self._explained(), contextlib.ExitStack() as on_failure:
            self._units = library.open(path, "readonly", do_not_scale_image_data=True, lazy_load_hdus=False)
            on_failure.callback(self.close)
            images = [unit for unit in self._units if unit.is_image and len(unit.shape) >= 2 and all(unit.shape)]
            for unit in images:
                dtype = np.dtype(f"{'f' if unit.header['BITPIX'] < 0 else 'i'}{abs(unit.header['BITPIX']) // 8}")
                check_frames(path, unit.shape[-2:], dtype)
                if isinstance(unit, library.CompImageHDU) or path.suffix.lower() == ".gz":  # those are unpacked whole
                    check_block(path, math.prod(unit.shape) * dtype.itemsize)
            self._images = self._chosen(images, dataset, notices)
            on_failure.pop_all()
        self._count = self.total = sum(math.prod(unit.shape[:-2]) for unit in self._images)
        self._has_others = sum(bool(unit.header.get("NAXIS")) for unit in self._units) > len(self._images)
        self.is_picture, self.is_film = self.total == 1, len(self._images) == 1 and _is_film(self._images[0])

    def _chosen(self, images: list[Any], dataset: str | None, notices: Notices) -> list[Any]:
        names = ", ".join(dict.fromkeys(unit.name for unit in images))
        if not images:
            raise At2ffError(f"{self._path} holds no picture: only tables or one-dimensional data.")
        if dataset is not None:
            wanted = dataset.upper().replace(" ", "")
            if chosen := [one for one in images if wanted in (one.name, _label(one), str(self._units.index(one)))]:
                return chosen
            raise SettingsError(f"{self._path} has no picture named {dataset}. It has {names}.")
        if not (chosen := _science(images)):
            raise At2ffError(
                f"{self._path} holds no science plane, only {names}. To clean one, name it with --dataset."
            )
        if left := dict.fromkeys(one.name for one in images if not any(one is other for other in chosen)):
            notices.note(f"Only science planes are cleaned, and not {', '.join(left)}. Name others with --dataset.")
        return chosen

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # of cards that bend the standard, as most files have
                yield
        except (At2ffError, MemoryError):
            raise
        except Exception as error:  # astropy fails in many ways
            raise At2ffError(f"{self._path} is a damaged or truncated FITS file ({error}).") from error

    def pictures(self) -> Iterator[ArrayPicture]:
        connection = 0
        for unit in self._images:
            scale, zero = unit.header.get("BSCALE", 1), unit.header.get("BZERO", 0)
            with self._explained():
                data, pattern, is_film = unit.data, _pattern(unit, self._units[0]), _is_film(unit)
            for number, index in enumerate(np.ndindex(data.shape[:-2])):
                place = fits.Place(self._units, data[index], scale, zero, self._count, self._has_others)
                blank = math.nan if data.dtype.kind == "f" else None  # as the standard has it for floats
                if blank is None and isinstance(stored := unit.header.get("BLANK"), int):
                    blank = place.physical(np.array([stored]).astype(data.dtype))[0].item()
                meaning = Meaning(colour="mosaic" if pattern else "grey", pattern=pattern, blank=blank)
                picture = ArrayPicture.of(place.values(), meaning, place, self._may_shift)
                connection += not (is_film and number)
                picture.connection = connection
                yield picture

    def close(self) -> None:
        self._units.close()
