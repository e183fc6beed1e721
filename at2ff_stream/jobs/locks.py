"""Locks that keep two runs from working on one output. The system frees the lock of a process that dies."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from at2ff_stream.errors import At2ffError
from at2ff_stream.outputs import cannot_write


class LockedError(At2ffError):
    """Another run holds the lock."""


@contextlib.contextmanager
def locked(lock_file: Path, output: object, patience: float = 0) -> Iterator[None]:
    """Waits up to `patience` seconds for the lock. `output` is what it guards, for the error's words."""
    lock = filelock.FileLock(lock_file, thread_local=False)
    try:
        lock.acquire(timeout=patience)
    except filelock.Timeout:
        raise LockedError(f"another run is writing {output}. Wait for it to end, or stop it.") from None
    except OSError as error:
        raise cannot_write(output, error) from error
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows refuses, and there the release removes the file
            lock_file.unlink()
        lock.release()
