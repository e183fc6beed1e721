"""What CuPy is given to compile, and the arguments that the kernels take."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array, work_type
from at2ff_stream.backends.steps import CELL, Step
from at2ff_stream.shipped import shipped_folder

KERNELS = shipped_folder("kernels")
BLOCK = (CELL, 8)  # kThreadRows in drivers.cuh

_C_TYPES = {"uint8": "u8", "uint16": "u16", "int16": "short", "float32": "float", "float64": "double"}
# The structs Job of job.h and Strided of transfer.cu. CuPy passes a one-element array by value.
_PLANE = np.dtype([("data", "u8"), ("stride", "i8")])
_JOB = np.dtype([("inputs", _PLANE, 5), ("out", _PLANE), ("width", "i4"), ("height", "i4"), ("params", "f4", 16)])
_STRIDED = np.dtype([("data", "u8"), ("down", "i8"), ("across", "i8")])


def recipe(name: str, dtype: DTypeLike) -> dict[str, Any]:
    """RawModule's arguments for `steps` or `transfer`, for planes of this type."""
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
    params = step.params + [0.0] * (16 - len(step.params))
    return np.array([(planes, (out.data.ptr, out.strides[0]), width, height, params)], _JOB)


def strided(plane: Plane) -> Array:
    return np.array([(plane.data.ptr, *plane.strides)], _STRIDED)
