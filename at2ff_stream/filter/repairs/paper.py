"""Preset `paper`: AT-2FF as published."""

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.filter.repairs.base import Repair, Task


class PaperRepair(Repair):
    def __call__(self, task: Task, out: Plane) -> None:
        (pepper, salt), settings = self._role.levels[0], self._settings
        paper = (
            steps.Paper5 if self._is_crowded(steps.Extremes(pepper=pepper, salt=salt), task.source) else steps.Paper3
        )
        step = paper(pepper=pepper, salt=salt, epsilon1=settings.epsilon1, epsilon2=settings.epsilon2)
        self._lane.run(step, task.source, out=out)

    def _is_crowded(self, step: steps.Extremes, plane: Plane) -> bool:
        """Whether 80% or more of the plane is pepper or salt. A little over a fifth of it usually settles it."""
        height, width = plane.shape
        good = 0
        for start, end in (0, height * 7 // 32), (height * 7 // 32, height):
            if end > start:
                good += (end - start) * width - int(self._lane.tally(step, plane[start:end])().sum())
            if 5 * good > height * width:
                return False
        return True
