"""Pictures that come as arrays, from TIFF, FITS and .npy: of any sample type, and with any number of bands."""

import math
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from at2ff_stream.errors import At2ffError
from at2ff_stream.filter.layout import Layout, full_range
from at2ff_stream.media.formats import array_format
from at2ff_stream.media.picture import Picture, check_size

Array = NDArray[Any]
Colour = Literal["grey", "inverted", "rgb", "ycbcr", "cmyk", "mosaic", "other"]

# The types that the filter cannot take, each with one that holds all its values; but for 64-bit integers.
_WIDER = {"b1": "u1", "i1": "i2", "f2": "f4", "i4": "f8", "u4": "f8", "i8": "f8", "u8": "f8"}
MOST_FRAMES = 10_000_000  # of a stack
_MOST_BANDS = 512
_LARGEST_BLOCK = 2 << 30  # bytes
_EXACT_IN_FLOAT32 = 1 << 22


@dataclass(frozen=True, kw_only=True)
class Meaning:
    """What an array's samples stand for."""

    colour: Colour = "grey"  # `grey` with several bands is that many measurements
    alpha: int | None = None  # which band
    bits: int | None = None  # if fewer than the type has
    table: Array | None = None  # an 8-bit colour for each value
    pattern: str | None = None  # of a mosaic's first two rows as they are stored, such as RGGB
    blank: float | None = None  # the value of samples that are missing, and stay so

    @classmethod
    def guessed(cls, array: Array) -> "Meaning":
        bands = array.shape[2] if array.ndim == 3 else 1
        return cls(colour="rgb" if bands in (3, 4) else "grey", alpha=3 if bands == 4 else None)


class Home(Protocol):
    def extras(self) -> set[str]: ...


def check_frames(name: object, shape: tuple[int, ...], dtype: np.dtype[Any] | None) -> None:
    """Before any memory is spent on them."""
    if len(shape) not in (2, 3) or 0 in shape or max(shape[2:], default=1) > _MOST_BANDS:
        raise At2ffError(
            f"{name} has frames of shape {shape}. They must be HxW, or HxWxC with up to {_MOST_BANDS} bands."
        )
    if dtype is None or dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise At2ffError(f"{name} holds {dtype or 'samples of an unknown type'}. They must be integers or real floats.")
    check_size(str(name), shape[1], shape[0])
    check_block(name, math.prod(shape) * np.dtype(_WIDER.get(dtype.str[1:], dtype)).itemsize)


def check_block(name: object, size: int) -> None:
    """Takes the bytes of a frame, or of whatever else has to be decoded at once."""
    if size > _LARGEST_BLOCK:
        raise At2ffError(
            f"{name} declares {size / 2**30:,.1f} GiB that would have to be decoded at once, "
            f"and the limit is {_LARGEST_BLOCK >> 30} GiB."
        )


