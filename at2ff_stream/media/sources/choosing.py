"""From what the user typed to a source. Each kind's module loads only when it is needed."""

import contextlib
import functools
import os
from collections.abc import Sequence
from pathlib import Path

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.media.address import Address
from at2ff_stream.media.names import (
    PICTURE_CODECS,
    RAW_SUFFIXES,
    TIFF_SUFFIXES,
    Numbered,
    camera_device,
    ending,
    sequence_of,
)
from at2ff_stream.media.pipes import STANDARD, Inlet
from at2ff_stream.media.sources.base import Source
from at2ff_stream.media.sources.file import FileSource
from at2ff_stream.media.sources.opening import is_plainly_video, open_container, with_late_tracks
from at2ff_stream.notices import Notices, Unheard
from at2ff_stream.outputs import is_special
from at2ff_stream.settings.fields import PathLike, Settings


def open_source(name: PathLike | int, settings: Settings, notices: Notices, outputs: Sequence[PathLike] = ()) -> Source:
    """`outputs` tells what will be wanted of it: one picture, or tracks that a file may not list."""
    if not isinstance(name, str | int | os.PathLike):
        raise SettingsError(
            f"a source is a file's name, a URL or a camera's number, and this is of type {type(name).__name__}. "
            "For an array of frames use denoise_stack(), and for one picture denoise()."
        )
    source = _open_live(name, settings, notices, outputs) or _open_stored(name, settings, notices, bool(outputs))
    if settings.start and source.live:
        source.close()
        raise SettingsError(f"start is for files, and {source.name} is live.")
    source.start = settings.start or 0
    if not (source.live or name == STANDARD or any(map(is_special, source.files)) or getattr(source, "inlet", None)):
        wanted = outputs if source.has_late_tracks else ()  # they bear on the times after a clock's jump
        source.again = functools.partial(open_source, name, settings, Unheard(), wanted)
    return source


def _is_one_picture(output: PathLike) -> bool:
    path = Path(output)
    return ending(path) in PICTURE_CODECS and ending(path) not in TIFF_SUFFIXES and not Numbered.parse(path)


def _open_live(
    name: PathLike | int, settings: Settings, notices: Notices, outputs: Sequence[PathLike]
) -> Source | None:
    if address := Address.parse(name):
        from at2ff_stream.media.sources.remote import open_remote

        return open_remote(address, settings, notices, one_picture=any(map(_is_one_picture, outputs)))
    if device := camera_device(str(name)):
        from at2ff_stream.media.sources.camera import open_camera
        from at2ff_stream.media.sources.live import LiveSource

        camera = LiveSource(f"camera {name}", functools.partial(open_camera, device, settings), settings, notices)
        camera.files = [Path(device)]
        return camera
    return None


def _open_stored(name: PathLike | int, settings: Settings, notices: Notices, all_tracks: bool) -> Source:
    path = Path(str(name) if isinstance(name, int) else name)
    if settings.raw:
        from at2ff_stream.media.sources.raw import RawSource

        return RawSource(STANDARD if name == STANDARD else path, settings, notices)
    if name == STANDARD or is_special(path):
        inlet = Inlet(STANDARD if name == STANDARD else path)
        source = FileSource(inlet.name, open_container(inlet), settings, notices)
        source.inlet = inlet
        return source
    if is_plainly_video(path):
        return _open_video(path, settings, notices, all_tracks)

    from at2ff_stream.media.sources.sequence import SequenceSource, open_pictures
    from at2ff_stream.media.sources.stills import Header

    if (sequence := sequence_of(path)) is not None:
        return SequenceSource(str(path), sequence, settings, notices)
    opened = open_pictures(path, settings, notices)
    if not isinstance(opened, Header):
        return SequenceSource(str(path), {1: path}, settings, notices, opened)
    if ending(path) in RAW_SUFFIXES and not opened.format and not _has_a_header(path):
        raise At2ffError(
            f"{path} is a raw stream, with no header to tell its size. Give --raw WxH:PIXFMT, such as 640x512:gray16le."
        )
    source = _open_video(path, settings, notices, all_tracks)
    source.tags, source.plays = opened.tags, opened.plays
    if opened.format and (opened.format != "JPEG" or ending(path) in PICTURE_CODECS):  # or it may be a stream of JPEGs
        source.total = opened.frames
    return source


def _has_a_header(path: Path) -> bool:
    """FFmpeg goes by the ending too, and finds a format in some noise."""
    with contextlib.suppress(At2ffError), open_container(path) as container:
        is_sized = any(stream.codec_context and stream.codec_context.width for stream in container.streams.video)
        return is_sized and container.format.name in ("h264", "hevc", "mpegts", "mpeg", "mpegvideo", "nut", "flv")
    return False


def _open_video(path: Path, settings: Settings, notices: Notices, all_tracks: bool) -> FileSource:
    container = at_first = open_container(path)
    if all_tracks:
        container = with_late_tracks(container, path, settings.duration and settings.duration + (settings.start or 0))
    source = FileSource(str(path), container, settings, notices)
    source.files, source.has_late_tracks = [path], container is not at_first
    return source
