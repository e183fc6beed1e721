"""Cleaning one file in pieces, so that the work can be spread out, and can go on after it was stopped."""

import collections
import contextlib
import dataclasses
import itertools
import json
import math
import os
import shutil
import threading
import time
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from at2ff_stream.backends.native import usable_cores
from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.filter.engine import Engine
from at2ff_stream.media.names import Numbered
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import writing
from at2ff_stream.media.sinks.choosing import is_video_file, open_sink
from at2ff_stream.media.sinks.file import FileSink
from at2ff_stream.media.sinks.joining import join
from at2ff_stream.media.sinks.pictures import CODECS
from at2ff_stream.media.sources.base import Source
from at2ff_stream.media.sources.choosing import open_source
from at2ff_stream.media.sources.excerpt import excerpt
from at2ff_stream.notices import Notices, Unheard
from at2ff_stream.outputs import remove_leftovers, write_whole
from at2ff_stream.pipeline import pieces, spreading
from at2ff_stream.pipeline.pieces import Piece, Stretch, Work
from at2ff_stream.pipeline.plan_file import PlanFile, identity_of
from at2ff_stream.pipeline.plans import reel_at, reel_length
from at2ff_stream.pipeline.totals import Totals
from at2ff_stream.report import Interrupted, NoiseLevel, Report, typical_level
from at2ff_stream.settings.fields import Settings

_OF_THE_OUTPUT = ("start", "duration", "codec", "crf", "encoder_option", "pixel_format", "lossless")
_MOST_REELS = 10  # of a stretch. Each has to look over the reel before it too


