"""The C++ backend: the steps of `kernels/`, vectorised and threaded."""

import importlib
import os

from numpy.typing import DTypeLike

from at2ff_stream.backends.host import HostLane
from at2ff_stream.backends.list_steps import ListStep
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import Step
from at2ff_stream.errors import At2ffError

_MOST_THREADS = 8  # a step takes milliseconds, and most are bound by memory


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class NativeBackend:
    name = "native"

    def __init__(self, threads: int | None = None, simd: str = "auto") -> None:
        try:
            self._module = importlib.import_module("at2ff_stream._native")
        except ImportError as error:
            raise At2ffError(
                f"the native backend is not built ({error}). "
                "Install a C++ compiler and Python's headers, then install at2ff-stream again."
            ) from error
        self.instruction_sets: list[str] = self._module.instruction_sets()
        if not self.instruction_sets:
            raise At2ffError("the native backend needs SSE4.1, which this processor lacks. Use --backend numpy.")
        if simd not in ("auto", *self.instruction_sets):
            raise At2ffError(f"this processor cannot run {simd}. Choose {' or '.join(self.instruction_sets)}.")
        self._simd = self.instruction_sets[0] if simd == "auto" else simd
        self._threads = threads or min(usable_cores(), _MOST_THREADS)
        self.speed = (1 + self._threads) / 2
        self.detail = f"{self._simd}, {self._threads} thread{'s' * (self._threads > 1)}"

    def prepare(self, dtype: DTypeLike, is_extended: bool, reduces_noise: bool = False) -> None:
        pass

    def lane(self, shape: tuple[int, int], dtype: DTypeLike) -> HostLane:
        return HostLane(shape, dtype, self._run)

    def _run(self, step: Step, inputs: tuple[Array, ...], out: Array) -> None:
        run = self._module.run_list if isinstance(step, ListStep) else self._module.run
        run(self._simd, step.name, step.params, inputs, out, self._threads)
