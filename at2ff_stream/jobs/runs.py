"""One run of a job has a folder of its own, in which its tasks tell their progress and keep unfinished files.

The folder goes when the run ends. A task that outlives its run, as Dask's do, finds it gone and stops.
"""

import contextlib
import dataclasses
import json
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from at2ff_stream.errors import At2ffError
from at2ff_stream.jobs.locks import LockedError, locked
from at2ff_stream.jobs.records import read_record
from at2ff_stream.outputs import cannot_write
from at2ff_stream.report import Report

_BETWEEN_REPORTS = 0.5  # seconds


class RunEndedError(At2ffError):
    """Nobody is waiting for this task any more."""


@dataclass(frozen=True)
class Run:
    folder: Path

    def require_alive(self) -> None:
        if not self.folder.is_dir():
            raise RunEndedError(f"the run has ended, or this worker cannot see the folder {self.folder.parent}.")

    @contextlib.contextmanager
    def reporting(self, task: str) -> Iterator[Callable[[Report], None]]:
        """For a worker. It yields the function that takes the task's report so far, and raises if the run has ended."""
        path, due = self.folder / f"{secrets.token_hex(4)}.progress", 0.0

        def tell(report: Report) -> None:
            nonlocal due
            if time.monotonic() >= due:
                due = time.monotonic() + _BETWEEN_REPORTS
                self.require_alive()
                with contextlib.suppress(OSError):  # the work itself will tell of a full disk
                    path.write_text(json.dumps({"task": task, "report": dataclasses.asdict(report)}))

        self.require_alive()
        try:
            yield tell
        finally:
            with contextlib.suppress(OSError):
                path.unlink()

    def progress(self) -> dict[str, Report]:
        """The newest report of each task that is under way. One that is just being written is missed."""
        reports = {}
        with contextlib.suppress(OSError):
            for path in sorted(self.folder.glob("*.progress"), key=lambda path: path.stat().st_mtime):
                if record := read_record(path):
                    reports[record["task"]] = Report(**record["report"])
        return reports


@contextlib.contextmanager
def new_run(parent: Path) -> Iterator[Run]:
    """Makes its folder in `parent`, and removes those of runs that were killed."""
    for other in parent.glob("run-????????"):
        with contextlib.suppress(LockedError), locked(other.with_suffix(".lock"), other):
            _remove(other)
    folder = parent / f"run-{secrets.token_hex(4)}"
    with locked(folder.with_suffix(".lock"), parent):
        try:
            folder.mkdir()
        except OSError as error:
            raise cannot_write(parent, error) from error
        try:
            yield Run(folder)
        finally:
            _remove(folder)


def _remove(folder: Path) -> None:
    """It is renamed first, so that no task can add a file meanwhile."""
    with contextlib.suppress(OSError):
        folder = folder.rename(folder.with_suffix(".ended"))
    shutil.rmtree(folder, ignore_errors=True)
