"""A long job from its start to its output. Its work folder lies beside the output, and goes when that is whole."""

import collections
import contextlib
import dataclasses
import functools
import io
import itertools
import math
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from at2ff_stream.backends.native import usable_cores
from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.filter.engine import Engine
from at2ff_stream.jobs.locks import locked
from at2ff_stream.jobs.processes import WorkerDiedError
from at2ff_stream.jobs.records import read_record, stamp_if_there, stamp_of, write_record
from at2ff_stream.jobs.runner import Runner, open_workers
from at2ff_stream.jobs.runs import Run, new_run
from at2ff_stream.media.names import Numbered
from at2ff_stream.media.sinks.base import writing
from at2ff_stream.media.sinks.choosing import is_video_file, open_sink
from at2ff_stream.media.sinks.file import FileSink
from at2ff_stream.media.sinks.joining import join
from at2ff_stream.media.sinks.packets import PacketWriter
from at2ff_stream.media.sinks.pictures import CODECS
from at2ff_stream.media.sources.base import Source
from at2ff_stream.media.sources.choosing import open_source
from at2ff_stream.media.sources.excerpt import first_picture
from at2ff_stream.notices import Notices, Unheard
from at2ff_stream.outputs import check_output, remove_leftovers, temporary_name
from at2ff_stream.pipeline.filter_stage import filtered_alone, require_frame_by_frame
from at2ff_stream.pipeline.long_job import earlier_work, making
from at2ff_stream.pipeline.long_job.recipe import Recipe, deciding_settings
from at2ff_stream.pipeline.long_job.store import PieceStore
from at2ff_stream.pipeline.long_job.work import VERSION, Piece, TimeRange, Work, folder_for
from at2ff_stream.pipeline.plan_file import SAME_TIME, PlanFile, identity_of
from at2ff_stream.pipeline.plans import reel_at, reel_length
from at2ff_stream.pipeline.totals import Totals, summed
from at2ff_stream.report import Interrupted, Report
from at2ff_stream.settings.fields import Settings

_MOST_REELS = 10  # in one task. Each task has to analyse the reel before its first too
_TRIES = 3  # of a task whose worker dies, and of a job whose source changes while it runs


@contextlib.contextmanager
def long_job(
    name: str, source: Source, output: Path, settings: Settings, plan: PlanFile, notices: Notices
) -> Iterator["LongJob"]:
    """Takes a source that has just been opened. The job holds the lock on its output until the context ends."""
    is_pictures = bool(Numbered.parse(output)) and output.suffix.lower() in CODECS
    has_output_in_pieces = is_pictures or is_video_file(output, source, settings)
    if not (source.again and source.is_film and has_output_in_pieces) or settings.mask:
        raise SettingsError(
            "resume, jobs and scheduler need a video file or a sequence as the source, one of those as the output, "
            "and no mask."
        )
    if settings.vf:
        require_frame_by_frame(settings.vf)
    check_output(output, overwrite=True, inputs=source.files)
    with locked(folder_for(output).with_suffix(".at2ff-lock"), output):
        yield LongJob(name if "://" in name else str(Path(name).absolute()), source, output, settings, plan, notices)