class LongJob:
    """Takes a source that has just been opened, and has no more need of it once it is made."""

    def __init__(
        self, name: str, source: Source, output: Path, settings: Settings, plan: PlanFile, notices: Notices
    ) -> None:
        self._asked, self._notices, self._source, self._output = settings, notices, source, output
        own = settings.replace(resume=False, jobs=None, scheduler=None, stats=None)
        own = own.replace(defects=Path(own.defect_file).resolve()) if own.defect_file else own
        self._identity = identity_of(source)
        self._blank = Totals(source, Engine(own), notices).report(complete=False)
        is_video = is_video_file(output, source, settings)
        is_pictures = bool(Numbered.parse(output)) and output.suffix.lower() in CODECS
        if not (source.again and source.is_film and (is_video or is_pictures)) or settings.mask:
            raise SettingsError(
                "resume, jobs and scheduler need a video file or a sequence as the source, one of those as the output, "
                "and no mask."
            )
        with contextlib.closing(excerpt(source, threading.Event())) as items:
            first = source.position(next(item for item in items if isinstance(item, Picture)))
        self._whole = first if settings.start else 0, first + (settings.duration or math.inf)
        self._work = Work(
            name if "://" in name else str(Path(name).absolute()),
            output.absolute(),
            own,
            plan,
            is_video,
            source.zero,
            (first, source.first_number),
        )
        self._pieces: Sequence[Piece] = ()
        self._under_way: Report | None = None
        self._written: str | None = None
        self._started = time.monotonic()
        self._prepare()

    def _prepare(self) -> None:
        """Checks the output, and the work that was kept for it."""
        work, settings = self._work, self._work.settings
        recipe = {
            "release": metadata.version("at2ff-stream"),
            "source": self._identity,
            "settings": settings.of_the_picture | {name: getattr(settings, name) for name in _OF_THE_OUTPUT},
            "plan": [
                dataclasses.asdict(one)
                for one in (*work.plan.corrections, *work.plan.shots)
                if getattr(one, "detect", "") != "auto"
            ],
        }
        wanted, kept = json.loads(json.dumps(recipe, default=_plain)), None
        with contextlib.suppress(OSError, ValueError):
            kept = json.loads((work.folder / "job.json").read_bytes())
        is_kept = kept == wanted and self._asked.resume
        if isinstance(kept, dict) and not (is_kept or settings.overwrite):
            other = next((key for key in wanted if kept.get(key) != wanted[key]), None)
            cause = (
                f"with {'other' if other == 'settings' else 'another'} {other}"
                if other
                else "and --resume goes on with it"
            )
            raise At2ffError(f"{work.folder} holds work for this output, {cause}. Pass --overwrite to start afresh.")
        may_replace = settings.overwrite or (is_kept and not work.is_video)
        open_sink(self._output, self._source, settings.replace(overwrite=may_replace), self._notices).abandon()
        remove_leftovers(work.output)
        if not is_kept:
            shutil.rmtree(work.folder, ignore_errors=True)
            with writing(work.folder):
                work.folder.mkdir()
            write_whole(work.folder / "job.json", json.dumps(wanted, indent=2).encode(), overwrite=True)
        self._pieces = work.done(self._whole)[0]
        for path in {*work.folder.iterdir()} - {work.folder / "job.json"}:
            if path.stem not in {one.name for one in self._pieces}:
                path.unlink()
        if frames := self.report().frames:
            self._notices.note(f"Going on from the {frames} frames that are done.")

    def report(self) -> Report:
        parts = [one for one in (*(piece.report for piece in self._pieces), self._under_way) if one]
        sums: dict[str, Any] = {
            name: sum(getattr(one, name) for one in parts)
            for name in ("frames", "samples", "repaired", "smoothed", "denoised_frames")
        }
        for name in "noise", "damage", "doubts", "presets":
            sums[name] = dict(sum((collections.Counter(getattr(one, name)) for one in parts), collections.Counter()))
        levels = collections.Counter[NoiseLevel]()
        for one in parts:
            if one.noise_level is not None:
                levels[NoiseLevel(one.noise_level, one.noise_is_visible)] += one.frames
        if level := typical_level(levels):
            sums["noise_level"], sums["noise_is_visible"] = level
        return dataclasses.replace(
            self._blank,
            **sums,
            backend=parts[-1].backend if parts else self._blank.backend,
            output=self._written or str(self._work.folder),
            complete=self._written is not None,
            seconds=time.monotonic() - self._started,
            notes=tuple(self._notices.notes),
            warnings=tuple(self._notices.warnings),
        )

    def run(self, progress: Callable[[Report], None] | None) -> Report:
        def meanwhile(under_way: Report | None = None) -> None:
            if under_way is None or (self._under_way and under_way.frames < self._under_way.frames):
                self._pieces = self._work.done(self._whole)[0]
            self._under_way = under_way
            if progress:
                progress(self.report())

        try:
            try:
                self._spread(meanwhile)
                pieces.make(self._work, self._whole, meanwhile)
            finally:
                self._pieces, self._under_way = self._work.done(self._whole)[0], None
            self._finish()
        except KeyboardInterrupt:
            self._notices.note("Run the same command with --resume to go on.")
            raise Interrupted(self.report()) from None
        except At2ffError as error:
            error.args = (f"{error} What was done is in {self._work.folder}, and --resume goes on with it.",)
            raise
        return self.report()

    def _spread(self, meanwhile: Callable[[], None]) -> None:
        asked, work = self._asked, self._work
        if asked.scheduler:
            with spreading.dask_client(asked.scheduler) as client:
                spreading.on_cluster(client, work, self._stretches(len(client.nthreads())), meanwhile)
        elif asked.jobs and asked.jobs > 1:
            threads = asked.threads or max(1, usable_cores() // asked.jobs)
            work = dataclasses.replace(
                work, settings=work.settings.replace(threads=threads, backend=self._blank.backend)
            )
            spreading.in_processes(asked.jobs, work, self._stretches(asked.jobs), meanwhile)

    def _stretches(self, workers: int) -> list[Stretch]:
        """What is missing, cut where a reel ends, and with it a shot's plan. A few for each worker."""
        length, (first, end) = reel_length(self._source), self._whole
        reels = range(reel_at(self._source, first)[0], reel_at(self._source, min(end, self._source.length or 0))[0] + 1)
        cuts = [number * length for number in reels[:: min(max(len(reels) // (2 * max(workers, 1)), 1), _MOST_REELS)]]
        return [
            stretch
            for since, until in self._work.done(self._whole)[1]
            for stretch in itertools.pairwise([since, *(cut for cut in cuts if since < cut < until), until])
        ]

    def _finish(self) -> None:
        work, made = self._work, [(one, one.report) for one in self._pieces if one.report and one.report.frames]
        if work.done(self._whole)[1] or not made:
            raise At2ffError(f"some pieces of {self._output} are missing. Does every worker see {work.folder}?")
        for _, report in made:
            for say, messages in (self._notices.note, report.notes), (self._notices.warn, report.warnings):
                for message in messages:
                    say(message)
        if work.is_video:
            self._join([(work.folder / f"{one.name}.packets", one.encoder) for one, _ in made])
        elif len(self._source.files) < 2 and any(
            a.number + n.frames != b.number for (a, n), (b, _) in itertools.pairwise(made)
        ):
            raise At2ffError(
                "the source's frames come at uneven times, so the pieces' numbers do not join. Clean it in one process."
            )
        shutil.rmtree(work.folder, ignore_errors=True)
        self._written = self._written or str(self._output)

    def _join(self, packets: Sequence[tuple[Path, str]]) -> None:
        settings = self._work.settings
        with contextlib.closing(open_source(self._work.source, settings, Unheard(), [self._output])) as source:
            sink = FileSink(self._output, source, settings, self._notices)
            try:
                join(source, packets, sink, settings.duration)
                sink.finish(whole=True)
            except BaseException:
                sink.discard()
                raise
        self._written = sink.written


def _plain(value: object) -> object:
    return os.fspath(value) if isinstance(value, os.PathLike) else dict(value)  # type: ignore[call-overload]
