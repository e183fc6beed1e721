"""The CUDA kernels: what the compiler reports of them, and what they read and write. It needs no GPU."""

import importlib
import re
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from numpy.typing import DTypeLike

from at2ff_stream import At2ffError, Denoiser
from at2ff_stream.backends.cuda import program
from at2ff_stream.backends.native import NativeBackend
from benchmarks.common import main, noisy
from benchmarks.rivals import compressed
from benchmarks.speed import footage
from benchmarks.tables import table

ARCHITECTURES = ("75", "87", "89", "120")


@dataclass(frozen=True)
class Usage:
    registers: int
    shared: int
    stack: int
    spilled: int


def compile_for(architecture: str, module: str, dtype: DTypeLike) -> dict[str, Usage]:
    """Compiles as RawModule would, but for a named architecture, which needs no GPU."""
    cupy, recipe = importlib.import_module("cupy"), program.recipe(module, dtype)
    nvrtc = cupy.cuda.nvrtc
    # The options that CuPy adds on the way to NVRTC; see cupy/cuda/compiler.py.
    options = cupy._core.core.assemble_cupy_compiler_options(recipe["options"])
    options += ("-ftz=true", f"-arch=sm_{architecture}", "--device-as-default-execution-space")
    source = nvrtc.createProgram(recipe["code"], f"{module}.cu", (), ())
    try:
        nvrtc.compileProgram(source, (*options, "--ptxas-options=-v", "--no-cache"))
    except nvrtc.NVRTCError as error:
        raise At2ffError(nvrtc.getProgramLog(source)) from error
    log, cubin = nvrtc.getProgramLog(source), nvrtc.getCUBIN(source)
    nvrtc.destroyProgram(source)
    if not cubin.startswith(b"\x7fELF"):
        raise At2ffError(f"NVRTC made no machine code for sm_{architecture}.")

    def figure(pattern: str, text: str) -> int:
        return sum(map(int, re.findall(rf"(\d+) {pattern}", text)))

    reports = log.split("Compiling entry function 'at2ff_")[1:]
    patterns = "registers", "bytes smem", "bytes stack frame", "bytes spill"
    return {text.split("'")[0]: Usage(*(figure(pattern, text) for pattern in patterns)) for text in reports}


def resources(_: Path) -> None:
    rows = []
    for module, types in ("steps", ("u1", "u2", "f4")), ("list_steps", ("u1",)), ("noise_steps", ("u1",)):
        builds = [[compile_for(arch, module, dtype) for arch in ARCHITECTURES] for dtype in types]
        for name in sorted({name for by_type in builds for name in by_type[0]}):
            uses = [build[name] for by_type in builds for build in by_type if name in build]
            registers = [use.registers for use in uses]
            shared = " / ".join(str(by_type[0][name].shared) if name in by_type[0] else "-" for by_type in builds)
            worst = max(use.stack for use in uses), max(use.spilled for use in uses)
            rows.append([name, f"{min(registers)} to {max(registers)}", shared, *worst])
    header = ["Kernel", "Registers", "Shared bytes: 8-bit / 16-bit / float", "Stack bytes", "Spilled"]
    table(f"Over sm_{', sm_'.join(ARCHITECTURES)}", header, rows)


def traffic(data: Path) -> None:
    """Every backend runs the same steps, so the native one's planes show what the GPU reads and writes."""
    clean, rows = footage(data)[:2], []
    cases = {
        "`paper`, 10%": ("paper", noisy(clean, 0.1)),
        "clean": ("balanced", clean),
        "exact, 10%": ("balanced", noisy(clean, 0.1)),
        "exact, 50%": ("balanced", noisy(clean, 0.5)),
        "compressed, 1%": ("balanced", compressed(noisy(clean, 0.01), "libx264")),
    }
    for name, (preset, (first, second)) in cases.items():
        with mock.patch.object(NativeBackend, "_run", autospec=True, side_effect=NativeBackend._run) as run:
            denoiser = Denoiser(preset=preset, backend="native")
            works = []
            for frame in [first, second] * 20:
                run.reset_mock()
                denoiser(frame)
                moved = sum(plane.nbytes for call in run.call_args_list for plane in (*call.args[2], call.args[3]))
                works.append((run.call_count, moved))
        count, moved = sorted(works)[len(works) // 2]  # a frame between the classifier's looks
        rows.append([name, count, 2 * second.nbytes / 1e6, moved / 1e6])
    table("For each 8-bit 1080p plane", ["Work", "Step kernels", "MB over the bus", "MB of planes, at most"], rows)


if __name__ == "__main__":
    main(__doc__, {"resources": resources, "traffic": traffic})
