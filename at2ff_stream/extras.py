"""The libraries that only some users need."""

import importlib
from typing import Any

from at2ff_stream.errors import At2ffError

# For each extra: the module that shows it to be there, and what pip calls its packages.
EXTRAS = {
    "web": ("aiohttp", "aiohttp"),
    "cluster": ("distributed", "distributed"),
    "fits": ("astropy", "astropy"),
    "exr": ("OpenEXR", "OpenEXR"),
    "hdf5": ("h5py", "h5py hdf5plugin"),
    "zarr": ("zarr", "zarr"),
    "mrc": ("mrcfile", "mrcfile"),
}


def advice(extra: str) -> str:
    return (
        f'Install the extra `{extra}`: `pip install ".[{extra}]"` in the folder of at2ff-stream, '
        f"or `pip install {EXTRAS[extra][1]}`."
    )


def load(extra: str, need: str, module: str | None = None) -> Any:
    """`need` begins the error, as in "a.h5 is an HDF5 file, which"."""
    try:
        return importlib.import_module(module or EXTRAS[extra][0])
    except ImportError as error:
        raise At2ffError(f"{need} needs {EXTRAS[extra][0]}. {advice(extra)}") from error
