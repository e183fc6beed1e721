"""Cleaning arrays."""

import collections
import functools
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from at2ff_stream.backends.cuda import CudaBackend, is_on_gpu
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import WORK_TYPES, differences, on_host
from at2ff_stream.errors import SettingsError
from at2ff_stream.filter.arrays import LAST_AXIS, channels_last, doubt_about_axes, in_the_type_of, require_room
from at2ff_stream.filter.engine import Engine, Job
from at2ff_stream.filter.layout import Layout, full_range
from at2ff_stream.filter.repair import WITHHELD_BECAUSE, Outcome
from at2ff_stream.notices import log
from at2ff_stream.settings.fields import Settings
from at2ff_stream.settings.uses import FOR_ARRAYS, resolve_for

AnyArray = TypeVar("AnyArray")  # NumPy's, or any that offers DLPack, on the host or on the GPU
Mask = NDArray[np.bool_]
_MASKS_KEPT = 4  # a pixel that was repaired in most of so many frames is a fixed defect


class Denoiser:
    """Cleans the frames of one stream, in order. Threads take turns. A pickled one keeps only its settings."""

    def __init__(
        self, settings: Settings | None = None, *, channel_axis: int | None = LAST_AXIS, **options: Any
    ) -> None:
        """`channel_axis` says which axis of a frame holds its channels, as in scikit-image."""
        self._engine = Engine(resolve_for("a Denoiser", FOR_ARRAYS, settings, options))
        if self.settings.lookahead:
            raise SettingsError(
                "a Denoiser returns each frame at once, so it cannot look ahead. Use frames() or denoise_stack()."
            )
        self._channel_axis = channel_axis
        self._expects_more_frames = True
        self._outcome = Outcome()  # of the last frame
        self._masks: collections.deque[Callable[[], Mask]] = collections.deque(maxlen=_MASKS_KEPT)  # the newest last
        self._shape: tuple[int, ...] = ()  # of the frames that those are of
        self._frames = 0
        self._turn = threading.Lock()

    def __reduce__(self) -> tuple[Callable[[Settings], "Denoiser"], tuple[Settings]]:
        axis: dict[str, Any] = {} if self._channel_axis is LAST_AXIS else {"channel_axis": self._channel_axis}
        return functools.partial(type(self), **axis), (self.settings,)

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

    @property
    def mask(self) -> Mask | None:
        """HxW, and true for each pixel of the last frame that a repair changed. It is None before the first frame."""
        return self._masks[-1]() if self._masks else None

    @property
    def defects(self) -> Mask | None:
        """HxW, and true for each fixed defect that is known so far, as `defects=` takes it. None before any frame."""
        with self._turn:
            if not self._masks:
                return None
            times_repaired = np.sum([mask() for mask in self._masks], axis=0)
            return self._engine.known_defects(times_repaired > max(len(self._masks) / 2, 1))

    def freeze(self) -> None:
        """Keeps what has been learned and stops analysing, so that every later frame costs about the same."""
        with self._turn:
            if not self._masks:
                raise SettingsError("nothing has been learned yet. Clean some frames before freeze().")
            self._engine.freeze()

    def reset(self) -> None:
        """Forgets the previous frames, as after a seek, and all that was learned from them. It undoes `freeze`."""
        with self._turn:
            self._engine.reset()
            self._masks.clear()

    def __call__(self, frame: AnyArray, out: AnyArray | None = None) -> AnyArray:
        """Cleans an HxW array, or one with channels, of which the fourth of four is alpha.

        The result is a new array of the frame's own kind, or else `out`, which may be the frame itself. An array on the
        GPU is cleaned there and comes back there, ordered on CuPy's current stream.
        """
        return self._clean_anywhere(frame, out)  # type: ignore[no-any-return]

    def _clean_anywhere(self, frame: Any, out: Any) -> Any:
        if len(shape := tuple(getattr(frame, "shape", ()))) == 3 and (
            doubt := doubt_about_axes(shape, self._channel_axis)
        ):
            warnings.warn(doubt, stacklevel=3)
        if out is not None and (is_on_gpu(out) != is_on_gpu(frame) or not hasattr(out, "__dlpack__")):
            raise SettingsError(
                f"out must be an array on the {'GPU' if is_on_gpu(frame) else 'host'}, as the frame is."
            )
        return self._clean_on_the_gpu(frame, out) if is_on_gpu(frame) else self._clean_on_the_host(frame, out)

    def _clean_on_the_host(self, frame: Any, out: Any) -> Any:
        source = np.asarray(frame)
        if out is None:
            self._clean(source, target := np.empty(source.shape, source.dtype), np.empty)
            return in_the_type_of(frame, target)
        require_room(target := np.asarray(out), source)
        self._clean(source.copy() if np.may_share_memory(source, target) else source, target, np.empty)
        return out

    def _clean_on_the_gpu(self, frame: Any, out: Any) -> Any:
        with self._turn:
            settings = self.settings
            is_free_to_choose = settings.backend == settings.simd == "auto"
            if is_free_to_choose and self.backend != "cuda":  # it saves the way to the host and back
                self._engine = Engine(settings.replace(backend="cuda"))
                self._engine.settings = settings
        backend = self._engine.backend
        if not isinstance(backend, CudaBackend):
            raise SettingsError(f"the array is on the GPU, which the {backend.name} backend cannot read.")
        gpu = backend.gpu
        with gpu.active():  # CuPy orders its copies and DLPack's exchange on the current device's stream
            source = gpu.adopt(frame)
            spare = gpu.empty(source.shape, source.dtype)
            if out is None:
                self._clean(source, spare, gpu.empty)
                return in_the_type_of(frame, spare)
            require_room(target := gpu.adopt(out), source)
            spare[...] = source  # which `out` may overlap
            self._clean(spare, target, gpu.empty)
            return out

    def _clean(self, frame: Plane, out: Plane, empty: Callable[..., Plane]) -> None:
        """`empty` makes an array of a shape and a type, where the frame lies."""
        self._check(frame)
        frame, out = (channels_last(array, self._channel_axis, axes_without=2) for array in (frame, out))
        sources, targets = _channels(frame), _channels(out)
        colours = 3 if len(sources) == 4 else len(sources)
        repaired = empty(frame.shape, frame.dtype) if self.settings.reduces_noise else out
        if colours < len(sources) or self.settings.roi:
            out[...] = repaired[...] = frame

        layout = Layout("rgb" if colours == 3 else "grey", (full_range(frame.dtype),) * colours)
        job = Job(sources, _channels(repaired), layout, denoised=None if repaired is out else targets)
        with self._turn:
            if self._expects_more_frames and not self._frames:
                self._engine.get_ready_for(job)
            self._outcome = self._engine.clean(job)
            if frame.shape != self._shape:
                self._shape = frame.shape
                self._masks.clear()
            self._masks.append(_mask_later(frame, repaired, self._outcome.is_untouched))
            if self._outcome.is_withheld:
                log.info("Frame %d had a repair withheld: %s.", self._frames, WITHHELD_BECAUSE)
            self._frames += 1

    def _check(self, frame: Plane) -> None:
        if frame.ndim not in (2, 3) or not frame.size:
            advice = " For a stack of frames, use denoise_stack()." * (frame.ndim == 4)
            raise SettingsError(f"a frame must be HxW or HxWxC and not empty, but its shape is {frame.shape}.{advice}")
        if frame.dtype.type not in WORK_TYPES:
            raise SettingsError(f"a frame must be uint8, uint16, int16, float32 or float64, not {frame.dtype}.")


def denoise(
    image: AnyArray,
    settings: Settings | None = None,
    *,
    out: AnyArray | None = None,
    channel_axis: int | None = LAST_AXIS,
    **options: Any,
) -> AnyArray:
    """Cleans one picture, as a new `Denoiser` would."""
    denoiser = Denoiser(settings, channel_axis=channel_axis, **options)
    denoiser._expects_more_frames = False
    return denoiser._clean_anywhere(image, out)  # type: ignore[no-any-return]


def _mask_later(before: Plane, after: Plane, is_untouched: bool) -> Callable[[], Mask]:
    """The arrays are compared at once, since their owner may use them again."""
    shape = before.shape[:2]
    if is_untouched:
        return lambda: np.zeros(shape, bool)
    is_changed = differences(before, after)
    return lambda: np.asarray(np.atleast_3d(on_host(is_changed)).any(axis=2))


def _channels(array: Plane) -> list[Plane]:
    return [array] if array.ndim == 2 else [array[:, :, i] for i in range(array.shape[2])]
