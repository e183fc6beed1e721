"""Streaming one plane through the GPU.

Uploads, kernels and downloads each have a stream, and frames alternate between two slots of
buffers, so one frame's download and the next one's upload overlap with kernels. Small arrays
go without a wait, and all the answers that were asked for come with one.
"""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from at2ff_stream.backends import samples
from at2ff_stream.backends.cuda import program
from at2ff_stream.backends.cuda.device import Gpu
from at2ff_stream.backends.list_steps import ListStep
from at2ff_stream.backends.protocol import Later, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import Step, Tally, cells


class _Slot:
    """The buffers of one frame that comes from the host and returns there."""

    def __init__(self, gpu: Gpu, shape: tuple[int, int], dtype: DTypeLike) -> None:
        self.uploaded = gpu.cupy.cuda.Event(disable_timing=True)
        self.downloaded = gpu.cupy.cuda.Event(block=True, disable_timing=True)
        self.host_in = gpu.pinned(shape, dtype, self, self.uploaded)
        self.host_out = gpu.pinned(shape, dtype, self, self.downloaded)
        self.device_in, self.device_out = gpu.empty(shape, dtype), gpu.empty(shape, dtype)
        self.owed: tuple[Array, Array] | None = None  # the target and its source

    def settle(self) -> None:
        if self.owed:
            (target, source), self.owed = self.owed, None
            if not self.downloaded.done:
                self.downloaded.synchronize()
            samples.store(target, self.host_out, source)


class _Letter:
    """Pinned memory for a small array on its way, in either direction."""

    def __init__(self, gpu: Gpu, shape: tuple[int, int], dtype: DTypeLike) -> None:
        self.delivered = gpu.cupy.cuda.Event(disable_timing=True)
        self.paper = gpu.pinned(shape, dtype, self, self.delivered)
        self.reader: Callable[[], object] = lambda: None  # whoever may still ask for its content


