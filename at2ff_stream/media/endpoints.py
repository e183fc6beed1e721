"""From what the user typed to a source or a sink."""

from pathlib import Path

from at2ff_stream.filter.settings import PathLike, Settings
from at2ff_stream.media.file_sink import FileSink
from at2ff_stream.media.file_source import FileSource
from at2ff_stream.media.mask_sink import MaskSink
from at2ff_stream.media.names import PICTURE_CODECS, sequence_of
from at2ff_stream.media.picture_sink import PictureSink
from at2ff_stream.media.sequence_source import SequenceSource
from at2ff_stream.media.sink import Sink
from at2ff_stream.media.source import Origin, Source
from at2ff_stream.notices import Notices, Unsaid


def open_source(name: PathLike, settings: Settings, notices: Notices) -> Source:
    path = Path(name)
    if sequence := sequence_of(path):
        return SequenceSource(str(path), *sequence, settings, notices)
    return FileSource(path, settings, notices)


def open_sink(name: PathLike, source: Origin, settings: Settings, notices: Notices) -> Sink:
    path = Path(name)
    if path.suffix.lower() in PICTURE_CODECS:
        return PictureSink(path, source, settings, notices)
    return FileSink(path, source, settings, notices)


def open_mask_sink(name: PathLike, source: Origin, settings: Settings) -> Sink:
    bare = Origin(source.name)  # none of the source's other tracks belong in the mask
    bare.files, bare.rate, bare.first_number = source.files, source.rate, source.first_number
    return MaskSink(open_sink(name, bare, Settings(overwrite=settings.overwrite), Unsaid()))
