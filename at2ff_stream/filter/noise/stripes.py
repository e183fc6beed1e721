"""Removing stripes: an offset for each column and each row of a sensor, both fixed ones and new ones in each frame."""

import collections
from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends.list_steps import BAND, Destripe
from at2ff_stream.backends.protocol import Backend, Lane, Plane, wait_for_all
from at2ff_stream.backends.samples import Array, bias
from at2ff_stream.filter.damage.profiles import profiles
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.noise.picture import FrameKind
from at2ff_stream.filter.noise.recipes import STRIPE_MEMORY
from at2ff_stream.filter.noise.stripe_offsets import FEWEST_BANDS, FEWEST_COLUMNS, column_offsets, stripe_deviation
from at2ff_stream.filter.pictures.regions import Region, pictures_in
from at2ff_stream.filter.pictures.role import role_of
from at2ff_stream.settings.fields import Settings

_MOST_BANDS = 32


def band_steps(lane: Lane, plane: Plane, of_rows: bool) -> Array | None:
    """A row for each band, with the step from each column's mean to the next one's. None if the plane is too small."""
    length, lines = plane.shape[::-1] if of_rows else plane.shape
    if length < FEWEST_BANDS * BAND or lines < FEWEST_COLUMNS:
        return None
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(profiles(lane, plane, of_rows))
    steps[~(abs(steps) < 1e30)] = 0  # where a sample is not finite
    joined = -(-len(steps) // _MOST_BANDS)
    return np.asarray(steps[: len(steps) // joined * joined].reshape(-1, joined, lines - 1).mean(axis=1))


def _resolution(steps: Array, is_float: bool) -> float:
    return max(float(abs(steps).mean()), 1e-30) if is_float else 1


class LineOffsets:
    """Those of one plane's columns, or of its rows. The fixed ones come from the mean of the recent frames."""

    def __init__(self, is_float: bool) -> None:
        self._is_float = is_float
        self._recent: collections.deque[Array] = collections.deque(maxlen=STRIPE_MEMORY)

    def add(self, steps: Array) -> None:
        self._recent.append(steps)

    def _parts(self) -> list[Array]:
        """The steps that the recent frames have in common, and those that are new in the last."""
        total = np.zeros_like(self._recent[0])
        for steps in self._recent:  # summed afresh, so that the result does not depend on where a run began
            total += steps
        fixed = total / len(self._recent)
        return [fixed, self._recent[-1] - fixed][: len(self._recent)]

    def offsets(self) -> Array:
        """For the frame that was added last."""
        resolution = _resolution(self._recent[-1], self._is_float)
        return np.asarray(sum(column_offsets(part, resolution) for part in self._parts()), np.float32)

    def deviation(self) -> float:
        """The standard deviation of those offsets."""
        resolution = _resolution(self._recent[-1], self._is_float)
        return float(np.linalg.norm([stripe_deviation(part, resolution) for part in self._parts()]))


class _PlaneDestriper:
    def __init__(self, backend: Backend, region: Region, kind: FrameKind, settings: Settings) -> None:
        dtype = np.dtype(kind.dtype)
        self.region, self.lane = region, backend.lane(region.shape, dtype)
        role = role_of(kind.layout, region.plane, dtype, settings)
        black, white = (level + bias(dtype) for level in kind.layout.levels[region.plane])
        self._levels = {"black": black if role.invalid is None else role.invalid, "white": min(white, role.top)}
        self._top = role.top
        self._columns, self._rows = (LineOffsets(dtype.kind == "f") for _ in range(2))

    def __call__(self, source: Plane, out: Plane) -> None:
        height, width = self.region.shape
        of_columns = self._offsets(self._columns, band_steps(self.lane, source, of_rows=False), width)
        of_rows = self._offsets(self._rows, band_steps(self.lane, source, of_rows=True), height)
        # The dither moves with the offsets, and so from frame to frame, but by nothing else than the frames' content.
        phase = int(np.bitwise_xor.reduce(np.r_[of_columns, of_rows].view(np.uint32))) % 65536
        lines = self.lane.upload("of columns", of_columns[None]), self.lane.upload("of rows", of_rows[None])
        self.lane.run(Destripe(**self._levels, top=self._top, phase=phase), source, *lines, out=out)

    @staticmethod
    def _offsets(lines: LineOffsets, steps: Array | None, count: int) -> Array:
        if steps is None:
            return np.zeros(count, np.float32)
        lines.add(steps)
        return lines.offsets()


class Destriper:
    """Takes the frames of one stream in order."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._kind: FrameKind | None = None
        self._planes: list[_PlaneDestriper] = []

    def __call__(self, sources: Sequence[Plane], targets: Sequence[Plane], layout: Layout, settings: Settings) -> None:
        kind = FrameKind.of(sources, layout, settings)
        if kind != self._kind or not settings.temporal:
            self._backend.prepare(sources[0].dtype, is_extended=True)
            regions = (region for picture in pictures_in(kind.shapes, layout, settings) for region in picture)
            self._kind, self._planes = kind, [_PlaneDestriper(self._backend, one, kind, settings) for one in regions]
        for plane in self._planes:
            plane(*plane.lane.begin(plane.region.of(sources), plane.region.of(targets)))
        wait_for_all([plane.lane.end() for plane in self._planes])()
