"""SER, as planetary cameras record it: a header, plain frames, and a timestamp for each."""

import math
import struct
from pathlib import Path
from typing import Any

import numpy as np

from at2ff_stream.errors import At2ffError
from at2ff_stream.media.arrays import Array, Meaning, check_frames
from at2ff_stream.media.stores.base import NewStore, Store
from at2ff_stream.notices import Notices

_HEADER, _COUNT = struct.Struct("<14s7i136x"), 38  # and the place in it of the number of frames
_MOSAICS = {8: "RGGB", 9: "GRBG", 10: "GBRG", 11: "BGGR", 16: "CYYM", 17: "YCMY", 18: "YMCY", 19: "MYYC"}
_MONO, _RGB, _BGR = 0, 100, 101


def _byte_order(frame: Array, flag: int) -> str:
    """Programs disagree on what the header's flag means, so the smoother reading wins."""
    middle = frame[len(frame) // 2 :][:32]
    little, big = (abs(np.diff(middle.view(f"{order}u2")[:, ::2].astype(int), axis=1)).sum() for order in "<>")
    return "<" if little < big else ">" if big < little else "<>"[bool(flag)]


class SerStore(Store):
    kind, labels = "SER", ("t",)
    _map: Any = None

    def _open(self, dataset: str | None, notices: Notices, is_written: bool) -> None:
        with self.path.open("rb") as file:
            _, _, colour, flag, width, height, bits, count = _HEADER.unpack(file.read(_HEADER.size))
        if colour not in (_MONO, _RGB, _BGR, *_MOSAICS) or not 0 < bits <= 16 or min(width, height) < 1:
            raise At2ffError(f"{self.path} is not a SER file, or its header is damaged.")
        shape, dtype = (height, width, *(3,) * (colour >= _RGB)), np.dtype("u1" if bits <= 8 else "u2")
        check_frames(self.path, shape, dtype)
        present = (self.path.stat().st_size - _HEADER.size) // (math.prod(shape) * dtype.itemsize)
        if present < count:
            self.fault = f"{self.path} is truncated: it holds {present} of its {count} frames."
        count = min(count, present) or present  # a recording that was cut off has no count
        self._map = np.memmap(self.path, dtype, "r+" if is_written else "r", _HEADER.size, (count, *shape))
        array: Array = self._map.view(f"{_byte_order(self._map[0], flag)}u2") if bits > 8 else self._map
        self.array = array[..., ::-1] if colour == _BGR else array
        self.meaning = Meaning(colour="rgb") if colour >= _RGB else Meaning()
        if colour in _MOSAICS:
            self.meaning = Meaning(colour="mosaic", pattern=_MOSAICS[colour])

    def finish(self) -> None:
        super().finish()
        self._map.flush()

    def close(self) -> None:
        """Dropping the views unmaps the file. Until then Windows cannot rename or delete it."""
        self.array = self._map = None

    @classmethod
    def new(cls, path: Path, name: str, first: Array, meaning: Meaning) -> NewStore:
        return _NewSer(path, first, meaning)


class _NewSer(NewStore):
    """With no timestamps, since SER's are dates, which other sources do not have."""

    def __init__(self, path: Path, first: Array, meaning: Meaning) -> None:
        if first.dtype.str[1:] not in ("u1", "u2") or first.shape[2:] not in ((), (3,)):
            raise At2ffError("SER holds only grey or RGB, of 8 or 16 unsigned bits. Write to a .fits or .tif file.")
        patterns = {pattern: number for number, pattern in _MOSAICS.items()}
        colour = _RGB if first.ndim == 3 else patterns.get(meaning.pattern or "", _MONO)
        self._file, self._count, (height, width) = path.open("wb"), 0, first.shape[:2]
        bits = max(meaning.bits or 16, 9) if first.itemsize == 2 else 8
        self._file.write(_HEADER.pack(b"LUCAM-RECORDER", 0, colour, 0, width, height, bits, 0))

    def append(self, frame: Array) -> None:
        self._file.write(frame.tobytes())
        self._count += 1

    def close(self) -> None:
        if not self._file.closed:
            with self._file:
                self._file.seek(_COUNT)
                self._file.write(struct.pack("<i", self._count))


STORE = SerStore
