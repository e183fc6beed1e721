"""Repairing bad columns and rows: their gain and offset are undone, or else they are interpolated."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from at2ff_stream.backends.list_steps import BAND, Bridge
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.columns.line import Line


class LineRepair:
    """For one plane. The lines are sent to the backend only when they change."""

    def __init__(self, lane: Lane, name: str, top: float) -> None:
        self._lane = lane
        self._name = name
        self._top = top
        self._lines: Sequence[Line] = ()
        self._passes: list[Plane] = []

    def __call__(self, lines: Sequence[Line], plane: Plane, noise: float) -> Plane:
        """Returns a repaired copy, or with no lines the plane itself."""
        if lines != self._lines:
            self._upload(lines)
        for number, entries in enumerate(self._passes):
            repaired = self._lane.scratch(f"{self._name} {number}", plane.dtype)
            self._lane.copy(plane, repaired)
            self._lane.run(Bridge(noise=noise, top=self._top), entries, plane, out=repaired)
            plane = repaired
        return plane

    def _upload(self, lines: Sequence[Line]) -> None:
        """Columns have the first pass, and rows the second, as they may cross."""
        self._lines, self._passes = lines, []
        for is_row in False, True:
            entries = [_entries(line) for line in lines if line.is_row == is_row]
            if entries:
                self._passes.append(self._lane.upload(f"{self._name} {int(is_row)}", np.vstack(entries)))


def _entries(line: Line) -> Array:
    """A row of `Bridge`'s list for each sample along the line."""
    entries = np.empty((line.stop - line.start, 6), np.float32)
    entries[:] = line.place, 0, line.width, line.is_row, line.gain, line.offset
    entries[:, 1] = range(line.start, line.stop)
    return entries


def lines_in_map(defects: Array) -> list[Line]:
    """The long runs of a defect map that are one or two samples wide."""
    lines = []
    for is_row in False, True:
        marks = np.pad((defects.T if is_row else defects) > 0, 1)
        for width in 1, 2:
            windows = sliding_window_view(marks, width + 2, axis=1)
            is_line = windows[..., 1] & windows[..., -2] & ~windows[..., 0] & ~windows[..., -1]
            places, ends = np.nonzero(np.diff(is_line, axis=0).T)
            runs = zip(places[::2].tolist(), ends[::2].tolist(), ends[1::2].tolist(), strict=True)
            lines += [Line(is_row, place, width, start, stop) for place, start, stop in runs if stop - start >= BAND]
    return lines