@dataclass(kw_only=True)
class ArrayPicture(Picture):
    """Its planes are views of `working`: the array, or where the filter cannot take that, gain x array - offset."""

    array: Array
    working: Array
    gain: int
    offset: float
    meaning: Meaning
    home: Home | None = None  # its place in its file, for a sink of the same format

    @classmethod
    def of(cls, array: Array, meaning: Meaning, home: Home | None = None, may_shift: bool = True) -> "ArrayPicture":
        """`may_shift` is false where the user has named values, which must keep their meaning."""
        wider, bits = _WIDER.get(array.dtype.str[1:]), 1 if array.dtype.kind == "b" else meaning.bits
        gain, offset, working = 255 // (2**bits - 1) if bits and bits < 8 else 1, 0.0, array
        if wider == "f8" and may_shift and abs(middle := float(np.median(array[::7, ::7]))) > _EXACT_IN_FLOAT32:
            offset = float(int(middle) - _EXACT_IN_FLOAT32 // 64)  # the filter computes in float32
        blanks = _blanks(array, meaning)
        if wider or gain > 1 or blanks is not None:
            working = _to_working(array, np.dtype(wider or array.dtype), gain, offset)
        if blanks is not None:
            _cover(working, blanks, 2 if meaning.colour == "mosaic" else 1)
        bands = [working] if array.ndim == 2 else [working[:, :, band] for band in range(array.shape[2])]
        alphas = [] if meaning.alpha is None else [bands.pop(meaning.alpha)]
        colour = meaning.colour
        model: Literal["grey", "yuv", "rgb"] = "grey"
        if len(bands) == 3 and colour in ("rgb", "ycbcr"):
            model = "rgb" if colour == "rgb" else "yuv"
        is_packed = bits is not None and working.dtype.kind == "u" and 8 < bits < 16
        levels = (0, 2**bits - 1) if bits and is_packed else full_range(working.dtype)
        layout = Layout(model, (levels,) * len(bands), mosaic=colour == "mosaic")
        form = array_format(working.dtype, model, len(bands), bool(alphas), bits if is_packed else None)
        return cls(
            [*bands, *alphas],
            form,
            layout,
            array=array,
            working=working,
            gain=gain,
            offset=offset,
            meaning=meaning,
            home=home,
        )

    def stored(self) -> Array:
        """The cleaned samples in the array's own type and order. Those that the filter left are the array's own."""
        if self.working is self.array:
            return self.array
        changed = self.working != _to_working(self.array, self.working.dtype, self.gain, self.offset)
        if (blanks := _blanks(self.array, self.meaning)) is not None:
            changed &= ~blanks
        result, values = self.array.copy(), (self.working[changed].astype(np.float64) + self.offset) / self.gain
        if result.dtype.kind in "iu":
            limits = np.iinfo(result.dtype)
            values = values.clip(limits.min, np.nextafter(float(limits.max), 0))
        result[changed] = values if result.dtype.kind == "f" else values.round()
        return result

    def samples(self) -> list[Array]:
        stored = self.stored()
        return self.planes if stored is self.working else list(np.moveaxis(np.atleast_3d(stored), 2, 0))

    def extras(self) -> set[str]:
        return super().extras() | (self.home.extras() if self.home else set())

    def for_display(self) -> Picture:
        meaning, first = self.meaning, self.planes[0]
        if meaning.colour == "other":
            raise At2ffError("the picture's colours are of a kind that only TIFF holds. Write to a .tif file.")
        if not self.format.places and self.array.dtype != self.working.dtype:
            raise At2ffError(f"no video format holds {self.array.dtype.name} samples. Write to .tif or .npy instead.")
        colours, alphas = self.planes[: len(self.layout.levels)], self.planes[len(self.layout.levels) :]
        top = self.layout.levels[0][1]
        if meaning.table is not None:
            colours = list(np.moveaxis(meaning.table[np.minimum(first // self.gain, len(meaning.table) - 1)], 2, 0))
        elif meaning.colour == "inverted":
            colours = [(top - plane).astype(plane.dtype) for plane in colours]
        elif meaning.colour == "cmyk" and len(colours) == 4:
            colours = [((top - ink) * (1 - colours[3] / top) + 0.5).astype(ink.dtype) for ink in colours[:3]]
        elif not self.format.places or top == 2**self.format.bits - 1 or self.format.floating:
            return self
        if meaning.table is None and first.dtype == np.uint16 and top < 65535:  # FFmpeg has no format of that depth
            colours, alphas = ([widened(plane, top) for plane in planes] for planes in (colours, alphas))
        model: Colour = "grey" if len(colours) != 3 else "ycbcr" if meaning.colour == "ycbcr" else "rgb"
        shown = Meaning(colour=model, alpha=len(colours) if alphas else None)
        picture = ArrayPicture.of(np.dstack([*colours, *alphas]), shown)
        picture.pts, picture.time_base, picture.tags = self.pts, self.time_base, self.tags
        return picture


def widened(samples: Array, top: float) -> Array:
    """To 16 bits, at the same brightness."""
    return np.asarray(np.rint(samples * np.float32(65535 / top)).clip(0, 65535), np.uint16)


def meaning_of(picture: Picture) -> Meaning:
    """As far as a plain stack can say it."""
    if isinstance(picture, ArrayPicture):
        return picture.meaning
    form = picture.format
    bits = form.bits if form.model != "yuv" else None
    return Meaning(colour="mosaic", pattern=form.name[6:10].upper()) if form.is_mosaic else Meaning(bits=bits)


def _blanks(array: Array, meaning: Meaning) -> Array | None:
    if meaning.blank is None:
        return None
    found = np.isnan(array) if math.isnan(meaning.blank) else array == meaning.blank
    return found if found.any() else None


def _cover(plane: Array, blanks: Array, pitch: int) -> None:
    """Makes them like their surroundings, so that the filter neither sees them nor fills a neighbour from them."""
    from scipy import ndimage

    for y, x in np.ndindex(pitch, pitch):
        own, missing = plane[y::pitch, x::pitch], blanks[y::pitch, x::pitch]
        if missing.all():
            own[...] = 0
        elif missing.any():
            rows, columns = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
            own[missing] = own[rows[missing], columns[missing]]
            # The nearest may be a defect, which must not grow.
            around, (rows, columns) = (
                np.pad(own, 2, "reflect"),
                np.nonzero(missing & ndimage.binary_dilation(~missing, iterations=2)),
            )
            own[rows, columns] = np.median(sliding_window_view(around, (5, 5))[rows, columns], axis=(1, 2))


def _to_working(array: Array, dtype: np.dtype[Any], gain: int, offset: float) -> Array:
    return np.asarray(array.astype(dtype) * dtype.type(gain) - dtype.type(offset))
