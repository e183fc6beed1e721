"""What the real CuPy package can confirm with no GPU."""

import inspect
import itertools
import re
import sys

import pytest

from at2ff_stream.backends import list_steps
from at2ff_stream.backends import numpy as reference
from at2ff_stream.backends.samples import WORK_TYPES
from benchmarks.cuda import ARCHITECTURES, compile_for
from tests.backends.cuda import fake_cupy
from tests.backends.test_conformance import recorded_steps

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="CuPy is installed for tests on Linux only")


# Each type and each architecture once or more. `python -m benchmarks.cuda DATA resources` compiles every pair.
@pytest.mark.parametrize(("architecture", "dtype"), list(zip(itertools.cycle(ARCHITECTURES), WORK_TYPES)))
@pytest.mark.slow
def test_every_kernel_compiles_without_spills(architecture, dtype):
    usage = compile_for(architecture, "transfer", dtype)
    expected = {"load", "store"}
    if WORK_TYPES[dtype] is dtype:
        usage |= compile_for(architecture, "steps", dtype)
        expected |= {
            "Extremes",
            "Paper3",
            "Paper5",
            *(step.name for step, planes, _ in recorded_steps(dtype, (45, 71)) if planes[0].dtype == dtype),
        }
    assert expected <= set(usage)
    assert all(use.registers > 0 and use.shared <= 48 << 10 for use in usage.values())
    assert {name: use.spilled for name, use in usage.items() if use.spilled} == {}


@pytest.mark.parametrize("architecture", ARCHITECTURES[-1:])
@pytest.mark.slow
def test_every_list_kernel_compiles_without_spills(architecture):
    usage = compile_for(architecture, "list_steps", "u1") | compile_for(architecture, "noise_steps", "u1")
    assert set(usage) == {kind.__name__ for kind in reference._FUNCTIONS if issubclass(kind, list_steps.ListStep)}
    assert {name: use.spilled for name, use in usage.items() if use.spilled or not use.registers} == {}


def parameters(function):
    """Names and defaults. Cython gives some signatures only as the first line of the docstring."""
    try:
        found = inspect.signature(function).parameters.values()
        return [(p.name, "" if p.default is p.empty else repr(p.default)) for p in found if p.name != "self"]
    except ValueError:
        items = re.search(r"\((.*)\)", function.__doc__.splitlines()[0])[1].split(", ")
        pairs = [(item.partition("=")[0].split()[-1].strip("*"), item.partition("=")[2]) for item in items if item]
        return [pair for pair in pairs if pair[0] not in ("self", "")]


@pytest.mark.parametrize(
    "path",
    [
        *("empty", "empty_pinned", "from_dlpack", "ndarray.get", "ndarray.set"),
        *("RawModule", "RawModule.compile", "RawModule.get_function", "RawKernel.__call__"),
        *("cuda.Stream", "cuda.Stream.record", "cuda.Stream.wait_event", "cuda.Stream.synchronize"),
        *("cuda.Event", "cuda.Event.synchronize", "cuda.Device", "cuda.get_current_stream"),
        *("cuda.runtime.getDevice", "cuda.runtime.getDeviceProperties"),
    ],
)
def test_the_emulation_takes_only_what_cupy_takes(path):
    import cupy
    import cupyx

    fake, real = fake_cupy, cupyx if path == "empty_pinned" else cupy
    for name in path.split("."):
        fake, real = getattr(fake, name), getattr(real, name)
    assert parameters(fake) == parameters(real)[: len(parameters(fake))]


def test_cupys_errors_are_of_the_kinds_that_the_backend_catches():
    import cupy

    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert issubclass(cupy.cuda.driver.CUDADriverError, RuntimeError)
    error = cupy.cuda.runtime.CUDARuntimeError(2)
    assert isinstance(error, RuntimeError)
    assert error.status == 2
    assert "MemoryAllocation" in str(error)
