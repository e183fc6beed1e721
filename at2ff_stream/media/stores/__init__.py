"""Formats that hold a stack among other things, and in which a frame can be read or replaced where it lies."""

import importlib
from pathlib import Path

from at2ff_stream.media.names import STORES, ending, is_zarr
from at2ff_stream.media.stores.base import Store

_HDF5 = b"\x89HDF\r\n\x1a\n"
SNIFFED = 2056  # bytes. HDF5 may begin after a block of the user's, as in MATLAB's files


def named(module: str) -> type[Store]:
    kind: type[Store] = importlib.import_module(f"{__name__}.{module}").STORE
    return kind


def kind_of(path: Path, start: bytes) -> type[Store] | None:
    """By the first bytes. An old MRC file has no signature, and a damaged file is best refused by its own reader."""
    signs = {
        "zarr": is_zarr(path),
        "hdf5": any(start.startswith(_HDF5, place) for place in (0, 512, 1024, 2048)),
        "mrc": start.startswith(b"MAP ", 208),
        "ser": start.startswith(b"LUCAM-RECORDER"),
    }
    module = next((name for name, is_it in signs.items() if is_it), STORES.get(ending(path)))
    return named(module) if module else None
