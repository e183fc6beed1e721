"""Choosing a backend. One that was asked for by name is never swapped for another."""

import contextlib
import functools
import importlib.util
import logging
import sys

from at2ff_stream.backends import nvidia
from at2ff_stream.backends.native import NativeBackend
from at2ff_stream.backends.protocol import Backend
from at2ff_stream.errors import At2ffError


def open_backend(name: str, threads: int | None = None, simd: str = "auto") -> Backend:
    """`host` is `auto` without the GPU. The others' modules load only when they are used."""
    if name == "numpy":
        from at2ff_stream.backends.numpy import NumpyBackend

        return NumpyBackend()
    if name == "cuda":
        from at2ff_stream.backends.cuda import open_cuda

        return open_cuda()
    if name == "native" or simd != "auto":
        return NativeBackend(threads, simd)
    if name != "host" and may_have_a_gpu() and ("cupy" in sys.modules or nvidia.cards()):  # CuPy is slow to load
        with contextlib.suppress(At2ffError):  # `at2ff doctor` gives the reason
            return open_backend("cuda")
    try:
        return NativeBackend(threads)
    except At2ffError as error:
        _say_once(f"Running on NumPy, which is far slower: {error}")
        return open_backend("numpy")


def may_have_a_gpu() -> bool:
    """Whether CuPy is installed. It neither loads that nor calls the driver."""
    return sys.modules["cupy"] is not None if "cupy" in sys.modules else importlib.util.find_spec("cupy") is not None


def on_the_host(backend: Backend) -> Backend:
    """The backend itself, or the CPU's in place of a GPU's. It is for side work that should not occupy the GPU."""
    return open_backend("host") if backend.name == "cuda" else backend


@functools.cache
def _say_once(message: str) -> None:
    logging.getLogger("at2ff_stream").warning(message)
