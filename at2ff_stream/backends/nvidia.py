"""What NVIDIA's driver says of this machine's cards. It needs no CuPy, and so can tell which one to install."""

import contextlib
import ctypes
import functools
import os
import sys
from pathlib import Path
from typing import NamedTuple

LIBRARY = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
PCI_DEVICES, _VENDOR = Path("/sys/bus/pci/devices"), "0x10de"
DRIVER_FILES = Path("/proc/driver/nvidia")
_MAJOR, _MINOR = 75, 76  # CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_*
_OLDEST_FOR = {13: (7, 5), 12: (5, 0)}  # the compute capability from which each CUDA's compiler makes code


class Card(NamedTuple):
    name: str
    capability: tuple[int, int]
    newest_cuda: int  # that its driver runs

    def __str__(self) -> str:
        return f"{self.name}, compute capability {self.capability[0]}.{self.capability[1]}"


@functools.cache
def cards() -> tuple[Card, ...]:
    try:
        driver = ctypes.CDLL(LIBRARY)
    except OSError:
        return ()
    count, version = ctypes.c_int(), ctypes.c_int()
    if driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count)):
        return ()
    driver.cuDriverGetVersion(ctypes.byref(version))
    return tuple(_card(driver, number, version.value // 1000) for number in range(count.value))


def _card(driver: ctypes.CDLL, number: int, newest_cuda: int) -> Card:
    device, major, minor, name = ctypes.c_int(), ctypes.c_int(), ctypes.c_int(), ctypes.create_string_buffer(256)
    driver.cuDeviceGet(ctypes.byref(device), number)
    driver.cuDeviceGetName(name, len(name), device)
    driver.cuDeviceGetAttribute(ctypes.byref(major), _MAJOR, device)
    driver.cuDeviceGetAttribute(ctypes.byref(minor), _MINOR, device)
    return Card(name.value.decode(errors="replace"), (major.value, minor.value), newest_cuda)


def fingerprint() -> str:
    """What tells one set of cards from another, as far as that is known without calling the driver.

    Once a process has called it, CUDA no longer works in the children that it forks, such as PyTorch's loaders.
    """
    described = []
    for path in DRIVER_FILES.joinpath("version"), *sorted(DRIVER_FILES.glob("gpus/*/information")):
        with contextlib.suppress(OSError):
            described.append(" ".join(path.read_text().partition("\n")[0].split()))
    return "; ".join([*described, f"visible: {os.environ.get('CUDA_VISIBLE_DEVICES', 'all')}"])


def may_be_present() -> bool:
    """False only where Linux shows that there is no card, with a driver or without."""
    if cards() or not PCI_DEVICES.is_dir():
        return bool(cards()) or sys.platform != "linux"
    with contextlib.suppress(OSError):
        return any(path.read_text().strip() == _VENDOR for path in PCI_DEVICES.glob("*/vendor"))
    return True


def advice(number: int = 0) -> str:
    """A sentence on what to install for that card."""
    if number >= len(cards()):
        return (
            "`nvidia-smi` should list an NVIDIA GPU. With one, install at2ff-stream with the extra cuda12, "
            "which serves compute capability 5.0 and up."
        )
    card = cards()[number]
    if card.capability < min(_OLDEST_FOR.values()):
        return f"This card ({card}) is too old for CUDA 12. Use --backend native."
    for cuda, oldest in _OLDEST_FOR.items():
        if card.capability >= oldest and card.newest_cuda >= cuda:
            return f"For this card ({card}), install at2ff-stream with the extra cuda{cuda}, and no other CuPy."
    return f"The driver of this card ({card}) runs only CUDA {card.newest_cuda}. Update it, for CUDA 12 or later."
