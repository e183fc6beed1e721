"""Telling from a file's own structure that its end is missing, where FFmpeg would not say so, or only late."""

import struct
from pathlib import Path
from typing import BinaryIO

from at2ff_stream.media.picture import LARGEST_SIDE
from at2ff_stream.media.tags import PNG_SIGNATURE

_PNG_HEADER = struct.Struct(">16x2I2B")
_PNG_CHANNELS = {2: 3, 4: 2, 6: 4}  # by colour type
_BEST_DEFLATE_RATIO = 1032
_GIF_HEADER = 13  # bytes
_GIF_EXTENSION, _GIF_PICTURE = b"!", b","
_SEGMENT = 0x08538067  # the element that holds all of a Matroska file's content


def is_cut_short(path: Path, family: str) -> bool:
    """`family` is FFmpeg's name for the format. Only GIF and Matroska are checked."""
    check = {"gif": _gif_is_cut_short, "matroska": _matroska_is_cut_short}.get(family)
    if check is None:
        return False
    try:
        with path.open("rb") as file:
            return check(file)
    except EOFError:
        return True
    except OSError:
        return False


def is_too_short_for_its_size(start: bytes, file_size: int) -> bool:
    """Whether a PNG that begins so declares more pixels than it could hold. Decoding would allocate them all first."""
    if not start.startswith(PNG_SIGNATURE) or len(start) < _PNG_HEADER.size:
        return False
    width, height, bits, colour_type = _PNG_HEADER.unpack_from(start)
    declared = width * height * bits * _PNG_CHANNELS.get(colour_type, 1) // 8
    is_within_the_limit = max(width, height) <= LARGEST_SIDE  # past it, the decoder refuses by itself
    return bool(is_within_the_limit and declared > _BEST_DEFLATE_RATIO * file_size)


def _read(file: BinaryIO, count: int) -> bytes:
    data = file.read(count)
    if len(data) < count:
        raise EOFError
    return data


def _skip_palette(file: BinaryIO, flags: int) -> None:
    if flags & 0x80:
        _read(file, 6 << (flags & 7))


def _gif_is_cut_short(file: BinaryIO) -> bool:
    """A whole GIF has a byte that ends it, after its last block."""
    _skip_palette(file, _read(file, _GIF_HEADER)[10])
    while (kind := _read(file, 1)) in (_GIF_EXTENSION, _GIF_PICTURE):
        if kind == _GIF_PICTURE:
            _skip_palette(file, _read(file, 9)[8])
        _read(file, 1)  # the extension's label, or the picture's code size
        while size := _read(file, 1)[0]:
            _read(file, size)
    return False


def _ebml_number(file: BinaryIO) -> int | None:
    """Its first byte tells its length. None stands for a size that was not known when the file was written."""
    first = _read(file, 1)
    length = min(9 - first[0].bit_length(), 8)
    all_ones = (1 << 7 * length) - 1
    value = int.from_bytes(first + _read(file, length - 1)) & all_ones
    return None if value == all_ones else value


def _matroska_is_cut_short(file: BinaryIO) -> bool:
    """Whether an element ends past the file's end. One of unknown size, as a live recorder writes, is entered."""
    end = file.seek(0, 2)
    file.seek(0)
    while file.tell() < end:
        name = _ebml_number(file)
        size = _ebml_number(file)
        if file.seek(size or 0, 1) > end:
            return True
        if name == _SEGMENT and size is not None:  # whatever follows a whole segment is not the video's
            return False
    return False
