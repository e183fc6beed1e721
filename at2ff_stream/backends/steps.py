"""The steps that a backend can run, with their parameters.

Each class has a function of the same name in `backends/numpy` and a struct of the same name in
`kernels/`, whose `Params` holds these fields, in this order, as floats.
"""

from dataclasses import dataclass
from typing import ClassVar

CELL = 32  # the side of the squares that tallies count over; kCell in kernels/job.h


def cells(shape: tuple[int, ...]) -> tuple[int, int]:
    """The rows and columns of cells that cover a plane."""
    return -(-shape[0] // CELL), -(-shape[1] // CELL)


@dataclass(frozen=True)
class Step:
    """Makes one plane from up to three."""

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def params(self) -> list[float]:
        return [float(value) for value in vars(self).values()]


@dataclass(frozen=True)
class Tally(Step):
    """Counts events in each cell of a plane."""

    counters: ClassVar[int]


@dataclass(frozen=True)
class Extremes(Tally):
    """Counts the samples at or beyond pepper or salt."""

    counters = 1
    pepper: float
    salt: float


@dataclass(frozen=True)
class Paper3(Step):
    """AT-2FF as published, starting from a 3x3 window."""

    half: ClassVar[int] = 1
    pepper: float
    salt: float
    epsilon1: float
    epsilon2: float


@dataclass(frozen=True)
class Paper5(Paper3):
    """AT-2FF as published, starting from a 5x5 window."""

    half = 2
