"""The units of a picture's samples. Noise is measured, so only the motion search and a few floors need them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.pictures.role import is_for_the_eye
from at2ff_stream.filter.pictures.scale import picture_scale

_COLUMNS = 128  # that are sampled in each row
_LEVELS_OF_THE_SCENE = 200  # from nearly its darkest samples to nearly its brightest
_OCTAVES_OF_A_GAIN = 40  # so the gain is 1 for floats from a millionth to a million
_FLOATS_PRECISION = 2**-20
_SIZE_OF_NOTHING = 1e-5  # that is taken for floats which are nearly all zero


@dataclass(frozen=True)
class Units:
    """All are in the terms of an estimate, whose samples have been multiplied by `gain`."""

    black: float = 0
    level: float = 1  # what one step of an 8-bit picture comes to
    step: float = 1  # between the values that a sample can have
    gain: float = 1  # brings very small or very large floats into a range in which their squares are floats too


def fixed_units(layout: Layout, dtype: np.dtype[Any], top: float) -> Units | None:
    """For samples whose range from 0 to `top` is meant for the eye. Others may be measurements, and get None."""
    return Units(level=picture_scale(top).level) if is_for_the_eye(layout, dtype) else None


def units_of_a_measurement(rows: Array) -> Units:
    """For samples that may use any part of their type's range. The scene's own contrast then counts as 8 bits."""
    samples = rows[:, :: -(-rows.shape[1] // _COLUMNS)]
    ordered = np.sort(samples[np.isfinite(samples)])
    low, high = (float(ordered[int(share * ordered.size)]) if ordered.size else 0.0 for share in (0.02, 0.98))
    gain, step = 1.0, 1.0
    if rows.dtype.kind == "f":
        size = max(abs(low), abs(high)) or _SIZE_OF_NOTHING
        gain = 2.0 ** (-_OCTAVES_OF_A_GAIN * round(math.log2(size) / _OCTAVES_OF_A_GAIN))
        step = gain * size * _FLOATS_PRECISION
    level = max(gain * (high - low) / _LEVELS_OF_THE_SCENE, step)
    return Units(gain * low - (255 - _LEVELS_OF_THE_SCENE) / 2 * level, level, step, gain)
