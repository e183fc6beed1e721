"""One picture of a frame as noise reduction sees it: the way from its planes to an estimator, and back."""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy.typing import DTypeLike

from at2ff_stream.backends.noise_steps import Geometry, StorePlane
from at2ff_stream.backends.protocol import Backend, Lane, Plane
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.noise.estimator import Estimator, Smoothed
from at2ff_stream.filter.noise.recipes import shipped_weights
from at2ff_stream.filter.noise.units import Units, fixed_units
from at2ff_stream.filter.pictures.proxy import subsampling
from at2ff_stream.filter.pictures.regions import Region, pictures_in
from at2ff_stream.filter.pictures.role import role_of
from at2ff_stream.settings.fields import Settings

# Each plane as a sum of an estimate's three. RGB goes by BT.601, as `LoadEstimate` does.
_AS_THEY_ARE = (1, 0, 0), (0, 1, 0), (0, 0, 1)
_TO_RGB = (1, 0, 1.402), (1, -0.344136, -0.714136), (1, 1.772, 0)


@dataclass(frozen=True)
class FrameKind:
    """All that decides how frames are taken apart. What is remembered of one kind is of no use for another."""

    layout: Layout
    dtype: DTypeLike
    shapes: tuple[tuple[int, ...], ...]
    sensor_settings: tuple[object, ...]

    @classmethod
    def of(cls, planes: Sequence[Plane], layout: Layout, settings: Settings) -> "FrameKind":
        sensor_settings = settings.roi, settings.bayer, settings.bits, settings.invalid
        return cls(layout, planes[0].dtype, tuple(plane.shape for plane in planes), sensor_settings)


class NoisyPicture:
    def __init__(
        self, backend: Backend, regions: list[Region], planes: Sequence[Plane], layout: Layout, settings: Settings
    ) -> None:
        self.regions, dtype = regions, planes[0].dtype
        self.lanes: list[Lane] = [backend.lane(region.shape, dtype) for region in regions]
        self._role = role_of(layout, regions[0].plane, dtype, settings)
        self._is_rgb = layout.model == "rgb" and len(regions) == 3
        self.estimator = Estimator(self.lanes[0], _geometry_of(regions), self._is_rgb, shipped_weights())
        self.fixed_units = fixed_units(layout, dtype, self._role.top)

    def of(self, frame: Sequence[Plane]) -> list[Plane]:
        """Its parts of a frame's planes."""
        return [region.of(frame) for region in self.regions]

    def uploaded(self, frame: Sequence[Plane]) -> list[Plane]:
        """Its parts of a frame's planes, taken from the host to the lanes."""
        return [lane.ahead(plane) for lane, plane in zip(self.lanes, self.of(frame), strict=True)]

    def store(self, smoothed: Smoothed, units: Units, amount: float, planes: Sequence[tuple[Plane, Plane]]) -> None:
        """`planes` are what each lane's `begin` gave."""
        sums, invalid = _TO_RGB if self._is_rgb else _AS_THEY_ARE, self._role.invalid
        has_coarse_change = smoothed.coarse_change is not None
        coarse_change = smoothed.coarse_change if has_coarse_change else smoothed.fine  # which is then not read
        for lane, (source, out), (of_luma, of_blue, of_red) in zip(self.lanes, planes, sums, strict=False):
            step = StorePlane(
                geometry=self.estimator.geometry,
                of_luma=of_luma,
                of_blue=of_blue,
                of_red=of_red,
                has_coarse_change=has_coarse_change,
                amount=amount,
                top=self._role.top,
                gain=units.gain,
                has_invalid=invalid is not None,
                invalid=invalid or 0,
            )
            lane.run(step, source, smoothed.fine, coarse_change, smoothed.lost_means, out=out)


def noisy_pictures(backend: Backend, planes: Sequence[Plane], layout: Layout, settings: Settings) -> list[NoisyPicture]:
    backend.prepare(planes[0].dtype, is_extended=False, reduces_noise=True)
    groups: list[list[Region]] = []
    for regions in pictures_in([plane.shape for plane in planes], layout, settings):
        # A region of interest may be too small to hold any chroma.
        groups += [regions] if len(regions) == 3 else [[region] for region in regions]
    return [NoisyPicture(backend, regions, planes, layout, settings) for regions in groups]


def _geometry_of(regions: Sequence[Region]) -> Geometry:
    (height, width), (chroma_height, chroma_width) = regions[0].shape, regions[-1].shape
    if len(regions) == 1:
        return Geometry(width, height)
    halvings = subsampling(regions[0].shape, regions[-1].shape)
    return Geometry(width, height, chroma_width, chroma_height, halvings.across, halvings.down)
