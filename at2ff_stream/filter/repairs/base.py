"""What every repair of a plane is given."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.filter.plan import Optics
from at2ff_stream.filter.repairs.candidates import Candidates
from at2ff_stream.filter.role import Role
from at2ff_stream.filter.scale import Scale
from at2ff_stream.settings.fields import Settings


@dataclass(frozen=True)
class Energy:
    """What de-ringing luma tells its chroma: where impulses were removed."""

    candidates: Candidates
    plane: Plane


@dataclass(frozen=True, eq=False)
class Task:
    """One plane of one frame."""

    source: Plane
    candidates: Candidates
    scale: Scale
    previous: Plane | None = None  # the last frame's result, if that was noisy too
    earlier: Plane | None = None  # and its source, unless the noise was exact
    guide: Plane | None = None  # another colour of this frame, already cleaned
    luma: Energy | None = None
    optics: Optics = Optics()  # noqa: RUF009 (it is frozen)
    is_light: bool = False  # whether to make do with the least work


class Repair(ABC):
    """Belongs to one plane of a stream."""

    smooths = False  # whether it changes samples that it has not flagged

    def __init__(self, lane: Lane, settings: Settings, role: Role) -> None:
        self._lane, self._settings, self._role = lane, settings, role

    @abstractmethod
    def __call__(self, task: Task, out: Plane) -> Energy | None: ...


class Copy(Repair):
    def __call__(self, task: Task, out: Plane) -> None:
        self._lane.copy(task.source, out)
