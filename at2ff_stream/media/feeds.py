"""Single connections to live sources. `LiveSource` strings them together."""

import contextlib
import errno
import functools
import importlib
import re
import sys
import time
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, Protocol

import av

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.filter.settings import Settings
from at2ff_stream.media.address import Address
from at2ff_stream.media.file_source import main_video
from at2ff_stream.media.source import LENIENT_TAGS, fraction
from at2ff_stream.media.srt_relay import SrtRelay

SCHEMES = ("rtsp", "rtsps", "http", "https", "rtmp", "rtmps", "srt", "udp", "rtp", "tcp")
_NETWORK = "tcp,udp,rtp,srtp,tls,http,https,httpproxy,crypto,rtmp,rtmps"  # never a local file
_BRIEF_PROBE = {"analyzeduration": "500000", "fpsprobesize": "0"}
_NON_BLOCKING = "+4"  # AVFMT_FLAG_NONBLOCK, which has no name. A blocking V4L2 read ignores timeouts.


class Feed(Protocol):
    rate: Fraction | None
    audio: av.AudioCodecContext | None
    comes_in_bursts: bool
    skipping: bool  # set to catch up: pictures are then passed over until the next key frame
    skipped: int
    waited: bool  # whether the last picture had to be waited for, which shows that there is no backlog

    def read(self) -> Iterator[av.VideoFrame | av.AudioFrame | None]:
        """Yields None while idle. A frame's `pts` is None if the source's clock is not to be believed."""

    def close(self) -> None: ...


class DemuxedFeed:
    def __init__(
        self, container: av.container.InputContainer, name: str, timeout: float, relay: SrtRelay | None = None
    ) -> None:
        self.container, self._timeout, self._relay = container, timeout, relay
        try:
            self._video = main_video(container, name)
        except At2ffError:
            self.close()
            raise
        self._video.codec_context.thread_type = "SLICE"  # a thread for each frame would delay each
        self._sound = next((stream for stream in container.streams.audio if stream.codec_context), None)
        self.audio = self._sound.codec_context if self._sound and self._sound.codec_context.sample_rate else None
        rates = fraction(self._video.codec_context.framerate), fraction(self._video.average_rate)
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
        waited = False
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
            if packet.stream.index == self._video.index:
                last_heard, self.waited, waited = time.monotonic(), waited, False
                self.skipping &= not packet.is_keyframe or self._video.codec_context.codec.intra_only
                if self.skipping:
                    self.skipped += 1
                    self.skipping = not packet.is_keyframe
                else:
                    yield from self._decoded(packet)
            elif self.audio and packet.stream is self._sound:
                yield from self._decoded(packet)
            yield None
            asked = time.monotonic()
        raise TimeoutError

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


def open_url(address: Address, settings: Settings) -> DemuxedFeed:
    if address.scheme not in SCHEMES:
        raise SettingsError(f"cannot read {address.shown}: the URL must start with one of {', '.join(SCHEMES)}.")
    options = {"protocol_whitelist": _NETWORK, "rtsp_transport": settings.transport, **_BRIEF_PROBE}
    if address.scheme.startswith("rtsp") and settings.transport == "udp":
        options["buffer_size"] = str(1 << 22)  # a key frame arrives as one burst
    started = time.monotonic()
    relay = SrtRelay(address, settings.timeout, publishing=False) if address.scheme == "srt" else None
    if relay:
        options = {"protocol_whitelist": "pipe", **_BRIEF_PROBE}
    try:
        # A stalled read gives up after twice its setting.
        timeouts = settings.timeout, settings.timeout / 2
        container = av.open(
            relay.url if relay else address.full, container_options=options, timeout=timeouts, **LENIENT_TAGS
        )
    except av.FFmpegError as error:
        cause = network_fault(error, silent=bool(relay) or time.monotonic() - started >= 0.95 * settings.timeout)
    else:
        return DemuxedFeed(container, address.shown, settings.timeout, relay)
    if relay:
        relay.close()
    raise At2ffError(f"cannot open {address.shown}: {cause}")  # out here: FFmpeg's error holds the password


def network_fault(error: Exception, silent: bool = False) -> str:
    if silent or isinstance(error, TimeoutError | av.ExitError):
        return "the host does not answer. Check the address, or allow more with --timeout."
    if isinstance(error, av.HTTPUnauthorizedError | av.HTTPForbiddenError):
        return "the login was refused. Check the user and password."
    if isinstance(error, av.HTTPNotFoundError):
        return "the server has no such path. Check the part after the host."
    if isinstance(error, ConnectionRefusedError):
        return "the connection was refused. Check the host and port."
    return f"{getattr(error, 'strerror', None) or type(error).__name__}. Check the address."


def camera_opener(name: str, settings: Settings) -> Callable[[], Feed] | None:
    """How to open a camera given by index or device path, or None if `name` is neither."""
    by_index = re.fullmatch(r"[0-9]+", name) and not Path(name).is_file()
    if not (by_index or re.match(r"/dev/(video|v4l/)", name)):
        return None
    return functools.partial(
        _open_camera, f"/dev/video{name}" if by_index and sys.platform == "linux" else name, settings
    )


def _open_camera(device: str, settings: Settings) -> Feed:
    options = {"fflags": _NON_BLOCKING, **_BRIEF_PROBE}
    if settings.size:
        options["video_size"] = "x".join(map(str, settings.size))
    if settings.rate:
        options["framerate"] = f"{settings.rate:g}"
    if settings.camera_format:
        options["input_format" if sys.platform == "linux" else "pixel_format"] = settings.camera_format
    try:
        driver = {"linux": "v4l2", "darwin": "avfoundation"}[sys.platform]
        container = av.open(device, format=driver, container_options=options, timeout=settings.timeout)
        return DemuxedFeed(container, device, settings.timeout)
    except (av.FFmpegError, KeyError, ValueError) as error:
        cause = {
            errno.ENOENT: "there is no such camera. `at2ff doctor` lists those there are.",
            errno.EBUSY: "it is busy. Close the program that uses it.",
            errno.EACCES: "permission is denied. Join the group that owns the device, usually `video`.",
        }.get(getattr(error, "errno", 0))
        if cause is None and not settings.camera_format and (feed := OpenCvFeed.open(device, settings)):
            return feed
        cause = cause or f"{getattr(error, 'strerror', error)}. Check --size, --rate and --camera-format."
        raise At2ffError(f"cannot open the camera {device}: {cause}") from error


class OpenCvFeed:
    """For cameras that FFmpeg cannot open. OpenCV hands every format over as 8-bit colour."""

    audio: av.AudioCodecContext | None = None
    comes_in_bursts, skipping, skipped, waited = False, False, 0, True

    def __init__(self, capture: Any, rate: float) -> None:
        self._capture = capture
        self.rate = Fraction(rate).limit_denominator(1001) if rate > 0 else None

    @classmethod
    def open(cls, device: str, settings: Settings) -> "OpenCvFeed | None":
        try:
            cv2 = importlib.import_module("cv2")
        except ImportError:
            return None
        capture = cv2.VideoCapture(int(device) if device.isdigit() else device)
        if not capture.isOpened():
            return None
        names = cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT, cv2.CAP_PROP_FPS
        for name, value in zip(names, (*(settings.size or (None, None)), settings.rate), strict=True):
            if value:
                capture.set(name, value)
        return cls(capture, capture.get(cv2.CAP_PROP_FPS))

    def read(self) -> Iterator[av.VideoFrame]:
        while (taken := self._capture.read())[0]:
            yield av.VideoFrame.from_ndarray(taken[1], format="bgr24")

    def close(self) -> None:
        self._capture.release()
