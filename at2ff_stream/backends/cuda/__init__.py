"""The GPU backend: the steps of `kernels/`, compiled by CuPy."""

import atexit
import contextlib
import functools
import importlib
import importlib.util
import logging
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from at2ff_stream.backends import nvidia
from at2ff_stream.backends.cuda import program
from at2ff_stream.backends.cuda.device import Gpu
from at2ff_stream.backends.cuda.lane import CudaLane
from at2ff_stream.backends.protocol import Backend
from at2ff_stream.backends.steps import Paper3
from at2ff_stream.errors import At2ffError

_DLPACK_CUDA = (2, 13)  # device memory, and managed memory


def is_on_gpu(array: object) -> bool:
    return hasattr(array, "__dlpack_device__") and int(array.__dlpack_device__()[0]) in _DLPACK_CUDA


class CudaBackend:
    name, speed = "cuda", 30.0

    def __init__(self, gpu: Gpu) -> None:
        self.gpu, self.detail = gpu, gpu.name

    def prepare(self, dtype: DTypeLike, is_extended: bool, reduces_noise: bool = False) -> None:
        self.gpu.compile(program.modules_for(dtype, is_extended, reduces_noise))

    def lane(self, shape: tuple[int, int], dtype: DTypeLike) -> CudaLane:
        return CudaLane(self.gpu, shape, dtype)


def _find_room_for_the_cache() -> None:
    """CuPy keeps compiled kernels under HOME, which a service may not write to. systemd can name another folder."""
    if "CUPY_CACHE_DIR" in os.environ:
        return
    for folder in filter(None, ("~/.cupy/kernel_cache", os.environ.get("CACHE_DIRECTORY", "").split(":")[0])):
        with contextlib.suppress(OSError, RuntimeError):
            (path := Path(folder).expanduser()).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=path).close()
            os.environ["CUPY_CACHE_DIR"] = str(path)
            return
    os.environ["CUPY_CACHE_DIR"] = tempfile.mkdtemp(prefix="at2ff-cupy-")
    atexit.register(shutil.rmtree, os.environ["CUPY_CACHE_DIR"], ignore_errors=True)
    logging.getLogger("at2ff_stream").info(
        "HOME cannot be written, so the GPU's kernels are compiled on every run. Set CUPY_CACHE_DIR to keep them."
    )


def open_cuda() -> CudaBackend:
    """The backend on this thread's current device, once that has run a kernel correctly."""
    try:
        if "cupy" not in sys.modules and importlib.util.find_spec("cupy"):
            _find_room_for_the_cache()
        cupy, cupyx = importlib.import_module("cupy"), importlib.import_module("cupyx")
    except Exception as error:  # its import runs much code
        is_missing = isinstance(error, ImportError) and error.name == "cupy"
        cause = "CuPy is not installed" if is_missing else f"CuPy does not load ({_one_line(error)})"
        raise At2ffError(f"the cuda backend cannot run: {cause}. {nvidia.advice()}") from error
    try:
        device = cupy.cuda.runtime.getDevice()
    except RuntimeError as error:
        raise At2ffError(
            f"the cuda backend cannot run: there is no usable NVIDIA GPU ({_one_line(error)}). "
            + (nvidia.advice() if nvidia.cards() else "Check the driver with `nvidia-smi`, or use --backend native.")
        ) from error
    probed = _probe(cupy, cupyx, device)
    if isinstance(probed, str):
        raise At2ffError(f"the cuda backend cannot run: {probed}")
    return probed


@functools.cache
def _probe(cupy: Any, cupyx: Any, device: int) -> CudaBackend | str:
    """CuPy can import and see a GPU, yet lack its compiler: only running a kernel tells."""
    from at2ff_stream.backends.numpy import NumpyBackend  # which no other run needs to load

    try:
        backend = CudaBackend(Gpu(cupy, cupyx, device))
        difference = np.abs(_trial(backend) - _trial(NumpyBackend())).max()
    except At2ffError as error:
        return str(error)
    except Exception as error:  # CuPy raises a dozen unrelated types
        return f"a trial kernel failed ({_one_line(error)}). {nvidia.advice(device)}"
    return backend if difference <= 1 else "a trial kernel gave a wrong result. Use --backend native."


def _trial(backend: Backend) -> Any:
    backend.prepare(np.uint8, is_extended=False)
    picture = np.random.default_rng(0).choice(np.array([0, 255, 60, 90, 200], np.uint8), (8, 8))
    result, lane = np.zeros_like(picture), backend.lane((8, 8), np.uint8)
    source, out = lane.begin(picture, result)
    lane.run(Paper3(pepper=0, salt=255, epsilon1=20, epsilon2=2), source, out=out)
    lane.end()()
    return result.astype(int)


def _one_line(error: BaseException) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__
