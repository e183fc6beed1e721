"""Cleaning arrays."""

import math
import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from at2ff_stream.backends.cuda import CudaBackend, is_on_gpu
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import WORK_TYPES
from at2ff_stream.errors import SettingsError
from at2ff_stream.filter.engine import Engine, Job
from at2ff_stream.filter.layout import Layout, full_range
from at2ff_stream.filter.repair import WITHHELD_BECAUSE, Outcome
from at2ff_stream.notices import log
from at2ff_stream.settings.config import resolve
from at2ff_stream.settings.fields import Settings

AnyArray = TypeVar("AnyArray")  # NumPy's, or any on the GPU that offers DLPack


class Denoiser:
    """Cleans the frames of one stream, in order. Threads take turns. A pickled one keeps only its settings."""

    def __init__(self, settings: Settings | None = None, **options: Any) -> None:
        self._engine = Engine(resolve(settings, options))
        if self.settings.lookahead:
            raise SettingsError(
                "a Denoiser returns each frame at once, so it cannot look ahead. Use frames() or denoise_stack()."
            )
        self._outcome = Outcome()  # of the last frame
        self._frames = 0
        self._turn = threading.Lock()

    def __reduce__(self) -> tuple[type["Denoiser"], tuple[Settings]]:
        return type(self), (self.settings,)

    @property
    def settings(self) -> Settings:
        return self._engine.settings

    @property
    def backend(self) -> str:
        """The backend in use."""
        return self._engine.backend.name

    @property
    def noise(self) -> str | None:
        """What the last frame held: clean, isolated, exact, outliers or compressed; None if not looked for."""
        return self._outcome.noise

    @property
    def damage(self) -> frozenset[str]:
        """The kinds of damage that were found in the last frame, such as hot or dust."""
        return self._outcome.damage

    def reset(self) -> None:
        """Forgets the previous frames, as after a seek."""
        with self._turn:
            self._engine.reset()

    def __call__(self, frame: AnyArray) -> AnyArray:
        """Returns a cleaned copy of an HxW or HxWxC array. The fourth of four channels is alpha.

        An array on the GPU is cleaned there and comes back there, ordered on CuPy's current stream.
        """
        if not is_on_gpu(frame):
            array = np.asarray(frame)
            return self._clean(array, np.empty)  # type: ignore[no-any-return]
        with self._turn:
            settings = self.settings
            is_free_to_choose = settings.backend == settings.simd == "auto"
            if is_free_to_choose and self.backend != "cuda":  # it saves the way to the host and back
                self._engine = Engine(settings.replace(backend="cuda"))
                self._engine.settings = settings
        backend = self._engine.backend
        if not isinstance(backend, CudaBackend):
            raise SettingsError(f"the array is on the GPU, which the {backend.name} backend cannot read.")
        library = sys.modules.get(type(frame).__module__.partition(".")[0])
        with backend.gpu.active():  # CuPy orders its copies and DLPack's exchange on the current device's stream
            array = backend.gpu.adopt(frame)
            out = self._clean(array, backend.gpu.empty)
            foreign = array is not frame and hasattr(library, "from_dlpack")
            return library.from_dlpack(out) if foreign else out  # type: ignore[union-attr,no-any-return]

    def _clean(self, frame: Plane, empty: Callable[..., Plane]) -> Plane:
        """`empty` makes an array of a shape and a type, where the frame lies."""
        if frame.ndim not in (2, 3) or not frame.size:
            advice = " For a stack of frames, use denoise_stack()." * (frame.ndim == 4)
            raise SettingsError(f"a frame must be HxW or HxWxC and not empty, but its shape is {frame.shape}.{advice}")
        if frame.ndim == 3 and _looks_like_a_stack(*frame.shape):
            warnings.warn(
                f"an array of shape {frame.shape} is cleaned as one picture with {frame.shape[2]} bands. "
                "If it is a stack of frames, TxHxW, use denoise_stack().",
                stacklevel=3,
            )
        if frame.dtype.type not in WORK_TYPES:
            raise SettingsError(f"a frame must be uint8, uint16, int16, float32 or float64, not {frame.dtype}.")
        out = empty(frame.shape, frame.dtype)
        sources, targets = _channels(frame), _channels(out)
        colours = 3 if len(sources) == 4 else len(sources)
        if colours < len(sources) or self.settings.roi:
            out[...] = frame
        layout = Layout("rgb" if colours == 3 else "grey", (full_range(frame.dtype),) * colours)
        job = Job(sources, targets, layout)
        if self.settings.noise_strength:
            job = Job(sources, _channels(empty(frame.shape, frame.dtype)), layout, denoised=targets)
        with self._turn:
            self._outcome = self._engine.clean(job)
            if self._outcome.is_withheld:
                log.info("Frame %d was left as it came: %s.", self._frames, WITHHELD_BECAUSE)
            self._frames += 1
        return out


def denoise(image: AnyArray, settings: Settings | None = None, **options: Any) -> AnyArray:
    """Returns a cleaned copy of one HxW or HxWxC picture."""
    return Denoiser(settings, **options)(image)


def _looks_like_a_stack(first: int, second: int, third: int) -> bool:
    """Whether the last two sides make a likelier picture than the first two."""
    is_landscape = second <= third <= 2 * second and first != second
    return third > 4 and (is_landscape or abs(math.log(third / second)) < abs(math.log(second / first)))


def _channels(array: Plane) -> list[Plane]:
    return [array] if array.ndim == 2 else [array[:, :, i] for i in range(array.shape[2])]
