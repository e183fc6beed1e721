"""HDF5, and so NeXus and NetCDF-4, through h5py: the extra `hdf5`."""

import contextlib
import importlib
from pathlib import Path
from typing import Any

import numpy as np

from at2ff_stream import extras
from at2ff_stream.errors import At2ffError
from at2ff_stream.media.arrays import Array, Meaning
from at2ff_stream.media.stores.base import NewStore, Store, largest_stack
from at2ff_stream.notices import Notices

_LOSSY = {32013: "ZFP", 32017: "SZ", 32019: "JPEG", 32022: "BitGroom", 32023: "BitRound", 32024: "SZ3", 32028: "SPERR"}


def _library(name: object) -> Any:
    h5py = extras.load("hdf5", f"{name} is an HDF5 file, which")
    with contextlib.suppress(ImportError):
        importlib.import_module("hdf5plugin")  # registers the detectors' compressions
    return h5py


class Hdf5Store(Store):
    kind = "HDF5"
    _file: Any = None

    def _open(self, dataset: str | None, notices: Notices, is_written: bool) -> None:
        h5py = _library(self.path)
        self._file = file = h5py.File(self.path, "r+" if is_written else "r", locking=False)
        links: dict[str, Any] = {}
        file.visititems_links(links.__setitem__)
        # Links to other files are never followed, so that writing cannot reach an input.
        own = {name: file[name] for name, link in links.items() if isinstance(link, h5py.HardLink)}
        arrays = {name: one for name, one in own.items() if isinstance(one, h5py.Dataset)}
        if isinstance(link := links.get((dataset or "").strip("/")), h5py.SoftLink):
            dataset = link.path
        if dataset is None:  # NeXus gives one dataset several names
            arrays = {name: one for one, name in {one: name for name, one in reversed(arrays.items())}.items()}
            arrays = dict(sorted(arrays.items()))
        others = sorted({link.filename for link in links.values() if isinstance(link, h5py.ExternalLink)})
        self.name = largest_stack(self.path, arrays, dataset, notices)
        self.array = array = arrays.get(self.name or "")
        if array is not None and (array.is_virtual or array.external):
            others = sorted(
                {one.file_name for one in array.virtual_sources()}
                if array.is_virtual
                else {one[0] for one in array.external}
            )
        if others and (array is None or array.is_virtual or array.external or (array.ndim < 3 and not dataset)):
            raise At2ffError(
                f"{self.path} keeps its frames in other files, which are not opened: {', '.join(others[:3])}. "
                "Clean those, and copy this one beside the results."
            )
        if array is None:
            raise At2ffError(f"{self.path} holds no picture: none of its datasets has numbers in rows and columns.")
        if others:
            notices.warn(f"What {self.path} links to in other files is neither cleaned nor copied: {others[0]}.")
        if missing := [code for code in self._filters() if not h5py.h5z.filter_avail(code)]:
            raise At2ffError(f"{self.path} is compressed with HDF5's filter {missing[0]}. {extras.advice('hdf5')}")
        self.chunks, self.labels = array.chunks or (), [axis.label for axis in array.dims]
        if "_FillValue" in array.attrs:
            self.meaning = Meaning(blank=np.ravel(array.attrs["_FillValue"])[0].item())
        self.has_more = len(arrays) > 1 or bool(len(array.attrs))

    def _filters(self) -> list[int]:
        options = self.array.id.get_create_plist()
        return [options.get_filter(n)[0] for n in range(options.get_nfilters())]

    def check_rewriting(self, notices: Notices) -> None:
        lossy = [_LOSSY[code] for code in self._filters() if code in _LOSSY]
        if lossy := lossy or ["scale and offset"] * (
            self.array.scaleoffset is not None and self.array.dtype.kind == "f"
        ):
            raise At2ffError(
                f"{self.path} is compressed with {lossy[0]}, which would change good samples if it ran again. "
                "Write to a .tif file, or decompress it first with `h5repack -f NONE`."
            )

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    @classmethod
    def new(cls, path: Path, name: str, first: Array, meaning: Meaning) -> NewStore:
        return _NewHdf5(path, name, first)


class _NewHdf5(NewStore):
    """Laid out as NeXus has it, which any reader of HDF5 can take."""

    def __init__(self, path: Path, name: str, first: Array) -> None:
        self._file = _library(name).File(path, "w", locking=False)
        shape = first.shape
        self._data = self._file.create_dataset(
            "entry/data/data", (0, *shape), first.dtype, maxshape=(None, *shape), chunks=(1, *shape)
        )
        self._file.attrs["default"] = "entry"
        self._file["entry"].attrs.update(NX_class="NXentry", default="data")
        self._file["entry/data"].attrs.update(NX_class="NXdata", signal="data")

    def append(self, frame: Array) -> None:
        self._data.resize(len(self._data) + 1, axis=0)
        self._data[-1] = frame

    def close(self) -> None:
        self._file.close()


STORE = Hdf5Store
