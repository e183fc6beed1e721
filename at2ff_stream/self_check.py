"""`at2ff doctor --check`: holds each backend to the NumPy reference on drawn streams, and times it."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from at2ff_stream import At2ffError, Denoiser
from at2ff_stream.backends import nvidia
from at2ff_stream.backends.native import NativeBackend
from at2ff_stream.backends.samples import Array
from at2ff_stream.demo.damage import camera_noise, salt_and_pepper, wear_and_tear
from at2ff_stream.demo.scene import scene

_FRAMES = 4
_PART = np.s_[84:276, 120:376]  # of the scene: small enough for NumPy on a slow board
_MOST_DIFFERING = 0.01  # a rounding can tip a later threshold
_MOST_MISSED = 0.02  # of what the reference changes


@dataclass(frozen=True)
class _Stream:
    name: str
    frames: Array
    preset: str = "balanced"
    noise_reduction: str = "off"


@dataclass(frozen=True)
class Result:
    backend: str
    stream: str
    fault: str | None
    milliseconds: float | None = None  # for a frame

    def __str__(self) -> str:
        timing = "" if self.milliseconds is None else f"{self.milliseconds:.1f} ms"
        verdict = f"FAILED: {self.fault}" if self.fault else "reference" if self.backend == "numpy" else "agrees"
        return f"{self.backend:<16} {self.stream:<32} {timing:>10}  {verdict}"


def _streams() -> Iterator[_Stream]:
    random = np.random.default_rng(0)
    colour = np.array([frame[_PART] for frame in itertools.islice(scene(), _FRAMES)])
    grey = colour[..., 1]
    sensor = (3000 + 4.0 * grey + random.normal(0, 6, grey.shape)).astype(np.uint16)
    sensor[:, random.random(grey.shape[1:]) < 0.005] = 60000
    yield _Stream("clean", colour)
    yield _Stream("10% salt and pepper, paper", salt_and_pepper(grey, 0.1, random), "paper")
    yield _Stream("50% salt and pepper, best", salt_and_pepper(grey, 0.5, random), "best")
    yield _Stream("dust, sparkles and hot pixels", np.array([wear_and_tear(frame, random) for frame in colour]))
    yield _Stream("a camera's noise", camera_noise(colour, random), noise_reduction="medium")
    yield _Stream("16-bit sensor", sensor)
    yield _Stream("float sensor", sensor.astype(np.float32))


def _backends() -> Iterator[tuple[str, dict[str, Any]]]:
    """A GPU that is there is tried even if it will not open, since that is a fault to report."""
    try:
        for simd in NativeBackend().instruction_sets:
            yield f"native {simd}", {"backend": "native", "simd": simd}
    except At2ffError:
        pass  # `doctor` has said why
    if nvidia.cards():
        yield "cuda", {"backend": "cuda"}


def _run(stream: _Stream, **options: Any) -> tuple[Array, float]:
    """The first frame is not timed, since it allocates and may compile."""
    denoiser = Denoiser(preset=stream.preset, noise_reduction=stream.noise_reduction, **options)
    cleaned, start = [denoiser(stream.frames[0])], time.perf_counter()
    cleaned += map(denoiser, stream.frames[1:])
    return np.array(cleaned, np.float64), 1000 * (time.perf_counter() - start) / (len(cleaned) - 1)


def _fault(got: Array, expected: Array, source: Array) -> str | None:
    differing = int(np.count_nonzero(~(abs(got - expected) <= 1)))
    allowed = min(_MOST_DIFFERING * got.size, _MOST_MISSED * np.count_nonzero(expected != source))
    return f"{differing} of {got.size} samples differ by more than a level" if differing > allowed else None


def check() -> Iterator[Result]:
    backends = list(_backends())
    for stream in _streams():
        expected, milliseconds = _run(stream, backend="numpy")
        yield Result("numpy", stream.name, None, milliseconds)
        for name, options in backends:
            try:
                got, milliseconds = _run(stream, **options)
            except Exception as error:  # of any kind: the report is for a backend that nobody has run
                yield Result(name, stream.name, f"{type(error).__name__}: {error}")
            else:
                yield Result(name, stream.name, _fault(got, expected, stream.frames), milliseconds)
