"""Telling people whether their frames have stripes, which --destripe would remove."""

from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends import on_the_host, samples
from at2ff_stream.backends.protocol import Backend
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.noise.picture import FrameKind
from at2ff_stream.filter.noise.stripes import LineOffsets, band_steps
from at2ff_stream.filter.pictures.regions import pictures_in
from at2ff_stream.filter.pictures.scale import sensor_scale, some_rows
from at2ff_stream.settings.fields import Settings

_VISIBLE = 0.12  # the stripes' standard deviation over that of the noise, from which the eye picks them out
_LEAST_NOISE = 1.5  # counts. Compressed video has next to none, and the edges of its blocks are no stripes


class StripeGauge:
    """Takes some frames of one stream, on the host. It looks at the first plane of each."""

    def __init__(self, backend: Backend) -> None:
        self._backend = on_the_host(backend)
        self._kind: FrameKind | None = None
        self._lines: list[LineOffsets] = []  # the columns, and the rows

    def __call__(self, planes: Sequence[Array], layout: Layout, settings: Settings) -> bool:
        """Whether this frame has visible stripes."""
        kind, is_float = FrameKind.of(planes, layout, settings), planes[0].dtype.kind == "f"
        if kind != self._kind:
            self._kind, self._lines = kind, [LineOffsets(is_float), LineOffsets(is_float)]
        region = pictures_in(kind.shapes, layout, settings)[0][0]
        plane = samples.loaded(region.of(planes))
        lane = self._backend.lane(region.shape, plane.dtype)

        for lines, of_rows in zip(self._lines, (False, True), strict=True):
            steps = band_steps(lane, plane, of_rows)
            if steps is not None:
                lines.add(steps)
                along_the_stripes = plane if of_rows else plane.T
                noise = np.maximum(sensor_scale(some_rows(along_the_stripes)).noise, 0 if is_float else _LEAST_NOISE)
                if lines.deviation() > _VISIBLE * noise:
                    return True
        return False
