"""What `--backend auto` picks where there is a GPU: whichever a short timing on this machine shows to be faster."""

import contextlib
import functools
import json
import os
import platform
import time
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends import may_have_a_gpu, nvidia, open_backend
from at2ff_stream.backends.protocol import Backend
from at2ff_stream.backends.samples import Array
from at2ff_stream.errors import At2ffError
from at2ff_stream.outputs import write_whole
from at2ff_stream.settings.fields import Settings

Cleaner = Callable[[Settings], Callable[[Array], object]]  # from settings to what cleans a grey frame with them
_SHAPE, _ROUNDS = (720, 1280), 3
_WORKS = {"exact": 0.05, "radiation": 0.002}  # for `detect`, with the share of the samples that is white


class Timing(NamedTuple):
    """Seconds for a frame of each work. The GPU's is cut short once it has lost."""

    gpu: float
    host: float


_known: dict[str, Timing] = {}


def _cache() -> Path:
    """A service's own folder comes first, as its HOME may be read-only."""
    folder = os.environ.get("CACHE_DIRECTORY", "").split(":")[0] or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return Path(folder, "at2ff", "timings.json").expanduser()


def _stored() -> dict[str, Timing]:
    try:
        return {key: Timing(*map(float, pair)) for key, pair in json.loads(_cache().read_bytes()).items()}
    except (OSError, RuntimeError, ValueError, TypeError, AttributeError):
        return {}


def _seconds(cleaner: Cleaner, settings: Settings, patience: float) -> float:
    random, total = np.random.default_rng(0), 0.0
    ground = (np.indices(_SHAPE).sum(axis=0) // 12 + 30).astype(np.uint8)
    for kind, share in _WORKS.items():
        clean, times = cleaner(settings.replace(detect=kind)), list[float]()
        clean(ground[:32, :32])  # a GPU compiles its kernels
        while len(times) < _ROUNDS and (len(times) < 2 or total + min(times) <= patience):  # the first allocates
            frame, start = np.where(random.random(_SHAPE) < share, np.uint8(255), ground), time.perf_counter()
            clean(frame)
            times.append(time.perf_counter() - start)
        if (total := total + min(times)) > patience:
            break
    return total


@functools.cache
def _release() -> str:
    try:
        return metadata.version("at2ff-stream")
    except metadata.PackageNotFoundError:
        return "a checkout"


def _key(host: Backend) -> str:
    """A timing holds for one release, machine, set of cards and number of threads."""
    return f"{_release()}, {platform.node()}, {nvidia.fingerprint()}, {host.name} {host.detail}"


def _timed_and_stored(host: Backend, threads: int | None, cleaner: Cleaner) -> Timing:
    on_host = _seconds(cleaner, Settings().replace(backend=host.name, threads=threads), float("inf"))
    timing = Timing(_seconds(cleaner, Settings(backend="cuda"), on_host), on_host)
    with contextlib.suppress(OSError, RuntimeError, At2ffError):  # the second is for no HOME
        _cache().parent.mkdir(parents=True, exist_ok=True)
        write_whole(_cache(), json.dumps(_stored() | {_key(host): timing}, indent=2).encode(), overwrite=True)
    return timing


def backend_for(settings: Settings, cleaner: Cleaner) -> tuple[Backend, Timing | None]:
    """With the timing that decided, if there was a choice.

    Where a stored timing says that the CPU is faster, CuPy is not loaded and the driver is not called.
    """
    if settings.backend != "auto" or settings.simd != "auto" or not may_have_a_gpu():
        return open_backend(settings.backend, settings.threads, settings.simd), None
    host = open_backend("host", settings.threads)
    key = _key(host)
    timing = _known.get(key) or _stored().get(key)
    if timing is None or timing.gpu < timing.host:
        backend = open_backend("auto", settings.threads)
        if backend.name != "cuda":
            return backend, None
        timing = timing or _timed_and_stored(host, settings.threads, cleaner)
    _known[key] = timing
    return backend if timing.gpu < timing.host else host, timing
