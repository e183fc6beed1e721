"""One GPU: its memory and its compiled kernels."""

import contextlib
import logging
import threading
import weakref
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from at2ff_stream.backends.cuda import program
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.errors import At2ffError

_OUT_OF_MEMORY = 2  # cudaErrorMemoryAllocation and CUDA_ERROR_OUT_OF_MEMORY alike
_SILENT_SECONDS = 1.0
_COMPILING = "Compiling the kernels for this GPU, which can take a minute. Later runs find them ready."


class _Pinned(NamedTuple):
    array: Array
    owner: "weakref.ref[object]"
    copied: Any  # an event, which is recorded after each copy to or from it


class Gpu:
    def __init__(self, cupy: Any, cupyx: Any, number: int) -> None:
        self.cupy, self._cupyx, self.number = cupy, cupyx, number
        self.name: str = cupy.cuda.runtime.getDeviceProperties(number)["name"].decode()
        # One of each for the process: CuPy's pool reuses freed memory in the order of the stream that
        # it was allocated on, which keeps it safe only while that stream lives.
        with self.active():
            self.upload, self.compute, self.download = (cupy.cuda.Stream(non_blocking=True) for _ in range(3))
        self._pinned: list[_Pinned] = []
        self._pinning = threading.Lock()
        self._modules: dict[tuple[str, str], Any] = {}
        self._kernels: dict[tuple[str, str, str], Any] = {}

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """Makes this the calling thread's device, and explains a lack of memory."""
        try:
            with self.cupy.cuda.Device(self.number):
                yield
        except (self.cupy.cuda.memory.OutOfMemoryError, RuntimeError) as error:
            if isinstance(error, RuntimeError) and getattr(error, "status", None) != _OUT_OF_MEMORY:
                raise
            raise At2ffError(
                f"the GPU ({self.name}) is out of memory. Close other programs that use it, or use --backend native."
            ) from error

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Plane:
        with self.active():
            return self.cupy.empty(shape, dtype)

    def pinned(self, shape: tuple[int, ...], dtype: DTypeLike, owner: object, copied: Any) -> Array:
        """Memory for copies that are not waited for. The owner records the event `copied` after each.

        CuPy hands a freed block out again at once, even while a copy is queued. So it is kept here until its owner is
        gone and that event has passed.
        """
        with self.active(), self._pinning:
            self._pinned = [block for block in self._pinned if block.owner() is not None or not block.copied.done]
            array: Array = self._cupyx.empty_pinned(shape, dtype)
            self._pinned.append(_Pinned(array, weakref.ref(owner), copied))
        return array

    def adopt(self, array: Any) -> Plane:
        """Another library's device array as CuPy's, without a copy."""
        adopted = array if isinstance(array, self.cupy.ndarray) else self.cupy.from_dlpack(array)
        if adopted.device.id != self.number:
            raise At2ffError(
                f"the array is on GPU {adopted.device.id}, and this Denoiser on GPU {self.number}. "
                f"Create it inside `with cupy.cuda.Device({adopted.device.id}):`."
            )
        return adopted

    def compile(self, modules: Iterable[tuple[str, DTypeLike]]) -> None:
        """Says so if it takes long, which it does only until CuPy has them in its cache."""
        if not (
            missing := [(name, dtype) for name, dtype in modules if (name, np.dtype(dtype).name) not in self._modules]
        ):
            return
        notice = threading.Timer(_SILENT_SECONDS, logging.getLogger("at2ff_stream").info, [_COMPILING])
        notice.start()
        try:
            for module, dtype in missing:
                self._module(module, dtype)
        finally:
            notice.cancel()

    def kernel(self, module: str, dtype: DTypeLike, name: str) -> Any:
        key = module, np.dtype(dtype).name, name
        if key not in self._kernels:
            self._kernels[key] = self._module(module, dtype).get_function(f"at2ff_{name}")
        return self._kernels[key]

    def _module(self, name: str, dtype: DTypeLike) -> Any:
        key = name, np.dtype(dtype).name
        if key not in self._modules:
            with self.active():
                module = self.cupy.RawModule(**program.recipe(name, dtype))
                module.compile()
            self._modules[key] = module
        return self._modules[key]
