"""The pieces of a long job, in a folder beside its output. Whoever can see that folder can make any of them.

Run as a module, it is a process that makes those of one stretch.
"""

import contextlib
import dataclasses
import json
import os
import pickle
import secrets
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

from at2ff_stream.errors import At2ffError
from at2ff_stream.filter.engine import Engine
from at2ff_stream.media.sinks.base import Cleaned, Sink, writing
from at2ff_stream.media.sinks.file import container_for
from at2ff_stream.media.sinks.packets import PacketWriter, signature
from at2ff_stream.media.sinks.pictures import PictureSink
from at2ff_stream.media.sources.base import Origin, Source
from at2ff_stream.media.sources.excerpt import PastTheEndError
from at2ff_stream.notices import KeptNotices, Notices
from at2ff_stream.outputs import write_whole
from at2ff_stream.pipeline.course import Course
from at2ff_stream.pipeline.passage import passage
from at2ff_stream.pipeline.plan_file import SAME_TIME, PlanFile
from at2ff_stream.pipeline.totals import Totals
from at2ff_stream.report import Report
from at2ff_stream.settings.fields import Settings

SECONDS = 20.0  # of work in a piece, which is what a kill can lose
Stretch = tuple[float, float]  # the positions from which, and up to which


@dataclass(frozen=True)
class Piece:
    name: str
    since: float
    until: float
    report: Report | None = None  # if it has frames
    encoder: str = ""  # its signature, if it has packets
    size: int = 0  # of those
    number: int = 0  # of its first frame, if they are numbered pictures


@dataclass(frozen=True)
class Work:
    """All that a worker needs. Its paths are absolute."""

    source: str
    output: Path
    settings: Settings
    plan: PlanFile
    is_video: bool  # or numbered pictures
    zero: Fraction  # the source's time that is the output's zero
    first: tuple[float, int]  # the position and the number of the output's first frame

    @property
    def folder(self) -> Path:
        return self.output.with_name(f"{self.output.name}.at2ff-work")

    def keep(self, piece: Piece) -> None:
        write_whole(
            self.folder / f"{piece.name}.piece", json.dumps(dataclasses.asdict(piece)).encode(), overwrite=False
        )

    def done(self, stretch: Stretch) -> tuple[list[Piece], list[Stretch]]:
        """The pieces that cover it, in order, and the gaps. A worker that was given up for dead may add overlaps."""
        found = (self._read(path) for path in self.folder.glob("*.piece"))
        (reached, end), pieces, gaps = stretch, [], []
        for piece in sorted(filter(None, found), key=lambda one: (one.since, -one.until)):
            if reached <= piece.since and piece.until <= end:
                gaps += [(reached, piece.since)] * (reached < piece.since)
                pieces.append(piece)
                reached = piece.until
        return pieces, gaps + [(reached, end)] * (reached < end)

    def _read(self, path: Path) -> Piece | None:
        """One that a crash has damaged is made again."""
        with contextlib.suppress(OSError, ValueError, TypeError):
            piece = Piece(**json.loads(path.read_bytes()))
            if not piece.size or path.with_suffix(".packets").stat().st_size == piece.size:
                return dataclasses.replace(piece, report=piece.report and Report(**piece.report))  # type: ignore[arg-type]
        return None


