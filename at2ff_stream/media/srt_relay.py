"""SRT through the `ffmpeg` program, because PyAV's wheels are built without it."""

import contextlib
import math
import os
import shutil
import subprocess
import threading

from at2ff_stream.ctrl_c import APART_FROM_CTRL_C
from at2ff_stream.errors import At2ffError
from at2ff_stream.media.address import Address

_COPY = (
    ["-probesize", "500000", "-analyzeduration", "300000", "-i"],
    ["-c", "copy", "-flush_packets", "1", "-f", "mpegts"],
)


def _find_ffmpeg() -> str:
    if (program := shutil.which("ffmpeg")) is None:
        raise At2ffError("SRT needs the ffmpeg program, as PyAV is built without it. Install FFmpeg.")
    return program


class SrtRelay:
    """Passes MPEG-TS between an SRT peer and `url`, a pipe that PyAV can open."""

    def __init__(self, address: Address, timeout: float, publishing: bool) -> None:
        peer = ["-rw_timeout", str(int(timeout * 1e6)), "-connect_timeout", str(int(timeout * 500))]
        reading, writing = _COPY
        if publishing:  # it reports progress once when the peer has answered, and then rarely
            peer += ["-linger", str(math.ceil(timeout))]
            route = ["-progress", "-", "-stats_period", "100000", *reading, "-", *writing, *peer, address.full]
        else:
            route = [*peer, *reading, address.full, *writing, "-"]
        self._process = subprocess.Popen(
            [_find_ffmpeg(), "-v", "quiet", *route],
            stdin=subprocess.PIPE if publishing else subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # it would print the passphrase
            **APART_FROM_CTRL_C,
        )
        pipe = self._process.stdin or self._process.stdout
        assert pipe is not None
        self.url = f"pipe:{pipe.fileno()}"
        self.is_answered = False  # whether a publishing relay has reached its peer
        self._listener = threading.Thread(target=self._listen, name="at2ff-srt", daemon=True) if publishing else None
        if self._listener:
            self._listener.start()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        self.is_answered = bool(os.read(self._process.stdout.fileno(), 1))

    def stop(self) -> None:
        """Ends the program, so that nothing stays blocked on the pipe."""
        self._process.kill()
        self._process.wait()
        if self._listener:
            self._listener.join()

    def drain(self, timeout: float) -> None:
        """Lets a publishing relay send what it holds."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.communicate(timeout=timeout)

    def close(self) -> None:
        self.stop()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            pipe.close()
