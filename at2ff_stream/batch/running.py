"""Running a batch's files on workers, and finding out which file is to blame when one dies."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence

from at2ff_stream.batch.outcome import Outcome
from at2ff_stream.batch.plan import Group, split
from at2ff_stream.batch.work import do
from at2ff_stream.jobs.processes import WorkerDiedError
from at2ff_stream.jobs.records import digest_of, read_record, write_record
from at2ff_stream.jobs.runner import ClusterError, Runner, Workers
from at2ff_stream.jobs.runs import Run
from at2ff_stream.outputs import remove_leftovers
from at2ff_stream.settings.fields import Settings


def outcomes_of(
    groups: Sequence[Group], settings: Settings, workers: Workers, run: Run, meanwhile: Callable[[], None]
) -> Iterator[Outcome]:
    runner = Runner(workers, functools.partial(_do_on_a_worker, settings, run))
    for group in groups:
        if group[0].fault:
            yield Outcome(group[0].name, "failed", group[0].fault)
    sound = [group for group in groups if not group[0].fault]
    # Among several workers the largest go first, so that the batch does not end on one long file.
    for group in sorted(sound, key=_size_of, reverse=True) if workers.count > 1 else sound:
        runner.add(group)

    for group, result in runner.results(meanwhile):
        if isinstance(result, ClusterError):
            yield from (Outcome(task.name, "failed", str(result)) for task in group)
        elif not isinstance(result, WorkerDiedError):
            yield from result
        elif len(group) > 1:  # halving finds the frame that is to blame
            for half in split(group, 2):
                runner.add(half)
        else:
            remove_leftovers(group[0].output)
            yield Outcome(group[0].name, "failed", f"it crashed the process that was cleaning it ({result}).")


def _do_on_a_worker(settings: Settings, run: Run, group: Group) -> list[Outcome]:
    """Cleans a group and saves its outcomes, so that a retry has them if a Dask worker dies before sending them."""
    path = run.folder / f"{digest_of([task.name for task in group])}.outcomes"
    if saved := read_record(path):
        return [Outcome.from_record(record) for record in saved["outcomes"]]
    with run.reporting(group[0].name) as progress:
        outcomes = do(group, settings, progress)
    with contextlib.suppress(OSError):  # the outputs are whole without it
        write_record(path, {"outcomes": [dataclasses.asdict(outcome) for outcome in outcomes]})
    return outcomes


def _size_of(group: Group) -> int:
    try:
        return len(group) * group[0].source.stat().st_size
    except OSError:  # its worker will tell why
        return 0
