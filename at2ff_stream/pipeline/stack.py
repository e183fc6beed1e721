"""Cleaning a stack of frames that is in memory: the public `denoise_stack`."""

import contextlib
import threading
import warnings
from collections.abc import Generator
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from at2ff_stream.backends.samples import differences
from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.filter.arrays import LAST_AXIS, channels_last, doubt_about_axes, in_the_type_of
from at2ff_stream.filter.engine import Engine
from at2ff_stream.media.arrays import Array, ArrayPicture, Meaning, check_frames
from at2ff_stream.media.sources.base import Source, chosen_rate
from at2ff_stream.notices import Notices
from at2ff_stream.pipeline.stages import Pipeline
from at2ff_stream.settings.fields import Settings
from at2ff_stream.settings.uses import FOR_STACKS, resolve_for


class StackSource(Source):
    def __init__(self, stack: Array, settings: Settings) -> None:
        """`stack` is TxHxW or TxHxWxC."""
        try:
            check_frames("the stack", stack.shape[1:], stack.dtype)
        except At2ffError as error:
            raise SettingsError(str(error)) from None
        super().__init__("the stack")
        self._stack, self._may_shift = stack, settings.invalid is None and settings.levels is None
        self.rate, self.total, self.again = chosen_rate(settings.rate), len(stack), lambda: StackSource(stack, settings)

    def read(self, stop: threading.Event) -> Generator[ArrayPicture, None, None]:
        for number, frame in enumerate(self._stack):
            picture = ArrayPicture.of(np.array(frame, order="C"), Meaning.guessed(frame), may_shift=self._may_shift)
            picture.pts, picture.time_base = number, 1 / self.rate
            yield picture


def _changed(before: Array, after: Array) -> Array:
    return np.asarray(np.atleast_3d(differences(before, after)).any(axis=2))


def frames_of(stack: Array, channel_axis: int | None) -> Array:
    """A view of a caller's stack as TxHxW or TxHxWxC."""
    if stack.ndim not in (3, 4):
        advice = " For one picture, use denoise()." * (stack.ndim == 2)
        raise SettingsError(f"a stack must be TxHxW or TxHxWxC, but its shape is {stack.shape}.{advice}")
    if stack.ndim == 4 and (doubt := doubt_about_axes(stack.shape, channel_axis)):
        warnings.warn(doubt, stacklevel=3)
    return np.asarray(channels_last(stack, channel_axis, axes_without=3))


@overload
def denoise_stack(
    stack: ArrayLike,
    settings: Settings | None = None,
    *,
    return_mask: Literal[False] = False,
    channel_axis: int | None = LAST_AXIS,
    **options: Any,
) -> Array: ...
@overload
def denoise_stack(
    stack: ArrayLike,
    settings: Settings | None = None,
    *,
    return_mask: Literal[True],
    channel_axis: int | None = LAST_AXIS,
    **options: Any,
) -> tuple[Array, NDArray[np.bool_]]: ...
def denoise_stack(
    stack: ArrayLike,
    settings: Settings | None = None,
    *,
    return_mask: bool = False,
    channel_axis: int | None = LAST_AXIS,
    **options: Any,
) -> Array | tuple[Array, NDArray[np.bool_]]:
    """Returns a copy of a TxHxW or TxHxWxC array, cleaned as a file would be.

    With `return_mask`, also a TxHxW array that is true for each pixel that a repair changed. `channel_axis` says
    which axis holds the channels, if not the last.
    """
    settings, given = resolve_for("denoise_stack()", FOR_STACKS, settings, options), np.asarray(stack)
    if settings.start or settings.duration:
        raise SettingsError("start and duration are for files. Slice the stack instead.")
    array, result = frames_of(given, channel_axis), np.empty(given.shape, given.dtype)
    out = channels_last(result, channel_axis, axes_without=3)
    mask = np.zeros(array.shape[:3] if return_mask else 0, bool)
    if array.size:
        pipeline = Pipeline(StackSource(array, settings), Engine(settings), [], Notices())
        with contextlib.closing(pipeline.frames()) as frames:
            for frame in frames:
                assert isinstance(frame.picture, ArrayPicture)
                out[frame.index] = frame.picture.stored()
                if return_mask and frame.repaired:
                    mask[frame.index] = _changed(np.dstack(frame.original.planes), np.dstack(frame.repaired))
                elif return_mask:
                    mask[frame.index] = _changed(array[frame.index], out[frame.index])
    cleaned: Array = in_the_type_of(stack, result)
    return (cleaned, mask) if return_mask else cleaned
