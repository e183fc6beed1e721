"""Putting a video file together from pieces that are encoded already, and the source's other tracks."""

import contextlib
import itertools
import math
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

import av

from at2ff_stream.errors import At2ffError
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.file import FileSink
from at2ff_stream.media.sinks.packets import read_packets, signature, time_of
from at2ff_stream.media.sources.base import Item, Source
from at2ff_stream.media.sources.excerpt import excerpt


def join(source: Source, pieces: Sequence[tuple[Path, str]], sink: FileSink, duration: float | None) -> None:
    """Each piece is a file of packets, with its encoder's signature. Of the source, one picture is decoded."""
    packets = (packet for path, _ in pieces for packet in _packets(path))
    waiting = next(packets, None)
    with contextlib.closing(excerpt(source, threading.Event())) as items:
        for item in items:
            if isinstance(item, Picture):
                break
            sink.carry(item)
        else:
            raise At2ffError(f"{source.name} has no pictures any more.")
        end, own = item.time + (duration or math.inf), signature(sink.ready_for(item).encoder)
        if other := next((made for _, made in pieces if made != own), None):
            raise At2ffError(
                f"the pieces cannot be joined, as their encoders differ: {own}, and {other}. Every worker needs the "
                "same release of PyAV, and the frames must keep their size. Clean it in one run instead."
            )
        source.skim()
        has_tracks = source.container is not None and len(source.container.streams) > 1
        for item in itertools.takewhile(lambda one: not _is_long_after(one, end), items if has_tracks else ()):
            if isinstance(item, av.Packet) and time_of(item) < end:
                while waiting is not None and time_of(waiting) <= time_of(item):
                    sink.copy(waiting)
                    waiting = next(packets, None)
                sink.carry(item)
    for packet in itertools.chain([] if waiting is None else [waiting], packets):
        sink.copy(packet)


def _is_long_after(item: Item, end: float) -> bool:
    return (time_of(item) if isinstance(item, av.Packet) else item.time) > end + 10


def _packets(path: Path) -> Iterator["av.Packet[av.VideoStream]"]:
    with path.open("rb") as file:
        yield from read_packets(file)
