"""A pool of processes on this machine, in which a worker that dies takes only its own task with it."""

import concurrent.futures
import contextlib
import logging
import multiprocessing
import os
import queue
import re
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import loky

T = TypeVar("T")

# The first keeps the working folder out of the workers' imports, and the second a crash's traceback off the terminal.
_WORKERS_ENVIRONMENT = {"PYTHONSAFEPATH": "1", "PYTHONFAULTHANDLER": ""}
_STARTING = threading.Lock()


class WorkerDiedError(Exception):
    """The process that ran a task has ended without an answer. The message is the cause, where that is known."""


class ProcessPool(concurrent.futures.Executor):
    """Each worker is a loky pool of one process, since loky gives up all of a pool's tasks when one process dies.

    Unlike the standard library's, loky's processes do not import the caller's script again.
    """

    def __init__(self, count: int) -> None:
        self._threads = concurrent.futures.ThreadPoolExecutor(count, "at2ff-worker")
        self._workers: list[Any] = []
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._lifeline, self._held_end = multiprocessing.Pipe(duplex=False)  # it closes if this process is killed
        self._is_shut_down = False
        warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while")  # loky's, after a large file

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> concurrent.futures.Future[T]:
        return self._threads.submit(self._run, fn, *args, **kwargs)

    def _run(self, function: Callable[..., T], /, *args: Any, **kwargs: Any) -> T:
        try:
            with _STARTING, _environment(_WORKERS_ENVIRONMENT):
                if self._is_shut_down:
                    raise concurrent.futures.CancelledError
                worker = self._new_worker() if self._idle.empty() else self._idle.get()
                future: concurrent.futures.Future[T] = worker.submit(function, *args, **kwargs)
            if not isinstance(future.exception(), loky.BrokenProcessPool):
                self._idle.put(worker)
            return future.result()
        except loky.BrokenProcessPool as error:
            raise WorkerDiedError(_cause_of(error)) from None

    def _new_worker(self) -> Any:
        self._workers.append(loky.ProcessPoolExecutor(1, initializer=_set_up_worker, initargs=(self._lifeline,)))
        return self._workers[-1]

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Abandons every task, also those under way."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        with _STARTING:
            self._is_shut_down = True
        for worker in self._workers:
            worker.shutdown(kill_workers=True)
        self._threads.shutdown()
        self._lifeline.close()
        self._held_end.close()


@contextlib.contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    """Adds those that are not set. loky's helper processes take them only from here."""
    added = variables.keys() - os.environ.keys()
    os.environ.update({name: variables[name] for name in added})
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def _set_up_worker(lifeline: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the job, which then ends its workers
    logging.getLogger("at2ff_stream.notices").disabled = True  # the job says them, from the reports

    def end_with_the_job() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=end_with_the_job, daemon=True).start()


def _cause_of(error: Exception) -> str:
    """loky has the exit code only in its message, as in "{SIGSEGV(-11)}", and not on Windows."""
    found = re.search(r"\{\w+\((-?\d+)\)", str(error))
    if found is None:
        return "cause unknown"
    code = int(found[1])
    return (code < 0 and signal.strsignal(-code)) or f"exit code {code}"
