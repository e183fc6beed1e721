"""Having the stretches of a long job made elsewhere: in processes on this machine, or on a Dask cluster."""

import collections
import contextlib
import pickle
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from at2ff_stream import extras
from at2ff_stream.errors import At2ffError
from at2ff_stream.notices import log
from at2ff_stream.pipeline import pieces
from at2ff_stream.pipeline.pieces import Stretch, Work

_TRIES, _PAUSE = 3, 0.2  # of a stretch whose process dies; seconds between two looks


@contextlib.contextmanager
def dask_client(address: str) -> Iterator[Any]:
    distributed = extras.load("cluster", "--scheduler, for Dask,")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise At2ffError(f"cannot reach a Dask scheduler at {address}. Check the address, and that it runs.") from error
    with client:
        if not client.nthreads():
            log.info("The cluster has no workers yet. Waiting for one.")
        yield client


def on_cluster(client: Any, work: Work, stretches: Sequence[Stretch], meanwhile: Callable[[], None]) -> None:
    """Dask hands a dead worker's stretch to another, which goes on from its last piece."""
    waiting = [client.submit(pieces.make, work, one, pure=False, priority=-n) for n, one in enumerate(stretches)]
    while waiting:
        time.sleep(_PAUSE)
        meanwhile()
        for future in [one for one in waiting if one.done()]:
            waiting.remove(future)
            try:
                future.result()
            except At2ffError:
                raise
            except Exception as error:
                cause = f"{type(error).__name__}: {error}".splitlines()[0]
                raise At2ffError(f"the cluster failed ({cause}). Has every worker this at2ff-stream?") from error


def in_processes(count: int, work: Work, stretches: Sequence[Stretch], meanwhile: Callable[[], None]) -> None:
    waiting = collections.deque((one, 1) for one in stretches)
    running: dict[subprocess.Popen[bytes], tuple[Stretch, int]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < count:
                stretch, tries = waiting.popleft()
                running[_start(work, stretch)] = stretch, tries
            time.sleep(_PAUSE)
            meanwhile()
            for process in [one for one in running if one.poll() is not None]:
                (stretch, tries), code = running.pop(process), process.returncode
                with contextlib.suppress(BrokenPipeError), process:
                    if process.stdout and (answer := process.stdout.read()):
                        raise pickle.loads(answer)
                if code and tries == _TRIES:
                    cause = signal.strsignal(-code) if code < 0 else f"exit code {code}"
                    raise At2ffError(f"every process that took the frames from {stretch[0]:.2f} s died ({cause}).")
                waiting.extendleft([(stretch, tries + 1)] * bool(code))
    finally:
        for process in running:
            with contextlib.suppress(BrokenPipeError), process:
                process.kill()


def _start(work: Work, stretch: Stretch) -> "subprocess.Popen[bytes]":
    # In its own session, Ctrl-C does not reach it. -P keeps the working folder out of imports.
    command = [sys.executable, "-P", "-m", pieces.__name__]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
    assert process.stdin
    with contextlib.suppress(BrokenPipeError):
        pickle.dump((work, stretch), process.stdin)
        process.stdin.flush()
    return process
