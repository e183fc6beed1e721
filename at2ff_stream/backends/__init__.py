"""Choosing a backend. One that was asked for by name is never swapped for another."""

import contextlib
import functools
import logging

from at2ff_stream.backends.cuda import open_cuda
from at2ff_stream.backends.native import NativeBackend
from at2ff_stream.backends.numpy import NumpyBackend
from at2ff_stream.backends.protocol import Backend
from at2ff_stream.errors import At2ffError


def open_backend(name: str, threads: int | None = None, simd: str = "auto") -> Backend:
    if name == "numpy":
        return NumpyBackend()
    if name == "cuda":
        return open_cuda()
    if name == "native" or simd != "auto":
        return NativeBackend(threads, simd)
    with contextlib.suppress(At2ffError):  # `at2ff doctor` gives the reason
        return open_cuda()
    try:
        return NativeBackend(threads)
    except At2ffError as error:
        _say_once(f"Running on NumPy, which is far slower: {error}")
        return NumpyBackend()


@functools.cache
def _say_once(message: str) -> None:
    logging.getLogger("at2ff_stream").warning(message)
