"""What a URL turns out to be: a stream, a camera that gives JPEG pictures, or a file on a web server."""

import functools
import time
from pathlib import Path
from urllib.parse import urlsplit

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.media import tls
from at2ff_stream.media.address import Address
from at2ff_stream.media.link import Link
from at2ff_stream.media.names import VIDEO_FILE_SUFFIXES
from at2ff_stream.media.sources.base import Source
from at2ff_stream.media.sources.feed import DemuxedFeed, Feed
from at2ff_stream.media.sources.file import FileSource
from at2ff_stream.media.sources.jpegs import JpegFeed
from at2ff_stream.media.sources.live import LiveSource
from at2ff_stream.media.sources.network import UnknownFormatError, open_bytes, open_url
from at2ff_stream.notices import Notices
from at2ff_stream.settings.fields import Settings


def open_remote(address: Address, settings: Settings, notices: Notices, one_picture: bool) -> Source:
    """With `one_picture`, the output holds no more, so a snapshot is taken once."""
    if settings.raw:
        raise SettingsError("raw is for files, named pipes and stdin, not for URLs.")
    connection = _Connection(address, settings)
    tls.warn_if_unverified(address, settings, notices)
    is_named_as_file = one_picture or Path(urlsplit(address.shown).path).suffix.lower() in VIDEO_FILE_SUFFIXES
    if not address.is_http or (settings.wait and not is_named_as_file):
        return LiveSource(address.shown, connection.live, settings, notices)
    feed = _awaited(connection, Link(address.shown, settings, notices))
    is_meant_as_camera = settings.rate or settings.duration or settings.segment
    if isinstance(feed, JpegFeed) and (
        feed.is_snapshot() if one_picture else not is_meant_as_camera and feed.is_still()
    ):
        feed.close()
        source = _file(open_url(address, settings), address, settings, notices)
        source.total = 1  # so it is not surveyed: a second reading would be of other pictures, without end
        return source
    if isinstance(feed, DemuxedFeed) and _is_file(feed):
        return _file(feed, address, settings, notices)
    return LiveSource(address.shown, connection.live, settings, notices, feed)


def _file(feed: DemuxedFeed, address: Address, settings: Settings, notices: Notices) -> Source:
    source = FileSource(address.shown, feed.container, settings, notices)
    source.is_remote = True
    return source


def _is_file(feed: DemuxedFeed) -> bool:
    container, kind = feed.container, feed.container.format.name
    is_sized = (container.size or 0) > 0 and kind not in ("hls", "dash", "mpjpeg") and "pipe" not in kind
    return bool(container.duration or is_sized)


def _awaited(connection: "_Connection", link: Link) -> Feed:
    while True:
        try:
            return connection.open()
        except At2ffError as error:
            link.failed(error)
        time.sleep(link.next_pause())


class _Connection:
    def __init__(self, address: Address, settings: Settings) -> None:
        self._address, self._settings = address, settings
        self._gives_jpegs = False

    def open(self) -> Feed:
        if not self._gives_jpegs and (demuxed := self._demuxed()):
            return demuxed
        request = functools.partial(open_bytes, self._address, self._settings)
        self._gives_jpegs = False  # unless this works
        feed = JpegFeed(self._address.shown, request, self._settings)
        self._gives_jpegs = True
        return feed

    def _demuxed(self) -> DemuxedFeed | None:
        try:
            feed = open_url(self._address, self._settings)
        except UnknownFormatError:
            if self._address.is_http:
                return None
            raise
        kind, decoder = feed.container.format.name, feed.video.codec_context
        is_jpeg = self._address.is_http and decoder.name == "mjpeg"
        if is_jpeg and (kind in ("image2", "jpeg_pipe") or (kind == "mpjpeg" and not decoder.width)):
            feed.close()
            return None
        return feed

    def live(self) -> Feed:
        feed = self.open()
        if self._address.is_http and isinstance(feed, DemuxedFeed) and _is_file(feed):
            feed.close()
            raise At2ffError(f"{self._address.shown} is now a whole file, not a live stream. Run again to clean it.")
        return feed
