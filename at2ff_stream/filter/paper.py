"""Preset `paper`: AT-2FF as published."""

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.filter.settings import Settings


def run_paper(lane: Lane, settings: Settings, levels: tuple[float, float], source: Plane, out: Plane) -> None:
    paper = steps.Paper5 if _is_crowded(lane, steps.Extremes(*levels), source) else steps.Paper3
    lane.run(paper(*levels, settings.epsilon1, settings.epsilon2), source, out=out)


def _is_crowded(lane: Lane, step: steps.Extremes, plane: Plane) -> bool:
    """Whether 80% or more of the plane is pepper or salt. Its top quarter usually settles it."""
    height, width = plane.shape
    good = 0
    for start, end in (0, height // 4), (height // 4, height):
        if end > start:
            good += (end - start) * width - sum(lane.tally(step, plane[start:end]).ravel().tolist())
        if 5 * good > height * width:
            return False
    return True
