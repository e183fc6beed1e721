"""Opening a file or a pipe with FFmpeg, and finding the video in it."""

import contextlib
import functools
import re
from pathlib import Path

import av
from av.stream import Disposition

from at2ff_stream.errors import At2ffError
from at2ff_stream.media import ffmpeg_log
from at2ff_stream.media.picture import LARGEST_SIDE, check_size
from at2ff_stream.media.pipes import Inlet
from at2ff_stream.media.sources.base import LENIENT_TAGS

# A file in one of these formats names other files or addresses to open, or is text drawn as video.
_REFUSED = {"concat", "dash", "hls", "imf", "mlv", "rtp", "rtsp", "sap", "sdp", "vobsub", "tty", "bin"}
_UNLISTED = ("mpeg", "mpegts", "flv")  # formats with no list of their tracks
_VIDEO_START = re.compile(rb"\x1a\x45\xdf\xa3|....ftyp(isom|mp4.|qt  )|RIFF....AVI |YUV4MPEG", re.DOTALL)


@functools.cache
def safe_formats() -> str:
    names = {name for entry in av.formats_available for name in entry.split(",")}
    return ",".join(sorted(names - _REFUSED))


def check_input(path: Path) -> None:
    try:
        if path.is_dir():
            raise At2ffError(f"{path} is a folder, not a file.")
        if not path.stat().st_size and path.is_file():
            raise At2ffError(f"{path} is empty.")
    except FileNotFoundError:
        raise At2ffError(f"{path} does not exist.") from None
    except OSError as error:
        raise At2ffError(f"cannot read {path}: {error.strerror}.") from error


def is_plainly_video(path: Path) -> bool:
    """Whether it begins as Matroska, MP4, AVI or Y4M do, and so is nothing for the readers of pictures."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return bool(_VIDEO_START.match(file.read(12)))
    return False


def open_container(source: Path | Inlet, **more: str) -> av.container.InputContainer:
    options = {"protocol_whitelist": "file", "format_whitelist": safe_formats(), "pattern_type": "none", **more}
    if isinstance(source, Path):
        check_input(source)
    else:
        options["fpsprobesize"] = "0"  # frames that wait for a pipe's rate to be measured are late
    name = str(source) if isinstance(source, Path) else source.name
    try:
        # Opening decodes a frame to learn its format. Past 8K the header alone has to do, so that a
        # false size costs no memory.
        return av.open(  # type: ignore[no-any-return]
            f"file:{source}" if isinstance(source, Path) else source,
            "r",
            container_options=options,
            options={"max_pixels": str(1 << 26)},
            **LENIENT_TAGS,
            buffer_size=1 << 20,
        )
    except (PermissionError, FileNotFoundError) as error:
        raise At2ffError(f"cannot read {name}: {error.strerror}.") from error
    except (av.FFmpegError, ValueError) as error:
        raise At2ffError(
            f"{name} is not a video or picture, or its header is damaged, missing or claims frames past the limit "
            f"of {LARGEST_SIDE} a side. Playlists are not followed. For a stream with no header, give --raw."
        ) from error


def with_late_tracks(
    container: av.container.InputContainer, path: Path, seconds: float | None
) -> av.container.InputContainer:
    """Where there is no list of tracks, one may begin anywhere. This reads ahead to find them all.

    Returns the container to read: the one given, or a better one in its place.
    """
    if container.format.name not in _UNLISTED:
        return container
    reach = {"probesize": str(path.stat().st_size + (1 << 20)), "analyzeduration": str(int((seconds or 1e9) * 1e6))}
    thorough = open_container(path, fflags="+nobuffer+genpts", scan_all_pmts="1", **reach)
    if sum(map(is_described, thorough.streams)) <= sum(map(is_described, container.streams)):
        thorough.close()
        return container
    container.close()
    thorough.seek(0, unsupported_byte_offset=True)
    return thorough


def _description(container: av.container.InputContainer) -> str:
    """FFmpeg's own listing of the tracks, which tells some things that PyAV does not."""
    with ffmpeg_log.turned_on():
        return str(container.dumps_format())  # type: ignore[attr-defined]


def has_unlisted_tracks(container: av.container.InputContainer) -> bool:
    """Whether tracks have turned up since it was opened. PyAV passes over them."""
    numbers = re.findall(r"Stream #0:(\d+)", _description(container))
    return any(int(number) >= len(container.streams) for number in numbers)


def crop_of(stream: av.VideoStream) -> str | None:
    """The part that players show, as `W:H:X:Y`, if the container hides a border, as a clean aperture does."""
    assert isinstance(stream.container, av.container.InputContainer)
    own = _description(stream.container).partition(f"Stream #0:{stream.index}")[2].partition("Stream #0:")[0]
    if not (found := re.search(r"Frame Cropping: (\d+)/(\d+)/(\d+)/(\d+)", own)):
        return None
    left, right, top, bottom = map(int, found.groups())
    width = stream.codec_context.width - left - right
    height = stream.codec_context.height - top - bottom
    return f"{width}:{height}:{left}:{top}" if left or right or top or bottom else None


def is_described(stream: av.stream.Stream) -> bool:
    """False for an audio track of which no piece was seen."""
    return stream.type != "audio" or stream.codec_context is None or bool(stream.codec_context.sample_rate)  # type: ignore[attr-defined]


def main_video(container: av.container.InputContainer, name: str) -> av.VideoStream:
    """The video stream to clean, ready to decode."""
    videos = [stream for stream in container.streams.video if not stream.disposition & Disposition.attached_pic]
    if not videos:
        raise At2ffError(f"{name} holds no video. For a stream with no header, give --raw.")
    if container.format.name.startswith("mov") and any(video.disposition & Disposition.dependent for video in videos):
        raise At2ffError(
            f"{name} is a picture in tiles, which are not put together here. "
            "Convert it to TIFF or PNG first, as with `heif-convert`."
        )
    stream = next((video for video in videos if video.disposition & Disposition.default), videos[0])
    if stream.codec_context is None:
        raise At2ffError(f"{name} holds video in a codec that this FFmpeg cannot decode.")
    if stream.codec_context.name == "tiff" and container.format.name in ("tiff_pipe", "image2", "image2pipe"):
        raise At2ffError(f"{name} is a TIFF, which can be read only from a file. Save it as one first.")
    if stream.disposition & Disposition.multilayer and "a" not in (stream.codec_context.pix_fmt or "")[:4]:
        raise At2ffError(
            f"{name} holds a view for each eye, and only one can be cleaned. "
            "Split them first, as with `ffmpeg -map 0:v:view:0`."
        )
    check_size(name, stream.codec_context.width, stream.codec_context.height)
    stream.codec_context.options = {"max_pixels": str(LARGEST_SIDE**2)}
    return stream
