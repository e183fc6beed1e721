"""One plane of a picture in a backend's memory, from its source to its repaired output."""

import functools
import math
from collections.abc import Callable

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Lane, Later, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL
from at2ff_stream.filter.pictures.regions import Region
from at2ff_stream.filter.pictures.role import Role
from at2ff_stream.filter.pictures.scale import Scale, picture_scale

_LARGE = 1 << 18  # samples
_ROWS_FOR_EACH_COUNTED = 3  # of cells, in a large plane whose spikes are only compared with the last frame's


class WorkPlane:
    """It lasts from frame to frame. `begin` gives it the next frame's samples."""

    def __init__(self, lane: Lane, region: Region, role: Role) -> None:
        self.lane = lane
        self.region = region
        self.role = role
        self.scale = picture_scale(role.top)
        self.source: Plane = None  # what is measured and repaired
        self.is_source_replaced = False
        self.has_output = False
        self._output: Plane = None
        self._spike_tally: Later | None = None
        self._are_spikes_needed = self._were_spikes_needed = False  # those of every cell: in this frame, in the last

    def begin(self, source: Plane, output: Plane, scale: Scale) -> None:
        self.source, self._output, self.scale = source, output, scale
        self.is_source_replaced = self.has_output = False
        self._spike_tally = None
        self._were_spikes_needed, self._are_spikes_needed = self._are_spikes_needed, False

    def replace_source(self, repaired: Plane) -> None:
        """Takes a repair that all later steps are to start from, such as that of a bad column."""
        self.source = repaired
        self.is_source_replaced = True

    def blank_output(self) -> Plane:
        """The output, for a repair that writes every sample of it."""
        self.has_output = True
        return self._output

    def output(self) -> Plane:
        """The output as it stands, for a repair that changes parts of it. It begins as a copy of the source."""
        if not self.has_output:
            self.lane.copy(self.source, self.blank_output())
        return self._output

    def ask_for_spikes(self) -> Later:
        """Starts to count the spikes. A GPU is waited for only once if all planes ask before any is read."""
        if self._spike_tally is None:
            step = steps.SpikeCount(floor=self.scale.spike_floor)
            self._spike_tally = functools.cache(self.lane.tally(step, self.source))
        return self._spike_tally

    def ask_for_spike_total(self) -> Callable[[], int]:
        """Starts to count the spikes in a part of the plane that is always the same, and stands for all of it."""
        every = (
            _ROWS_FOR_EACH_COUNTED if math.prod(self.region.shape) >= _LARGE and self.region.shape[0] > 4 * CELL else 1
        )
        if every == 1 or self._were_spikes_needed:
            tally = self.ask_for_spikes()
        else:
            tally = self.lane.tally(steps.SpikeCount(floor=self.scale.spike_floor, every=every), self.source)
        return lambda: int(tally()[every // 2 :: every].sum())

    @property
    def spike_counts(self) -> Array:
        """For each cell, how many samples stand far outside all eight of their neighbours."""
        self._are_spikes_needed = True
        return self.ask_for_spikes()()[..., 0]
