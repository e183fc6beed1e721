"""One GPU: its memory and its compiled kernels."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from at2ff_stream.backends.cuda import program
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.errors import At2ffError

_OUT_OF_MEMORY = 2  # cudaErrorMemoryAllocation and CUDA_ERROR_OUT_OF_MEMORY alike


class Gpu:
    def __init__(self, cupy: Any, cupyx: Any, number: int) -> None:
        self.cupy, self._cupyx, self.number = cupy, cupyx, number
        self.name: str = cupy.cuda.runtime.getDeviceProperties(number)["name"].decode()
        # One of each for the process: CuPy's pool reuses freed memory in the order of the stream that
        # it was allocated on, which keeps it safe only while that stream lives.
        with self.active():
            self.upload, self.compute, self.download = (cupy.cuda.Stream(non_blocking=True) for _ in range(3))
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

    def pinned(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        with self.active():
            array: Array = self._cupyx.empty_pinned(shape, dtype)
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

    def kernel(self, module: str, dtype: DTypeLike, name: str) -> Any:
        """A module is compiled, whole, when the first of its kernels is asked for."""
        key = module, np.dtype(dtype).name
        if (*key, name) not in self._kernels:
            if key not in self._modules:
                self._modules[key] = self.cupy.RawModule(**program.recipe(module, dtype))
            self._kernels[*key, name] = self._modules[key].get_function(f"at2ff_{name}")
        return self._kernels[*key, name]
