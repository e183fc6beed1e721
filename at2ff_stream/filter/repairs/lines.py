"""Mending a sensor's bad columns and rows."""

from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends.list_steps import Bridge
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.evidence.lines import Line


class LineRepair:
    def __init__(self, lane: Lane, name: str, top: float) -> None:
        self._lane, self._name, self._top = lane, name, top
        self._lines: Sequence[Line] = ()
        self._lists: list[Plane] = []

    def __call__(self, lines: Sequence[Line], plane: Plane, noise: float) -> Plane:
        """Returns a mended copy, or with no lines the plane itself. Columns go first, as rows may cross them."""
        if lines != self._lines:
            ways = [[_entries(line) for line in lines if line.is_row == is_row] for is_row in (False, True)]
            self._lines = lines
            self._lists = [self._lane.upload(f"{self._name} {n}", np.vstack(way)) for n, way in enumerate(ways) if way]
        for n, entries in enumerate(self._lists):
            self._lane.copy(plane, out := self._lane.scratch(f"{self._name} {n}", plane.dtype))
            self._lane.run(Bridge(noise=noise, top=self._top), entries, plane, out=out)
            plane = out
        return plane


def _entries(line: Line) -> Array:
    entries = np.empty((line.stop - line.start, 6), np.float32)
    entries[:] = line.place, 0, line.width, line.is_row, line.gain, line.offset
    entries[:, 1] = range(line.start, line.stop)
    return entries


def mark(lines: Sequence[Line], mask: Array) -> None:
    for line in lines:
        (mask.T if line.is_row else mask)[line.start : line.stop, line.place : line.place + line.width] = True
