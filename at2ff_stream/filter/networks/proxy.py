"""Frames as the networks see them: 8-bit 4:2:0 proxies, from any format."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from at2ff_stream.backends import list_steps
from at2ff_stream.backends.protocol import Lane, Later, Plane
from at2ff_stream.backends.samples import Array

Planes = Sequence[tuple[Plane, Plane]]  # each source, and a copy of it to correct
# Each plane as a sum of Y, U - 128, V - 128 and an offset. RGB goes by BT.601, as `list_steps.Proxy` does.
_MATRICES: dict[str, list[tuple[float, ...]]] = {
    "grey": [(1, 0, 0, 0)],
    "yuv": [(1, 0, 0, 0), (0, 1, 0, 128), (0, 0, 1, 128)],
    "rgb": [(1, 0, 1.402, 0), (1, -0.344, -0.714, 0), (1, 1.772, 0, 0)],
}


def subsampling(luma_shape: tuple[int, ...], shape: tuple[int, ...]) -> list[int]:
    """How many times a plane is halved from luma, down and across."""
    return [min(max(round(math.log2(whole / part)), 0), 2) for whole, part in zip(luma_shape, shape, strict=True)]


class Format:
    """The way from a stream's planes to its proxies, and back."""

    def __init__(self, model: str, shapes: Sequence[tuple[int, ...]], top: float) -> None:
        self._model, self.top, self._extra_bits = model, top, int(top).bit_length() - 8
        self.shape, self.level = shapes[0], 2**self._extra_bits
        self.shifts = [subsampling(self.shape, shape) for shape in shapes]

    def inward(self) -> list_steps.Proxy:
        down, across = self.shifts[-1]
        return list_steps.Proxy(
            has_colour=self._model != "grey",
            is_rgb=self._model == "rgb",
            extra_bits=self._extra_bits,
            shift_x=across,
            shift_y=down,
        )

    def correct(self, lane: Lane, side: int, patches: Plane, corrections: Plane, proxy: Plane, planes: Planes) -> None:
        """`side` is that of a patch, in positions."""
        for (source, out), (down, across), terms in zip(planes, self.shifts, _MATRICES[self._model], strict=False):
            of_y, of_u, of_v, offset = terms
            step = list_steps.Correct(
                side=side,
                shift_x=across,
                shift_y=down,
                of_y=of_y,
                of_u=of_u,
                of_v=of_v,
                offset=offset,
                is_finer=bool(of_u or of_v) and not (across and down),
                level=self.level,
                top=self.top,
            )
            lane.run(step, patches, corrections, proxy, source, out=out)


class Proxy:
    def __init__(self, lane: Lane, name: str, array: Plane) -> None:
        self._lane, self._name, self.array = lane, name, array

    @classmethod
    def of(cls, lane: Lane, name: str, form: Format, planes: Sequence[Plane]) -> "Proxy":
        """It is valid until another of that name is made."""
        array = lane.buffer(name, list_steps.proxy_shape(form.shape), np.uint8)
        lane.run(form.inward(), *[*planes, *planes, *planes][:3], out=array)
        return cls(lane, name, array)

    @functools.cached_property
    def thumbnail(self) -> Plane:
        (rows, columns), border = self.array.shape, 2 * list_steps.THUMBNAIL_BORDER
        out = self._lane.buffer(f"{self._name} thumbnail", (rows // 6 + border, columns // 4 + border), np.uint8)
        self._lane.run(list_steps.Thumbnail(), self.array, out=out)
        return out

    @functools.cached_property
    def host_thumbnail(self) -> Array:
        return self._lane.peek(self.thumbnail)

    @functools.cached_property
    def host_luma(self) -> Later:
        """With its margin."""
        return functools.cache(self._lane.fetch(self.array[: self.array.shape[0] // 3 * 2]))

    @functools.cached_property
    def around_corners(self) -> Array:
        """On the host: sixteen samples of the thumbnail around each corner of the proxy's cells."""
        start = list_steps.THUMBNAIL_BORDER - 3
        sparse = self.host_thumbnail[start:-4:2, start:-4:2].astype(np.int16)
        return sparse.reshape(len(sparse) // 4, 4, -1, 4).swapaxes(1, 2).reshape(len(sparse) // 4, -1, 16)

    def lit_like(self, other: "Proxy", name: str) -> "Proxy":
        """Without the flicker between the two, which varies over the picture."""
        offsets = np.sort(other.around_corners - self.around_corners, axis=2)[..., 7:9].sum(axis=2)
        nine = sliding_window_view(np.pad(offsets, 1, "edge"), (3, 3)).reshape(*offsets.shape, 9)
        offsets = self._lane.upload("offsets", np.rint(np.sort(nine, axis=2)[..., 4] / 2).astype(np.int32))
        array = self._lane.buffer(name, self.array.shape, np.uint8)
        self._lane.run(list_steps.Relight(), self.array, offsets, out=array)
        return Proxy(self._lane, name, array)
