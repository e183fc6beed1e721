"""From what the user typed to a sink. Each kind's module loads only when it is needed."""

import importlib
import os
from pathlib import Path

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.media.address import Address
from at2ff_stream.media.names import (
    FITS_SUFFIXES,
    PICTURE_CODECS,
    RAW_SUFFIXES,
    STORES,
    TIFF_SUFFIXES,
    Numbered,
    ending,
    is_device,
    is_zarr,
    output_name,
)
from at2ff_stream.media.pipes import STANDARD
from at2ff_stream.media.sinks import segments
from at2ff_stream.media.sinks.base import Sink, writing
from at2ff_stream.media.sources.base import Origin
from at2ff_stream.notices import Notices, SilentNotices
from at2ff_stream.outputs import is_special
from at2ff_stream.settings.fields import PathLike, Settings

_STACKS = dict.fromkeys(TIFF_SUFFIXES, "tiff.TiffSink") | dict.fromkeys(FITS_SUFFIXES, "fits.FitsSink")
_STREAMS = {
    **dict.fromkeys(RAW_SUFFIXES, "pipe.RawSink"),
    ".y4m": "pipe.Y4mSink",
    ".npy": "npy.NpySink",
    ".apng": "animation.ApngSink",
    **dict.fromkeys(STORES, "store.StoreSink"),
}
_MOST_AVIF_FRAMES = 100


def _made(kind: str, *arguments: object) -> Sink:
    """`kind` is a module of this package and its class."""
    module, name = kind.split(".")
    sink: Sink = getattr(importlib.import_module(f"{__package__}.{module}"), name)(*arguments)
    return sink


def named_in_folder(name: PathLike, source: Origin, settings: Settings) -> PathLike:
    """As `cp` has it: a folder as the output stands for a file in it, named after the source."""
    if name == STANDARD or Address.parse(name) or ending(Path(name)) == ".zarr":
        return name
    if not Path(name).is_dir():
        if os.fspath(name).endswith(("/", os.sep)):
            raise At2ffError(f"cannot write into {name}: the folder does not exist.")
        return name
    if is_zarr(Path(name)):
        raise At2ffError(f"{name} is a Zarr store, and not a folder for outputs. Choose another name.")
    if source.live or not source.files:
        raise SettingsError(f"{name} is a folder, and {source.name} has no name to give a file in it. Name the file.")
    own = Path(source.name)
    if own not in source.files and not Numbered.parse(own):  # a folder or a wildcard
        own = Path(f"%04d{source.files[0].suffix}")
    return Path(name, output_name(own, bool(settings.raw), settings.lossless))


def open_sink(name: PathLike, source: Origin, settings: Settings, notices: Notices) -> Sink:
    if address := Address.parse(name, "AT2FF_PUBLISH_PASSWORD"):
        return _made("holding.HoldingSink", _made("publisher.PublishSink", address, source, settings, notices), source)
    if is_device(name):
        return _made(
            "holding.HoldingSink", _made("loopback.LoopbackSink", str(name), source, settings, notices), source
        )
    path = Path(name)
    if source.live or (segments.has_dated_folders(path) and not path.parent.exists()):
        path = segments.dated(path)
    writer = _byte_sink_for(STANDARD if name == STANDARD else path, source, settings)
    is_pictures = ending(path) in {*PICTURE_CODECS, *_STACKS} or (ending(path) == ".avif" and Numbered.parse(path))
    if source.live and not (writer or is_pictures):
        recording = _made("recording.RecordingSink", Path(name), source, settings, notices)
        return _made("holding.GapFillingSink", recording, source, settings.duration)
    if settings.keep:
        raise SettingsError("keep is for recording a live source to video files, with segment.")
    if path != Path(name):
        with writing(path):
            segments.make_fixed_folder(Path(name))
            segments.make_folders(Path(name), path)
    if writer:
        return _made(writer, STANDARD if name == STANDARD else path, source, settings, notices)
    if is_pictures:
        return _made("pictures.PictureSink", path, source, settings, notices)
    if settings.segment:
        raise SettingsError(f"segment is for recording a live source, and {source.name} is not one.")
    return _made("file.FileSink", path, source, settings, notices)


def is_video_file(name: PathLike, source: Origin, settings: Settings) -> bool:
    """Whether it is an ordinary file that FFmpeg is to write."""
    path = Path(name)
    if name == STANDARD or Address.parse(name) or is_special(path) or Numbered.parse(path):
        return False
    return not (_byte_sink_for(path, source, settings) or ending(path) in PICTURE_CODECS)


def _byte_sink_for(name: PathLike, source: Origin, settings: Settings) -> str | None:
    path, suffix = Path(name), ending(Path(name))
    if name == STANDARD or (is_special(path) and not suffix):
        if settings.codec not in (None, "rawvideo", "y4m"):
            raise SettingsError("a pipe carries uncompressed frames: --codec must be rawvideo or y4m.")
        return "pipe.RawSink" if (settings.codec or (settings.raw and "rawvideo")) == "rawvideo" else "pipe.Y4mSink"
    if suffix in _STREAMS or Numbered.parse(path):
        return _STREAMS.get(suffix)
    if suffix == ".avif":  # long video goes through FFmpeg, which needs no memory for it
        is_short = source.plays is not None or (source.total or 1) <= _MOST_AVIF_FRAMES
        return (
            "animation.AvifSink"
            if is_short and not (source.live or settings.codec or settings.encoder_option)
            else None
        )
    is_animation = source.plays is not None and source.total != 1
    if suffix == ".webp" and (is_animation or (source.total or 1) > 1):
        return "animation.WebpSink"
    return "animation.ApngSink" if suffix == ".png" and is_animation else _STACKS.get(suffix)


def open_mask_sink(name: PathLike, source: Origin, settings: Settings) -> Sink:
    bare = Origin(source.name)  # none of the source's other tracks belong in the mask
    bare.files, bare.rate, bare.first_number = source.files, source.rate, source.first_number
    bare.live, bare.link, bare.total = source.live, source.link, source.total
    own = Settings(
        overwrite=settings.overwrite, segment=settings.segment, keep=settings.keep, duration=settings.duration
    )
    return _made("mask.MaskSink", open_sink(name, bare, own, SilentNotices()), source, bare)