class CudaLane:
    def __init__(self, gpu: Gpu, shape: tuple[int, int], dtype: DTypeLike) -> None:
        self._gpu, self._shape, self._type = gpu, shape, samples.work_type(dtype)
        self._upload, self._compute, self._download = gpu.upload, gpu.compute, gpu.download
        with gpu.active():
            # A wait binds to the record before it, so one event can be recorded over and over.
            self._baton = gpu.cupy.cuda.Event(disable_timing=True)
        self._slots: list[_Slot] = []
        self._planes: dict[tuple[str, DTypeLike], Plane] = {}
        self._buffers: dict[tuple[str, int, DTypeLike], Plane] = {}
        self._letters: dict[tuple[int, int, DTypeLike], list[_Letter]] = {}
        self._ahead: tuple[Array, Plane] | None = None
        self._frame: tuple[Plane, Plane, Plane] | None = None  # source, target, and where the result is made

    def begin(self, source: Plane, target: Plane, at_hand: Plane | None = None) -> tuple[Plane, Plane]:
        with self._gpu.active():
            if isinstance(source, np.ndarray):
                work, out = self._from_host(source, at_hand)
            else:
                work, out = self._from_device(source if at_hand is None else at_hand, target)
        self._frame = source, target, out
        return work, out

    def _from_host(self, source: Array, at_hand: Plane | None) -> tuple[Plane, Plane]:
        if not self._slots:
            with self._compute:  # CuPy's pool hands out memory in the order of the current stream
                self._slots = [_Slot(self._gpu, self._shape, self._type) for _ in range(2)]
            self._follow(self._compute, self._upload)
        self._slots.reverse()
        slot = self._slots[0]
        slot.settle()
        if at_hand is not None:
            return at_hand, slot.device_out
        known, self._ahead = self._ahead, None
        if known is not None and known[0].__array_interface__ == source.__array_interface__:
            self.copy(known[1], work := self.scratch("was ahead", self._type))
            return work, slot.device_out
        samples.load(slot.host_in, source)
        slot.device_in.set(slot.host_in, self._upload)
        self._upload.record(slot.uploaded)
        self._follow(self._upload, self._compute)
        return slot.device_in, slot.device_out

    def ahead(self, source: Array) -> Plane:
        self._ahead = source, self.upload("ahead", samples.loaded(source))  # which keeps its address from being reused
        return self._ahead[1]

    def _from_device(self, source: Plane, target: Plane) -> tuple[Plane, Plane]:
        self._follow(self._gpu.cupy.cuda.get_current_stream(), self._compute)
        work = source
        if not samples.is_plain(source):
            work = self.scratch("source", self._type)
            self._transfer("load", source.dtype, work, source)
        return work, target if samples.is_plain(target) else self.scratch("target", self._type)

    def end(self) -> Callable[[], None]:
        assert self._frame is not None
        (source, target, out), self._frame = self._frame, None
        with self._gpu.active():
            if not isinstance(target, np.ndarray):
                if out is not target:
                    self._transfer("store", target.dtype, target, out, source)
                self._follow(self._compute, self._gpu.cupy.cuda.get_current_stream())
                return lambda: None
            slot = self._slots[0]
            self._follow(self._compute, self._download)
            out.get(self._download, out=slot.host_out, blocking=False)
            self._download.record(slot.downloaded)
        slot.owed = target, source
        return slot.settle

    def scratch(self, name: str, dtype: DTypeLike) -> Plane:
        key = name, np.dtype(dtype)
        if key not in self._planes:
            with self._gpu.active(), self._compute:
                self._planes[key] = self._gpu.empty(self._shape, dtype)
        return self._planes[key]

    def buffer(self, name: str, shape: tuple[int, int], dtype: DTypeLike) -> Plane:
        key, rows = (name, shape[1], np.dtype(dtype)), shape[0]
        if key not in self._buffers or self._buffers[key].shape[0] < rows:
            with self._gpu.active(), self._compute:
                self._buffers[key] = self._gpu.empty((samples.capacity(rows), shape[1]), dtype)
        return self._buffers[key][:rows]

    def run(self, step: Step, *inputs: Plane, out: Plane) -> None:
        with self._gpu.active(), self._compute:
            if isinstance(step, ListStep):
                kernel = self._gpu.kernel(program.list_module(step), np.uint8, step.name)
                kernel(*program.list_launch(step, inputs, out), (program.list_job(step, inputs, out),))
            else:
                kernel = self._gpu.kernel("steps", inputs[0].dtype, step.name)
                kernel(cells(inputs[0].shape)[::-1], program.BLOCK, (program.job(step, inputs, out),))

    def tally(self, step: Tally, plane: Plane) -> Later:
        rows, columns = cells(plane.shape)
        self.run(step, plane, out=(counts := self.buffer(step.name, (rows, columns * step.counters), np.int32)))
        answer = self.fetch(counts)
        return lambda: answer().reshape(rows, columns, step.counters)

    def copy(self, view: Plane, out: Plane) -> None:
        self._transfer("load", view.dtype, out, view)

    def upload(self, name: str, array: Array) -> Plane:
        device, letter = self.buffer(f"uploaded {name}", array.shape, array.dtype), self._letter(array)
        np.copyto(host := letter.paper[: len(array)], array)
        with self._gpu.active():
            device.set(host, self._compute)
            self._compute.record(letter.delivered)
        return device

    def fetch(self, view: Plane) -> Later:
        if view.strides != (view.shape[1] * view.itemsize, view.itemsize):
            self.copy(view, view := self.buffer("fetched", view.shape, view.dtype))
        letter = self._letter(view)
        with self._gpu.active():
            view.get(self._compute, out=(host := letter.paper[: view.shape[0]]), blocking=False)
            self._compute.record(letter.delivered)

        def answer() -> Array:
            if not letter.delivered.done:
                self._compute.synchronize()  # which delivers the others too
            return host.copy()

        letter.reader = weakref.ref(answer)
        return answer

    def peek(self, view: Plane) -> Array:
        return self.fetch(view)()

    def _letter(self, like: Plane) -> _Letter:
        """One that is free, with room for an array like this."""
        rows, columns = like.shape
        pool = self._letters.setdefault((samples.capacity(rows), columns, like.dtype), [])
        with self._gpu.active():
            if free := next((one for one in pool if one.reader() is None and one.delivered.done), None):
                return free
            pool.append(_Letter(self._gpu, (samples.capacity(rows), columns), like.dtype))
        return pool[-1]

    def _follow(self, first: Any, then: Any) -> None:
        first.record(self._baton)
        then.wait_event(self._baton)

    def _transfer(self, name: str, dtype: DTypeLike, *planes: Plane) -> None:
        height, width = planes[0].shape
        grid = -(-width // program.BLOCK[0]), -(-height // program.BLOCK[1])
        arguments = (*map(program.strided, planes), np.int32(width), np.int32(height))
        with self._gpu.active(), self._compute:
            self._gpu.kernel("transfer", dtype, name)(grid, program.BLOCK, arguments)
