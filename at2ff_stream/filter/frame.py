"""Cleaning whole frames: which parts of which planes are filtered apart, and which help each other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from at2ff_stream.backends import open_backend
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.errors import At2ffError
from at2ff_stream.filter.defects import read_map, shrunk
from at2ff_stream.filter.layout import Layout, role_of
from at2ff_stream.filter.plane import PlaneFilter
from at2ff_stream.filter.settings import Settings
from at2ff_stream.filter.survey import Kind

_GRAVITY: tuple[Kind, ...] = ("clean", "isolated", "outliers", "compressed", "exact")


@dataclass(frozen=True)
class _Part:
    index: int
    region: tuple[slice, slice]
    filter: PlaneFilter


class FrameFilter:
    """Cleans the frames of one stream, one at a time."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings  # may be replaced between frames, for the same backend
        self.backend = open_backend(settings.backend, settings.threads, settings.simd)
        self.noise: Kind | None = None  # the gravest kind in the last frame, if the preset looks
        self._defects = read_map(settings.defects) if settings.defects else None
        self._built_for: object = None
        self._groups: list[list[_Part]] = []  # the planes of one field, or of one colour of a mosaic

    def reset(self) -> None:
        """Forgets the previous frame."""
        self._built_for = None

    def submit(self, sources: Sequence[Plane], targets: Sequence[Plane], layout: Layout) -> Callable[[], None]:
        """Starts to clean a frame; the result waits for the end.

        Alpha, and whatever lies outside the region of interest, is not written.
        """
        needs = self.settings, layout, sources[0].dtype, [source.shape for source in sources]
        if needs != self._built_for:
            self._groups, self._built_for = self._split(sources, layout, needs[0]), needs
        parts = [part for group in self._groups for part in group]
        # All uploads are queued before any step waits for a tally.
        begun = [p.filter.lane.begin(sources[p.index][p.region], targets[p.index][p.region]) for p in parts]
        for part, planes in zip(parts, begun, strict=True):
            part.filter.start(*planes)
        waits = [wait for group in self._groups for wait in self._finish([part.filter for part in group], layout)]
        kinds = [part.filter.finding.kind for part in parts if part.filter.finding]
        self.noise = max(kinds, key=_GRAVITY.index, default=None)

        def wait() -> None:
            for one in waits:
                one()

        return wait

    def _finish(self, planes: list[PlaneFilter], layout: Layout) -> list[Callable[[], None]]:
        if layout.model == "rgb" and len(planes) == 3 and self.settings.preset in ("balanced", "best"):
            red, green, blue = planes
            green.finish(guide=red.draft() if green.wants_guide else None)
            for other in red, blue:
                other.finish(guide=green.out)
            return [plane.lane.end() for plane in planes]
        waits = []
        for plane in planes:
            plane.finish(luma=planes[0] if layout.model == "yuv" and plane is not planes[0] else None)
            waits.append(plane.lane.end())
        return waits

    def _split(self, sources: Sequence[Plane], layout: Layout, settings: Settings) -> list[list[_Part]]:
        height, width = sources[0].shape
        left, top, across, down = settings.region_in(width, height)
        if self._defects is not None and self._defects.shape != (height, width):
            size = "x".join(map(str, self._defects.shape[::-1]))
            raise At2ffError(f"the defect map {settings.defects} is {size}, but the frames are {width}x{height}.")
        # A mosaic's four sites are filtered apart, which serves every pattern alike.
        mosaic = layout.mosaic or settings.bayer
        if mosaic and len(layout.levels) > 1:
            raise At2ffError("bayer is for frames of one channel, and these have colour already.")
        rows, columns = 2 if mosaic or layout.interlaced else 1, 2 if mosaic else 1

        groups: dict[tuple[int, int], list[_Part]] = {}
        for index, source in enumerate(sources[: len(layout.levels)]):
            role = role_of(layout, index, source.dtype, settings)
            defects = None if self._defects is None else shrunk(self._defects, source.shape)
            y0, y1 = _inside(top, down, height, source.shape[0])
            x0, x1 = _inside(left, across, width, source.shape[1])
            for y in range(y0, min(y0 + rows, y1)):
                for x in range(x0, min(x0 + columns, x1)):
                    region = slice(y, y1, rows), slice(x, x1, columns)
                    lane = self.backend.lane(source[region].shape, source.dtype)
                    cleaner = PlaneFilter(lane, settings, role, None if defects is None else defects[region])
                    groups.setdefault((y % rows, x % columns), []).append(_Part(index, region, cleaner))
        return list(groups.values())


def _inside(start: int, length: int, whole: int, own: int) -> tuple[int, int]:
    """The samples of a plane, `own` long, that lie wholly inside a stretch of the frame."""
    step = -(-whole // own)
    return -(-start // step), own if start + length == whole else (start + length) // step
