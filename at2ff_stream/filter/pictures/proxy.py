"""Proxies: copies of a picture of any format in 8-bit 4:2:0, which the motion search and the networks read."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from at2ff_stream.backends import list_steps
from at2ff_stream.backends.protocol import Lane, Later, Plane
from at2ff_stream.backends.samples import Array


class PlanePair(NamedTuple):
    source: Plane
    output: Plane  # a copy of the source, with the repairs so far


class Subsampling(NamedTuple):
    """How many times a plane has been halved from the size of luma."""

    down: int
    across: int


class _Mix(NamedTuple):
    """A plane as a sum of a proxy's Y, U - 128 and V - 128, and an offset."""

    y: float
    u: float
    v: float
    offset: float = 0


# RGB goes by BT.601, as `list_steps.Proxy` does.
_MIXES = {
    "grey": [_Mix(1, 0, 0)],
    "yuv": [_Mix(1, 0, 0), _Mix(0, 1, 0, 128), _Mix(0, 0, 1, 128)],
    "rgb": [_Mix(1, 0, 1.402), _Mix(1, -0.344, -0.714), _Mix(1, 1.772, 0)],
}


def subsampling(luma_shape: tuple[int, ...], shape: tuple[int, ...]) -> Subsampling:
    halvings = (round(math.log2(whole / part)) for whole, part in zip(luma_shape, shape, strict=True))
    return Subsampling(*(min(max(count, 0), 2) for count in halvings))


class ProxyFormat:
    """The way from a picture's planes to a proxy, and from corrections of the proxy back to the planes."""

    def __init__(self, model: str, shapes: Sequence[tuple[int, ...]], top: float) -> None:
        self._model = model
        self.top = top
        self.extra_bits = int(top).bit_length() - 8
        self.level = 2**self.extra_bits  # what one level of the proxy comes to in the planes
        self.shape = shapes[0]
        self.subsamplings = [subsampling(self.shape, shape) for shape in shapes]

    def make_proxy(self, lane: Lane, name: str, planes: Sequence[Plane]) -> "Proxy":
        """The proxy is valid until the lane has another of that name."""
        chroma = self.subsamplings[-1]
        step = list_steps.Proxy(
            has_colour=self._model != "grey",
            is_rgb=self._model == "rgb",
            extra_bits=self.extra_bits,
            shift_x=chroma.across,
            shift_y=chroma.down,
        )
        array = lane.buffer(name, list_steps.proxy_shape(self.shape), np.uint8)
        three_planes = [*planes, *planes, *planes][:3]
        lane.run(step, *three_planes, out=array)
        return Proxy(lane, name, array)

    def correct(
        self, lane: Lane, side: int, patches: Plane, corrections: Plane, proxy: Plane, planes: Sequence[PlanePair]
    ) -> None:
        """Adds corrections of the proxy to the outputs. `side` is that of a patch, in positions of 2x2 pixels."""
        for plane, halvings, mix in zip(planes, self.subsamplings, _MIXES[self._model], strict=False):
            has_colour = bool(mix.u or mix.v)
            step = list_steps.Correct(
                side=side,
                shift_x=halvings.across,
                shift_y=halvings.down,
                of_y=mix.y,
                of_u=mix.u,
                of_v=mix.v,
                offset=mix.offset,
                is_finer=has_colour and not (halvings.across and halvings.down),
                level=self.level,
                top=self.top,
            )
            lane.run(step, patches, corrections, proxy, plane.source, out=plane.output)


class Proxy:
    """`array` holds luma with a margin of MARGIN, and under it U and V side by side."""

    def __init__(self, lane: Lane, name: str, array: Plane) -> None:
        self._lane = lane
        self._name = name
        self.array = array

    @functools.cached_property
    def thumbnail(self) -> Plane:
        """Luma at a quarter of the size, with a border."""
        rows, columns = self.array.shape
        borders = 2 * list_steps.THUMBNAIL_BORDER
        out = self._lane.buffer(f"{self._name} thumbnail", (rows // 6 + borders, columns // 4 + borders), np.uint8)
        self._lane.run(list_steps.Thumbnail(), self.array, out=out)
        return out

    @functools.cached_property
    def host_thumbnail(self) -> Array:
        return self._lane.peek(self.thumbnail)

    @functools.cached_property
    def host_luma(self) -> Later:
        """Luma with its margin, on its way to the host."""
        return functools.cache(self._lane.fetch(self.array[: self.array.shape[0] // 3 * 2]))

    @functools.cached_property
    def corner_samples(self) -> Array:
        """Sixteen samples of the thumbnail around each corner of the proxy's cells, on the host."""
        start = list_steps.THUMBNAIL_BORDER - 3
        sparse = self.host_thumbnail[start:-4:2, start:-4:2].astype(np.int16)
        rows = len(sparse) // 4
        return sparse.reshape(rows, 4, -1, 4).swapaxes(1, 2).reshape(rows, -1, 16)

    def lit_like(self, other: "Proxy", name: str) -> "Proxy":
        """A copy without the flicker between this proxy and the other, which varies over the picture."""
        differences = np.sort(other.corner_samples - self.corner_samples, axis=2)
        twice_the_medians = differences[..., 7:9].sum(axis=2)
        neighbours = sliding_window_view(np.pad(twice_the_medians, 1, "edge"), (3, 3))
        smoothed = np.sort(neighbours.reshape(*twice_the_medians.shape, 9), axis=2)[..., 4]
        offsets = self._lane.upload("offsets", np.rint(smoothed / 2).astype(np.int32))

        array = self._lane.buffer(name, self.array.shape, np.uint8)
        self._lane.run(list_steps.Relight(), self.array, offsets, out=array)
        return Proxy(self._lane, name, array)
