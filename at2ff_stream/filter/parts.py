"""A frame taken apart into the pictures that are filtered on their own, and their figures."""

import collections
import dataclasses
from collections.abc import Callable, Collection, Sequence

import numpy as np

from at2ff_stream.backends.protocol import Backend, Lane, Plane, wait_for_all
from at2ff_stream.backends.samples import Array
from at2ff_stream.errors import At2ffError
from at2ff_stream.filter.check import MosaicCheck
from at2ff_stream.filter.defects import shrunk
from at2ff_stream.filter.evidence import mosaic
from at2ff_stream.filter.evidence.lines import Part
from at2ff_stream.filter.evidence.shot import Sample, Shapes
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.picture import PictureFilter
from at2ff_stream.filter.plan import Plan
from at2ff_stream.filter.plane import PlaneFilter
from at2ff_stream.filter.regions import Region, pictures_in
from at2ff_stream.filter.role import role_of
from at2ff_stream.filter.scan import Scan
from at2ff_stream.filter.specks import References, Specks
from at2ff_stream.settings.fields import Settings

Neighbours = tuple[References, References]  # for each field. A frame that is not taken apart goes by the first


class Parts:
    """Those of one frame at a time. They keep their memory for as long as the frames are alike."""

    def __init__(self, backend: Backend, defects: Array | None) -> None:
        self._backend, self._defects = backend, defects
        self._built_for: object = None
        self._lanes: dict[object, Lane] = {}
        self.pictures: list[PictureFilter] = []

    def reset(self) -> None:
        self._built_for = None

    def forget(self) -> None:
        for plane in self._planes:
            plane.forget()

    def start(self, sources: Sequence[Plane], targets: Sequence[Plane], layout: Layout, settings: Settings) -> None:
        needs = settings, layout, sources[0].dtype, [source.shape for source in sources]
        if needs != self._built_for:
            self._backend.prepare(sources[0].dtype, is_extended=settings.surveys)
            self.pictures, self._built_for = self._split(sources, layout, settings), needs
        self.layout, self._settings = layout, settings
        # All uploads are queued before any step waits for a tally.
        begun = [
            (plane, plane.lane.begin(source, target))
            for picture in self.pictures
            for plane, source, target in zip(picture.planes, picture.of(sources), picture.of(targets), strict=True)
        ]
        scales = [plane.gauge(source) for plane, (source, _) in begun]
        for (plane, (source, out)), scale in zip(begun, scales, strict=True):
            plane.start(source, out, scale())
        for picture in self.pictures:
            if picture.scan:
                picture.scan.start()

    @property
    def _planes(self) -> list[PlaneFilter]:
        return [plane for picture in self.pictures for plane in picture.planes]

    def obey(self, plan: Plan) -> None:
        """Before the pictures are finished."""
        for stage in PlaneFilter.mend, PlaneFilter.obey:
            for plane in self._planes:
                stage(plane, plan)

    def end(self) -> Callable[[], None]:
        """The targets hold the result once the returned function has run."""
        return wait_for_all([plane.lane.end() for plane in self._planes])

    def with_specks(self, neighbours: Neighbours) -> list[tuple[Specks, References]]:
        return [(one.specks, neighbours[field_of(one)]) for one in self.pictures if one.specks]

    def view(self, neighbours: Neighbours) -> None:
        """Makes this frame's proxies, for a later one to go by."""
        for specks, references in self.with_specks(neighbours):
            specks.view(references)
        for scan, references in self._scans(neighbours):
            scan.references(references)

    def _scans(self, neighbours: Neighbours) -> list[tuple[Scan, References]]:
        return [(one.scan, neighbours[field_of(one)]) for one in self.pictures if one.scan]

    def glimpse(self) -> tuple[Array | None, list[int]]:
        """Thumbnails with rows of the two fields in turn, where the networks apply; and each plane's spikes."""
        viewers = (one.scan or one.specks for one in self.pictures if not one.place.band)
        asked, counts = [one.thumbnails() for one in viewers if one], collections.Counter[int]()
        for index, spikes in [(plane.index, plane.count_spikes()) for plane in self._planes]:
            counts[index] += int(spikes().sum())
        fields = [one() for one in asked][:: 1 if field_of(self.pictures[0]) == 0 else -1]
        if len(fields) > 1:
            rows = min(map(len, fields))
            fields = [np.stack([field[:rows] for field in fields], axis=1).reshape(2 * rows, -1)]
        return fields[0] if fields else None, list(counts.values())

    def as_mosaic(self) -> Layout | None:
        """The frame's layout, if it is a mosaic that nothing declares."""
        plane = self.pictures[0].planes[0]
        may_be = plane.role.measured and plane.role.spot_size > 1 and len(self.pictures) == 1
        is_mosaic = may_be and mosaic.is_mosaic(plane.lane, plane.source)
        return dataclasses.replace(self.layout, mosaic=True) if is_mosaic else None

    def sample(self, neighbours: Neighbours, flaws: Collection[str]) -> Sample:
        planes, spikes = self._planes, collections.defaultdict(list)
        for plane in planes:
            spikes[plane.index].append(plane.spikes())
        role = planes[0].role
        has_lines = "columns" in flaws and role.invalid is None  # in a depth map, a pole is as sharp
        lines = {
            one.part: one.bad_lines(planes if one.part.across > 1 else ())
            for one in planes
            if has_lines and (self.layout.model != "yuv" or not one.index)
        }
        seen = [specks.sample(references, flaws) for specks, references in self.with_specks(neighbours)]
        small = [scan.sample(references, flaws) for scan, references in self._scans(neighbours)]
        return Sample(
            spikes,
            [votes for votes, _ in seen],
            [plane.peaks(lines.get(plane.part, ())) for plane in planes if plane.role.measured],
            self.layout.mosaic,
            lines,
            is_raw=role.measured and (self.layout.model == "grey" or self._settings.detect == "sensor"),
            shapes=[shapes for _, shapes in seen],
            scan=Sample({}, [one for one, _ in small], [], shapes=[one for _, one in small]) if small else None,
        )

    def shapes(self, neighbours: Neighbours, flaws: Collection[str], of_scans: bool) -> list[Shapes]:
        small = ((scan.specks, scan.references(references)) for scan, references in self._scans(neighbours))
        return [
            one.shapes(references, flaws) for one, references in (small if of_scans else self.with_specks(neighbours))
        ]

    def mosaic_check(self, plan: Plan, source: Plane, target: Plane) -> MosaicCheck | None:
        """For the frame that was finished last, if it is a mosaic in which defects are rare."""
        first, settings = self.pictures[0].planes[0], self._settings
        is_rare = plan.optics and not (plan.optics.has_many_defects or plan.noise or settings.spot_size)
        if not is_rare or first.part.across == 1 or first.role.invalid is not None:
            return None
        known = ((one.regions[0], one.planes[0].known()) for one in self.pictures)
        return MosaicCheck(source, target, [(region, mask) for region, mask in known if mask is not None])

    def defects(self) -> Array | None:
        found = [one.specks.defects() for one in self.pictures if one.specks]
        known = [sites for sites in found if sites is not None]
        return np.concatenate(known) if known and len(known) == len(found) else None

    def result_in(self, region: Region) -> Plane:
        """The repaired samples of the frame that was finished last, where the backend has them."""
        return next(
            plane.out
            for picture in self.pictures
            for plane, own in zip(picture.planes, picture.regions, strict=True)
            if Region(plane.index, *own) == region
        )

    def _split(self, sources: Sequence[Plane], layout: Layout, settings: Settings) -> list[PictureFilter]:
        pictures = pictures_in([source.shape for source in sources], layout, settings)
        height, width = sources[0].shape
        if self._defects is not None and self._defects.shape != (height, width):
            size = "x".join(map(str, self._defects.shape[::-1]))
            raise At2ffError(f"the defect map {settings.defects} is {size}, but the frames are {width}x{height}.")
        old_lanes, self._lanes = self._lanes, {}  # their memory serves again after a reset

        def plane_filter(region: Region) -> PlaneFilter:
            (index, rows, columns), source = region, sources[region.plane]
            key = index, rows.start, columns.start, region.shape, source.dtype
            lane = self._lanes[key] = old_lanes.get(key) or self._backend.lane(region.shape, source.dtype)
            part = Part(index, rows.start, columns.start, rows.step, columns.step)
            defects = None if self._defects is None else shrunk(self._defects, source.shape)[rows, columns]
            return PlaneFilter(lane, settings, role_of(layout, index, source.dtype, settings), part, defects)

        return [
            PictureFilter(
                [plane_filter(region) for region in regions],
                [(region.rows, region.columns) for region in regions],
                layout.model,
                settings,
                self._backend,
            )
            for regions in pictures
        ]


def field_of(picture: PictureFilter) -> int:
    return picture.place.top % picture.place.pitch
