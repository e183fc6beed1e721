"""Defect maps: pictures in which any pixel that is not dark marks a defect."""

import io

import numpy as np
from numpy.typing import NDArray

from at2ff_stream.errors import At2ffError
from at2ff_stream.settings.fields import PathLike, Settings
from at2ff_stream.settings.values import PixelMask


def map_of(settings: Settings) -> NDArray[np.uint8] | None:
    """The defect map that the settings name or hold, as `read_map` gives it."""
    if isinstance(mask := settings.defects, PixelMask):
        bits = np.unpackbits(np.frombuffer(mask.bits, np.uint8), count=mask.shape[0] * mask.shape[1])
        return bits.reshape(mask.shape) * np.uint8(255)
    return read_map(settings.defect_file) if settings.defect_file else None


def read_map(path: PathLike) -> NDArray[np.uint8]:
    """255 at defects and 0 elsewhere, however an editor saved the file."""
    from PIL import Image

    try:
        with Image.open(path) as image:
            if image.mode.startswith(("I", "F")):
                brightness = np.asarray(image, np.float64)
            else:
                pixels = np.asarray(image.convert("RGBA"))
                brightness = pixels[..., :3].max(axis=2) * (pixels[..., 3] / np.float32(255))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or "it is not a picture, or is damaged"
        raise At2ffError(f"cannot read the defect map {path}: {cause}.") from error
    # Half of the brightest pixel, so that a mask of 0 and 1 works as well as one of 0 and 255.
    return np.where(brightness > brightness.max() / 2, 255, 0).astype(np.uint8)


def encode_map(defects: NDArray[np.bool_]) -> bytes:
    from PIL import Image

    png = io.BytesIO()
    Image.fromarray(defects.astype(np.uint8) * 255).save(png, "PNG")
    return png.getvalue()
