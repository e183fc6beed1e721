"""Running a batch's tasks: on this machine, or on a Dask cluster."""

import collections
import concurrent.futures
import functools
import queue
from collections.abc import Callable, Generator, Sequence

from at2ff_stream import extras
from at2ff_stream.batch.outcome import Outcome
from at2ff_stream.batch.plan import Group, split
from at2ff_stream.batch.work import do
from at2ff_stream.batch.worker import Worker
from at2ff_stream.errors import At2ffError
from at2ff_stream.pipeline.spreading import dask_client
from at2ff_stream.report import Report
from at2ff_stream.settings.fields import Settings


def run_here(
    groups: Sequence[Group], settings: Settings, jobs: int, progress: Callable[[Group, Report], None]
) -> Generator[Outcome, None, None]:
    """Closing the generator abandons the files under way."""
    workers = [Worker() for _ in range(jobs)]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(group: Group) -> list[Outcome]:
        worker = idle.get()
        try:
            return worker.do(group, settings, functools.partial(progress, group))
        finally:
            idle.put(worker)

    pool = concurrent.futures.ThreadPoolExecutor(jobs, "at2ff-batch")
    try:
        for future in concurrent.futures.as_completed([pool.submit(run, group) for group in groups]):
            yield from future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.close()
        pool.shutdown()


def run_on_cluster(groups: Sequence[Group], settings: Settings, address: str) -> Generator[Outcome, None, None]:
    """Dask hands a dead worker's file to another, and gives up on a file that kills several."""
    distributed = extras.load("cluster", "--scheduler, for Dask,")
    with dask_client(address) as client:
        # The largest first, so that the job does not end on one long file.
        ordered = sorted(
            groups, key=lambda group: 0 if group[0].fault else -len(group) * group[0].source.stat().st_size
        )
        # The scheduler blames a dead worker on every file that waited for it. So those are tried again, one at a time.
        rounds = collections.deque([ordered])
        while rounds:
            round_ = rounds.popleft()
            futures = {client.submit(do, one, settings, pure=False, priority=-n): one for n, one in enumerate(round_)}
            for future in distributed.as_completed(futures, loop=client.loop):
                group = futures[future]
                try:
                    yield from future.result()
                except distributed.KilledWorker:
                    if len(round_) > 1:
                        rounds.append([group])
                    elif len(group) > 1:
                        rounds.append(split(group, 2))
                    else:
                        yield Outcome(group[0].name, "failed", "every worker that took this file died.")
                except Exception as error:
                    if client.status != "running":
                        raise At2ffError(
                            f"lost the scheduler at {address}. Run the batch again to do the rest."
                        ) from error
                    cause = f"{type(error).__name__}: {error}".splitlines()[0] + ". Has every worker this at2ff-stream?"
                    yield from (Outcome(task.name, "failed", cause) for task in group)
