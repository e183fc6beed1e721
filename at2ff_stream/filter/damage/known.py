"""Repairing the defects that need not be found: those of a defect map, a depth map's holes, NaN and infinity.

They are repaired as a frame is loaded, so that no feature counts them.
"""

import numpy as np

from at2ff_stream.backends import steps
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.columns.repair import LineRepair, lines_in_map
from at2ff_stream.filter.damage.sensor.repair import fill_flagged
from at2ff_stream.filter.pictures.plane import WorkPlane
from at2ff_stream.settings.fields import Settings

REPORTED_AS = "defects"  # where a frame has no other damage


class KnownDefects:
    """Those of one plane."""

    def __init__(self, plane: WorkPlane, settings: Settings, mapped: Array | None, is_float: bool) -> None:
        """`mapped` is the plane's part of the defect map, if there is one."""
        self._plane = plane
        self._settings = settings
        self.mapped = mapped
        self._uploaded_map = None if mapped is None else plane.lane.upload("defects", mapped)
        self._mapped_lines = [] if mapped is None else lines_in_map(mapped)
        self._line_repair = LineRepair(plane.lane, "mapped lines", plane.role.top)
        self.may_be_present = mapped is not None or plane.role.invalid is not None or is_float

    def repair(self) -> None:
        """Replaces the plane's source."""
        if not self.may_be_present:
            return
        plane, lane, invalid = self._plane, self._plane.lane, self._plane.role.invalid
        step = steps.Known(mapped=self.mapped is not None, has_invalid=invalid is not None, invalid=invalid or 0)
        unread = lane.scratch("spot flags", np.uint8)
        flags = lane.scratch("flags", np.uint8)
        lane.run(step, plane.source, unread if self._uploaded_map is None else self._uploaded_map, out=flags)

        filled = lane.scratch("known", plane.source.dtype)
        fill_flagged(plane, self._settings, plane.source, flags, self._settings.hole_size, out=filled)
        plane.replace_source(self._line_repair(self._mapped_lines, filled, plane.scale.noise))
