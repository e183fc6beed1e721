"""Cleaning arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from at2ff_stream.errors import SettingsError
from at2ff_stream.filter.config import resolve
from at2ff_stream.filter.frame import FrameFilter
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.settings import Settings


class Denoiser:
    """Cleans the frames of one stream, in order. Use it from one thread at a time."""

    def __init__(self, settings: Settings | None = None, **options: Any) -> None:
        self._filter = FrameFilter(resolve(settings, options))

    @property
    def settings(self) -> Settings:
        return self._filter.settings

    @property
    def backend(self) -> str:
        """The backend in use."""
        return self._filter.backend.name

    def __call__(self, frame: NDArray[Any]) -> NDArray[Any]:
        """Returns a cleaned copy of an HxW or HxWxC array. The fourth of four channels is alpha."""
        frame = np.asarray(frame)
        if frame.ndim not in (2, 3) or not frame.size:
            raise SettingsError(f"a frame must be HxW or HxWxC and not empty, but its shape is {frame.shape}.")
        if frame.dtype.type not in (np.uint8, np.uint16):
            raise SettingsError(f"a frame must be uint8 or uint16, not {frame.dtype}.")
        out = np.empty(frame.shape, frame.dtype)
        sources, targets = _channels(frame), _channels(out)
        colours = 3 if len(sources) == 4 else len(sources)
        if colours < len(sources):
            targets[3][...] = sources[3]
        layout = Layout("rgb" if colours == 3 else "grey", ((0, 256**frame.itemsize - 1),) * colours)
        self._filter.submit(sources, targets, layout)()
        return out


def denoise(image: NDArray[Any], settings: Settings | None = None, **options: Any) -> NDArray[Any]:
    """Returns a cleaned copy of one HxW or HxWxC picture."""
    return Denoiser(settings, **options)(image)


def _channels(array: NDArray[Any]) -> list[NDArray[Any]]:
    return [array] if array.ndim == 2 else [array[:, :, i] for i in range(array.shape[2])]
