"""The memory handling that the NumPy and native backends share."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from at2ff_stream.backends import samples
from at2ff_stream.backends.protocol import Later
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import Step, Tally, cells

Runner = Callable[[Step, tuple[Array, ...], Array], None]


class HostLane:
    """Works on the caller's arrays where it can, and on copies otherwise."""

    def __init__(self, shape: tuple[int, int], dtype: DTypeLike, runner: Runner) -> None:
        self._shape, self._type, self._runner = shape, samples.work_type(dtype), runner
        self._planes: dict[tuple[str, DTypeLike], Array] = {}
        self._buffers: dict[tuple[str, int, DTypeLike], Array] = {}
        self._detour: tuple[Array, Array, Array] | None = None

    def begin(self, source: Array, target: Array, at_hand: Array | None = None) -> tuple[Array, Array]:
        work, out = self._plain(source if at_hand is None else at_hand, "source"), target
        if not (samples.is_plain(target) and target.flags.aligned):
            out = self.scratch("target", self._type)
        self._detour = None if out is target else (target, out, source)
        return work, out

    def ahead(self, source: Array) -> Array:
        return self._plain(source, "ahead")

    def _plain(self, source: Array, name: str) -> Array:
        if samples.is_plain(source) and source.flags.aligned:
            return source
        samples.load(work := self.scratch(name, self._type), source)
        return work

    def scratch(self, name: str, dtype: DTypeLike) -> Array:
        key = name, np.dtype(dtype)
        if key not in self._planes:
            self._planes[key] = samples.aligned(self._shape, dtype)
        return self._planes[key]

    def buffer(self, name: str, shape: tuple[int, int], dtype: DTypeLike) -> Array:
        key, rows = (name, shape[1], np.dtype(dtype)), shape[0]
        if len(self._buffers.get(key, ())) < rows:
            self._buffers[key] = samples.aligned((samples.capacity(rows), shape[1]), dtype)
        return self._buffers[key][:rows]

    def run(self, step: Step, *inputs: Array, out: Array) -> None:
        self._runner(step, inputs, out)

    def tally(self, step: Tally, plane: Array) -> Later:
        def count() -> Array:
            rows, columns = cells(plane.shape)
            counts = np.empty((rows, columns * step.counters), np.int32)
            self._runner(step, (plane,), counts)
            return counts.reshape(rows, columns, step.counters)

        return count

    def copy(self, view: Array, out: Array) -> None:
        np.copyto(out, view)

    def upload(self, name: str, array: Array) -> Array:
        return array if samples.is_plain(array) and array.flags.aligned else np.require(array, requirements=["C", "A"])

    def peek(self, view: Array) -> Array:
        return view

    def fetch(self, view: Array) -> Later:
        copy = view.copy()
        return lambda: copy

    def end(self) -> Callable[[], None]:
        if self._detour:
            samples.store(*self._detour)
        self._detour = None
        return lambda: None
