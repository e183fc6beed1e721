"""Fixtures: the ways to run the filter that are held to the NumPy reference."""

import importlib.util
import sys
from pathlib import Path

import pytest

from at2ff_stream.backends import cuda, nvidia
from at2ff_stream.backends.native import NativeBackend
from at2ff_stream.filter import race
from tests.backends.cuda import fake_cupy

needs_compiler = pytest.mark.needs("g++", "g++")
CUDA_KINDS = [pytest.param("emulated", marks=needs_compiler), pytest.param("gpu", marks=pytest.mark.gpu)]


@pytest.fixture
def emulated(monkeypatch, in_scratch_folder):
    """Puts the emulation in CuPy's place."""
    monkeypatch.setitem(sys.modules, "cupy", fake_cupy)
    monkeypatch.setitem(sys.modules, "cupyx", fake_cupy)
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("cache").resolve()))
    monkeypatch.setattr(race, "_known", {})
    monkeypatch.setattr(race, "_SHAPE", (48, 64))
    cuda._probe.cache_clear()
    yield fake_cupy
    cuda._probe.cache_clear()


def real_cupy():
    """Where there is a card, whatever keeps it from working is a failure."""
    if not nvidia.cards():
        pytest.skip("there is no NVIDIA GPU")
    return cuda.open_cuda().gpu.cupy


@pytest.fixture
def gpu():
    return real_cupy()


@pytest.fixture(params=CUDA_KINDS)
def cupy(request):
    return request.getfixturevalue(request.param)


def _instruction_sets():
    """A bare checkout has neither PyAV nor the native backend. Anywhere else, a missing backend is an error."""
    is_bare = not (importlib.util.find_spec("av") or importlib.util.find_spec("at2ff_stream._native"))
    return [] if is_bare else NativeBackend().instruction_sets


@pytest.fixture(params=[*_instruction_sets(), *CUDA_KINDS])
def options(request):
    """The settings that pick one backend."""
    if request.param in ("emulated", "gpu"):
        request.getfixturevalue(request.param)
        return {"backend": "cuda"}
    return {"backend": "native", "simd": request.param}
