"""The backend's own Python, on the emulation and on a real GPU where there is one."""

import json
import shutil
import sys
import types
from pathlib import Path

import numpy as np
import pytest

from at2ff_stream import At2ffError, Denoiser, Settings, SettingsError, clean, denoise
from at2ff_stream.backends import cuda, nvidia
from at2ff_stream.backends.cuda import device, program
from at2ff_stream.diagnosis import diagnose
from at2ff_stream.filter import race
from at2ff_stream.filter.engine import Engine, Job
from at2ff_stream.filter.layout import Layout, full_range
from tests.backends.test_conformance import FORMATS, check_paper, run_dusty, run_stream, streams
from tests.support.backends import needs_compiler, real_cupy
from tests.support.camera import wait_until
from tests.support.media import arrays, at2ff, noisy_clip, salted, smooth

COLOUR = salted(np.dstack([smooth(37, 70, shift) for shift in (0, 9, 20, 31)]), 0.2)


def close(got, expected):
    """Within an 8-bit level, but for the rare samples that test_conformance.py allows."""
    level = np.ptp(expected.astype(float)) / 100
    return got.dtype == expected.dtype and np.mean(np.abs(got.astype(float) - expected) > level) < 0.005


@pytest.mark.parametrize(("gpu_seconds", "picked"), [(0.004, "cuda"), (0.03, "native")])
def test_auto_picks_the_faster_and_times_them_once(emulated, monkeypatch, gpu_seconds, picked):
    timed = []

    def seconds(_, settings, __):
        timed.append(settings.backend)
        return gpu_seconds if settings.backend == "cuda" else 0.01

    monkeypatch.setattr(race, "_seconds", seconds)
    assert Denoiser().backend == picked
    race._known.clear()  # as in another process
    said = diagnose()["Backends"]
    assert (said["auto"].split(":")[0], said["cuda"][:5], timed) == (f"picks {picked}", "ready", ["native", "cuda"])
    assert f"{1000 * gpu_seconds:.1f} ms on the GPU, and 10.0 ms on the CPU" in said["auto"]


@pytest.mark.parametrize("stored", ["", "[1]", '{"a": 3}', '{"a": ["x", 1]}'])
def test_a_damaged_cache_is_timed_afresh(emulated, stored):
    (path := Path("cache/at2ff/timings.json")).parent.mkdir(parents=True)
    path.write_text(stored)
    picked = Denoiser().backend
    ((gpu, host),) = json.loads(path.read_text()).values()
    assert min(gpu, host) > 0
    assert picked == ("cuda" if gpu < host else "native")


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
    with pytest.raises(SettingsError, match="on the GPU, which the native backend cannot read"):
        denoise(tensor, backend="native")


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


def test_frames_in_flight_do_not_mix(cupy):
    engine, layout = Engine(Settings(backend="cuda", preset="paper")), Layout("grey", ((0, 255),))
    sources = [salted(smooth(shift=9 * n), 0.2, n) for n in range(5)]
    targets = [np.zeros_like(source) for source in sources]
    for source, target in zip(sources, targets, strict=True):
        engine.push(Job([source], [target], layout))
    engine.flush()
    assert all(close(got, denoise(s, backend="numpy", preset="paper")) for got, s in zip(targets, sources, strict=True))


def test_a_file(cupy):
    noisy_clip()
    assert clean("in.mkv", "gpu.mkv", backend="cuda").backend == "cuda"
    clean("in.mkv", "cpu.mkv", backend="numpy")
    assert close(np.array(arrays("gpu.mkv")), np.array(arrays("cpu.mkv")))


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
def test_a_stream_that_starts_clean_does_not_stall_later_and_a_long_compile_is_announced(emulated, monkeypatch, caplog):
    denoiser, real = Denoiser(backend="cuda"), emulated.RawModule.compile
    monkeypatch.setattr(device, "_SILENT_SECONDS", 0.01)
    monkeypatch.setattr(
        emulated.RawModule, "compile", lambda module: (wait_until(lambda: "Compiling" in caplog.text), real(module))
    )
    caplog.set_level("INFO"), caplog.clear()
    denoiser(smooth())
    emulated.calls.clear()
    denoiser(salted(smooth(), 0.6))
    assert (denoiser.noise, emulated.calls["compile"]) == ("exact", 0)
    assert caplog.text.count("Compiling the kernels") == 1


@needs_compiler
def test_running_out_of_memory(emulated, monkeypatch):
    monkeypatch.setattr(emulated, "free_bytes", 1000)
    with pytest.raises(At2ffError, match=r"GPU \(Emulation\) is out of memory.*--backend native"):
        denoise(COLOUR, backend="cuda")


@pytest.mark.parametrize("fault", ["absent", "no compiler", "wrong result"])
def test_a_broken_cupy_is_explained_and_only_auto_falls_back(emulated, monkeypatch, fault):
    def no_compiler(**_):
        raise RuntimeError("failed to load libnvrtc.so")

    if fault == "absent":
        monkeypatch.setitem(sys.modules, "cupy", None)
    elif fault == "no compiler":
        monkeypatch.setattr(emulated, "RawModule", no_compiler)
    else:
        monkeypatch.setattr(cuda.CudaLane, "run", lambda *_, **__: None)
    monkeypatch.setattr(nvidia, "cards", lambda: ())
    cause = {"absent": "not installed.*cuda12", "no compiler": "libnvrtc.*cuda12"}.get(fault, fault)
    with pytest.raises(At2ffError, match=cause) as caught:
        Denoiser(backend="cuda")
    assert Denoiser().backend == "native"
    monkeypatch.setattr(nvidia, "cards", lambda: (nvidia.Card("Emulation", (8, 9), 13),))
    with pytest.raises(At2ffError):  # where a card is there, `pytest -m gpu` does not skip
        real_cupy()
    monkeypatch.setattr(nvidia, "cards", lambda: ())
    monkeypatch.setattr(nvidia, "PCI_DEVICES", Path("pci"))
    (vendor := Path("pci/0000:01:00.0/vendor")).parent.mkdir(parents=True)
    for maker, said in ("0x10de", caught.value), ("0x8086", "this machine has no NVIDIA device."):
        vendor.write_text(f"{maker}\n")
        assert diagnose()["Backends"]["cuda"] == f"missing: {said}"


def test_the_command_with_no_gpu(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    noisy_clip()
    run = at2ff("clean", "in.mkv", "out.mp4", "--backend", "cuda")
    assert (run.returncode, len(run.stderr.splitlines())) == (1, 1)
    assert "nvidia-smi" in run.stderr


def test_a_home_that_cannot_be_written_does_not_end_the_run(monkeypatch):
    pytest.importorskip("cupy")
    Path("a file").touch()
    monkeypatch.setenv("HOME", str(Path("a file", "home").resolve()))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.delenv("CUPY_CACHE_DIR", raising=False)
    noisy_clip()
    said = at2ff("clean", "in.mkv", "out.mkv", "--backend", "cuda").stderr
    assert "HOME cannot be written" in said
    assert "does not load" not in said
    assert "nvidia-smi" in said
    assert at2ff("clean", "in.mkv", "out.mkv").returncode == 0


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
