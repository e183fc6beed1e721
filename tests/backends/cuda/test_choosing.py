"""Choosing the GPU, and using it from the command. Unlike the backend's other tests, these need the full install."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

from at2ff_stream import At2ffError, Denoiser, Settings, clean
from at2ff_stream.backends import cuda, nvidia
from at2ff_stream.backends.cuda import device
from at2ff_stream.diagnosis import diagnose
from at2ff_stream.filter import race
from tests.backends.cuda.test_backend import close
from tests.support.backends import needs_compiler, real_cupy
from tests.support.camera import wait_until
from tests.support.media import arrays, at2ff, noisy_clip
from tests.support.pictures import salted, smooth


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


def test_a_file(cupy):
    noisy_clip()
    assert clean("in.mkv", "gpu.mkv", backend="cuda").backend == "cuda"
    clean("in.mkv", "cpu.mkv", backend="numpy")
    assert close(np.array(arrays("gpu.mkv")), np.array(arrays("cpu.mkv")))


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


@pytest.mark.parametrize("gpu_is_faster", [False, True])
def test_a_stored_timing_for_the_cpu_spares_cupy_and_the_driver(emulated, monkeypatch, gpu_is_faster):
    monkeypatch.setattr(race, "_seconds", lambda _, settings, __: 1 + ((settings.backend == "cuda") != gpu_is_faster))
    Denoiser()
    race._known.clear()  # as in another process
    touched, real = [], cuda.open_cuda
    monkeypatch.setattr(cuda, "open_cuda", lambda: touched.append("CuPy") or real())
    monkeypatch.setattr(nvidia, "cards", lambda: touched.append("the driver"))
    assert (Denoiser().backend, touched) == (("cuda", ["CuPy"]) if gpu_is_faster else ("native", []))


def test_another_card_is_timed_anew(emulated, monkeypatch):
    monkeypatch.setattr(race, "_seconds", lambda *_: 1)
    monkeypatch.setattr(nvidia, "DRIVER_FILES", Path("driver"))
    (card := Path("driver/gpus/0000:01:00.0/information")).parent.mkdir(parents=True)
    for model in "GTX 1050", "RTX 4090":
        card.write_text(f"Model: \t {model}\nIRQ: 130\n")
        Denoiser()
    assert len(json.loads(Path("cache/at2ff/timings.json").read_text())) == 2


def test_the_workers_of_a_batch_take_the_parents_choice(monkeypatch):
    from at2ff_stream.batch import job

    def outcomes_of(groups, settings, *_):
        given.append(settings.backend)
        yield from ()

    given = []
    monkeypatch.setattr(job, "outcomes_of", outcomes_of)
    noisy_clip()
    job.Job([Path("in.mkv")], Path("out"), Settings()).run(None, 1, lambda *_: None, print)
    assert given == [Denoiser().backend]
