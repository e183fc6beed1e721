"""What every source offers the pipeline and the sinks."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeAlias

import av

from at2ff_stream.media.field_order import FieldOrder
from at2ff_stream.media.link import Link
from at2ff_stream.media.picture import Picture

# Tags that are not UTF-8 must not make a file unreadable. PyAV 19 has dropped the argument for that.
LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
DEFAULT_RATE = Fraction(25)
CONTEXT = 16  # frames on either side of an excerpt that can bear on its repairs


@dataclass(frozen=True)
class Sound:
    """Audio for live outputs. It is decoded at the source, since packets of two connections do not join."""

    frame: av.AudioFrame
    time: float


Aside: TypeAlias = "Sound | av.Packet[Any]"  # what a source passes on beside its pictures
Item: TypeAlias = "Picture | Aside"


def fraction(value: Any) -> Fraction | None:
    """PyAV's rationals, whose type and whose way to say "unknown" vary with its version."""
    if value is None or not value.numerator or not value.denominator:
        return None
    return Fraction(value.numerator, value.denominator)


def chosen_rate(setting: float | None, found: Fraction | None = None) -> Fraction:
    return Fraction(setting).limit_denominator(1001) if setting else found or DEFAULT_RATE


class Origin:
    """What a sink needs to know of where its pictures come from."""

    live = False  # it does not wait for us, so frames may be dropped
    link: Link | None = None  # of a live source

    def __init__(self, name: str) -> None:
        self.name = name  # safe to show
        self.files: list[Path] = []
        self.rate = DEFAULT_RATE
        self.total: int | None = None  # frames, where that can be told or guessed
        self.is_picture = False  # an array with no axis for time
        self.is_one_file = False  # of pictures, as against a sequence of such
        self.plays: int | None = None  # how often an animation is to play; 0 is for ever
        self.chroma_siting: str | None = None
        self.crop: str | None = None  # W:H:X:Y, if the container tells players to hide a border
        self.first_number = 1  # of a numbered sequence
        self.sound: tuple[int, int] | None = None  # the sample rate and channels of its `Sound`
        self.zero = Fraction(0)  # the time in the file that `start` has made zero, once the first picture is read
        self.container: av.container.InputContainer | None = None  # holds the other tracks and tags
        self.stream: av.VideoStream | None = None
        self.field_order = FieldOrder.UNKNOWN

    def follow(self, source: "Origin", rate: Fraction) -> None:
        """Becomes like that source, with its frames at another rate."""
        for name in vars(Origin("")):
            setattr(self, name, getattr(source, name))
        self.live, self.link, self.rate = source.live, source.link, rate
        if source.total and source.total > 1:
            self.total = max(round(source.total * rate / source.rate), 2)


class Source(Origin, ABC):
    """Pictures with rising timestamps."""

    filtered: Origin | None = None  # what the outputs are to see in its place, if a chain of filters stands between
    skipped = 0  # frames passed over to catch up
    start = 0.0  # seconds to leave out; `excerpt` does that, and `read` may save it work
    context = CONTEXT  # frames before `start` that `read` must give all the same
    origin = 0.0  # the time at which the file begins
    has_a_floating_clock = False  # as a broadcast stream has: it may start anywhere, and jump
    has_late_tracks = False  # which were found only by reading all of it
    is_film = True  # false for a stack with channels or slices
    again: "Callable[[], Source] | None" = None  # opens it a second time, for its pictures; not a pipe or a camera

    def position(self, picture: Picture) -> float:
        """Seconds from the file's beginning, as `start` counts them."""
        return max(0.0, picture.time + float(self.zero) - self.origin)

    @property
    def length(self) -> float | None:
        """In seconds, where that can be told or guessed."""
        return float(self.total / self.rate) if self.total else None

    def hurry(self) -> None:
        """Says, before reading, that speed matters more than telling of damage."""

    def skim(self) -> None:
        """Says, while reading, that no more pictures are wanted, but only the other tracks."""

    def decode_sound(self) -> None:
        """Asks, before reading, for `Sound` beside any packets."""

    @abstractmethod
    def read(self, stop: threading.Event) -> Generator[Item, None, None]:
        """Yields everything, once. A source that waits gives up when `stop` is set."""

    def close(self) -> None:
        if self.container is not None:
            self.container.close()


class PictureFile(ABC):
    """A file of one or more pictures that is not read as video."""

    total: int | None = None
    is_picture = False  # an array with no axis for time
    is_film = True  # whether each picture follows from the last
    is_in_a_set = False  # of files that together hold channels or slices
    is_timed = False  # whether its pictures have times of their own
    plays: int | None = None

    @abstractmethod
    def pictures(self) -> Iterator[Picture]:
        """Raises At2ffError where the file breaks off."""

    def close(self) -> None:  # noqa: B027 (most hold nothing open)
        pass