class _PieceSink(Sink):
    def __init__(
        self, work: Work, stretch: Stretch, number: int | None, source: Source, engine: Engine, notices: Notices
    ) -> None:
        self._work, (self._since, self._until), self._number = work, stretch, number
        self._source, self._engine, self._notices = source, engine, notices
        self._pictures: PictureSink | None = None
        self._video: tuple[BinaryIO, PacketWriter] | None = None
        self._is_sound, self._position = True, 0.0
        self._begin()

    def _begin(self) -> None:
        self._name, self._began = f"{self._since:013.5f}-{secrets.token_hex(4)}", time.monotonic()
        self.totals, self._reached = Totals(self._source, self._engine, self._notices), self._since

    def write(self, frame: Cleaned) -> None:
        self._is_sound = False  # until the whole frame is in
        if self.totals.frames and time.monotonic() - self._began > SECONDS:
            self._end(self._reached)
        self._position, picture = self._source.position(frame.picture), frame.picture
        picture.pts += round((self._source.zero - self._work.zero) / picture.time_base)
        with writing(self._work.folder):
            self._encode(frame) if self._work.is_video else self._save(frame)
        self.totals.add(frame)
        self._reached, self._is_sound = self._position + 3 * SAME_TIME, True

    def _encode(self, frame: Cleaned) -> None:
        if self._video is None:
            file, work = (self._work.folder / f"{self._name}.packets").open("wb"), self._work
            self._video = (
                file,
                PacketWriter(file, container_for(work.output), self._source, work.settings, self._notices),
            )
            self._video[1].start(frame.picture, [])
        self._video[1].write(frame.picture)

    def _save(self, frame: Cleaned) -> None:
        if self._pictures is None:
            origin = Origin(self._source.name)
            if self._number is None:
                position, number = self._work.first
                self._number = number + round((self._position - position) * self._source.rate)
            origin.files, origin.rate, origin.first_number = self._source.files, self._source.rate, self._number
            self._pictures = PictureSink(
                self._work.output, origin, self._work.settings.replace(overwrite=True), self._notices
            )
        self._pictures.write(frame)

    def _end(self, until: float) -> None:
        encoder, size, report = "", 0, self.totals.report(complete=True)
        if self._video:
            file, writer = self._video
            with writing(self._work.folder), file:
                encoder = signature(writer.encoder)
                writer.finish()
                file.flush()
                os.fsync(file.fileno())
                size = file.tell()
        self._work.keep(Piece(self._name, self._since, until, report, encoder, size, self._number or 0))
        self._video, self._since, self._number = (
            None,
            until,
            None if self._number is None else self._number + report.frames,
        )
        self._begin()

    def finish(self, whole: bool) -> None:
        if whole or (self.totals.frames and self._is_sound):
            self._end(self._until if whole else self._reached)
        self.abandon()

    def abandon(self) -> None:
        if self._video:
            self._video[1].abandon()
            with contextlib.suppress(OSError):
                self._video[0].close()
            (self._work.folder / f"{self._name}.packets").unlink(missing_ok=True)


def make(work: Work, stretch: Stretch, progress: Callable[[Report], None] | None = None) -> None:
    """Whatever is missing of a stretch. `progress` gets the report of the piece that is under way."""
    for gap in work.done(stretch)[1]:
        before = next((one for one in work.done((0, gap[0]))[0] if one.until == gap[0] and one.report), None)
        _fill(work, gap, before.number + before.report.frames if before and before.report else None, progress)


def _fill(work: Work, gap: Stretch, number: int | None, progress: Callable[[Report], None] | None) -> None:
    sinks, notices = list[_PieceSink](), KeptNotices()

    def open_sinks(source: Source, engine: Engine) -> list[_PieceSink]:
        sinks.append(_PieceSink(work, gap, number, source, engine, notices))
        return sinks

    pipeline = passage(
        work.source, work.settings, Course(plan=work.plan, since=gap[0], until=gap[1]), notices, open_sinks
    )
    try:
        pipeline.run(lambda _: progress(sinks[0].totals.report(complete=False)) if progress else None)
    except PastTheEndError:  # its header promised more
        work.keep(Piece(f"{gap[0]:013.5f}-{secrets.token_hex(4)}", *gap))


def _serve() -> None:
    work, stretch = pickle.load(sys.stdin.buffer)
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not pass for an answer
    threading.Thread(
        target=lambda: (os.read(0, 1), os._exit(1)), daemon=True
    ).start()  # the job has ended, or was killed
    try:
        make(work, stretch)
    except At2ffError as error:
        pickle.dump(error, answer)
        answer.flush()


if __name__ == "__main__":
    _serve()
