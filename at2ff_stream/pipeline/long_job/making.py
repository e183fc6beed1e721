"""Making the pieces of a range of time, in the job's own process or on a worker."""

import contextlib
import dataclasses
import os
import secrets
import time
from collections.abc import Callable
from pathlib import Path

from at2ff_stream.errors import At2ffError
from at2ff_stream.filter.engine import Engine
from at2ff_stream.jobs.records import stamp_of
from at2ff_stream.jobs.runs import Run
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Cleaned, Sink, writing
from at2ff_stream.media.sinks.packets import PacketWriter
from at2ff_stream.media.sinks.pictures import PictureSink
from at2ff_stream.media.sources.base import Origin, Source
from at2ff_stream.media.sources.excerpt import PastTheEndError, first_picture
from at2ff_stream.notices import KeptNotices, Notices
from at2ff_stream.outputs import write_whole
from at2ff_stream.pipeline.course import Course
from at2ff_stream.pipeline.filter_stage import filtered_alone
from at2ff_stream.pipeline.long_job.recipe import Recipe
from at2ff_stream.pipeline.long_job.store import PieceStore, staged_picture
from at2ff_stream.pipeline.long_job.work import Piece, SavedPicture, TimeRange, Work
from at2ff_stream.pipeline.passage import passage
from at2ff_stream.pipeline.plan_file import SAME_TIME
from at2ff_stream.pipeline.totals import Totals
from at2ff_stream.report import Report

SECONDS = 20.0  # of work in a piece, which is what a kill can lose
_JUST_AFTER = SAME_TIME + 1e-6  # from a frame to the start of a range that leaves it out, but has any later one


def make_on_a_worker(work: Work, run: Run, wanted: TimeRange) -> None:
    """A worker writes only into the work folder, so that one that outlives its run cannot touch the output."""
    with run.reporting(str(wanted.since)) as progress:
        make(work, run, wanted, progress, writes_the_output=False)


def make(work: Work, run: Run, wanted: TimeRange, progress: Callable[[Report], None], writes_the_output: bool) -> None:
    """Makes whatever is missing of that range. `progress` gets the report of the piece that is under way."""
    with contextlib.closing(work.open_source()) as source:
        store = PieceStore(work, Recipe(work, source))
        first = filtered_alone(first_picture(source), source, work.settings.vf)
    for gap in store.done(wanted)[1]:
        number = None
        if writes_the_output:
            store.place_pictures()
            number = store.number_at(gap.since)
        _PieceMaker(work, run, store, first, number).fill(gap, progress)


