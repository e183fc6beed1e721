"""Cleaning video: the public `clean` and `frames`."""

import contextlib
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from at2ff_stream.errors import At2ffError, DiskFullError, SettingsError
from at2ff_stream.filter.engine import Engine
from at2ff_stream.media.sinks.base import Cleaned, Sink
from at2ff_stream.media.sinks.choosing import named_in_folder, open_mask_sink, open_sink
from at2ff_stream.media.sources.base import Source
from at2ff_stream.media.sources.choosing import open_source
from at2ff_stream.notices import Notices
from at2ff_stream.outputs import check_output, room_for, write_whole
from at2ff_stream.pipeline import plan_file
from at2ff_stream.pipeline.course import Course
from at2ff_stream.pipeline.filter_stage import prepare
from at2ff_stream.pipeline.plan_file import PlanFile
from at2ff_stream.pipeline.stages import Pipeline
from at2ff_stream.report import Interrupted, Report
from at2ff_stream.settings.config import resolve
from at2ff_stream.settings.fields import PathLike, Settings
from at2ff_stream.settings.uses import FOR_FRAMES, resolve_for

_ROOM_FOR_STATS = 1 << 16  # bytes
PAPER_WARNING = (
    "Preset paper repairs only samples that are exactly black or white, so it does next to nothing on compressed video."
)


@dataclass(frozen=True, eq=False)
class Frame:
    """A cleaned frame, in the source's own pixel format."""

    index: int
    time: float  # seconds
    dropped: int  # frames of a live source passed over so far, to keep up
    pixel_format: str
    planes: tuple[NDArray[Any], ...]  # grey, or Y, U, V, or R, G, B; then alpha if there is one
    _cleaned: Cleaned = field(repr=False)

    @property
    def mask(self) -> NDArray[np.bool_]:
        """HxW, and true for each pixel that a repair changed. Ask before you change the planes."""
        return self._cleaned.changes() > 0

    def to_ndarray(self) -> NDArray[Any]:
        """HxW for grey frames, exactly; HxWx3 RGB for others, at 16 bits if they are deeper than 8."""
        form = self._cleaned.picture.format
        if not form.places and len(self.planes) > 1:  # bands, or samples of a type that FFmpeg lacks
            return np.dstack(self.planes)
        return self.planes[0].copy() if form.model == "grey" else self._cleaned.picture.to_rgb()


def clean(
    source: PathLike | int,
    output: PathLike,
    settings: Settings | None = None,
    *,
    progress: Callable[[Report], None] | None = None,
    **options: Any,
) -> Report:
    """Cleans `source` into `output`. `progress` is given the report so far, several times a second."""
    settings = resolve(settings, options)
    if settings.is_long_job:
        return _clean_in_pieces(source, output, settings, progress)
    return run_to_the_end(assemble(source, [output], settings), settings, progress)


def _clean_in_pieces(
    name: PathLike | int, output: PathLike, settings: Settings, progress: Callable[[Report], None] | None
) -> Report:
    from at2ff_stream.pipeline.long_job.job import long_job

    notices = Notices()
    source, settings, plan = open_by_plan(name, settings, notices, [output])
    with contextlib.closing(source):
        output = named_in_folder(output, source, settings)
        _check_names(source, settings, output, settings.stats)
        with long_job(str(name), source, Path(output), settings, plan, notices) as job:
            return run_to_the_end(job, settings, progress)


def open_by_plan(
    name: PathLike | int, settings: Settings, notices: Notices, outputs: Sequence[PathLike]
) -> tuple[Source, Settings, PlanFile]:
    """With the settings and the plan of `settings.plan`, if there is one."""
    if (path := settings.plan) is None:
        return open_source(name, settings, notices, outputs), settings, PlanFile()
    plan = plan_file.read(path)
    if any(Path(one).resolve() == Path(path).resolve() for one in (*outputs, settings.stats, settings.mask) if one):
        raise At2ffError(f"{path} is an input, and inputs are never overwritten. Choose another name.")
    source = open_source(name, settings := plan.under(settings), notices, outputs)
    try:
        plan_file.require_its_source(plan, path, source)
    except BaseException:
        source.close()
        raise
    return source, settings, plan


class Run(Protocol):
    def run(self, progress: Callable[[Report], None] | None) -> Report: ...

    def report(self) -> Report: ...


def run_to_the_end(work: Run, settings: Settings, progress: Callable[[Report], None] | None) -> Report:
    """Writes the stats too, also after Ctrl-C and on a full disk."""
    try:
        with room_for(Path(settings.stats), _ROOM_FOR_STATS) if settings.stats else contextlib.nullcontext():
            report = work.run(progress)
    except (Interrupted, DiskFullError):
        _write_stats(work.report(), settings)
        raise
    _write_stats(report, settings)
    return report


def frames(source: PathLike | int, settings: Settings | None = None, **options: Any) -> Generator[Frame, None, None]:
    """Yields the cleaned frames of `source`, which is opened when the first is asked for."""
    return _frames(source, resolve_for("frames()", FOR_FRAMES, settings, options).replace(vf=None))


def _frames(source: PathLike | int, settings: Settings) -> Generator[Frame, None, None]:
    with contextlib.closing(assemble(source, [], settings).frames()) as cleaned:
        for frame in cleaned:
            picture = frame.picture
            yield Frame(frame.index, picture.time, frame.dropped, picture.format.name, tuple(picture.samples()), frame)


def assemble(
    name: PathLike | int,
    outputs: Sequence[PathLike],
    settings: Settings,
    open_viewers: Callable[[Source], Iterable[Sink]] | None = None,
) -> Pipeline:
    """Opens everything, so that whatever is wrong shows before any work is done."""
    notices, engine = Notices(), Engine(settings.replace(plan=None))
    source, settings, plan = open_by_plan(name, settings, notices, outputs)
    if settings.preset == "paper" and source.live and not source.files:  # a network camera
        notices.warn(PAPER_WARNING)

    def open_sinks() -> Iterable[Sink]:
        if outputs or open_viewers:
            names = [named_in_folder(output, source, settings) for output in outputs]
            _check_names(source, settings, *names, settings.mask, settings.stats)
            origin = prepare(source, settings.vf) if settings.vf else source
            yield from (open_sink(output, origin, settings, notices) for output in names)
            yield from open_viewers(source) if open_viewers else ()
            yield from [open_mask_sink(settings.mask, source, settings)] if settings.mask else ()

    sinks = []
    with contextlib.ExitStack() as on_failure:
        on_failure.callback(source.close)
        engine = Engine(settings) if plan.settings else engine
        for sink in open_sinks():
            on_failure.callback(sink.abandon)
            sinks.append(sink)
        on_failure.pop_all()
    return Pipeline(source, engine, sinks, notices, Course(plan=plan))


def _check_names(source: Source, settings: Settings, *outputs: PathLike | None) -> None:
    """Adds the defect map to the inputs, which no output may replace."""
    if settings.defect_file:
        source.files.append(Path(settings.defect_file))
    paths = [Path(name).resolve() for name in outputs if name and name != "-" and "://" not in str(name)]
    if twice := next((path for path in paths if paths.count(path) > 1), None):
        raise SettingsError(f"{twice} is named for two outputs.")
    if settings.stats:
        check_output(Path(settings.stats), settings.overwrite, source.files)


def _write_stats(report: Report, settings: Settings) -> None:
    if settings.stats:
        write_whole(Path(settings.stats), report.to_json().encode(), settings.overwrite)
