"""The memory handling that the NumPy and native backends share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from at2ff_stream.backends.steps import Step, Tally, cells

Array = NDArray[Any]
Runner = Callable[[Step, tuple[Array, ...], Array], None]


def _has_plain_rows(array: Array) -> bool:
    return array.strides[1] == array.itemsize and array.flags.aligned and array.dtype.isnative


class HostLane:
    """Works on the caller's arrays where their rows are contiguous, and on copies otherwise."""

    def __init__(self, shape: tuple[int, int], dtype: DTypeLike, runner: Runner) -> None:
        self._shape, self._dtype, self._runner = shape, dtype, runner
        self._planes: dict[tuple[str, DTypeLike], Array] = {}
        self._detour: tuple[Array, Array] | None = None

    def begin(self, source: Array, target: Array) -> tuple[Array, Array]:
        if not _has_plain_rows(source):
            source, scattered = self.scratch("source", self._dtype), source
            np.copyto(source, scattered)
        self._detour = None if _has_plain_rows(target) else (target, self.scratch("target", self._dtype))
        return source, self._detour[1] if self._detour else target

    def scratch(self, name: str, dtype: DTypeLike) -> Array:
        key = name, np.dtype(dtype)
        if key not in self._planes:
            self._planes[key] = np.empty(self._shape, dtype)
        return self._planes[key]

    def run(self, step: Step, *inputs: Array, out: Array) -> None:
        self._runner(step, inputs, out)

    def tally(self, step: Tally, plane: Array) -> NDArray[np.int32]:
        rows, columns = cells(plane.shape)
        counts = np.empty((rows, columns * step.counters), np.int32)
        self._runner(step, (plane,), counts)
        return counts.reshape(rows, columns, step.counters)

    def end(self) -> Callable[[], None]:
        if self._detour:
            np.copyto(*self._detour)
        return lambda: None
