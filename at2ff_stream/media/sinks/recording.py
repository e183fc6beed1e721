"""Recording a live source. The file is written in place, in pieces that each play, so a kill loses little."""

import contextlib
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import av

from at2ff_stream.errors import At2ffError, DiskFullError, SettingsError
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks import segments
from at2ff_stream.media.sinks.base import Cleaned, Sink, writing
from at2ff_stream.media.sinks.encoders import check_request
from at2ff_stream.media.sinks.file import MP4_FAMILY, container_for
from at2ff_stream.media.sinks.live_muxer import LiveMuxer
from at2ff_stream.media.sinks.retention import Retention
from at2ff_stream.media.sources.base import Aside, Origin, Sound
from at2ff_stream.media.sources.opening import open_container
from at2ff_stream.notices import Notices, log
from at2ff_stream.outputs import PendingFile, check_output, is_special
from at2ff_stream.settings.fields import Settings

_FLUSHING = {"flush_packets": "1", "max_interleave_delta": "1000000"}
_FRAGMENTS = {"movflags": "+frag_keyframe+delay_moov+default_base_moof", "frag_duration": "1000000"}
_LEAST_ROOM = 1 << 18  # bytes, with which a recording is tried again
_CHORE_PAUSE = 1.0  # seconds between looks for room, and for segments to remove


class RecordingSink(Sink):
    backlog = 12  # rides out an encoder's start or a disk's hiccup

    def __init__(self, path: Path, source: Origin, settings: Settings, notices: Notices) -> None:
        self._kind, self._folder = container_for(path), segments.fixed_folder(path)
        check_request(settings, self._kind)
        if settings.keep and not settings.segment:
            raise SettingsError("keep removes whole segments, so it needs segment too.")
        is_new_each_time = bool(settings.segment) or segments.is_dated(path)
        with writing(segments.dated(path)):
            segments.make_fixed_folder(path)
        check_output(self._folder / path.name, settings.overwrite or is_new_each_time, source.files)
        with contextlib.suppress(DiskFullError):
            PendingFile(self._folder / path.name, overwrite=False).discard()  # finds an unwritable folder now
        self._path, self._source, self._settings, self._notices = path, source, settings, notices
        self._retention = Retention(path, settings.keep, notices) if settings.keep else None
        self._plain_name = None if is_new_each_time else path
        self._file: Path | None = None  # the one being written
        self._muxer: LiveMuxer | None = None
        self._segment, self._next_chores = -1, 0.0
        self._full: tuple[DiskFullError, float] | None = None  # and since when

    def write(self, frame: Cleaned) -> None:
        if time.monotonic() >= self._next_chores:
            self._do_chores()
        if self._full:
            return
        length = self._settings.segment
        segment = int((frame.picture.time + 1e-4) // length) if length else 0
        with self._pausing_when_full():
            if segment != self._segment:
                self._close()
            self._segment = segment
            (self._muxer or self._open(frame.picture)).write(frame.picture, is_silent=frame.is_held)

    def _do_chores(self) -> None:
        self._next_chores = time.monotonic() + _CHORE_PAUSE
        if self._retention:
            self._retention.prune()
        if self._full and self._has_room():
            log.info("There is room again. The recording goes on, after %.0f s.", time.monotonic() - self._full[1])
            self._full = None

    def _has_room(self) -> bool:
        """Found by trying, since free space says nothing of quotas."""
        try:
            with tempfile.TemporaryFile(dir=self._folder) as trial:
                trial.write(bytes(_LEAST_ROOM))
        except OSError:
            return False
        return True

    def _open(self, first: Picture) -> LiveMuxer:
        self._file = self._plain_name or segments.next_segment(self._path)
        segments.make_folders(self._path, self._file)
        options = _FLUSHING | (_FRAGMENTS if self._kind in MP4_FAMILY else {"cluster_time_limit": "1000"})
        self._muxer = LiveMuxer(f"file:{self._file}", self._kind, options, self._source, self._settings, self._notices)
        self._muxer.begin(first, first.time)
        if self._retention:
            self._retention.opened(self._file, self._settings.segment or 0)
        return self._muxer

    @contextlib.contextmanager
    def _pausing_when_full(self) -> Iterator[None]:
        try:
            with writing(self._file or segments.dated(self._path)):
                yield
        except DiskFullError as error:
            if is_special(self._path):
                raise
            self.abandon()
            self._full, self._next_chores = (error, time.monotonic()), time.monotonic() + _CHORE_PAUSE
            self._notices.warn(f"The recording stops until there is room: {error}", repeat=True)

    def carry(self, aside: Aside) -> None:
        if self._muxer and isinstance(aside, Sound):
            with self._pausing_when_full():
                self._muxer.hear(aside)

    def _close(self) -> None:
        if self._muxer:
            self._muxer.finish()
            self._let_go(is_kept=True)

    def _let_go(self, is_kept: bool) -> None:
        if is_kept:
            self.written, self._plain_name = str(self._file), None
        self._muxer = self._file = None
        if self._retention:
            self._retention.closed()

    def finish(self, whole: bool) -> None:
        with self._pausing_when_full():
            self._close()
        if self._full:
            raise self._full[0]

    def abandon(self) -> None:
        """What was recorded stays."""
        if self._muxer:
            self._muxer.abandon()
        if self._file:
            is_kept = is_special(self._file) or _holds_a_picture(self._file)
            if not is_kept:
                with contextlib.suppress(OSError):
                    self._file.unlink()
            self._let_go(is_kept)


def _holds_a_picture(path: Path) -> bool:
    with contextlib.suppress(At2ffError, av.FFmpegError, IndexError), open_container(path) as container:
        return any(True for _ in container.decode(video=0))
    return path.is_file() and path.stat().st_size > _LEAST_ROOM  # too much to throw away unread
