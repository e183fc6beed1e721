"""Putting a video file together from pieces that are encoded already, and the source's other tracks."""

import contextlib
import itertools
import math
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

from at2ff_stream.errors import At2ffError
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.file import FileSink
from at2ff_stream.media.sinks.packets import packet_times, read_packets
from at2ff_stream.media.sources.base import Item, Source, fraction
from at2ff_stream.media.sources.excerpt import excerpt
from at2ff_stream.media.sources.opening import main_video, open_container

_LATEST_TRACK = 10  # seconds by which a file may store its other tracks behind the video


def join(
    source: Source, pieces: Sequence[Path], frames: int, sink: FileSink, first: Picture, duration: float | None
) -> Path:
    """Each piece is a file of packets, and `first` is the output's first picture. Of the source, one is decoded.

    Returns the sink's sealed file, once it has been read back and has that many frames, each at its time.
    """
    shown, decoded = _joined_times([packet_times(piece) for piece in pieces])
    if len(shown) != frames:
        raise At2ffError(f"the pieces hold {len(shown)} frames, and should hold {frames}.")
    packets = _retimed(pieces, shown, decoded)
    waiting = next(packets, None)
    with contextlib.closing(excerpt(source, threading.Event())) as items:
        for item in items:
            if isinstance(item, Picture):
                break
            sink.carry(item)
        else:
            raise At2ffError(f"{source.name} has no pictures any more.")
        end, tick = item.time + (duration or math.inf), sink.ready_for(first).time_base
        source.skim()
        has_tracks = source.container is not None and len(source.container.streams) > 1
        for item in itertools.takewhile(lambda one: _time_of(one) < end + _LATEST_TRACK, items if has_tracks else ()):
            if isinstance(item, av.Packet) and _time_of(item) < end:
                while waiting is not None and _time_of(waiting) <= _time_of(item):
                    sink.copy(waiting)
                    waiting = next(packets, None)
                sink.carry(item)
    for packet in itertools.chain([] if waiting is None else [waiting], packets):
        sink.copy(packet)
    joined = sink.seal()
    _require_times(joined, np.sort(shown) * float(tick))
    return joined


def _joined_times(pieces: Sequence[Sequence[int]]) -> tuple[NDArray[Any], NDArray[Any]]:
    """When each packet is shown, and when it is decoded, as one encoder would have set them.

    Each piece's encoder has set its own times to decode, without knowing of the other pieces.
    """
    in_order = np.concatenate([np.sort(times) for times in pieces]).astype(np.int64)
    counting = np.arange(len(in_order))
    in_order = np.maximum.accumulate(in_order - counting) + counting  # no two frames may share a tick
    firsts = itertools.accumulate(map(len, pieces), initial=0)
    ranks = np.concatenate(
        [first + np.argsort(np.argsort(times)) for first, times in zip(firsts, pieces, strict=False)]
    )
    delay = int((counting - ranks).max())  # the most packets that come ahead of an earlier frame's
    before_the_first = in_order[:delay] - (in_order[delay] - in_order[0])
    return in_order[ranks], np.concatenate([before_the_first, in_order[: len(in_order) - delay]])


def _retimed(pieces: Sequence[Path], shown: NDArray[Any], decoded: NDArray[Any]) -> Iterator["av.Packet[Any]"]:
    packets = itertools.chain.from_iterable(map(read_packets, pieces))
    for packet, pts, dts in zip(packets, shown.tolist(), decoded.tolist(), strict=True):
        packet.pts, packet.dts = pts, dts
        yield packet


def _time_of(item: Item) -> float:
    """In seconds. For a packet it is when that is to be decoded."""
    if not isinstance(item, av.Packet):
        return item.time
    stamp = item.pts if item.dts is None else item.dts
    return float((stamp or 0) * (fraction(item.time_base) or 0))


def _require_times(path: Path, expected: NDArray[Any]) -> None:
    """Times count from the first frame's, since some formats begin their clock later."""
    with open_container(path) as written:
        stream = main_video(written, str(path))
        stamps = [packet.pts for packet in written.demux(stream) if packet.size]
        tick = float(fraction(stream.time_base) or 0)
        traits = av.format.Flags(written.format.flags)
        has_times = written.format.name != "avi" and av.format.Flags.no_timestamps not in traits
    if len(stamps) != len(expected):
        raise At2ffError(f"the joined file has {len(stamps)} frames, and should have {len(expected)}.")
    if has_times and None not in stamps:
        times = np.sort(np.array(stamps)) * tick
        errors = abs(times - times[0] - (expected - expected[0]))
        if errors.max() > 1.5 * tick:
            frame = int(errors.argmax())
            raise At2ffError(f"frame {frame} of the joined file is {errors[frame]:.3f} s off its time.")
