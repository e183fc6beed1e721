"""Recognising 16-bit temperatures in a frame that passes for YUYV, as thermal cameras of InfiRay's kind send them."""

import numpy as np

from at2ff_stream.media.picture import Picture

# Read as YUYV, each temperature's high byte lands in U or V. In 64ths of a kelvin these are from -49 to 175 °C.
_LOWEST, _HIGHEST = 56, 112
_MOST = 0.9  # the share of the samples that must look so
_ROW_STEP = 4


def split_thermal_warning(picture: Picture) -> str | None:
    """What to tell the user, if the frame's lower half holds temperatures and its upper half a picture."""
    if picture.format.name != "yuyv422" or picture.height < 4 * _ROW_STEP:
        return None
    half = picture.height // 2
    blue, red = (plane[::_ROW_STEP].astype(np.int16) for plane in picture.planes[1:3])
    is_a_high_byte = (abs(blue - red) <= 1) & (blue >= _LOWEST) & (blue <= _HIGHEST)
    upper, lower = np.array_split(is_a_high_byte, 2)
    if lower.mean() < _MOST or upper.mean() > 1 - _MOST:
        return None
    size, region = f"{picture.width}x{picture.height}", f"0,{half},{picture.width}x{picture.height - half}"
    return (
        "The lower half of these frames looks like 16-bit temperatures. Cleaned as a picture, good ones may change. "
        f"To keep them exact, read the raw frames with --raw {size}:gray16le --roi {region} --config thermal."
    )
