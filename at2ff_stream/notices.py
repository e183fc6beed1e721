"""What the user should hear of while work goes on."""

import logging

log = logging.getLogger("at2ff_stream.notices")
_MOST_KEPT = 100  # a camera can complain for days


class Notices:
    """Says each thing once, through logging, and keeps it for the report."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def note(self, message: str) -> None:
        """Something was done in another way than the user might assume."""
        self._say(self.notes, logging.INFO, message)

    def warn(self, message: str, repeat: bool = False) -> None:
        """Something is missing from the result. With `repeat`, it is news each time."""
        self._say(self.warnings, logging.WARNING, message, repeat)

    @staticmethod
    def _say(kept: list[str], level: int, message: str, repeat: bool = False) -> None:
        if repeat or message not in kept:
            log.log(level, "%s", message)
        if message not in kept and len(kept) < _MOST_KEPT:
            kept.append(message)


class SilentNotices(Notices):
    """For pictures of our own making, where the way they are stored is no news."""

    def note(self, message: str) -> None:
        pass


class KeptNotices(Notices):
    """For a part of a job. Whoever gathers the parts says them."""

    @staticmethod
    def _say(kept: list[str], level: int, message: str, repeat: bool = False) -> None:
        if message not in kept and len(kept) < _MOST_KEPT:
            kept.append(message)


class Unheard(Notices):
    """For a second reading of a source, of which the first tells all."""

    @staticmethod
    def _say(kept: list[str], level: int, message: str, repeat: bool = False) -> None:
        pass
