"""MRC, through mrcfile: the extra `mrc`."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from at2ff_stream import extras
from at2ff_stream.errors import At2ffError
from at2ff_stream.media.arrays import Array, Meaning, check_frames
from at2ff_stream.media.stores.base import NewStore, Store
from at2ff_stream.notices import Notices

_COUNT = 8  # the place in the header of the number of sections
_IMOD_FIELDS, _IMOD_STAMP = 152, 1146047817  # the place of IMOD's stamp, which its flags follow


def _library(name: object) -> Any:
    return extras.load("mrc", f"{name} is an MRC file, which")


def _has_unsigned_bytes(file: Any) -> bool:
    """mrcfile reads all bytes as signed. IMOD has a flag for that. In other files, only the stated range can tell."""
    if file.data.dtype != np.int8:
        return False
    stamp, flags = np.frombuffer(file.header.tobytes(), file.header.mode.dtype, 2, _IMOD_FIELDS)
    if stamp == _IMOD_STAMP:
        return not flags & 1
    return bool(file.header.dmin >= 0 and 127 < file.header.dmax <= 255)


def _renew_statistics(file: Any, data: Array) -> None:
    """A section at a time, since mrcfile's own way holds all at once."""
    sections = (section.astype(np.float64) for section in data.reshape(-1, *data.shape[-2:]))
    least, most, means, variances = np.transpose([(s.min(), s.max(), s.mean(), s.var()) for s in sections])
    header = file.header
    header.dmin, header.dmax, header.dmean = least.min(), most.max(), means.mean()
    header.rms = math.sqrt(variances.mean() + means.var())


class MrcStore(Store):
    kind, meaning = "MRC", Meaning()
    _file: Any = None

    def _open(self, dataset: str | None, notices: Notices, is_written: bool) -> None:
        self._file = file = _library(self.path).mmap(self.path, "r+" if is_written else "r", permissive=True)
        check_frames(self.path, (abs(int(file.header.ny)), abs(int(file.header.nx))), np.dtype("u1"))
        if file.data is None:
            raise At2ffError(f"{self.path} is a truncated MRC file, or its mode, {file.header.mode}, is not read.")
        self.array = file.data.view(np.uint8) if _has_unsigned_bytes(file) else file.data
        self.labels = ["t"] if file.is_image_stack() else ["t", "z"][4 - file.data.ndim :]

    def finish(self) -> None:
        super().finish()
        if self._file.header.dmax >= self._file.header.dmin:  # or they are marked as unknown
            _renew_statistics(self._file, self.array)

    def close(self) -> None:
        if self._file is not None:
            self.array = None  # Windows cannot rename or delete a file while any view of it is mapped
            self._file.close()

    @classmethod
    def new(cls, path: Path, name: str, first: Array, meaning: Meaning) -> NewStore:
        return _NewMrc(path, name, first)


class _NewMrc(NewStore):
    def __init__(self, path: Path, name: str, first: Array) -> None:
        self._library, self._path, self._count = _library(name), path, 0
        if first.ndim != 2 or first.dtype.str[1:] not in ("i1", "u1", "i2", "u2", "f2", "f4"):
            held = "colour" if first.ndim != 2 else f"{first.dtype.name} samples"
            raise At2ffError(f"MRC cannot hold {held}. Write to a .tif or .h5 file.")
        with self._library.new(path, first[None], overwrite=True) as file:
            file.set_image_stack()
            self._dtype, size = file.data.dtype, file.data.nbytes
        self._file = path.open("r+b")
        self._file.seek(-size, 2)

    def append(self, frame: Array) -> None:
        self._file.write(frame.astype(self._dtype).tobytes())
        self._count += 1

    def close(self) -> None:
        if not self._file.closed:
            with self._file:
                self._file.seek(_COUNT)
                self._file.write(np.int32(self._count).tobytes())
            with self._library.mmap(self._path, "r+") as file:
                _renew_statistics(file, file.data)


STORE = MrcStore