class _PieceMaker(Sink):
    """Cuts what a pipeline gives it into pieces, each of which takes about SECONDS to make."""

    _source: Source
    _engine: Engine
    _began: float  # when the piece got its first frame

    def __init__(self, work: Work, run: Run, store: PieceStore, first: Picture, number: int | None) -> None:
        """`first` is the whole output's first picture, by which every piece's encoder is set up.

        `number` is that of the next numbered picture. Without it, pictures are staged.
        """
        self._work, self._run, self._store, self._first, self._number = work, run, store, first, number
        self._notices = KeptNotices()
        self._content: _Packets | _Pictures | None = None
        self._is_sound = True  # false while a frame is only partly written

    def fill(self, gap: TimeRange, progress: Callable[[Report], None]) -> None:
        def open_sinks(source: Source, engine: Engine) -> list[Sink]:
            self._source, self._engine = source, engine
            self._begin(gap.since, previous=None)
            return [self]

        work, self._until = self._work, gap.until
        course = Course(plan=work.plan, since=gap.since, until=gap.until)
        self._pipeline = passage(work.source, work.settings, course, self._notices, open_sinks, work.wanted_outputs)
        try:
            self._pipeline.run(lambda _: progress(self._totals.report(complete=False)))
        except PastTheEndError:  # the source's header promised more
            self._store.keep(Piece(since=gap.since, until=gap.until), None)

    def _begin(self, since: float, previous: float | None) -> None:
        self._piece = Piece(since=since, until=since, previous=previous)
        self._totals = Totals(self._source, self._engine, self._notices)

    def write(self, frame: Cleaned) -> None:
        self._is_sound = False
        if self._content and time.monotonic() - self._began > SECONDS:
            self._end(self._piece.until)
        if self._content is None:
            self._content, self._began = self._new_content(), time.monotonic()
        picture = frame.picture
        position = self._source.position(picture)
        picture.pts += round((self._source.zero - self._work.zero) / picture.time_base)
        with writing(self._work.folder):
            self._content.write(frame)
        self._totals.add(frame.unfiltered or frame)
        self._note(picture, position)
        self._is_sound = True

    def _new_content(self) -> "_Packets | _Pictures":
        self._run.require_alive()
        path = self._run.folder / secrets.token_hex(4)
        with writing(self._work.folder):
            if self._work.encoder:
                return _Packets(path, self._work, self._source, self._first, self._notices)
            return _Pictures(path, self._work, self._source, self._number, self._notices)

    def _note(self, picture: Picture, position: float) -> None:
        piece = self._piece
        previous = self._pipeline.last_skipped if piece.previous is None else piece.previous
        self._piece = dataclasses.replace(
            piece,
            until=position + _JUST_AFTER,
            previous=previous,
            last=position,
            longest_step=max(piece.longest_step, position - (position if piece.last is None else piece.last)),
            extras=dict.fromkeys(picture.extras(), picture.time) | dict(piece.extras),
            is_regular=piece.is_regular and self._store.recipe.is_regular(picture, position),
        )

    def _end(self, until: float) -> None:
        piece = dataclasses.replace(self._piece, until=until, report=self._totals.report(complete=True))
        content = None
        if self._content:
            with writing(self._work.folder):
                piece, content = self._content.complete(piece)
        self._run.require_alive()
        self._store.keep(piece, content)
        self._content = None
        if self._number is not None:
            self._number += piece.frames
        self._begin(until, previous=piece.last)

    def finish(self, whole: bool) -> None:
        if whole:
            self._end(self._until)
        elif self._content and self._is_sound:
            self._end(self._piece.until)
        self.abandon()

    def abandon(self) -> None:
        if self._content:
            self._content.abandon()


class _Packets:
    """A piece's encoded video."""

    def __init__(self, path: Path, work: Work, source: Source, first: Picture, notices: Notices) -> None:
        self._path, self._file = path, path.open("wb")
        try:
            self._writer = PacketWriter(self._file, work.output, source, work.settings, notices)
            self._writer.start(first, [])
            if self._writer.signature != work.encoder:
                raise At2ffError(
                    f"a worker's encoder ({self._writer.signature}) differs from this machine's ({work.encoder}), so "
                    "their pieces could not be joined. Install the same release of PyAV everywhere."
                )
        except BaseException:
            self._file.close()
            raise

    def write(self, frame: Cleaned) -> None:
        self._writer.write(frame.picture)

    def complete(self, piece: Piece) -> tuple[Piece, Path]:
        with self._file:
            self._writer.finish()
            self._file.flush()
            os.fsync(self._file.fileno())
            return dataclasses.replace(piece, size=self._file.tell()), self._path

    def abandon(self) -> None:
        self._writer.abandon()
        with contextlib.suppress(OSError):
            self._file.close()


class _Pictures(PictureSink):
    """A piece's numbered pictures. With no `number` for the first, they are staged in `folder`."""

    def __init__(self, folder: Path, work: Work, source: Source, number: int | None, notices: Notices) -> None:
        origin = Origin(source.name)
        origin.files, origin.rate, origin.first_number = source.files, source.rate, number or 0
        super().__init__(work.output, origin, work.settings.replace(overwrite=True), notices)
        self._staging = folder if number is None else None
        self._saved: list[SavedPicture] = []
        if self._staging:
            self._staging.mkdir()

    def _check_the_names(self) -> None:
        """The job has checked them."""

    def _save(self, picture: Picture, number: int, path: Path, data: bytes) -> None:
        target = staged_picture(self._staging, len(self._saved)) if self._staging else path
        write_whole(target, data, overwrite=True)
        self._saved.append(SavedPicture(picture.number if self._staging else number, stamp_of(target)))

    def complete(self, piece: Piece) -> tuple[Piece, Path | None]:
        return dataclasses.replace(piece, pictures=self._saved, is_staged=bool(self._staging)), self._staging
