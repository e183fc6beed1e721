"""A process that cleans a batch's files one after another, so that a file that crashes it fails alone."""

import contextlib
import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

from at2ff_stream.batch.outcome import Outcome
from at2ff_stream.batch.plan import Group, split
from at2ff_stream.batch.work import do
from at2ff_stream.outputs import remove_leftovers
from at2ff_stream.report import Report
from at2ff_stream.settings.fields import Settings


class Worker:
    """Starts its process when there is work, and again after a crash."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock, self._is_closed, self._is_busy = threading.Lock(), False, False

    def do(self, group: Group, settings: Settings, progress: Callable[[Report], None]) -> list[Outcome]:
        with self._lock:
            if group[0].fault or self._is_closed:
                return [Outcome(task.name, "failed", task.fault or "interrupted") for task in group]
            # In its own session, Ctrl-C reaches it only through `close`. -P keeps the working folder out of imports.
            command = [sys.executable, "-P", "-m", __name__]
            self._process = process = self._process or subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
            )
            self._is_busy = True
        assert process.stdin and process.stdout
        try:
            pickle.dump((group, settings), process.stdin)
            process.stdin.flush()
            while isinstance(message := pickle.load(process.stdout), Report):
                progress(message)
        except (EOFError, OSError, pickle.UnpicklingError):
            code = self._end()
            if len(group) > 1 and not self._is_closed:  # halving finds the frame that is to blame
                return [outcome for half in split(group, 2) for outcome in self.do(half, settings, progress)]
            remove_leftovers(group[0].output)
            cause = signal.strsignal(-code) if code < 0 else f"exit code {code}"
            return [
                Outcome(task.name, "failed", f"it crashed the process that was cleaning it ({cause}).")
                for task in group
            ]
        finally:
            self._is_busy = False
        assert isinstance(message, list)
        return message

    def _end(self) -> int:
        with self._lock:
            process, self._process = self._process, None
        if process is None:
            return 0
        with contextlib.suppress(OSError), process:  # closing its input ends it
            pass
        return process.wait()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            if self._process and self._is_busy:
                self._process.kill()
                return
        self._end()


def _serve() -> None:
    answers, tasks = os.fdopen(os.dup(1), "wb"), queue.SimpleQueue[tuple[Group, Settings]]()
    os.dup2(2, 1)  # whatever a library prints must not pass for an answer
    logging.getLogger("at2ff_stream.notices").disabled = True  # the batch says them, with the file's name

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # the batch has ended, or was killed

    def answer(message: Any) -> None:
        pickle.dump(message, answers)
        answers.flush()

    threading.Thread(target=listen, daemon=True).start()
    while True:
        answer(do(*tasks.get(), progress=answer))


if __name__ == "__main__":
    _serve()
