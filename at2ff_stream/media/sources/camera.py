"""Opening a camera."""

import errno
import importlib
import sys
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av

from at2ff_stream.errors import UnreachableError
from at2ff_stream.media.sources.feed import BRIEF_PROBE, DemuxedFeed, Feed
from at2ff_stream.settings.fields import Settings

_NON_BLOCKING = "+4"  # AVFMT_FLAG_NONBLOCK, which has no name. A blocking V4L2 read ignores timeouts.


def open_camera(device: str, settings: Settings) -> Feed:
    options = {"fflags": _NON_BLOCKING, **BRIEF_PROBE}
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
        raise UnreachableError(f"cannot open the camera {device}: {cause}") from error


class OpenCvFeed:
    """For cameras that FFmpeg cannot open. OpenCV hands every format over as 8-bit colour."""

    sound: tuple[int, int] | None = None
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
