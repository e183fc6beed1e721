"""What the pipeline hands to its outputs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import av

from at2ff_stream.media.picture import Picture


@dataclass(frozen=True)
class Cleaned:
    picture: Picture
    original: Picture
    index: int


class Sink(ABC):
    """Its methods are called by one thread: `write` and `carry`, then `finish` or `abandon`."""

    written: str | None = None  # where the result is, once finished

    @abstractmethod
    def write(self, frame: Cleaned) -> None: ...

    def carry(self, packet: "av.Packet[Any]") -> None:  # noqa: B027 (most sinks take only pictures)
        """Takes a piece of another track."""

    def finish(self, whole: bool) -> None:  # noqa: B027
        """Ends the output, which lacks the source's end unless `whole`."""

    def abandon(self) -> None:  # noqa: B027
        """Cleans up after a failure."""
