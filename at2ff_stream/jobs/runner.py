"""Running tasks on workers, here or on a Dask cluster, and telling which task killed a worker."""

import collections
import concurrent.futures
import contextlib
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

from at2ff_stream import extras
from at2ff_stream.errors import At2ffError
from at2ff_stream.jobs.processes import ProcessPool, WorkerDiedError
from at2ff_stream.notices import log

Task = TypeVar("Task")
Result = TypeVar("Result")

_PAUSE = 0.2  # seconds between two calls of `meanwhile`


class ClusterError(At2ffError):
    """A Dask worker could not run a task at all."""


class Workers:
    """An executor, with what its failures mean."""

    blames_bystanders = False  # whether a worker's death also fails the tasks that only waited for it

    def __init__(self, executor: concurrent.futures.Executor, count: int) -> None:
        self.executor, self.count = executor, count

    def result_of(self, future: concurrent.futures.Future[Result]) -> Result:
        return future.result()


class _Cluster(Workers):
    blames_bystanders = True

    def __init__(self, client: Any, address: str, killed_worker: type[Exception]) -> None:
        super().__init__(client.get_executor(pure=False), max(len(client.nthreads()), 1))
        self._client, self._address, self._killed_worker = client, address, killed_worker

    def result_of(self, future: concurrent.futures.Future[Result]) -> Result:
        try:
            return future.result()
        except At2ffError:
            raise
        except self._killed_worker:
            raise WorkerDiedError("on the cluster") from None
        except (Exception, concurrent.futures.CancelledError) as error:
            if self._client.status != "running" or future.cancelled():
                raise At2ffError(f"lost the scheduler at {self._address}. Run the command again.") from error
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            raise ClusterError(
                f"the cluster failed ({cause}). Check that every worker has this release of at2ff-stream."
            ) from error


@contextlib.contextmanager
def open_workers(processes: int, scheduler: str | None) -> Iterator[Workers]:
    """Those of the Dask scheduler at that address, or else so many processes here. Leaving abandons their tasks."""
    if not scheduler:
        with ProcessPool(processes) as pool:
            yield Workers(pool, processes)
        return
    distributed = extras.load("cluster", "--scheduler, for Dask,")
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        advice = "Check the address, and that it runs."
        raise At2ffError(f"cannot reach a Dask scheduler at {scheduler}. {advice}") from error
    with client:
        if not client.nthreads():
            log.info("The cluster has no workers yet. Waiting for one.")
        yield _Cluster(client, scheduler, distributed.KilledWorker)


class Runner(Generic[Task, Result]):
    """Calls one function on workers, once for each task, in the order in which the tasks are added."""

    def __init__(self, workers: Workers, function: Callable[[Task], Result]) -> None:
        self._workers, self._function = workers, function
        self._under_way: dict[concurrent.futures.Future[Result], Task] = {}
        self._ended: collections.deque[concurrent.futures.Future[Result]] = collections.deque()
        self._suspects: collections.deque[Task] = collections.deque()  # blamed for a death while others ran too
        self._only_one: concurrent.futures.Future[Result] | None = None  # the task that has had the workers to itself

    def add(self, task: Task) -> None:
        """It may be called between two results."""
        future = self._workers.executor.submit(self._function, task)
        self._only_one = None if self._under_way else future
        self._under_way[future] = task
        future.add_done_callback(self._ended.append)

    def results(self, meanwhile: Callable[[], None]) -> Iterator[tuple[Task, Result | WorkerDiedError | ClusterError]]:
        """Each task as it ends. One that killed its worker, or that a cluster could not run, comes with that error.

        Any other error is raised.
        """
        while self._under_way or self._suspects:
            if not self._under_way:
                self.add(self._suspects.popleft())
            if not self._ended:
                concurrent.futures.wait([next(iter(self._under_way))], _PAUSE)
                meanwhile()
                continue
            future = self._ended.popleft()
            task = self._under_way.pop(future)
            outcome = self._outcome_of(future)
            may_be_innocent = self._workers.blames_bystanders and future is not self._only_one
            if isinstance(outcome, WorkerDiedError) and may_be_innocent:
                self._suspects.append(task)
            else:
                yield task, outcome

    def _outcome_of(self, future: concurrent.futures.Future[Result]) -> Result | WorkerDiedError | ClusterError:
        try:
            return self._workers.result_of(future)
        except (WorkerDiedError, ClusterError) as error:
            return error
