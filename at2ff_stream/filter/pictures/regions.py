"""Taking a frame apart into the pictures that are filtered on their own: fields, bands, and a mosaic's four colours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from at2ff_stream.backends.protocol import Plane
from at2ff_stream.errors import At2ffError
from at2ff_stream.filter.layout import Layout
from at2ff_stream.settings.fields import Settings


class Region(NamedTuple):
    """The samples of one of a frame's planes that belong to a picture."""

    plane: int
    top: int
    left: int
    shape: tuple[int, int]
    row_step: int = 1  # 2 for a field, and in a mosaic
    column_step: int = 1  # 2 in a mosaic

    def within(self, plane: Plane) -> Plane:
        """A view of its samples in that plane, or in a mask of the plane."""
        height, width = self.shape
        return plane[self.top :: self.row_step, self.left :: self.column_step][:height, :width]

    def of(self, frame: Sequence[Plane]) -> Plane:
        """A view of its samples in a frame."""
        return self.within(frame[self.plane])


@dataclass(frozen=True)
class Structure:
    """What has been found in the frames, though their format does not declare it."""

    is_mosaic: bool = False
    has_pulldown: bool = False  # its fields are then cleaned apart

    def applied_to(self, layout: Layout) -> Layout:
        if not (self.is_mosaic or self.has_pulldown):
            return layout
        is_mosaic = layout.mosaic or (self.is_mosaic and len(layout.levels) == 1)
        return replace(layout, mosaic=is_mosaic, interlaced=layout.interlaced or self.has_pulldown)


def pictures_in(shapes: Sequence[tuple[int, ...]], layout: Layout, settings: Settings) -> list[list[Region]]:
    """The regions of each picture in a frame whose planes have these shapes.

    Alpha, and what lies outside the region of interest, is in no picture.
    """
    height, width = shapes[0]
    left, top, across, down = settings.region_in(width, height)
    # A mosaic's four colours are filtered apart, which serves every pattern alike.
    is_mosaic = layout.mosaic or settings.bayer
    if is_mosaic and len(layout.levels) > 1:
        raise At2ffError("bayer is for frames of one channel, and these have colour already.")
    row_step = 2 if is_mosaic or layout.interlaced else 1
    column_step = 2 if is_mosaic else 1

    pictures: dict[tuple[int, int, int], list[Region]] = {}
    for index, (plane_height, plane_width) in enumerate(shapes[: len(layout.levels)]):
        rows = _samples_inside(top, down, height, plane_height)
        columns = _samples_inside(left, across, width, plane_width)
        band = index if layout.model == "grey" else 0
        for y in rows[:row_step]:
            for x in columns[:column_step]:
                shape = len(range(y, rows.stop, row_step)), len(range(x, columns.stop, column_step))
                picture = pictures.setdefault((y % row_step, x % column_step, band), [])
                picture.append(Region(index, y, x, shape, row_step, column_step))
    return list(pictures.values())


def _samples_inside(start: int, length: int, frame_length: int, plane_length: int) -> range:
    """The samples of a plane, which may be subsampled, that lie wholly inside a stretch of the frame."""
    step = -(-frame_length // plane_length)
    stop = plane_length if start + length == frame_length else (start + length) // step
    return range(-(-start // step), stop)
