"""FITS, through astropy: the extra `fits`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from at2ff_stream import extras
from at2ff_stream.media.arrays import Array

# FITS has no unsigned integers but bytes, and no signed bytes. It stores them shifted by these.
_SHIFTED = {("u1", -128): "i1", ("i2", 1 << 15): "u2", ("i4", 1 << 31): "u4", ("i8", 1 << 63): "u8"}


def library(name: object) -> Any:
    return extras.load("fits", f"{name} is a FITS file, which", "astropy.io.fits")


@dataclass(frozen=True)
class Place:
    """One frame in an open file, whose memory is private: writing to it changes nothing on the disk."""

    units: Any  # the whole HDUList
    raw: Array  # as stored
    scale: float
    zero: float
    frames: int  # in the file
    has_others: bool  # planes or tables

    def values(self) -> Array:
        """What the stored numbers stand for, in a new array."""
        return self.physical(self.raw)

    def physical(self, raw: Array) -> Array:
        native = raw.astype(raw.dtype.newbyteorder("="))
        if self.scale == 1 and (shifted := _SHIFTED.get((native.dtype.str[1:], self.zero))):  # type: ignore[arg-type]
            return np.asarray(native.view(shifted) - np.dtype(shifted).type(self.zero))
        return native if (self.scale, self.zero) == (1, 0) else native * np.float64(self.scale) + self.zero

    def store(self, values: Array) -> None:
        changed = (values != self.values()) & (values == values)  # a blank stays as it is stored
        raw = (values[changed].astype(np.float64) - self.zero) / self.scale
        if self.raw.dtype.kind != "f":
            raw = raw.round().clip(np.iinfo(self.raw.dtype).min, np.iinfo(self.raw.dtype).max)
        self.raw[changed] = raw

    def extras(self) -> set[str]:
        return {"FITS header", *["other planes and tables"] * self.has_others}
