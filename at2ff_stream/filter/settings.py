"""Every setting, once: flags, TOML keys and keyword arguments are all made from these fields."""

import dataclasses
import difflib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from at2ff_stream.errors import SettingsError
from at2ff_stream.filter import values as v

Preset = Literal["paper"]
BackendName = Literal["auto", "cuda", "native", "numpy"]
Simd = Literal["auto", "avx512", "avx2", "portable"]
PathLike = str | os.PathLike[str]

T = TypeVar("T")

FILTER, SPEED, INPUT, OUTPUT, REPORT = "Filter", "Speed", "Input", "Output", "Report"


def _setting(default: T, kind: v.Kind, group: str, text: str) -> T:
    return dataclasses.field(default=default, metadata={"kind": kind, "group": group, "help": text})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Validated settings. docs/settings.md describes each one."""

    preset: Preset = _setting("paper", v.choice(Preset), FILTER, "How thoroughly to clean.")
    levels: tuple[float, float] | None = _setting(
        None, v.LEVELS, FILTER, "The values of pepper and salt, if not the format's own."
    )
    epsilon1: float = _setting(20.0, v.number(1, 1e6), FILTER, "Width of the paper's detection memberships.")
    epsilon2: float = _setting(2.0, v.number(1, 1e6), FILTER, "Width of the weighted mean's membership.")

    backend: BackendName = _setting("auto", v.choice(BackendName), SPEED, "Where the filter runs.")
    threads: int | None = _setting(None, v.integer(1, 1024), SPEED, "The native backend's threads.")
    simd: Simd = _setting("auto", v.choice(Simd), SPEED, "Force the native backend's vector instructions.")

    rate: float | None = _setting(None, v.RATE, INPUT, "Frames a second, for input with no timestamps.")
    duration: float | None = _setting(None, v.number(0.001, 1e9, "SECONDS"), INPUT, "Stop after this long.")

    codec: str | None = _setting(None, v.text("NAME"), OUTPUT, "An FFmpeg video encoder, such as libx265.")
    crf: float | None = _setting(None, v.number(0, 63), OUTPUT, "Encoder quality; lower is better.")
    encoder_option: Mapping[str, str] | None = _setting(None, v.PAIRS, OUTPUT, "Pass to the encoder; repeatable.")
    pixel_format: str | None = _setting(None, v.text("NAME"), OUTPUT, "Encode in this FFmpeg pixel format.")
    lossless: bool = _setting(False, v.SWITCH, OUTPUT, "Store the cleaned samples exactly.")
    overwrite: bool = _setting(False, v.SWITCH, OUTPUT, "Replace outputs that exist.")

    stats: PathLike | None = _setting(None, v.path("FILE.json"), REPORT, "Write the summary as JSON.")
    quiet: bool = _setting(False, v.SWITCH, REPORT, "Print only warnings and errors.")

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is field.default:
                continue
            kind: v.Kind = field.metadata["kind"]
            try:
                object.__setattr__(self, field.name, kind.parse(value))
            except (TypeError, ValueError, ArithmeticError):
                raise SettingsError(f"{field.name} must be {kind.expected}, not {value!r}.") from None
        if self.lossless and self.crf is not None:
            raise SettingsError("crf and lossless contradict each other. Drop one.")
        if self.simd != "auto" and self.backend not in ("auto", "native"):
            raise SettingsError(f"simd applies to the native backend, not to {self.backend}.")

    def replace(self, **changes: Any) -> "Settings":
        """A copy with some settings changed."""
        for name in changes:
            if name not in NAMES:
                near = difflib.get_close_matches(name.lower(), NAMES, n=1)
                advice = f"Did you mean {near[0]!r}?" if near else "`at2ff clean --help` lists them all."
                raise SettingsError(f"there is no setting {name!r}. {advice}")
        return dataclasses.replace(self, **changes) if changes else self


NAMES = tuple(field.name for field in dataclasses.fields(Settings))
