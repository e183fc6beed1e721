"""What the pipeline hands to its outputs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from at2ff_stream.media.picture import Picture
from at2ff_stream.media.source import Aside


@dataclass(frozen=True)
class Cleaned:
    picture: Picture
    original: Picture
    index: int
    noise: str | None = None
    repaired_share: float = 0.0
    dropped: int = 0  # before this frame, in all

    def changes(self) -> NDArray[np.bool_]:
        """The pixels with any sample that differs from the original's."""
        height, width = self.picture.height, self.picture.width
        changed = np.zeros((height, width), bool)
        for before, after in zip(self.original.planes, self.picture.planes, strict=True):
            down, across = -(-height // before.shape[0]), -(-width // before.shape[1])
            changed |= (before != after).repeat(down, axis=0).repeat(across, axis=1)[:height, :width]
        return changed


class ReaderLeftError(Exception):
    """The other end of an output pipe has closed, which is how a reader says that it has enough."""


class Sink(ABC):
    """Its methods are called by one thread: `write` and `carry`, then `finish` or `abandon`."""

    backlog = 3  # frames that may wait for it
    may_drop = False  # whether it would rather lose frames than hold even a file up
    real_time = False  # whether a file must come at its own speed
    written: str | None = None  # where the result is, once finished

    @abstractmethod
    def write(self, frame: Cleaned) -> None: ...

    def carry(self, aside: Aside) -> None:  # noqa: B027 (most sinks take only pictures)
        """Takes a piece of another track."""

    def finish(self, whole: bool) -> None:  # noqa: B027
        """Ends the output, which lacks the source's end unless `whole`."""

    def abandon(self) -> None:  # noqa: B027
        """Cleans up after a failure."""
