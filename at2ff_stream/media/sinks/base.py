"""What the pipeline hands to its outputs."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

from at2ff_stream.backends.samples import differences, distance
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sources.base import Aside
from at2ff_stream.notices import Notices
from at2ff_stream.outputs import cannot_write
from at2ff_stream.report import NoiseLevel

REPAIRED, SMOOTHED = 255, 128


@dataclass(frozen=True)
class Cleaned:
    picture: Picture
    original: Picture
    index: int
    noise: str | None = None
    dropped: int = 0  # before this frame, in all
    samples: int = 1
    replaced: int = 0  # samples that were repaired outright
    smoothed: int = 0  # and those that were only smoothed
    damage: Sequence[str] = ()  # the names of the kinds that were repaired
    doubts: Sequence[str] = ()  # those that were suspected, and left
    are_doubts_provisional: bool = False  # they rest on a single picture, and any later ones will tell more
    light_change: float = 0  # up to this size, a change is smoothing
    preset: str = ""
    is_light: bool = False  # whether some of the preset's work was left out, to keep up
    is_withheld: bool = False  # whether a repair was not made, as it was out of all proportion
    is_held: bool = False  # a repeat of the last frame, while the source gives none
    unvetoed: Sequence[NDArray[Any]] | None = None  # its planes before the veto, if they were asked for
    repaired: Sequence[NDArray[Any]] | None = None  # its planes before their noise was reduced, if it was
    noise_level: NoiseLevel | None = None  # as it was last measured
    unfiltered: "Cleaned | None" = None  # the frame that it came from, if it has passed a chain of filters

    @property
    def is_changed(self) -> bool:
        return bool(self.replaced or self.smoothed or self.repaired)

    def changes(self) -> NDArray[np.uint8]:
        """For each pixel: REPAIRED if any of its samples was, else SMOOTHED if any was, else 0. Only repairs count."""
        height, width = self.picture.height, self.picture.width
        marks = np.zeros((height, width), np.uint8)
        for before, after in zip(self.original.planes, self.repaired or self.picture.planes, strict=True):
            own = differences(before, after) * np.uint8(REPAIRED)
            if self.light_change:
                own[(own > 0) & (distance(before, after) <= self.light_change)] = SMOOTHED
            down, across = -(-height // before.shape[0]), -(-width // before.shape[1])
            np.maximum(marks, own.repeat(down, axis=0).repeat(across, axis=1)[:height, :width], out=marks)
        return marks


class ReaderLeftError(Exception):
    """The other end of an output pipe has closed, which is how a reader says that it has enough."""


@contextlib.contextmanager
def writing(name: object) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError as error:
        raise ReaderLeftError from error
    except (OSError, av.FFmpegError) as error:
        raise cannot_write(name, error) from error


def tell_of_uncleaned(name: object, cleaned: int, frames: int, notices: Notices) -> None:
    """For an output that has all of the source's frames, whichever were asked for."""
    if cleaned < frames:
        notices.warn(f"Only {cleaned} of the {frames} frames in {name} are cleaned. The others are as they were.")


class Sink(ABC):
    """Its methods are called by one thread: `write` and `carry`, then `finish` or `abandon`."""

    backlog = 3  # frames that may wait for it
    may_drop = False  # whether it would rather lose frames than hold even a file up
    real_time = False  # whether a file must come at its own speed
    takes_sound = False  # whether it wants a file's audio decoded
    takes_unfiltered = False  # whether it wants the frames from before any chain of filters
    compares = False  # whether it shows each frame's original too
    written: str | None = None  # where the result is, once finished

    @property
    def is_ready(self) -> bool:
        """A file waits at its first picture until this is true. Any thread may ask."""
        return True

    @abstractmethod
    def write(self, frame: Cleaned) -> None: ...

    def carry(self, aside: Aside) -> None:  # noqa: B027 (most sinks take only pictures)
        """Takes a piece of another track."""

    def finish(self, whole: bool) -> None:  # noqa: B027
        """Ends the output, which lacks the source's end unless `whole`."""

    def abandon(self) -> None:  # noqa: B027
        """Cleans up after a failure."""
