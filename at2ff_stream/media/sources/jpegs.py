"""Cameras that give JPEG pictures over HTTP in ways that FFmpeg's multipart reader refuses, or one for each request."""

import contextlib
import re
import time
from collections.abc import Callable, Generator, Iterator
from fractions import Fraction

import av

from at2ff_stream.errors import UnreachableError
from at2ff_stream.media.picture import LARGEST_SIDE
from at2ff_stream.media.sources.base import chosen_rate
from at2ff_stream.settings.fields import Settings

_START, _START_OF_SCAN = b"\xff\xd8\xff", 0xDA
_START_OR_END = re.compile(b"\xff[\xd8\xd9]")
_LONGEST_PREAMBLE, _LARGEST = 1 << 16, 1 << 26  # bytes
_SNAPSHOT_RATE = Fraction(10)
_STILL_FOR = 1.2  # seconds; many cameras renew their snapshot once a second


def _scan_in(data: bytearray) -> int | None:
    """Where the coded picture begins, once that has arrived. A thumbnail in the tags before it has its own markers."""
    place = 2
    while place + 4 <= len(data):
        if data[place] != 0xFF or data[place + 1] == _START_OF_SCAN:
            return place
        place += 1 if data[place + 1] == 0xFF else 2 + int.from_bytes(data[place + 2 : place + 4])
    return None


def split_jpegs(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Each picture as soon as its last byte is there, whatever stands between them. Ends where no picture comes."""
    data, searched = bytearray(), 0
    for piece in pieces:
        data += piece
        while (start := data.find(_START)) >= 0:
            del data[:start]
            if (scan := _scan_in(data)) is None:
                break
            if not (marker := _START_OR_END.search(data, max(scan, searched - 1))):
                searched = len(data)
                break
            is_whole = marker[0] == b"\xff\xd9"
            if is_whole:
                yield bytes(data[: marker.end()])
            del data[: marker.end() if is_whole else marker.start()]
            searched = 0
        if len(data) > (_LARGEST if start >= 0 else _LONGEST_PREAMBLE):
            return


class JpegFeed:
    """An answer that ends after one picture is a snapshot, and is asked for again."""

    sound: tuple[int, int] | None = None
    comes_in_bursts, skipping, skipped, waited = False, False, 0, True

    def __init__(self, name: str, request: Callable[[], av.container.InputContainer], settings: Settings) -> None:
        """`request` opens the address as bare bytes."""
        self._request, self._period = request, 1 / chosen_rate(settings.rate, _SNAPSHOT_RATE)
        self.rate: Fraction | None = None
        self._pictures = self._fetch()
        self._first = b""
        with contextlib.suppress(av.FFmpegError):
            self._first = next(self._pictures, b"")
        if not self._first:
            raise UnreachableError(f"cannot open {name}: what it sends is no video or picture. Check the address.")

    def _fetch(self) -> Generator[bytes, None, None]:
        count = 1
        while count == 1:
            due, count = time.monotonic() + self._period, 0
            with self._request() as answer, contextlib.closing(answer.demux()) as packets:  # type: ignore[type-var]
                if (answer.size or 0) > 0:
                    self.rate = 1 / self._period
                try:
                    for jpeg in split_jpegs(map(bytes, packets)):
                        count += 1
                        yield jpeg
                except av.FFmpegError:
                    if count != 1:  # an answer of no stated length always ends in an error
                        raise
            if count == 1:
                self.rate = 1 / self._period
                time.sleep(max(0, due - time.monotonic()))

    def is_snapshot(self) -> bool:
        if self.rate is None:
            with contextlib.suppress(av.FFmpegError, UnreachableError):
                self._first = next(self._pictures, self._first)
        return self.rate is not None

    def is_still(self) -> bool:
        """Whether it is only a photograph on a web server."""
        deadline = time.monotonic() + _STILL_FOR
        with contextlib.suppress(av.FFmpegError, UnreachableError):
            for jpeg in self._pictures:
                if jpeg != self._first:
                    self._first = jpeg
                    return False
                if time.monotonic() > deadline:
                    break
        return True

    def read(self) -> Iterator[av.VideoFrame | None]:
        decoder = av.CodecContext.create("mjpeg", "r")
        assert isinstance(decoder, av.VideoCodecContext)
        decoder.options = {"max_pixels": str(LARGEST_SIDE**2)}
        jpeg, asked = self._first, 0.0
        while jpeg:
            # With no timestamps, only a picture that was there at once shows that a backlog is building.
            self.waited = time.monotonic() - asked > 0.001
            with contextlib.suppress(av.FFmpegError):  # a broken picture costs a frame, not the connection
                yield from decoder.decode(av.Packet(jpeg))
            yield None
            asked = time.monotonic()
            jpeg = next(self._pictures, b"")

    def close(self) -> None:
        self._pictures.close()
