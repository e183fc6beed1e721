"""A copy of a picture without its impulses, in which the dirt and blotches under salt and pepper can be seen.

It is measured and repaired as a scan's small copy is. Its repairs are then made on top of those of the impulses.
"""

import math
from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Backend, Plane
from at2ff_stream.filter.pictures.picture import WorkPicture
from at2ff_stream.filter.pictures.plane import WorkPlane
from at2ff_stream.filter.pictures.small_copy import SmallCopy

# The share of the samples that are spikes. Fewer hide nothing, and under more a median shows nothing.
_FEWEST_SPIKES, _MOST_SPIKES = 0.0005, 0.2


def may_need_despiked_copy(picture: WorkPicture) -> bool:
    settings = picture.settings
    return picture.has_proxy and settings.seeks_film_damage and settings.temporal and not picture.role.is_measurement


class DespikedCopy(SmallCopy):
    is_despiked = True

    def __init__(self, picture: WorkPicture, backend: Backend) -> None:
        super().__init__(picture, backend, factor=1)

    @property
    def is_of_use(self) -> bool:
        spikes = self.scan.planes[self.main_plane].spike_counts.sum()
        return bool(_FEWEST_SPIKES <= spikes / math.prod(self.shape) <= _MOST_SPIKES)

    def _reduce(self, number: int, planes: Sequence[Plane]) -> None:
        super()._reduce(number, list(map(_median, self.scan.planes, planes)))

    def _to_repair(self, plane: WorkPlane) -> Plane:
        without_impulses = plane.lane.scratch("without impulses", plane.source.dtype)
        plane.lane.copy(plane.output(), without_impulses)
        return without_impulses


def _median(plane: WorkPlane, samples: Plane) -> Plane:
    """A 3x3 median of that plane's samples in some frame. Each of its two passes may go half the way."""
    everywhere = plane.lane.upload("every cell", np.full(steps.cells(plane.region.shape), 255, np.uint8))
    step = steps.Soften(most=plane.scale.threshold(plane.scale.white), bright=1, dark=1)
    for name in "half despiked", "despiked":
        out = plane.lane.scratch(name, samples.dtype)
        plane.lane.run(step, samples, everywhere, out=out)
        samples = out
    return samples
