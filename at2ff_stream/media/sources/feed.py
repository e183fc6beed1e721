"""Single connections to live sources. `LiveSource` strings them together."""

import contextlib
import time
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, Protocol

import av

from at2ff_stream.errors import At2ffError
from at2ff_stream.media.sources.base import fraction
from at2ff_stream.media.sources.opening import main_video
from at2ff_stream.media.sources.slices import SliceJoiner
from at2ff_stream.media.srt_relay import SrtRelay

BRIEF_PROBE = {"analyzeduration": "500000", "fpsprobesize": "0"}


class Feed(Protocol):
    rate: Fraction | None
    sound: tuple[int, int] | None  # the sample rate and channels
    comes_in_bursts: bool
    skipping: bool  # set to catch up: pictures are then passed over until the next key frame
    skipped: int
    waited: bool  # whether the last picture had to be waited for, which shows that there is no backlog

    def read(self) -> Iterator[av.VideoFrame | av.AudioFrame | None]:
        """Yields None while idle. A frame's `pts` is None if the source's clock is not to be believed."""

    def close(self) -> None: ...


def _shape_of(decoder: av.AudioCodecContext) -> tuple[int, int]:
    """A track that has sent nothing yet is taken for 48 kHz stereo. The outputs convert whatever then comes."""
    return (decoder.sample_rate, decoder.layout.nb_channels) if decoder.sample_rate else (48000, 2)


class DemuxedFeed:
    def __init__(
        self, container: av.container.InputContainer, name: str, timeout: float, relay: SrtRelay | None = None
    ) -> None:
        self.container, self._timeout, self._relay = container, timeout, relay
        try:
            self.video = main_video(container, name)
        except At2ffError:
            self.close()
            raise
        self.video.codec_context.thread_type = "SLICE"  # a thread for each frame would delay each
        self._sound = next((stream for stream in container.streams.audio if stream.codec_context), None)
        self.sound = _shape_of(self._sound.codec_context) if self._sound else None
        rates = fraction(self.video.codec_context.framerate), fraction(self.video.average_rate)
        self.rate = next((rate for rate in rates if rate and rate <= 1000), None)
        kind = container.format.name
        self._untimed = (
            kind == "mpjpeg"
            or "pipe" in kind
            or av.format.Flags.no_timestamps in av.format.Flags(container.format.flags)
        )
        self.comes_in_bursts = kind in ("hls", "dash")
        self.skipping, self.skipped, self.waited = False, 0, True

    def read(self) -> Iterator[av.VideoFrame | av.AudioFrame | None]:
        last_heard = asked = time.monotonic()
        waited, whole_pictures = False, SliceJoiner(self.video.codec_context)
        while time.monotonic() - last_heard < self._timeout:  # audio alone can keep a connection alive
            try:
                packet = next(self.container.demux())
            except BlockingIOError:
                waited = True
                time.sleep(0.002)
                yield None
                continue
            if not packet.size and packet.dts is None:  # the end, which is also how a killed server looks
                return
            waited |= time.monotonic() - asked > 0.005
            if packet.stream.index == self.video.index:
                last_heard, self.waited, waited = time.monotonic(), waited, False
                for whole in whole_pictures(packet):
                    yield from self._unless_skipped(whole)
            elif packet.stream is self._sound:
                yield from self._decoded(packet)
            yield None
            asked = time.monotonic()
        raise TimeoutError

    def _unless_skipped(self, packet: "av.Packet[Any]") -> Iterator[Any]:
        self.skipping &= not packet.is_keyframe or self.video.codec_context.codec.intra_only
        if self.skipping:
            self.skipped += 1
            self.skipping = not packet.is_keyframe
        else:
            yield from self._decoded(packet)

    def _decoded(self, packet: "av.Packet[Any]") -> Iterator[Any]:
        with contextlib.suppress(av.FFmpegError):  # a lost packet costs a frame, not the connection
            for frame in packet.decode():
                if self._untimed:
                    frame.pts = None
                yield frame

    def close(self) -> None:
        self.container.close()
        if self._relay:
            self._relay.close()
