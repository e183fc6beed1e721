"""Between a caller's sample type and the three that steps work on: uint8, uint16 and float32."""

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]

WORK_TYPES: dict[type, type] = {
    np.uint8: np.uint8,
    np.uint16: np.uint16,
    np.int16: np.uint16,
    np.float32: np.float32,
    np.float64: np.float32,
}
_PLAIN = frozenset(map(np.dtype, WORK_TYPES.values()))


def work_type(dtype: DTypeLike) -> np.dtype[Any]:
    return np.dtype(WORK_TYPES[np.dtype(dtype).type])


def bias(dtype: DTypeLike) -> int:
    """What is added to a caller's sample to make it a step's."""
    return 32768 if np.dtype(dtype).type is np.int16 else 0


def capacity(rows: int) -> int:
    """The rows to allocate for a list whose length varies, so that it seldom has to grow."""
    step = 1 << max(rows.bit_length() - 2, 0)
    return -(-rows // step) * step


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """An empty array that starts on a cache line, so that whole vectors do not straddle two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def is_plain(array: Array) -> bool:
    """Whether steps can use the array where it lies."""
    return array.dtype in _PLAIN and array.strides[1] == array.itemsize


def distance(a: Array, b: Array) -> Array:
    """Within the samples' own unsigned type."""
    return np.asarray(np.maximum(a, b) - np.minimum(a, b))


def differences(before: Array, after: Array) -> Array:
    """A mask of the samples that differ. A NaN that stays is no difference."""
    differs: Array = before != after
    return differs & (after == after) if after.dtype.kind == "f" else differs


def on_host(array: Any) -> Array:
    """The array itself, or a copy of one of CuPy's."""
    return array if isinstance(array, np.ndarray) else np.asarray(array.get())


def store_in(array: Any, values: Array) -> None:
    """Takes back what `on_host` gave."""
    if values is not array:
        array[...] = sys.modules["cupy"].asarray(values)


def load(work: Array, source: Array) -> None:
    with np.errstate(over="ignore", invalid="ignore"):  # what float32 cannot hold becomes infinite, a defect
        np.copyto(work, source, casting="unsafe")
    if bias(source.dtype):
        work ^= 0x8000


def loaded(source: Array) -> Array:
    """A copy that steps can use."""
    load(work := np.empty(source.shape, work_type(source.dtype)), source)
    return work


def store(target: Array, work: Array, source: Array) -> None:
    """A sample that the steps left alone is taken from the source, so float64 keeps all its digits."""
    np.copyto(target, work ^ 0x8000 if bias(target.dtype) else work, casting="unsafe")
    if target.itemsize > work.itemsize:
        with np.errstate(over="ignore", invalid="ignore"):
            np.copyto(target, source, where=work == source.astype(work.dtype))
