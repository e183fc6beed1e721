"""A caller's arrays: their libraries, the place of their channels, and the room for a result."""

import math
import sys
from typing import Any

import numpy as np

from at2ff_stream.backends.protocol import Plane
from at2ff_stream.errors import SettingsError


class _Unsaid(int):
    """The default of `channel_axis`. It equals -1, but an array whose shape suggests another axis gets a warning."""


LAST_AXIS = _Unsaid(-1)
_MOST_COLOURS = 4


def channels_last(array: Plane, channel_axis: int | None, axes_without: int) -> Plane:
    """A view with the channels on the last axis. `axes_without` is how many axes such an array has without channels."""
    if array.ndim != axes_without + 1:
        if array.ndim == axes_without and channel_axis is not None and channel_axis is not LAST_AXIS:
            raise SettingsError(f"channel_axis is {channel_axis}, but an array of shape {array.shape} has no channels.")
        return array
    if channel_axis is None:
        advice = " For a stack of grey frames, use denoise_stack()." * (array.ndim == 3)
        raise SettingsError(f"channel_axis is None, but an array of shape {array.shape} has one axis too many.{advice}")
    if not isinstance(channel_axis, int | np.integer) or not -array.ndim <= channel_axis < array.ndim:
        allowed = f"None, or from {-array.ndim} to {array.ndim - 1}"
        raise SettingsError(f"channel_axis must be {allowed}, and not {channel_axis!r}.")
    moved = channel_axis % array.ndim
    return array if moved == array.ndim - 1 else array.transpose(*(n for n in range(array.ndim) if n != moved), moved)


def doubt_about_axes(shape: tuple[int, ...], channel_axis: int | None) -> str | None:
    """A warning for a frame, or a stack, whose last axis is unlikely to be its channels."""
    if len(shape) < 3 or channel_axis is not LAST_AXIS or shape[-1] <= _MOST_COLOURS or 0 in shape:
        return None
    first, second, third = shape[-3:]
    cleaned_as = f"an array of shape {shape} is cleaned as if its last axis held {third} bands."
    if first <= _MOST_COLOURS:
        return (
            f"{cleaned_as} If its channels come before its rows, as PyTorch's do, pass channel_axis={len(shape) - 3}."
        )
    is_landscape = second <= third <= 2 * second and first != second
    is_squarer = abs(math.log(third / second)) < abs(math.log(second / first))
    if len(shape) == 3 and (is_landscape or is_squarer):
        return f"{cleaned_as} If it is a stack of frames, TxHxW, use denoise_stack()."
    return None


def in_the_type_of(model: object, array: Plane) -> Any:
    """The array as the model's library has it, such as a tensor for a tensor, if that can take it without a copy."""
    library = sys.modules.get(type(model).__module__.partition(".")[0])
    is_foreign = not isinstance(model, type(array)) and hasattr(model, "__dlpack__")
    return library.from_dlpack(array) if library and is_foreign and hasattr(library, "from_dlpack") else array


def require_room(out: Plane, frame: Plane) -> None:
    """That `out` can take the result for that frame."""
    if (out.shape, out.dtype) != (frame.shape, frame.dtype):
        raise SettingsError(f"out is {out.dtype} {out.shape}, but the frame is {frame.dtype} {frame.shape}.")
    if isinstance(out, np.ndarray) and not out.flags.writeable:
        raise SettingsError("out is read-only.")
