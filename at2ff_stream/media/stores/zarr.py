"""Zarr and OME-Zarr, versions 2 and 3, through zarr: the extra `zarr`."""

import json
import posixpath
import re
from pathlib import Path
from typing import Any

import numpy as np

from at2ff_stream import extras
from at2ff_stream.errors import At2ffError
from at2ff_stream.media.arrays import Array, Meaning
from at2ff_stream.media.stores.base import NewStore, Store, largest_stack
from at2ff_stream.notices import Notices

_LOSSY = re.compile("zfp|jpeg|quantize|bitround|fixedscaleoffset|lerc|sperr|sz3|webp|avif")


def _library(name: object) -> Any:
    return extras.load("zarr", f"{name} is a Zarr store, which")


class ZarrStore(Store):
    kind, is_folder = "Zarr", True

    def _open(self, dataset: str | None, notices: Notices, is_written: bool) -> None:
        zarr = _library(self.path)
        root = zarr.open(zarr.storage.LocalStore(self.path, read_only=not is_written), mode="r+" if is_written else "r")
        members = {"": root, **(dict(root.members(max_depth=None)) if isinstance(root, zarr.Group) else {})}
        arrays = {name: one for name, one in sorted(members.items()) if isinstance(one, zarr.Array)}
        pictures = {name: one for name, one in arrays.items() if dataset or "labels" not in name.split("/")}
        self.name = name = largest_stack(self.path, pictures, dataset, notices)
        if name is None:
            raise At2ffError(f"{self.path} holds no picture: none of its arrays has numbers in rows and columns.")
        self.array = array = arrays[name]
        self.chunks = array.shards or array.chunks
        self.labels = [one or "" for one in getattr(array.metadata, "dimension_names", None) or ()]
        self.labels = self.labels or array.attrs.get("_ARRAY_DIMENSIONS", ())
        self.has_more, self._levels = len(members) > 1 or bool(len(array.attrs)), 0
        group = posixpath.dirname(name)
        attributes = members[group].attrs
        for image in attributes.get("ome", attributes).get("multiscales", ()):
            if name in (levels := [posixpath.join(group, level["path"]) for level in image["datasets"]]):
                axes = image.get("axes", "tczyx")
                self.labels = [a if isinstance(a, str) else a.get("type") or a["name"] for a in axes][-array.ndim :]
                self.meaning, self._levels = Meaning(), len(levels) - 1

    def check_rewriting(self, notices: Notices) -> None:
        stored = self.array.metadata.to_dict()
        codecs = json.dumps([stored.get(key) for key in ("codecs", "compressor", "filters")], default=str)
        if lossy := _LOSSY.search(codecs.lower()):
            raise At2ffError(
                f"{self.path} is compressed with {lossy[0]}, which would change good samples if it ran again. "
                "Write to a .tif or .h5 file."
            )
        if self._levels:
            notices.warn(f"The {self._levels} other levels of the pyramid are copied as they were. Build them again.")

    @classmethod
    def new(cls, path: Path, name: str, first: Array, meaning: Meaning) -> NewStore:
        return _NewZarr(path, name, first)


class _NewZarr(NewStore):
    """One array, or under a name that ends in .ome.zarr an image of OME-Zarr 0.4. Version 2 opens everywhere."""

    def __init__(self, path: Path, name: str, first: Array) -> None:
        zarr, self._is_ome = _library(name), name.lower().endswith(".ome.zarr")
        store, shape = zarr.storage.LocalStore(path), self._laid_out(first).shape
        layout = {"shape": (0, *shape), "chunks": (1, *shape), "dtype": first.dtype}
        if not self._is_ome:
            self._array = zarr.create_array(store, zarr_format=2, **layout)
            return
        kinds = {"t": "time", **({"c": "channel"} if first.ndim == 3 else {}), "y": "space", "x": "space"}
        level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1] * len(kinds)}]}
        image = {
            "version": "0.4",
            "axes": [{"name": n, "type": kind} for n, kind in kinds.items()],
            "datasets": [level],
        }
        group = zarr.create_group(store, zarr_format=2, attributes={"multiscales": [image]})
        self._array = group.create_array("0", chunk_key_encoding={"name": "v2", "separator": "/"}, **layout)

    def _laid_out(self, frame: Array) -> Array:
        return np.moveaxis(frame, 2, 0) if self._is_ome and frame.ndim == 3 else frame

    def append(self, frame: Array) -> None:
        self._array.append(self._laid_out(frame)[None])

    def close(self) -> None:
        pass


STORE = ZarrStore
