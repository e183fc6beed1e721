"""One bad column or row."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from at2ff_stream.backends.samples import Array


@dataclass(frozen=True)
class Line:
    is_row: bool
    place: int  # of its first column, or row
    width: int  # 1 or 2
    start: int  # along it
    stop: int
    gain: float = 0  # a sample is so many times the true one, plus `offset`. With a gain of 0 it holds nothing
    offset: float = 0
    is_whole: bool = False  # it runs from edge to edge
    excess: float = 0  # over its neighbours
    ground: Array = field(default_factory=lambda: np.zeros(0), compare=False)  # beside it, in each band, over the noise


def mark_lines(lines: Sequence[Line], mask: Array) -> None:
    for line in lines:
        as_columns = mask.T if line.is_row else mask
        as_columns[line.start : line.stop, line.place : line.place + line.width] = True
