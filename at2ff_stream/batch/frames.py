"""Cleaning numbered pictures as one film, while each keeps its own output and report."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path

from at2ff_stream.batch.plan import Group, Task
from at2ff_stream.filter.engine import Engine
from at2ff_stream.media.sinks.base import Cleaned
from at2ff_stream.media.sinks.choosing import open_sink
from at2ff_stream.media.sources.base import Origin
from at2ff_stream.media.sources.sequence import SequenceSource, open_pictures
from at2ff_stream.media.sources.stills import Header
from at2ff_stream.notices import Notices, Unheard
from at2ff_stream.pipeline.stages import Pipeline
from at2ff_stream.pipeline.totals import Totals
from at2ff_stream.report import Report
from at2ff_stream.settings.fields import Settings


def is_frame(path: Path, settings: Settings) -> bool:
    """Whether the file holds one picture, which is not one channel or slice of a set."""
    with contextlib.suppress(Exception):  # on its own, it will tell why
        if isinstance(opened := open_pictures(path, settings, Unheard()), Header):
            return opened.frames == 1
        with contextlib.closing(opened):
            return opened.total == 1 and not opened.is_in_a_set
    return False


def clean(
    tasks: Group,
    settings: Settings,
    make: Callable[[Task, Callable[[], Report]], None],
    progress: Callable[[Report], None] | None,
) -> None:
    """`make` gets each task whose frame is ready, and what writes its output."""
    name, by_file = f"{tasks[0].name} to {tasks[-1].source.name}", {task.source: task for task in tasks}
    opener = functools.partial(SequenceSource, name, dict(enumerate(by_file)), settings)
    source, engine, notices = opener(read := Notices()), Engine(settings), Notices()
    source.again = lambda: opener(Unheard())
    notices.note(f"The {len(tasks)} pictures {name} are cleaned as one sequence. --no-temporal cleans each alone.")

    def write(task: Task, frame: Cleaned) -> Report:
        nonlocal notices
        own, notices, origin = notices, Notices(), Origin(str(task.source))
        origin.files, origin.total, origin.is_one_file = [task.source], 1, True
        for tell, messages in (own.note, read.notes), (own.warn, read.warnings):
            for message in messages:
                if str(task.source) in message:
                    tell(message)
        totals, sink = Totals(source, engine, own), open_sink(task.output, origin, settings, own)
        try:
            sink.write(frame)
            sink.finish(whole=True)
        except BaseException:
            sink.abandon()
            raise
        totals.add(frame)
        return dataclasses.replace(totals.report(True, sink.written), source=origin.name, expected_frames=1)

    pipeline = Pipeline(source, engine, [], read)
    with contextlib.closing(pipeline.frames()) as cleaned:
        for frame in cleaned:
            assert frame.picture.file is not None
            make(by_file[frame.picture.file], functools.partial(write, by_file[frame.picture.file], frame))
            if progress:
                progress(pipeline.report())
