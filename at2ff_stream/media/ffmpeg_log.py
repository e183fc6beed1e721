"""Hearing FFmpeg's own log for a moment. It tells some things that PyAV does not, and is otherwise kept silent."""

import contextlib
import threading
from collections.abc import Iterator

import av.logging

_ONE_AT_A_TIME = threading.RLock()  # the level is the whole process's


@contextlib.contextmanager
def turned_on() -> Iterator[None]:
    with _ONE_AT_A_TIME:
        level = av.logging.get_level()
        av.logging.set_level(av.logging.INFO)
        av.logging.set_skip_repeated(False)
        try:
            yield
        finally:
            av.logging.set_level(level)


@contextlib.contextmanager
def captured() -> Iterator[list[tuple[int, str, str]]]:
    """Yields the list of what this thread logs meanwhile: each message's level, its sender and its text."""
    with turned_on(), av.logging.Capture() as messages:
        yield messages
