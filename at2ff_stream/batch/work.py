"""One file or one sequence of a batch, wherever it runs."""

import contextlib
import functools
import itertools
from collections.abc import Callable

from at2ff_stream.batch import frames
from at2ff_stream.batch.outcome import Outcome
from at2ff_stream.batch.plan import Group, Task
from at2ff_stream.batch.state import Record, lock_on
from at2ff_stream.errors import At2ffError
from at2ff_stream.outputs import remove_leftovers
from at2ff_stream.pipeline.video import clean
from at2ff_stream.report import Report
from at2ff_stream.settings.fields import Settings


def do(group: Group, settings: Settings, progress: Callable[[Report], None] | None = None) -> list[Outcome]:
    """Never raises for a bad file. Safe to run again after a kill at any point."""
    outcomes = {task: outcome for task in group if (outcome := _without_work(task, settings))}
    own = settings.replace(overwrite=True, stats=None)

    def make(task: Task, write: Callable[[], Report]) -> None:
        if task not in outcomes:
            outcomes[task] = _made(task, settings, write)

    if len(group) > 1 and len(outcomes) < len(group):
        for is_frame, run in itertools.groupby(group, lambda task: frames.is_frame(task.source, settings)):
            if is_frame and len(tasks := list(run)) > 1 and not outcomes.keys() >= set(tasks):
                try:
                    frames.clean(tasks, own, make, progress)
                except Exception as error:
                    outcomes = {task: Outcome.failed(task.name, error) for task in tasks} | outcomes
    for task in group:  # a frame that the sequence could not read tells here why
        make(task, functools.partial(clean, task.source, task.output, own, progress=progress))
    return [outcomes[task] for task in group]


def _without_work(task: Task, settings: Settings) -> Outcome | None:
    if task.fault:
        return Outcome(task.name, "failed", task.fault)
    try:
        record = Record(task, settings)
        if record.is_up_to_date():
            return Outcome(task.name, "up to date")
        return Outcome(task.name, "kept") if record.is_edited() and not settings.overwrite else None
    except Exception as error:
        return Outcome.failed(task.name, error)


def _made(task: Task, settings: Settings, write: Callable[[], Report]) -> Outcome:
    try:
        with lock_on(task):
            # Another batch may have made it meanwhile.
            return _without_work(task, settings) or Outcome(task.name, "cleaned", report=_write(task, settings, write))
    except Exception as error:
        return Outcome.failed(task.name, error)


def _write(task: Task, settings: Settings, write: Callable[[], Report]) -> Report:
    record = Record(task, settings)
    record.claim(settings.overwrite)
    try:
        remove_leftovers(task.output)
        record.remove_partial()
        report = write()
    except Exception:
        with contextlib.suppress(At2ffError):
            record.release()
        raise
    record.complete()
    return report
