"""The peaks of a measurement. Optics blur the subject and not a defect, so their widths show what the optics draw."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL
from at2ff_stream.filter.scale import Scale
from at2ff_stream.filter.tuning import OPTICS

_REACH, _MOST = 3, 5000  # of the window around a peak; the peaks that are measured in a picture
_DISTANCE = np.abs(np.indices((2 * _REACH + 1,) * 2) - _REACH).max(axis=0).ravel()


@dataclass(frozen=True)
class Peaks:
    """A lone peak has at most one raised neighbour. The others are wide. Counts are for one picture."""

    size: float
    lone: float
    wide: float
    cells: float  # that hold wide peaks
    light: float  # the share of all that lies above the picture's median that is in wide peaks
    sharpness: Array  # of each wide peak: its height over its neighbours, over their span
    width: Array  # and across its narrower axis, the geometric mean of its two shoulders over its height

    @classmethod
    def pooled(cls, pictures: Sequence["Peaks"]) -> "Peaks":
        means = np.mean([list(vars(one).values())[:-2] for one in pictures], axis=0).tolist()
        each = np.hstack([(one.sharpness, one.width) for one in pictures])
        return cls(*means, *each)


def _maxima(plane: Array, floor: float) -> tuple[Array, Array]:
    """Those that may be `floor` high. Of equal neighbours, the first in reading order is the one."""
    height, width = (max(side - 2 * _REACH, 0) for side in plane.shape)

    def shifted(dy: int, dx: int) -> Array:
        return plane[_REACH + dy :, _REACH + dx :][:height, :width]

    own, r = shifted(0, 0), _REACH
    lowest = np.minimum(np.minimum(shifted(-r, -r), shifted(r, r)), np.minimum(shifted(r, -r), shifted(-r, r)))
    is_peak = np.maximum(own, lowest) - lowest > floor
    for dy, dx in (-1, -1), (-1, 0), (-1, 1), (0, -1):
        is_peak &= (own > shifted(dy, dx)) & (own >= shifted(-dy, -dx))
    return np.divmod(np.flatnonzero(is_peak), max(width, 1))


def measure(plane: Array, scale: Scale) -> Peaks:
    y, x = _maxima(plane, OPTICS.peak * scale.noise)
    if not len(y):
        return Peaks(plane.size, 0, 0, 0, 0, np.zeros(0), np.zeros(0))
    step = len(y) // _MOST + 1
    y, x = y[::step], x[::step]
    windows = sliding_window_view(plane, (2 * _REACH + 1,) * 2)[y, x].reshape(len(y), -1).astype(np.float64)
    windows -= np.median(windows[:, _DISTANCE == _REACH], axis=1, keepdims=True)
    noise = np.maximum(1.48 * np.median(abs(windows[:, _DISTANCE == _REACH]), axis=1), scale.noise)
    height, ranked = windows[:, _DISTANCE == 0][:, 0], np.sort(windows[:, _DISTANCE == 1], axis=1)
    is_peak = height > OPTICS.peak * noise
    is_wide = is_peak & (ranked[:, -2] > OPTICS.shoulder * noise)
    sharpness = (height - ranked[:, -2]) / np.maximum(ranked[:, -2] - ranked[:, 1], noise)
    is_cliff = ~np.any(abs(windows / np.maximum(height, noise)[:, None] - 0.5) < 0.45, axis=1)
    _, above, _, left, right, _, below, _ = windows[:, _DISTANCE == 1].clip(0).T
    width = np.sqrt(np.minimum(above * below, left * right)) / np.maximum(height, noise)
    width[is_cliff & (width > 0.5)] = 0  # a flat top with no slope down from it
    sampled = plane[:: (every := max(1, round(plane.size**0.5) // 200) | 1), ::every].astype(np.float64)
    light = (sampled - np.median(sampled)).clip(0).mean() * plane.size
    return Peaks(
        size=plane.size,
        lone=step * int(np.sum(is_peak & ~is_wide)),
        wide=step * int(is_wide.sum()),
        cells=len(np.unique((y // CELL * plane.shape[1] + x // CELL)[is_wide])),
        light=step * float(windows[is_wide].sum()) / max(light, scale.noise),
        sharpness=sharpness[is_wide].clip(0, 1e6),
        width=width[is_wide],
    )
