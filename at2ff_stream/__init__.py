"""Removes impulse noise from video. The names in `__all__` are the whole public interface."""

import importlib
from typing import TYPE_CHECKING, Any

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.report import Interrupted, Report
from at2ff_stream.settings.fields import Settings

if TYPE_CHECKING:
    from at2ff_stream.filter.denoiser import Denoiser, denoise
    from at2ff_stream.pipeline.calibration import Calibration, calibrate
    from at2ff_stream.pipeline.stack import denoise_stack
    from at2ff_stream.pipeline.video import Frame, clean, frames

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
    "denoise_stack",
    "frames",
]

# NumPy and PyAV take most of a second to load, which `at2ff --help` should not wait for.
_HOMES = {
    "Calibration": "pipeline.calibration",
    "calibrate": "pipeline.calibration",
    "Denoiser": "filter.denoiser",
    "denoise": "filter.denoiser",
    "denoise_stack": "pipeline.stack",
    "Frame": "pipeline.video",
    "clean": "pipeline.video",
    "frames": "pipeline.video",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
