"""Standard input and output, and named pipes, used without Python's buffers."""

import contextlib
import functools
import io
import os
import sys
from pathlib import Path

from at2ff_stream.errors import At2ffError, SettingsError

STANDARD = "-"


@functools.cache
def _own_stdin() -> int:
    """The descriptor to read standard input from.

    On Windows, a library that is being loaded asks about descriptor 0, and hangs while another thread waits to read it.
    So there the pipe moves to another descriptor, and 0 becomes the null device.
    """
    if sys.platform != "win32" or os.isatty(0):
        return 0
    moved = os.dup(0)
    with io.FileIO(os.devnull) as null:
        os.dup2(null.fileno(), 0)
    return moved


class Inlet:
    """Hands over whatever has arrived, so that no frame waits for the next, and counts it."""

    def __init__(self, name: str | Path) -> None:
        self.name = "stdin" if name == STANDARD else str(name)
        try:
            self._file = io.FileIO(_own_stdin(), closefd=False) if name == STANDARD else io.FileIO(name)
        except OSError as error:
            raise At2ffError(f"cannot read {self.name}: {error.strerror}.") from error
        if name == STANDARD and self._file.isatty():
            raise SettingsError("stdin is a terminal. Pipe a stream into the command, or name a file.")
        widen(self._file)
        self.count = 0

    def read(self, size: int) -> bytes:
        data = self._file.read(size) or b""
        self.count += len(data)
        return data

    def fill(self, buffer: memoryview) -> int:
        """Returns how much was filled, which is less than all only at the end."""
        filled = 0
        try:
            while filled < len(buffer) and (arrived := self._file.readinto(buffer[filled:])):
                filled += arrived
        except OSError as error:
            raise At2ffError(f"cannot read {self.name}: {error.strerror}.") from error
        return filled

    def close(self) -> None:
        self._file.close()


def widen(pipe: io.FileIO) -> None:
    """A pipe that holds a whole frame wakes its reader once for each, rather than ten times."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)


def short_frame(name: str, got: int, wanted: int) -> str:
    return f"The last frame of {name} has {got:,} of its {wanted:,} bytes, and is left out."
