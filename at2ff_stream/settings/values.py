"""The kinds of value that a setting can take, each read alike from a flag's text, TOML or Python."""

import datetime
import math
import operator
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, get_args


@dataclass(frozen=True)
class Kind:
    metavar: str
    expected: str  # completes "<name> must be ..."
    parse: Callable[[Any], Any]  # raises ValueError or TypeError for anything else


def _require(holds: object) -> None:
    if not holds:
        raise ValueError


def one_of(names: Callable[[], Collection[str]]) -> Kind:
    """`names` gives the allowed values. It is asked whenever a value is read."""

    def parse(value: Any) -> str:
        _require(isinstance(value, str) and value.lower() in names())
        return str(value).lower()

    return Kind("|".join(names()), f"one of {', '.join(names())}", parse)


def choice(literal: Any) -> Kind:
    return one_of(lambda: get_args(literal))


def _real(value: Any) -> float:
    _require(not isinstance(value, bool) and math.isfinite(float(value)))
    return float(value)


def _whole(value: Any) -> int:
    _require(not isinstance(value, bool))
    return int(value) if isinstance(value, str) else operator.index(value)


def _within(read: Callable[[Any], float], low: float, high: float) -> Callable[[Any], float]:
    def parse(value: Any) -> float:
        _require(low <= read(value) <= high)
        return read(value)

    return parse


def number(low: float, high: float, metavar: str = "N") -> Kind:
    return Kind(metavar, f"a number from {low:g} to {high:g}", _within(_real, low, high))


def name_or_number(names: Sequence[str], low: float, high: float) -> Kind:
    def parse(value: Any) -> str | float:
        is_name = isinstance(value, str) and value.lower() in names
        return value.lower() if is_name else _within(_real, low, high)(value)

    return Kind("LEVEL", f"one of {', '.join(names)}, or a number from {low:g} to {high:g}", parse)


def _clock(value: Any) -> float:
    """TOML reads 00:01:30 without quotes as a time of day."""
    if not isinstance(value, datetime.time) and not (isinstance(value, str) and ":" in value):
        return _real(value)
    _require(re.fullmatch(r"(\d+:[0-5]?\d|\d+):[0-5]?\d(\.\d*)?", str(value)))
    return sum(float(part) * 60**place for place, part in enumerate(reversed(str(value).split(":"))))


def seconds(low: float, high: float) -> Kind:
    return Kind("SECONDS", f"a number from {low:g} to {high:g}, or a time such as 00:01:30", _within(_clock, low, high))


def _wait(value: Any) -> float:
    if isinstance(value, str | float) and str(value).lower() in ("forever", "inf"):
        return math.inf
    return _within(_clock, 0, 1e9)(value)


def age_or_size(value: Any) -> tuple[float, float]:
    """The most seconds and the most bytes. A bare `m` is refused, since it could be either."""
    match = re.fullmatch(r"(\d+\.?\d*) ?(?:(s|min|h|d|w)|([kmgt])(i?)b?)", _text(value).lower())
    if match is None or value.endswith("m") or not float(match[1]):
        raise ValueError
    if match[2]:
        return float(match[1]) * {"s": 1, "min": 60, "h": 3600, "d": 86400, "w": 604800}[match[2]], math.inf
    return math.inf, float(match[1]) * (1024 if match[4] else 1000) ** (1 + "kmgt".index(match[3]))


def integer(low: int, high: int, metavar: str = "N") -> Kind:
    return Kind(metavar, f"a whole number from {low} to {high}", _within(_whole, low, high))


def _text(value: Any) -> str:
    _require(isinstance(value, str) and value and "\0" not in value)
    return str(value)


def text(metavar: str, keeps_case: bool = False) -> Kind:
    return Kind(metavar, "a name", lambda value: _text(value) if keeps_case else _text(value).lower())


def path(metavar: str) -> Kind:
    return Kind(metavar, "a file's path", lambda value: _text(os.fspath(value)))


@dataclass(frozen=True, repr=False)
class PixelMask:
    """An array that marks pixels, in a form that can be compared and hashed as every other setting can."""

    shape: tuple[int, int]
    bits: bytes  # one for each pixel in reading order, as `np.packbits` lays them

    def __repr__(self) -> str:
        return f"<a mask of {self.shape[1]}x{self.shape[0]} pixels>"


def _defects(value: Any) -> str | PixelMask:
    if isinstance(value, PixelMask):
        return value
    if not hasattr(value, "__array__"):
        return _text(os.fspath(value))
    import numpy as np  # whoever has an array has loaded it already

    marks = np.asarray(value)
    _require(marks.ndim == 2 and marks.size and marks.dtype.kind in "biuf")
    return PixelMask((marks.shape[0], marks.shape[1]), np.packbits(marks != 0).tobytes())


def _items(value: Any) -> list[Any]:
    return re.split("[,xX]", value) if isinstance(value, str) else list(value)


def _switch(value: Any) -> bool:
    value = {"true": True, "false": False}.get(value.lower()) if isinstance(value, str) else value
    _require(isinstance(value, bool))
    return bool(value)


def _levels(value: Any) -> tuple[float, float]:
    pepper, salt = map(_real, _items(value))
    _require(pepper < salt)
    return pepper, salt


def _raw(value: Any) -> str:
    match = re.fullmatch(r"([0-9]+x[0-9]+):\w+(?:@(.+))?", _text(value).lower())
    if match is None:
        raise ValueError
    _size(match[1])
    RATE.parse(match[2] or 1)
    return match[0]


def _size(value: Any) -> tuple[int, int]:
    width, height = map(_whole, _items(value))
    _require(min(width, height) > 0)
    return width, height


def _region(value: Any) -> tuple[int, int, int, int]:
    numbers = [_whole(item) for item in _items(value)]
    left, top, width, height = [0, 0, *numbers] if len(numbers) == 2 else numbers
    _require(min(left, top) >= 0 and min(width, height) > 0)
    return left, top, width, height


def _pairs(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        value = dict(_text(item).split("=", 1) for item in ([value] if isinstance(value, str) else value))
    _require(all(isinstance(item, str | int | float) for item in value.values()))
    return {_text(key): str(int(item) if isinstance(item, bool) else item) for key, item in value.items()}


SWITCH = Kind("", "true or false", _switch)
WAIT = Kind("SECONDS|forever", "a number of seconds, a time such as 00:01:30, or forever", _wait)
KEEP = Kind(
    "AGE|SIZE",
    "an age such as 30min, 12h or 7d, or a size such as 500MB or 200G",
    lambda value: age_or_size(value) and value,
)
DEFECTS = Kind("MAP", "a file's path, or from Python an HxW array", _defects)
LEVELS = Kind("PEPPER,SALT", "two rising numbers, such as 16,235", _levels)
RAW = Kind("WxH:PIXFMT[@FPS]", "of the form WxH:PIXFMT[@FPS], such as 640x512:gray16le@30", _raw)
SIZE = Kind("WxH", "a size such as 1280x720", _size)
REGION = Kind("[X,Y,]WxH", "a size such as 160x120, or a corner and a size such as 8,4,160x120", _region)
PAIRS = Kind("KEY=VALUE", "KEY=VALUE pairs", _pairs)
RATE = Kind(
    "FPS",
    "frames a second from 0.001 to 100000, such as 25 or 30000/1001",
    _within(lambda value: _real(Fraction(value) if isinstance(value, str) else value), 0.001, 100_000),
)