class LongJob:
    def __init__(
        self, name: str, source: Source, output: Path, settings: Settings, plan: PlanFile, notices: Notices
    ) -> None:
        self._asked, self._notices, self._source, self._output = settings, notices, source, output
        own = settings.replace(resume=False, jobs=None, scheduler=None, stats=None)
        if own.defect_file:
            own = own.replace(defects=Path(own.defect_file).resolve())  # workers may start in another folder
        self._blank = Totals(source, Engine(own), notices).report(complete=False)
        self._written: str | None = None
        self._under_way: Sequence[Report] = ()
        self._started = time.monotonic()

        self._first = first = filtered_alone(first_picture(source), source, own.vf)
        encoder = None
        if not Numbered.parse(output):
            encoder = PacketWriter(io.BytesIO(), output, source, own, Unheard())
            encoder.start(first, [])
        position = source.position(first)
        self._work = Work(
            source=name,
            output=output.absolute(),
            settings=own,
            plan=plan,
            whole=TimeRange(position if own.start else 0, position + (own.duration or math.inf)),
            zero=source.zero,
            first_number=source.first_number,
            encoder=encoder.signature if encoder else None,
            has_late_tracks=source.has_late_tracks,
        )
        self._open_the_folder(encoder)

    def _look_at_the_pieces(self) -> None:
        """Checks them all against the source as it is now."""
        with contextlib.closing(self._work.open_source()) as source:
            self._store = PieceStore(self._work, Recipe(self._work, source))
        self._pieces, self._gaps = self._store.done(self._work.whole)

    def _open_the_folder(self, encoder: PacketWriter | None) -> None:
        """Checks the output, and keeps those of the folder's pieces that can be used."""
        work, record = self._work, self._work.folder / "job.json"
        self._look_at_the_pieces()
        with contextlib.closing(work.open_source()) as source:
            wanted = {"version": VERSION, "name": work.source, "source": identity_of(source)}
            wanted["settings"] = deciding_settings(work.settings)
            kept = read_record(record)
            obstacle = _obstacle(kept, wanted, self._asked.resume) if kept else None
            if obstacle and not work.settings.overwrite:
                raise At2ffError(f"{work.folder} holds work for this output{obstacle}")
            goes_on = bool(kept) and not obstacle

            # A kill may have come just after the output got its name.
            is_joined = read_record(work.folder / "output.json") == {"stamp": stamp_if_there(work.output)}
            is_ours = is_joined or encoder is None
            self._may_replace = work.settings.overwrite or (goes_on and is_ours)
            trial_settings = work.settings.replace(overwrite=self._may_replace)
            open_sink(self._output, self._source, trial_settings, self._notices).abandon()
            if not goes_on:
                self._remove_the_folder()
            elif "version" not in kept:
                earlier_work.take_over(kept, work, source, encoder, self._store)
        for path in work.output, work.folder:
            remove_leftovers(path)
        with writing(work.folder):
            work.folder.mkdir(exist_ok=True)
        write_record(record, wanted)

        had_pieces = any(work.folder.glob("*.piece"))
        self._look_at_the_pieces()
        self._store.drop_unusable()
        self._pieces, self._gaps = self._store.done(work.whole)
        if frames := self.report().frames:
            self._notices.note(f"Going on from the {frames} frames that are done.")
        elif had_pieces:
            self._notices.note("The saved work may not match this source and plan, so it is redone.")

    def _remove_the_folder(self) -> None:
        """It loses its name first, so that a kill cannot leave half of it."""
        with contextlib.suppress(OSError):
            self._work.folder.rename(temporary_name(self._work.folder))
        shutil.rmtree(self._work.folder, ignore_errors=True)
        remove_leftovers(self._work.folder)

    def report(self) -> Report:
        parts = [*(piece.report for piece in self._pieces if piece.report), *self._under_way]
        return dataclasses.replace(
            summed(parts, self._blank),
            output=self._written or str(self._work.folder),
            complete=self._written is not None,
            seconds=time.monotonic() - self._started,
            notes=tuple(self._notices.notes),
            warnings=tuple(self._notices.warnings),
        )

    def run(self, progress: Callable[[Report], None] | None) -> Report:
        def show(under_way: Sequence[Report]) -> None:
            self._under_way, self._pieces = under_way, self._store.done(self._work.whole)[0]
            if progress:
                progress(self.report())

        try:
            with new_run(self._work.folder) as run:
                self._make_the_pieces(run, show)
            self._finish()
        except KeyboardInterrupt:
            self._notices.note("Run the same command with --resume to go on.")
            raise Interrupted(self.report()) from None
        except At2ffError as error:
            error.args = (f"{error} What was done is in {self._work.folder}, and --resume goes on with it.",)
            raise
        return self.report()

    def _make_the_pieces(self, run: Run, show: Callable[[Sequence[Report]], None]) -> None:
        work = self._work
        try:
            if self._gaps and (self._asked.scheduler or (self._asked.jobs or 1) > 1):
                self._spread(run, show)
            for _ in range(_TRIES):
                making.make(work, run, work.whole, lambda report: show([report]), writes_the_output=True)
                self._look_at_the_pieces()
                if not self._gaps:
                    return
        finally:
            self._under_way, self._pieces = (), self._store.done(work.whole)[0]
        raise At2ffError(f"{self._source.name} keeps changing while it is being cleaned. Wait until it is complete.")

    def _spread(self, run: Run, show: Callable[[Sequence[Report]], None]) -> None:
        work, processes = self._work, self._asked.jobs or 1
        if not self._asked.scheduler:
            threads = work.settings.threads or max(1, usable_cores() // processes)
            settings = work.settings.replace(threads=threads, backend=self._blank.backend)
            work = dataclasses.replace(work, settings=settings)

        def meanwhile() -> None:
            self._store.place_pictures()
            show(list(run.progress().values()))

        deaths = collections.Counter[TimeRange]()
        with open_workers(processes, self._asked.scheduler) as workers:
            runner = Runner(workers, functools.partial(making.make_on_a_worker, work, run))
            for task in self._tasks(workers.count):
                runner.add(task)
            for task, error in runner.results(meanwhile):
                if isinstance(error, WorkerDiedError):
                    deaths[task] += 1
                    if deaths[task] == _TRIES:
                        raise At2ffError(f"every process that took the frames from {task.since:.2f} s died ({error}).")
                    runner.add(task)  # it goes on from its last piece
                elif error:
                    raise error

    def _tasks(self, workers: int) -> list[TimeRange]:
        """What is missing, in a few parts for each worker. It is cut where reels end, as shots' plans do."""
        source, whole = self._source, self._work.whole
        reels = range(reel_at(source, whole.since)[0], reel_at(source, min(whole.until, source.length or 0))[0] + 1)
        reels_in_a_task = min(max(len(reels) // (2 * workers), 1), _MOST_REELS)
        cuts = [number * reel_length(source) for number in reels[::reels_in_a_task]]
        return [
            TimeRange(*ends)
            for since, until in self._gaps
            for ends in itertools.pairwise([since, *(cut for cut in cuts if since < cut < until), until])
        ]

    def _finish(self) -> None:
        pieces = [piece for piece in self._pieces if piece.frames]
        _require_no_seam(pieces, self._source.name)
        for report in filter(None, (piece.report for piece in self._pieces)):
            for note in report.notes:
                self._notices.note(note)
            for warning in report.warnings:
                self._notices.warn(warning)
        if self._work.encoder:
            self._join(pieces)
        else:
            self._store.place_pictures()
            _require_rising_numbers(self._store.done(self._work.whole)[0])
        self._remove_the_folder()
        self._written = str(self._output)

    def _join(self, pieces: Sequence[Piece]) -> None:
        work = self._work
        settings = work.settings.replace(overwrite=self._may_replace)
        with contextlib.closing(open_source(work.source, settings, Unheard(), [self._output])) as source:
            sink = FileSink(self._output, source, settings, self._notices)
            try:
                for piece in pieces:
                    sink.losses.expect(piece.extras)
                packets = [self._store.content_of(piece) for piece in pieces]
                frames = sum(piece.frames for piece in pieces)
                joined = join(source, packets, frames, sink, self._first, settings.duration)
                write_record(work.folder / "output.json", {"stamp": stamp_of(joined)})
                sink.commit()
            except BaseException:
                sink.discard()
                raise


def _obstacle(kept: dict[str, object], wanted: dict[str, object], resumes: bool) -> str | None:
    """Why the folder's work cannot be gone on with, as the end of a sentence. Its pieces are checked one by one."""
    afresh = "Pass --overwrite to start afresh."
    if kept.get("version", VERSION) != VERSION:
        return f", from a later release of at2ff-stream. Upgrade this one. {afresh}"
    if kept.get("source") != wanted["source"] and kept.get("name") != wanted["name"]:
        return f", with another source. {afresh}"
    if kept.get("settings") != wanted["settings"]:
        return f", with other settings. {afresh}"
    return None if resumes else f", and --resume goes on with it. {afresh}"


def _require_no_seam(pieces: Sequence[Piece], name: str) -> None:
    """Each piece's maker saw the frame before its first. That must be the last frame of the piece before."""
    if not pieces:
        raise At2ffError(f"no frame of {name} was cleaned.")
    for earlier, later in itertools.pairwise(pieces):
        if earlier.last is not None and later.previous is not None and abs(earlier.last - later.previous) > SAME_TIME:
            raise At2ffError(
                f"the pieces do not meet at {later.since:.2f} s, as {name} reads differently there from one reading "
                "to the next. Clean it without --resume, --jobs and --scheduler."
            )


def _require_rising_numbers(pieces: Sequence[Piece]) -> None:
    numbers = [picture.number or 0 for piece in pieces for picture in piece.pictures]
    if len(numbers) != sum(piece.frames for piece in pieces) or numbers != sorted(set(numbers)):
        raise At2ffError("the pieces' pictures do not follow each other. Pass --overwrite, and not --resume.")
