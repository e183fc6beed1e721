"""Which settings each public function can honour. It refuses the others, so that none is dropped without a word."""

import dataclasses
from collections.abc import Collection
from typing import Any

from at2ff_stream.errors import SettingsError
from at2ff_stream.settings.config import resolve
from at2ff_stream.settings.fields import FILTER, INPUT, JOB, SENSOR, SPEED, Settings

_FIELDS = {field.name: field for field in dataclasses.fields(Settings)}
_NAMING_A_FILE_TO_WRITE = "mask", "stats"


def _in_groups(*groups: str) -> frozenset[str]:
    return frozenset(name for name, field in _FIELDS.items() if field.metadata["group"] in groups)


FOR_ARRAYS = _in_groups(FILTER, SENSOR, SPEED) | {"quiet"}
FOR_STACKS = FOR_ARRAYS | {"rate", "lookahead"}
FOR_FRAMES = FOR_ARRAYS | _in_groups(INPUT) | {"plan"}
FOR_CALIBRATION = _in_groups(INPUT, SPEED) | {"roi", "bits", "bayer", "invalid", "detect", "overwrite", "quiet"}

_ADVICE = {
    "lookahead": "It returns each frame at once, so it cannot look ahead. Use frames() or denoise_stack().",
    **dict.fromkeys(_in_groups(JOB), "It is for cleaning one file, with clean()."),
    "mask": "A Denoiser and a Frame have a `mask`, denoise_stack() takes `return_mask`, and clean() writes the file.",
    "start": "It is for files. Slice a stack instead.",
    "duration": "It is for files. Slice a stack instead.",
}


def resolve_for(
    function: str, honoured: Collection[str], settings: Settings | None, options: dict[str, Any]
) -> Settings:
    """As `resolve`, but it refuses the options that the function cannot honour.

    A config file or a `Settings` object may serve several functions, so each takes from it what applies. Only a file
    that the object asks for, and that would never be written, is refused.
    """
    resolved = resolve(settings, options)
    asked_for = [*options, *(name for name in _NAMING_A_FILE_TO_WRITE if getattr(settings, name, None))]
    for name in asked_for:
        if name in _FIELDS and name not in honoured and getattr(resolved, name) != _FIELDS[name].default:
            advice = _ADVICE.get(name, "Leave it out.")
            raise SettingsError(f"{function} cannot honour the setting {name}. {advice}")
    return resolved
