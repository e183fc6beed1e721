"""Taking a frame apart into the pictures that are filtered on their own: fields, bands, and a mosaic's four sites."""

from collections.abc import Sequence
from typing import NamedTuple

from at2ff_stream.errors import At2ffError
from at2ff_stream.filter.layout import Layout
from at2ff_stream.settings.fields import Settings


class Region(NamedTuple):
    """The part of one of a frame's planes that belongs to a picture."""

    plane: int
    rows: slice
    columns: slice

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = (len(range(part.start, part.stop, part.step)) for part in (self.rows, self.columns))
        return rows, columns


def pictures_in(shapes: Sequence[tuple[int, ...]], layout: Layout, settings: Settings) -> list[list[Region]]:
    """Takes the shapes of the frame's planes. Alpha, and what lies outside the region of interest, is in no picture."""
    height, width = shapes[0]
    left, top, across, down = settings.region_in(width, height)
    # A mosaic's four sites are filtered apart, which serves every pattern alike.
    is_mosaic = layout.mosaic or settings.bayer
    if is_mosaic and len(layout.levels) > 1:
        raise At2ffError("bayer is for frames of one channel, and these have colour already.")
    rows, columns = 2 if is_mosaic or layout.interlaced else 1, 2 if is_mosaic else 1

    pictures: dict[tuple[int, int, int], list[Region]] = {}
    for index, shape in enumerate(shapes[: len(layout.levels)]):
        y0, y1 = _inside(top, down, height, shape[0])
        x0, x1 = _inside(left, across, width, shape[1])
        for y in range(y0, min(y0 + rows, y1)):
            for x in range(x0, min(x0 + columns, x1)):
                picture = y % rows, x % columns, index if layout.model == "grey" else 0
                pictures.setdefault(picture, []).append(Region(index, slice(y, y1, rows), slice(x, x1, columns)))
    return list(pictures.values())


def _inside(start: int, length: int, whole: int, own: int) -> tuple[int, int]:
    """The samples of a plane, `own` long, that lie wholly inside a stretch of the frame."""
    step = -(-whole // own)
    return -(-start // step), own if start + length == whole else (start + length) // step
