"""Preset `paper`: AT-2FF as published. It measures nothing, and follows no plan."""

from at2ff_stream.backends import steps
from at2ff_stream.filter.pictures.plane import WorkPlane
from at2ff_stream.settings.fields import Settings


def filter_as_published(plane: WorkPlane, settings: Settings) -> None:
    pepper, salt = plane.role.levels[0]
    step_class = steps.Paper5 if _is_crowded(plane) else steps.Paper3
    step = step_class(pepper=pepper, salt=salt, epsilon1=settings.epsilon1, epsilon2=settings.epsilon2)
    plane.lane.run(step, plane.source, out=plane.blank_output())


def _is_crowded(plane: WorkPlane) -> bool:
    """Whether 80% or more of the plane is pepper or salt. A little over a fifth of it usually settles that."""
    pepper, salt = plane.role.levels[0]
    count_extremes = steps.Extremes(pepper=pepper, salt=salt)
    height, width = plane.region.shape
    first_rows = height * 7 // 32
    good = 0
    for start, end in (0, first_rows), (first_rows, height):
        if end > start:
            extremes = plane.lane.tally(count_extremes, plane.source[start:end])()
            good += (end - start) * width - int(extremes.sum())
        if 5 * good > height * width:
            return False
    return True
