"""Which frames of a stack follow from each other. Only time makes one the predecessor of another."""

import collections
from collections.abc import Hashable, Iterable, Sequence


def film_of(axes: str, place: Sequence[int]) -> tuple[int, ...]:
    """What the frames of one film share: their place along every axis but T."""
    return tuple(n for name, n in zip(axes, place, strict=True) if name != "T")


class Films:
    """Gives each frame of a file, in the file's order, its picture's `channel` and `connection`."""

    def __init__(self, films: Iterable[Hashable]) -> None:
        """Takes the film of every frame."""
        runs, last = collections.Counter[Hashable](), object()
        for film in films:
            runs[film] += film != last
            last = film
        self.is_single = len(runs) <= 1
        # Those that take turns each get a channel. The others follow each other in the first.
        self._channels = {film: n for n, film in enumerate((film for film in runs if runs[film] > 1), 1)}
        self._connections = {film: n for n, film in enumerate(runs)}

    def __call__(self, film: Hashable) -> tuple[int, int]:
        return self._channels.get(film, 0), self._connections[film]
