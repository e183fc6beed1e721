"""What the user should hear of while work goes on."""

import logging

log = logging.getLogger("at2ff_stream.notices")


class Notices:
    """Says each thing once, through logging, and keeps it for the report."""

    _is_aloud = True
    _most_kept = 100  # a camera can complain for days

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def note(self, message: str) -> None:
        """Something was done in another way than the user might assume."""
        self._say(self.notes, logging.INFO, message)

    def warn(self, message: str, repeat: bool = False) -> None:
        """Something is missing from the result. With `repeat`, it is news each time."""
        self._say(self.warnings, logging.WARNING, message, repeat)

    def _say(self, kept: list[str], level: int, message: str, repeat: bool = False) -> None:
        if self._is_aloud and (repeat or message not in kept):
            log.log(level, "%s", message)
        if message not in kept and len(kept) < self._most_kept:
            kept.append(message)


class SilentNotices(Notices):
    """For pictures of our own making, where the way they are stored is no news."""

    def note(self, message: str) -> None:
        pass


class KeptNotices(Notices):
    """For a part of a job. Whoever gathers the parts says them."""

    _is_aloud = False


class Unheard(KeptNotices):
    """For a second reading of a source, of which the first tells all."""

    _most_kept = 0
