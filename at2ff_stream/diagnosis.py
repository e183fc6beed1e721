"""What this installation can do, for `at2ff doctor`."""

import importlib.util
import platform
from typing import get_args

import numpy as np

from at2ff_stream import At2ffError, __version__, extras
from at2ff_stream.backends import nvidia
from at2ff_stream.filter.engine import Engine
from at2ff_stream.media import inventory
from at2ff_stream.settings.config import profiles
from at2ff_stream.settings.fields import BackendName, Settings


def diagnose() -> dict[str, dict[str, str]]:
    return {
        "Versions": {
            "at2ff-stream": __version__,
            "Python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
            "NumPy": np.__version__,
            "PyAV": inventory.versions(),
        },
        "Backends": {name: _backend_state(name) for name in get_args(BackendName)},
        "GPUs": {str(n): f"{card}; the driver runs CUDA {card.newest_cuda}" for n, card in enumerate(nvidia.cards())}
        or {"none": "found"},
        "Encoders": {name: f"missing: {fault}" if fault else "ready" for name, fault in inventory.encoders().items()},
        "Cameras": inventory.cameras() or {"none": "found"},
        "Extras": {name: _extra_state(name) for name in extras.EXTRAS},
        "Profiles": {name: path.read_text().splitlines()[0].lstrip("# ") for name, path in profiles().items()},
    }


def _backend_state(name: str) -> str:
    try:
        engine = Engine(Settings().replace(backend=name))
    except At2ffError as error:
        is_moot = name == "cuda" and not nvidia.may_be_present()
        return "missing: this machine has no NVIDIA device." if is_moot else f"missing: {error}"
    if name != "auto":
        return f"ready: {engine.backend.detail}"
    if not engine.timing:
        return f"picks {engine.backend.name}"
    gpu, host = (f"{1000 * seconds:.1f} ms" for seconds in engine.timing)
    bound = "at least " * (engine.backend.name != "cuda")
    return f"picks {engine.backend.name}: two noisy 720p frames take {bound}{gpu} on the GPU, and {host} on the CPU"


def _extra_state(name: str) -> str:
    return "ready" if importlib.util.find_spec(extras.EXTRAS[name][0]) else f"missing. {extras.advice(name)}"
