"""Cleaning a stack of frames that is in memory: the public `denoise_stack`."""

import contextlib
import threading
from collections.abc import Generator
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.filter.engine import Engine
from at2ff_stream.media.arrays import Array, ArrayPicture, Meaning, check_frames
from at2ff_stream.media.sources.base import Source, chosen_rate
from at2ff_stream.notices import Notices
from at2ff_stream.pipeline.stages import Pipeline
from at2ff_stream.settings.config import resolve
from at2ff_stream.settings.fields import Settings


class _Stack(Source):
    def __init__(self, stack: Array, settings: Settings) -> None:
        super().__init__("the stack")
        self._stack, self._may_shift = stack, settings.invalid is None and settings.levels is None
        self.rate, self.total, self.again = chosen_rate(settings.rate), len(stack), lambda: _Stack(stack, settings)

    def read(self, stop: threading.Event) -> Generator[ArrayPicture, None, None]:
        for number, frame in enumerate(self._stack):
            picture = ArrayPicture.of(np.array(frame, order="C"), Meaning.guessed(frame), may_shift=self._may_shift)
            picture.pts, picture.time_base = number, 1 / self.rate
            yield picture


def _changed(before: Array, after: Array) -> Array:
    """A NaN that stays is no change."""
    return np.asarray(np.atleast_3d((before != after) & (after == after)).any(axis=2))


@overload
def denoise_stack(
    stack: ArrayLike, settings: Settings | None = None, *, return_mask: Literal[False] = False, **options: Any
) -> Array: ...
@overload
def denoise_stack(
    stack: ArrayLike, settings: Settings | None = None, *, return_mask: Literal[True], **options: Any
) -> tuple[Array, NDArray[np.bool_]]: ...
def denoise_stack(
    stack: ArrayLike, settings: Settings | None = None, *, return_mask: bool = False, **options: Any
) -> Array | tuple[Array, NDArray[np.bool_]]:
    """Returns a copy of a TxHxW or TxHxWxC array, cleaned as a file would be.

    With `return_mask`, also a TxHxW array that is true for each pixel that a repair changed.
    """
    settings, array = resolve(settings, options), np.asarray(stack)
    if array.ndim not in (3, 4):
        advice = " For one picture, use denoise()." * (array.ndim == 2)
        raise SettingsError(f"a stack must be TxHxW or TxHxWxC, but its shape is {array.shape}.{advice}")
    if settings.start or settings.duration:
        raise SettingsError("start and duration are for files. Slice the stack instead.")
    out, mask = np.empty(array.shape, array.dtype), np.zeros(array.shape[:3] if return_mask else 0, bool)
    if array.size:
        try:
            check_frames("the stack", array.shape[1:], array.dtype)
        except At2ffError as error:
            raise SettingsError(str(error)) from None
        pipeline = Pipeline(_Stack(array, settings), Engine(settings), [], Notices())
        with contextlib.closing(pipeline.frames()) as frames:
            for frame in frames:
                assert isinstance(frame.picture, ArrayPicture)
                out[frame.index] = frame.picture.stored()
                if return_mask and frame.repaired:
                    mask[frame.index] = _changed(np.dstack(frame.original.planes), np.dstack(frame.repaired))
                elif return_mask:
                    mask[frame.index] = _changed(array[frame.index], out[frame.index])
    return (out, mask) if return_mask else out
