"""The backend's own Python, on the emulation and on a real GPU where there is one."""

import shutil
import sys
import types
from pathlib import Path

import numpy as np
import pytest

from at2ff_stream import At2ffError, Denoiser, Settings, SettingsError, denoise
from at2ff_stream.backends import cuda
from at2ff_stream.backends.cuda import program
from at2ff_stream.filter.engine import Engine, Job
from at2ff_stream.filter.layout import Layout, full_range
from tests.backends.test_conformance import FORMATS, check_paper, run_dusty, run_stream, streams
from tests.support.backends import needs_compiler
from tests.support.pictures import salted, smooth

COLOUR = salted(np.dstack([smooth(37, 70, shift) for shift in (0, 9, 20, 31)]), 0.2)


def close(got, expected):
    """Within an 8-bit level, but for the rare samples that test_conformance.py allows."""
    level = np.ptp(expected.astype(float)) / 100
    return got.dtype == expected.dtype and np.mean(np.abs(got.astype(float) - expected) > level) < 0.005


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int16, np.float32, np.float64])
@pytest.mark.parametrize("part", [np.s_[...], np.s_[::-1, 1::2, 2]], ids=["rgba", "strided"])
def test_a_device_array_stays_on_the_device(cupy, dtype, part):
    low, high = full_range(np.dtype(dtype))
    image = (low + COLOUR.astype(float) * (high - low) / 255).astype(dtype)
    for source, expected in (cupy.asarray(image)[part], image[part]), (cupy.asarray(image[..., 0]), image[..., 0]):
        cleaned = denoise(source)
        assert isinstance(cleaned, cupy.ndarray)
        assert close(cleaned.get(), denoise(expected, backend="numpy"))
        assert np.array_equal(source.get(), expected)


@pytest.fixture
def foreign(cupy, monkeypatch):
    """Another array library, as PyTorch is."""

    class Tensor:
        __module__ = "other.tensors"

        def __init__(self, inner):
            self.inner, self.__dlpack__, self.__dlpack_device__ = inner, inner.__dlpack__, inner.__dlpack_device__

    library = types.SimpleNamespace(Tensor=Tensor, from_dlpack=lambda array: Tensor(cupy.from_dlpack(array)))
    monkeypatch.setitem(sys.modules, "other", library)
    return library


def test_any_dlpack_array_is_taken_and_returned_in_its_own_type(cupy, foreign):
    tensor, expected = foreign.Tensor(cupy.asarray(COLOUR)), denoise(COLOUR, backend="numpy")
    assert isinstance(cleaned := denoise(tensor), foreign.Tensor)
    assert close(cleaned.inner.get(), expected)
    del foreign.from_dlpack
    assert close(denoise(tensor).get(), expected)
    with pytest.raises(SettingsError, match="on the GPU, which the numpy backend cannot read"):
        denoise(tensor, backend="numpy")


@needs_compiler
@pytest.mark.parametrize("cupy", ["emulated"], indirect=True)
def test_a_denoiser_works_on_its_own_device_whichever_is_current(cupy, foreign):
    with cupy.cuda.Device(1):
        denoiser, tensor = Denoiser(backend="cuda", temporal=False), foreign.Tensor(cupy.asarray(COLOUR))
    cleaned, expected = denoiser(tensor), denoise(COLOUR, backend="numpy")
    assert close(denoiser(COLOUR), expected)
    with cupy.cuda.Device(1):
        assert cleaned.inner.device.id == 1
        assert close(cleaned.inner.get(), expected)
    with pytest.raises(At2ffError, match="on GPU 0, and this Denoiser on GPU 1"):
        denoiser(cupy.asarray(COLOUR))


@pytest.mark.parametrize("is_in_place", [False, True])
def test_a_device_array_can_take_the_result_and_has_a_mask(cupy, is_in_place):
    planar = np.ascontiguousarray(COLOUR[..., :3].transpose(2, 0, 1))
    denoiser, frame = Denoiser(channel_axis=0), cupy.asarray(planar)
    out = frame if is_in_place else cupy.asarray(0 * planar)
    assert denoiser(frame, out=out) is out
    assert close(out.get().transpose(1, 2, 0), denoise(COLOUR[..., :3], backend="numpy"))
    assert np.array_equal(denoiser.mask, (out.get() != planar).any(axis=0))


