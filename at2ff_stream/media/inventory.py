"""What the installed FFmpeg can do."""

from fractions import Fraction

import av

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
