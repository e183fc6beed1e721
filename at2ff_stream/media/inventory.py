"""What the installed FFmpeg can do."""

import sys
from fractions import Fraction
from pathlib import Path

import av

from at2ff_stream.media.names import natural

VIDEO_DEVICES = "/sys/class/video4linux"
_ENCODERS = ("libx264", "libx265", "libvpx-vp9", "libsvtav1", "ffv1", "mjpeg", "png", "h264_nvenc", "hevc_nvenc")


def versions() -> str:
    return f"{av.__version__}, FFmpeg {av.ffmpeg_version_info}"


def encoders() -> dict[str, str | None]:
    """The usual encoders, each with the reason why it does not work here, or None."""
    return {name: _fault(name) for name in _ENCODERS}


def _fault(name: str) -> str | None:
    if name not in av.codecs_available:
        return "not in this build of PyAV"
    if not name.endswith("nvenc"):
        return None
    context = av.CodecContext.create(name, "w")  # listed even without a GPU: only opening tells
    assert isinstance(context, av.VideoCodecContext)
    context.width, context.height, context.pix_fmt, context.time_base = 256, 256, "yuv420p", Fraction(1, 25)
    try:
        context.open()
    except av.FFmpegError:
        return "needs an NVIDIA GPU and driver"
    return None


def cameras() -> dict[str, str]:
    """Each camera's name, by what to give as the source."""
    if sys.platform == "linux":
        names = sorted(Path(VIDEO_DEVICES).glob("video*/name"), key=natural)
        return {path.parent.name.removeprefix("video"): path.read_text(errors="replace").strip() for path in names}
    try:
        found = av.enumerate_input_devices("avfoundation" if sys.platform == "darwin" else "dshow")
    except (av.FFmpegError, ValueError):
        return {}
    return {str(n): device.description for n, device in enumerate(d for d in found if "video" in d.media_types)}
