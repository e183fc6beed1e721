"""What every source offers the pipeline and the sinks."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeAlias

import av

from at2ff_stream.media.picture import Picture

DEFAULT_RATE = Fraction(25)

# Beside pictures, a source passes on what must reach the output untouched.
Item: TypeAlias = "Picture | av.Packet[Any]"


def fraction(value: Any) -> Fraction | None:
    """PyAV's rationals, whose type and whose way to say "unknown" vary with its version."""
    if value is None or not value.numerator or not value.denominator:
        return None
    return Fraction(value.numerator, value.denominator)


def chosen_rate(setting: float | None, found: Fraction | None = None) -> Fraction:
    return Fraction(setting).limit_denominator(1001) if setting else found or DEFAULT_RATE


class Origin:
    """What a sink needs to know of where its pictures come from."""

    def __init__(self, name: str) -> None:
        self.name = name  # safe to show
        self.files: list[Path] = []
        self.rate = DEFAULT_RATE
        self.total: int | None = None  # frames, where that can be told or guessed
        self.first_number = 1  # of a numbered sequence
        self.container: av.container.InputContainer | None = None  # holds the other tracks and tags
        self.stream: av.VideoStream | None = None


class Source(Origin, ABC):
    """Pictures with rising timestamps."""

    @abstractmethod
    def read(self, stop: threading.Event) -> Iterator[Item]:
        """Yields everything, once. A source that waits gives up when `stop` is set."""

    def close(self) -> None:
        if self.container is not None:
            self.container.close()
