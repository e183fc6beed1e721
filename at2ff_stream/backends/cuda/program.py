"""What CuPy is given to compile, and the arguments that the kernels take."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from at2ff_stream.backends.list_steps import ListStep
from at2ff_stream.backends.noise_steps import NoiseStep
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array, work_type
from at2ff_stream.backends.steps import CELL, Step
from at2ff_stream.shipped import shipped_folder

KERNELS = shipped_folder("kernels")
BLOCK = (CELL, 8)  # kThreadRows in drivers.cuh
_LIST_THREADS, _MOST_LIST_BLOCKS = 128, 16384

_C_TYPES = {"uint8": "u8", "uint16": "u16", "int16": "short", "float32": "float", "float64": "double"}
# The structs Job and ListJob of job.h, and Strided of transfer.cu. CuPy passes a one-element array by value.
_PLANE = np.dtype([("data", "u8"), ("stride", "i8")])
_JOB = np.dtype([("inputs", _PLANE, 5), ("out", _PLANE), ("width", "i4"), ("height", "i4"), ("params", "f4", 16)])
_ARRAY = np.dtype([("data", "u8"), ("stride", "i8"), ("width", "i4"), ("height", "i4"), ("bytes", "i8")])
_LIST_JOB = np.dtype([("inputs", _ARRAY, 10), ("out", _ARRAY), ("params", "f4", 16)])
_STRIDED = np.dtype([("data", "u8"), ("down", "i8"), ("across", "i8")])


def modules_for(dtype: DTypeLike, is_extended: bool, reduces_noise: bool) -> list[tuple[str, DTypeLike]]:
    """Every module that a stream of this type can reach."""
    work = work_type(dtype)
    modules: list[tuple[str, DTypeLike]] = [("steps", work), ("transfer", work), ("transfer", dtype)]
    if is_extended:
        modules += [("list_steps", np.uint8), ("transfer", np.uint8), ("transfer", np.float32)]
        if work == np.uint8:  # dense noise is refined in 16 bits
            modules += [("steps", np.uint16), ("transfer", np.uint16)]
    if reduces_noise:
        modules += [("list_steps", np.uint8), ("noise_steps", np.uint8)]
    return modules


def list_module(step: ListStep) -> str:
    return "noise_steps" if isinstance(step, NoiseStep) else "list_steps"


def recipe(name: str, dtype: DTypeLike) -> dict[str, Any]:
    """RawModule's arguments for `steps`, `list_steps`, `noise_steps` or `transfer`, for planes of this type."""
    # CuPy's cache goes by source and options, and would miss a change to an included header.
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(KERNELS.rglob("*.*h"))))
    options = ["--std=c++17", f"-I{KERNELS}", f"-DAT2FF_HEADERS={digest.hexdigest()[:16]}"]
    options.append(f"-DAT2FF_SAMPLE={_C_TYPES[work_type(dtype).name]}")
    if name == "transfer":
        options.append(f"-DAT2FF_OUTER={_C_TYPES[np.dtype(dtype).name]}")
    return {"code": (KERNELS / "cuda" / f"{name}.cu").read_text(), "options": tuple(options)}


def job(step: Step, inputs: Sequence[Plane], out: Plane) -> Array:
    planes = [(plane.data.ptr, plane.strides[0]) for plane in inputs] + [(0, 0)] * (5 - len(inputs))
    height, width = inputs[0].shape
    return np.array([(planes, (out.data.ptr, out.strides[0]), width, height, _params(step))], _JOB)


def list_job(step: ListStep, inputs: Sequence[Plane], out: Plane) -> Array:
    *arrays, target = ((a.data.ptr, a.strides[0], a.shape[1], a.shape[0], a.itemsize) for a in (*inputs, out))
    return np.array([(arrays + [(0,) * 5] * (10 - len(arrays)), target, _params(step))], _LIST_JOB)


def list_launch(step: ListStep, inputs: Sequence[Plane], out: Plane) -> tuple[tuple[int, int], tuple[int, int]]:
    """Any grid gives the right result. This one has about a thread, or a team, for each piece."""
    pieces = _pieces(step, inputs, out)
    blocks = pieces if step.team else -(-pieces // _LIST_THREADS)
    return (min(blocks, _MOST_LIST_BLOCKS), 1), (step.team or _LIST_THREADS, 1)


def _pieces(step: ListStep, inputs: Sequence[Plane], out: Plane) -> int:
    if isinstance(step, NoiseStep):
        return step.pieces(out.shape)
    entries: int = (inputs[0] if step.scatters else out).shape[0]
    if step.team or step.parts or step.scatters:
        return entries * max(step.parts, 1)
    return max(entries, int(out.size) // 4)


def _params(step: Step) -> list[float]:
    return step.params + [0.0] * (16 - len(step.params))


def strided(plane: Plane) -> Array:
    return np.array([(plane.data.ptr, *plane.strides)], _STRIDED)
