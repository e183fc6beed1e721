"""How each plane of a frame is to be treated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from at2ff_stream.backends.samples import bias
from at2ff_stream.errors import SettingsError
from at2ff_stream.filter.layout import Layout
from at2ff_stream.settings.fields import Settings

_SPOT_SIZE = 7
_FILM_DAMAGE = ("dust", "blotches", "scratches", "dropouts")


@dataclass(frozen=True)
class Role:
    """How to treat one plane. Values are in the terms of the steps, where int16 is unsigned."""

    measured: bool  # a sensor's data, judged by its own noise, rather than a picture for the eye
    may_hold_specks: bool  # of the kinds that the networks know
    levels: list[tuple[float, float]]  # where exact impulses may lie, the likeliest first
    top: float
    invalid: float | None
    spot_size: int  # the widest, where the plan has spots removed
    may_be_film: bool  # though the networks cannot take it as it is


def role_of(layout: Layout, index: int, dtype: np.dtype[Any], settings: Settings) -> Role:
    shift, floating = bias(dtype), dtype.kind == "f"
    for name, values in ("levels", settings.levels), ("invalid", (settings.invalid,)):
        for value in filter(None, values or ()):
            if not floating and not (value == int(value) and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max):
                raise SettingsError(f"{name} is {value:g}, which {dtype.name} samples cannot hold.")
    own = (0, 2**settings.bits - 1) if settings.bits and dtype.type is np.uint16 else layout.levels[index]
    pepper, salt = (value + shift for value in settings.levels or own)
    top = 255 if dtype.itemsize == 1 else 2 ** int(own[1] + shift).bit_length() - 1
    levels = [(pepper, salt)]
    if floating and not settings.levels:
        levels += [(-1, 1), (0, 255), (0, 65535)]
    elif not settings.levels:
        unit = (top + 1) // 256
        levels += [(0, top), (16 * unit, 235 * unit), (16 * unit, 240 * unit)]
        levels += [(shift, shift + 2**bits - 1) for bits in (10, 12, 14) if 2**bits <= top]
    for_the_eye = not floating and (dtype.itemsize == 1 or layout.model == "yuv")
    is_raw = settings.invalid is not None or layout.mosaic or settings.bayer
    measured = not for_the_eye or settings.detect == "sensor" or is_raw
    invalid = None if settings.invalid is None else settings.invalid + shift
    # Deep grey and RGB of up to 10 bits are as often scanned film as measurements.
    is_viewable = for_the_eye or (dtype.type is np.uint16 and top < 1024)
    # Small bright things are common in colour pictures, mosaics and depth maps.
    spot_size = _SPOT_SIZE if layout.model == "grey" and not is_raw else 1
    may_be_film = not is_raw and (is_viewable or layout.model == "rgb" or settings.detect in _FILM_DAMAGE)
    return Role(measured, is_viewable and not is_raw, levels, top, invalid, spot_size, may_be_film)
