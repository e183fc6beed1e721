"""Removing transient specks at light effort: what stands out of a ring of pixels and of the previous frame goes."""

from collections.abc import Collection
from typing import NamedTuple

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.filter.pictures.picture import WorkPicture


class _Params(NamedTuple):
    """See `steps.Dirt`. They were chosen on the benchmark's clips, from a coarse grid."""

    radius: int
    floor: float  # in 8-bit levels
    motion: int = 1
    is_dashed: bool = False


# The first class that is present decides.
_PARAMS = {
    "radiation": _Params(radius=4, floor=4),
    "sparkles": _Params(radius=2, floor=4, motion=2, is_dashed=True),
    "rescaled": _Params(radius=2, floor=4, motion=2, is_dashed=True),
    "dust": _Params(radius=6, floor=6, motion=8),
    "film": _Params(radius=6, floor=6, motion=8),
    "salt": _Params(radius=2, floor=6, motion=2),
}


class _Kept(NamedTuple):
    slot: int
    planes: list[Plane]


class LightRepair:
    def __init__(self, picture: WorkPicture) -> None:
        self._picture = picture
        self._kept: dict[int | None, _Kept] = {}  # by the frame's number

    def keep(self, number: int, previous: int | None) -> None:
        """Keeps the loaded frame for the next one. Its own previous frame stays too, for a repeat of this picture."""
        self._kept = {previous: self._kept[previous]} if previous in self._kept else {}
        slot = 1 - self._kept[previous].slot if self._kept else 0
        lane, copies = self._picture.lane, []
        for index, plane in enumerate(self._picture.planes):
            copies.append(lane.buffer(f"kept {slot} {index}", plane.region.shape, plane.source.dtype))
            lane.copy(plane.source, copies[-1])
        self._kept[number] = _Kept(slot, copies)

    def __call__(self, classes: Collection[str], previous: int | None) -> None:
        """`previous` is the number of the frame to compare with. Unless that was kept, nothing is done."""
        params = next((params for name, params in _PARAMS.items() if name in classes), None)
        if previous not in self._kept or params is None:
            return
        picture, lane, settings = self._picture, self._picture.lane, self._picture.settings
        for index, plane in enumerate(picture.planes):
            halvings = picture.proxy_format.subsamplings[index].across
            radius = max(2, params.radius >> halvings)
            floor = params.floor * picture.proxy_format.level / settings.sensitivity / (2 if halvings else 1)
            bright, dark = (True, True) if halvings else settings.sides  # chroma has no polarity

            before = self._kept[previous].planes[index]
            dirt = lane.buffer(f"dirt {index}", plane.region.shape, plane.source.dtype)
            find = steps.Dirt(radius=radius, floor=floor, is_dashed=params.is_dashed, motion=params.motion)
            lane.run(find, plane.source, before, out=dirt)
            remove = steps.RemoveDirt(radius=radius, bright=bright, dark=dark)
            lane.run(remove, plane.source, before, dirt, out=plane.output())
