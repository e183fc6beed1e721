"""Removes impulse noise from video. The names in `__all__` are the whole public interface."""

import importlib
from typing import TYPE_CHECKING, Any

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.filter.settings import Settings
from at2ff_stream.report import Interrupted, Report

if TYPE_CHECKING:
    from at2ff_stream.calibration import Calibration, calibrate
    from at2ff_stream.filter.denoiser import Denoiser, denoise
    from at2ff_stream.video import Frame, clean, frames

__version__ = "0.1.0"
__all__ = [
    "At2ffError",
    "Calibration",
    "Denoiser",
    "Frame",
    "Interrupted",
    "Report",
    "Settings",
    "SettingsError",
    "calibrate",
    "clean",
    "denoise",
    "frames",
]

# NumPy and PyAV take most of a second to load, which `at2ff --help` should not wait for.
_HOMES = {
    "Calibration": "calibration",
    "calibrate": "calibration",
    "Denoiser": "filter.denoiser",
    "denoise": "filter.denoiser",
    "Frame": "video",
    "clean": "video",
    "frames": "video",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
