"""One frame at a time in a backend's memory: its pictures, and for each of them the kinds of damage that apply."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from at2ff_stream.backends import on_the_host
from at2ff_stream.backends.protocol import Backend, Lane, Plane, wait_for_all
from at2ff_stream.backends.samples import Array
from at2ff_stream.errors import At2ffError
from at2ff_stream.filter.cells import subsample_mask
from at2ff_stream.filter.damage.kind import Damage, Kind, table
from at2ff_stream.filter.damage.known import KnownDefects
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.pictures.despiked_copy import DespikedCopy, may_need_despiked_copy
from at2ff_stream.filter.pictures.picture import WorkPicture
from at2ff_stream.filter.pictures.plane import WorkPlane
from at2ff_stream.filter.pictures.regions import Region, pictures_in
from at2ff_stream.filter.pictures.role import role_of
from at2ff_stream.filter.pictures.scale import sensor_scale, some_rows
from at2ff_stream.filter.pictures.small_copy import SmallCopy, needs_small_copy
from at2ff_stream.filter.timeline import FrameStats
from at2ff_stream.settings.fields import Settings


class InputFrame(NamedTuple):
    number: int  # it rises from frame to frame
    sources: Sequence[Plane]
    targets: Sequence[Plane]  # they get the repairs. A frame that is only measured may give its sources again
    layout: Layout


class Workspace:
    """The pictures, and all that their kinds of damage remember, last for as long as the frames are alike."""

    def __init__(self, backend: Backend, defect_map: Array | None) -> None:
        self._backend = backend
        self._defect_map = defect_map
        self._built_for: object = None
        self._loaded: int | None = None  # the frame's number
        self._lanes: dict[object, Lane] = {}
        self.pictures: list[WorkPicture] = []
        self.small_copies: dict[WorkPicture, SmallCopy] = {}  # for a scan of film, or else for what lies under impulses
        self.kinds: dict[WorkPicture, dict[Kind, Damage[Any, Any]]] = {}  # of both, in the order of repair
        self.seeks_under_impulses = False  # whether despiked copies are measured. It may be changed between frames
        self.known_defects: dict[WorkPlane, KnownDefects] = {}

    @property
    def planes(self) -> list[WorkPlane]:
        """Those of all the pictures, but not of their small copies."""
        return list(self.known_defects)

    def another_on_the_host(self) -> "Workspace":
        """An empty one for the same stream. It is for side work, which should not occupy a GPU."""
        return Workspace(on_the_host(self._backend), self._defect_map)

    def reset(self) -> None:
        """Forgets all earlier frames."""
        self._built_for = None

    def forget_results(self) -> None:
        """The next frames then depend on none but their references and each other."""
        for kinds in self.kinds.values():
            for damage in kinds.values():
                damage.forget()

    def load(self, frame: InputFrame, settings: Settings) -> None:
        """Takes the frame to the backend, unless it is there already, and repairs its known defects."""
        needs = settings, frame.layout, frame.sources[0].dtype, [source.shape for source in frame.sources]
        if needs != self._built_for:
            self._build(frame, settings)
            self._built_for = needs
        elif frame.number == self._loaded:
            return
        self._loaded = frame.number

        # Every upload is queued before any step is waited for.
        begun = {
            plane: plane.lane.begin(plane.region.of(frame.sources), plane.region.of(frame.targets))
            for plane in self.planes
        }
        rows_for_scales = {
            plane: plane.lane.fetch(some_rows(source))
            for plane, (source, _) in begun.items()
            if plane.role.is_measurement and (settings.preset != "paper" or self.known_defects[plane].may_be_present)
        }
        for plane, (source, output) in begun.items():
            rows = rows_for_scales.get(plane)
            plane.begin(source, output, sensor_scale(rows()) if rows else plane.scale)
            self.known_defects[plane].repair()

    def unload(self) -> Callable[[], None]:
        """Ends the frame. Its targets hold the planes' outputs once the returned function has run."""
        for plane in self.planes:
            plane.output()
        return wait_for_all([plane.lane.end() for plane in self.planes])

    def output_in(self, region: Region) -> Plane:
        """The repaired samples of the last frame, where the backend has them."""
        return next(plane.output() for plane in self.planes if plane.region == region)

    @property
    def has_proxies(self) -> bool:
        return self.pictures[0].has_proxy or bool(self.small_copies)

    def copies_of_use(self) -> list[SmallCopy]:
        """Those that are worth measuring for the loaded frame."""
        sought = (copy for copy in self.small_copies.values() if self.seeks_under_impulses or not copy.is_despiked)
        return [copy for copy in sought if copy.is_of_use]

    def frame_stats(self) -> FrameStats:
        """Those of the loaded frame. This is all the analysis that most frames of a clean stream pay for."""
        of_first_band = [picture for picture in self.pictures if picture.region.plane == 0]
        of_scans = {scan: copy for scan, copy in self.small_copies.items() if not copy.is_despiked}
        shown = [of_scans.get(picture, picture) for picture in sorted(of_first_band, key=lambda one: one.field)]
        thumbnails = [picture.thumbnail() for picture in shown if picture.has_proxy]
        totals = [(plane.region.plane, plane.ask_for_spike_total()) for plane in self.planes]

        spikes = dict[int, int]()
        for index, total in totals:
            spikes[index] = spikes.get(index, 0) + total()
        return FrameStats(_interleaved([thumbnail() for thumbnail in thumbnails]), list(spikes.values()))

    def _build(self, frame: InputFrame, settings: Settings) -> None:
        self._backend.prepare(frame.sources[0].dtype, is_extended=settings.surveys)
        regions_of_pictures = pictures_in([source.shape for source in frame.sources], frame.layout, settings)
        height, width = frame.sources[0].shape
        if self._defect_map is not None and self._defect_map.shape != (height, width):
            size = "x".join(map(str, self._defect_map.shape[::-1]))
            name = f" {settings.defect_file}" if settings.defect_file else ""
            raise At2ffError(f"the defect map{name} is {size}, but the frames are {width}x{height}.")

        old_lanes, self._lanes = self._lanes, {}
        self.pictures, self.known_defects = [], {}
        for regions in regions_of_pictures:
            planes = [self._add_plane(region, frame, settings, old_lanes) for region in regions]
            self.pictures.append(WorkPicture(planes, frame.layout.model, settings))
        for picture in self.pictures:
            if picture.region.column_step > 1:
                picture.mosaic_planes = self.planes

        self.small_copies = {}
        for picture in self.pictures:
            if needs_small_copy(picture):
                self.small_copies[picture] = SmallCopy(picture, self._backend)
            elif may_need_despiked_copy(picture):
                self.small_copies[picture] = DespikedCopy(picture, self._backend)
        self.kinds = {picture: _kinds_for(picture) for picture in (*self.pictures, *self.small_copies.values())}

    def _add_plane(
        self, region: Region, frame: InputFrame, settings: Settings, old_lanes: dict[object, Lane]
    ) -> WorkPlane:
        source = frame.sources[region.plane]
        key = region, source.dtype
        lane = self._lanes[key] = old_lanes.get(key) or self._backend.lane(region.shape, source.dtype)
        plane = WorkPlane(lane, region, role_of(frame.layout, region.plane, source.dtype, settings))
        mapped = None if self._defect_map is None else region.within(subsample_mask(self._defect_map, source.shape))
        self.known_defects[plane] = KnownDefects(plane, settings, mapped, is_float=source.dtype.kind == "f")
        return plane


def _kinds_for(picture: WorkPicture) -> dict[Kind, Damage[Any, Any]]:
    if not picture.settings.surveys:
        return {}
    is_reduced = isinstance(picture, SmallCopy) and (picture.factor > 1 or picture.is_despiked)
    kinds = {}
    for kind, row in table().items():
        is_lost = is_reduced and kind.needs_full_size and row.name != picture.settings.detect
        if kind.applies_to(picture) and not is_lost:
            kinds[kind] = kind(picture)
    return kinds


def _interleaved(fields: Sequence[Array]) -> Array | None:
    """One thumbnail with the rows of both fields in turn, from that of a frame or those of its fields.

    It has the same size either way, since a stream's frames are taken apart from when it first shows pulldown.
    """
    if len(fields) < 2:
        return fields[0][: len(fields[0]) // 4 * 4] if fields else None
    rows = min(map(len, fields))
    return np.stack([field[:rows] for field in fields], axis=1).reshape(2 * rows, -1)
