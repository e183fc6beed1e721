"""What a plane's samples are: a picture for the eye or a sensor's measurement, and in what range."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from at2ff_stream.backends.samples import bias
from at2ff_stream.errors import SettingsError
from at2ff_stream.filter.layout import Layout
from at2ff_stream.settings.fields import Settings

Levels = tuple[float, float]  # the values of pepper and of salt


@dataclass(frozen=True)
class Role:
    """Values are in the terms of the steps, in which int16 is unsigned."""

    is_measurement: bool  # a sensor's data, which is judged by its own noise
    is_raw: bool  # a mosaic or a depth map, which no one looks at as it is
    fits_a_proxy: bool  # it can be shown in 8 bits without grading
    may_be_film: bool
    levels: list[Levels]  # where exact impulses may lie, the likeliest first
    top: float  # the largest value of a sample
    invalid: float | None  # the value of a depth map's holes


def is_for_the_eye(layout: Layout, dtype: np.dtype[Any]) -> bool:
    """Whether samples of this type are meant to be shown as they are, from black at 0 to white at their top."""
    return dtype.kind != "f" and (dtype.itemsize == 1 or layout.model == "yuv")


def role_of(layout: Layout, index: int, dtype: np.dtype[Any], settings: Settings) -> Role:
    """The role of the plane with that index in a frame."""
    _require_storable("levels", settings.levels or (), dtype)
    _require_storable("invalid", (settings.invalid or 0,), dtype)
    declared = layout.levels[index]
    if settings.bits and dtype.type is np.uint16:
        declared = 0, 2**settings.bits - 1
    top = 255 if dtype.itemsize == 1 else 2 ** int(declared[1] + bias(dtype)).bit_length() - 1

    is_raw = settings.invalid is not None or layout.mosaic or settings.bayer
    # Deep grey and RGB of up to 10 bits are as often scanned film as measurements.
    is_viewable = is_for_the_eye(layout, dtype) or (dtype.type is np.uint16 and top < 1024)
    return Role(
        is_measurement=is_raw or settings.detect == "sensor" or not is_for_the_eye(layout, dtype),
        is_raw=is_raw,
        fits_a_proxy=is_viewable and not is_raw,
        may_be_film=not is_raw and (is_viewable or layout.model == "rgb" or settings.names_film_damage),
        levels=_impulse_levels(declared, top, dtype, settings),
        top=top,
        invalid=None if settings.invalid is None else settings.invalid + bias(dtype),
    )


def _require_storable(setting: str, values: tuple[float, ...], dtype: np.dtype[Any]) -> None:
    if dtype.kind == "f":
        return
    for value in values:
        if value != int(value) or not np.iinfo(dtype).min <= value <= np.iinfo(dtype).max:
            raise SettingsError(f"{setting} is {value:g}, which {dtype.name} samples cannot hold.")


def _impulse_levels(declared: Levels, top: int, dtype: np.dtype[Any], settings: Settings) -> list[Levels]:
    """The user's levels, or else the format's own and the usual others: files often misstate their range."""
    shift = bias(dtype)
    pepper, salt = settings.levels or declared
    likeliest = pepper + shift, salt + shift
    if settings.levels:
        return [likeliest]
    if dtype.kind == "f":
        return [likeliest, (-1, 1), (0, 255), (0, 65535)]
    unit = (top + 1) // 256
    video_ranges = [(0, top), (16 * unit, 235 * unit), (16 * unit, 240 * unit)]
    sensor_ranges = [(shift, shift + 2**bits - 1) for bits in (10, 12, 14) if 2**bits <= top]
    return [likeliest, *video_ranges, *sensor_ranges]
