"""From what the user typed to a source or a sink."""

from pathlib import Path

from at2ff_stream.errors import SettingsError
from at2ff_stream.filter.settings import PathLike, Settings
from at2ff_stream.media.address import Address
from at2ff_stream.media.feeds import camera_opener, open_url
from at2ff_stream.media.file_sink import FileSink
from at2ff_stream.media.file_source import FileSource, open_container
from at2ff_stream.media.live_source import LiveSource
from at2ff_stream.media.mask_sink import MaskSink
from at2ff_stream.media.names import PICTURE_CODECS, sequence_of
from at2ff_stream.media.picture_sink import PictureSink
from at2ff_stream.media.publish_sink import PublishSink
from at2ff_stream.media.recording_sink import RecordingSink
from at2ff_stream.media.sequence_source import SequenceSource
from at2ff_stream.media.sink import Sink
from at2ff_stream.media.source import Origin, Source
from at2ff_stream.notices import Notices, Unsaid


def open_source(name: PathLike | int, settings: Settings, notices: Notices) -> Source:
    if address := Address.parse(name):
        feed = open_url(address, settings)
        if address.scheme.startswith("http") and feed.container.duration:  # a whole file on a web server
            return FileSource(address.shown, feed.container, settings, notices)
        return LiveSource(address.shown, feed, lambda: open_url(address, settings), settings, notices)
    if open_camera := camera_opener(str(name), settings):
        return LiveSource(f"camera {name}", open_camera(), open_camera, settings, notices)
    path = Path(str(name) if isinstance(name, int) else name)
    if sequence := sequence_of(path):
        return SequenceSource(str(path), *sequence, settings, notices)
    source = FileSource(str(path), open_container(path), settings, notices)
    source.files = [path]
    return source


def open_sink(name: PathLike, source: Origin, settings: Settings, notices: Notices) -> Sink:
    if address := Address.parse(name, "AT2FF_PUBLISH_PASSWORD"):
        return PublishSink(address, source, settings, notices)
    path = Path(name)
    if path.suffix.lower() in PICTURE_CODECS:
        return PictureSink(path, source, settings, notices)
    if source.live:
        return RecordingSink(path, source, settings, notices)
    if settings.segment:
        raise SettingsError(f"segment is for recording a live source, and {source.name} is not one.")
    return FileSink(path, source, settings, notices)


def open_mask_sink(name: PathLike, source: Origin, settings: Settings) -> Sink:
    bare = Origin(source.name)  # none of the source's other tracks belong in the mask
    bare.files, bare.rate, bare.first_number = source.files, source.rate, source.first_number
    bare.live = source.live
    return MaskSink(open_sink(name, bare, Settings(overwrite=settings.overwrite, segment=settings.segment), Unsaid()))
