"""What the filter needs of a backend."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

from numpy.typing import DTypeLike, NDArray

from at2ff_stream.backends.steps import Step, Tally

# A 2-D array of uint8, uint16 or float32 where the backend computes: NumPy's or CuPy's. The filter
# only slices it and reads its shape and type.
Plane: TypeAlias = Any
# Gives an answer on the host. A GPU is waited for only once, for all that was asked of it before the first such call.
Later: TypeAlias = Callable[[], NDArray[Any]]


class Lane(Protocol):
    """A backend's memory and queue for one plane of a stream, whose shape and type stay the same."""

    def begin(self, source: Plane, target: Plane, at_hand: Plane | None = None) -> tuple[Plane, Plane]:
        """Starts a frame. Returns the plane to read and the plane to leave the result in.

        `at_hand` is the source as another lane of this backend has just made it. That spares a GPU the way to the host
        and back.
        """

    def ahead(self, source: Plane) -> Plane:
        """Another frame's plane, from the host. If it is the next to `begin`, it is not sent again."""

    def scratch(self, name: str, dtype: DTypeLike) -> Plane:
        """A plane that keeps its content from frame to frame."""

    def buffer(self, name: str, shape: tuple[int, int], dtype: DTypeLike) -> Plane:
        """An array of any shape. It keeps its content until more rows are asked for."""

    def run(self, step: Step, *inputs: Plane, out: Plane) -> None:
        """Runs a step. `out` is none of the inputs, unless the step says that it may be."""

    def tally(self, step: Tally, plane: Plane) -> Later:
        """Counts events: rows of cells x columns of cells x counters. The plane must stay until it is called."""

    def copy(self, view: Plane, out: Plane) -> None:
        """Copies a view with any strides."""

    def upload(self, name: str, array: NDArray[Any]) -> Plane:
        """A host array as a plane, valid until the next upload of that name."""

    def peek(self, view: Plane) -> NDArray[Any]:
        """A small view with any strides, on the host and read-only. It may change when the view does."""

    def fetch(self, view: Plane) -> Later:
        """A copy of a small view as it is now."""

    def end(self) -> Callable[[], None]:
        """Ends the frame. The target holds the result once the returned function has run."""


def wait_for_all(waits: Sequence[Callable[[], None]]) -> Callable[[], None]:
    """Joins what several lanes' `end` returned, in the order in which they ended."""

    def wait() -> None:
        for one in reversed(waits):  # once the last has come, so have the others, and a GPU is waited for only once
            one()

    return wait


class Backend(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def detail(self) -> str:
        """What it runs on, for people to read."""

    @property
    def speed(self) -> float:
        """A guess at how many times faster than one core of the native backend it is."""

    def prepare(self, dtype: DTypeLike, is_extended: bool, reduces_noise: bool = False) -> None:
        """Makes ready whatever a stream of this type may come to need, so that it never stalls midway.

        Unless it `is_extended`, its repairs are no more than the paper's filter and a defect map.
        """

    def lane(self, shape: tuple[int, int], dtype: DTypeLike) -> Lane: ...