def test_pinned_memory_outlives_its_lane_until_the_upload_has_run(cupy):
    backend, picture = cuda.open_cuda(), smooth(40, 50)
    lane = backend.lane(picture.shape, np.uint8)
    arrivals = [lane.upload("list", picture), lane.begin(picture, np.empty_like(picture))[0]]
    del lane
    other = backend.lane(picture.shape, np.uint8)
    other.upload("list", 0 * picture)
    assert [np.array_equal(other.peek(plane), picture) for plane in arrivals] == [True, True]


def test_frames_in_flight_do_not_mix(cupy):
    engine, layout = Engine(Settings(backend="cuda", preset="paper")), Layout("grey", ((0, 255),))
    sources = [salted(smooth(shift=9 * n), 0.2, n) for n in range(5)]
    targets = [np.zeros_like(source) for source in sources]
    for source, target in zip(sources, targets, strict=True):
        engine.push(Job([source], [target], layout))
    engine.flush()
    assert all(close(got, denoise(s, backend="numpy", preset="paper")) for got, s in zip(targets, sources, strict=True))


@needs_compiler
def test_a_running_stream_compiles_and_allocates_nothing(emulated):
    denoiser = Denoiser(backend="cuda")
    for _ in range(4):  # the copy without impulses keeps four frames
        denoiser(COLOUR)
    emulated.calls.clear()
    for _ in range(3):
        denoiser(COLOUR)
    assert emulated.calls["launch"] > 0
    assert emulated.calls.keys() & {"allocation", "compile", "stream"} == set()


@needs_compiler
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_all_that_a_stream_can_need_is_compiled_before_its_first_frame(emulated, monkeypatch, dtype):
    cuda.open_cuda().prepare(dtype, is_extended=True)
    monkeypatch.setattr(cuda.CudaBackend, "prepare", lambda *_, **__: None)
    emulated.calls.clear()
    for settings, clip in streams(dtype, (33, 40)):
        run_stream(settings, clip, backend="cuda")
    if dtype is not np.float32:
        run_dusty(*FORMATS[dtype is np.uint16], backend="cuda")
    assert emulated.calls["launch"] > 100
    assert emulated.calls["compile"] == 0


@needs_compiler
def test_running_out_of_memory(emulated, monkeypatch):
    monkeypatch.setattr(emulated, "free_bytes", 1000)
    with pytest.raises(At2ffError, match=r"GPU \(Emulation\) is out of memory.*--backend native"):
        denoise(COLOUR, backend="cuda")


def run_the_suite():
    for density in 0.02, 0.85:
        check_paper({"backend": "cuda"}, np.uint8, density)


@pytest.fixture
def editable_kernels(emulated, monkeypatch):
    """A copy of the kernels with only the paper's steps, which builds quickly."""
    shutil.copytree(program.KERNELS, "kernels")
    Path("kernels/steps/steps.h").write_text(
        '#include "paper.h"\n#define PAPER(X) X(Extremes) X(Paper3) X(Paper5)\n#define AT2FF_STEPS_FOR(sample) PAPER\n'
    )
    monkeypatch.setattr(program, "KERNELS", Path("kernels").resolve())
    return Path("kernels/cuda/drivers.cuh")


@needs_compiler
@pytest.mark.parametrize(
    "barrier", [None, "tiles are", "queues are", "wanted pixels", "undecided pixels", "totals are"]
)
@pytest.mark.slow
def test_the_suite_notices_a_missing_barrier(editable_kernels, barrier):
    if barrier is None:
        run_the_suite()
        return
    lines = editable_kernels.read_text().splitlines()
    kept = [line for line in lines if not ("__syncthreads" in line and barrier in line)]
    assert len(kept) == len(lines) - 1
    editable_kernels.write_text("\n".join(kept))
    with pytest.raises((AssertionError, At2ffError), match=r"wrong result|parted at a barrier|shape"):
        run_the_suite()


@needs_compiler
@pytest.mark.parametrize("swapped", [("inputs", "out"), ("pepper", "salt")])
def test_the_suite_notices_swapped_arguments(emulated, monkeypatch, swapped):
    real = program.job

    def job(step, inputs, out):
        if swapped == ("inputs", "out") and step.name.startswith("Paper"):
            return real(step, [out], inputs[0])
        arguments = real(step, inputs, out)
        arguments["params"][0, :2] = arguments["params"][0, 1::-1].copy()
        return arguments

    cuda.open_cuda()  # the probe passes first, so that it is the suite that notices
    monkeypatch.setattr(program, "job", job)
    with pytest.raises(AssertionError, match="shape"):
        run_the_suite()
