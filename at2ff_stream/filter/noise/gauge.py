"""Telling people how noisy their frames are, whether or not the noise is reduced.

It runs noise reduction's own meter, now and then, on a patchwork of tiles from two frames in a row. That takes about a
millisecond at any size of frame.
"""

from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends import on_the_host, samples
from at2ff_stream.backends.noise_steps import SAMPLE_KIND, SAMPLE_TIME_TOTAL, SIDE, TABLE_SIGMA, Geometry, whole_parts
from at2ff_stream.backends.protocol import Backend
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.noise.estimator import SAMPLED_BLOCKS, Estimator
from at2ff_stream.filter.noise.picture import FrameKind
from at2ff_stream.filter.noise.recipes import shipped_weights
from at2ff_stream.filter.noise.units import Units, fixed_units, units_of_a_measurement
from at2ff_stream.filter.pictures.regions import pictures_in
from at2ff_stream.filter.pictures.role import role_of
from at2ff_stream.filter.pictures.scale import some_rows
from at2ff_stream.report import NoiseLevel
from at2ff_stream.settings.fields import Settings

_TILE = 80
_PATCHWORK = SAMPLED_BLOCKS * 2 * SIDE + SIDE  # at this size, each of the meter's blocks lies within a tile
_MOST_REPEATS = 5  # of a frame, that are passed over in the hope of a new one. A webcam repeats frames in poor light
_VISIBLE = 2.0  # levels of an 8-bit picture


class NoiseGauge:
    """Takes the frames of one stream, on the host."""

    def __init__(self, backend: Backend, interval: int) -> None:
        """It measures once in `interval` frames, and at the start of each new kind of frame."""
        self._backend = on_the_host(backend)
        self._interval = interval
        self._count = 0  # frames of this kind so far, less the repeats that were passed over
        self._kind: FrameKind | None = None
        self._estimator: Estimator | None = None
        self._level: NoiseLevel | None = None
        self._first_tiles: Array | None = None  # of the pair
        self._repeats = 0

    def __call__(self, planes: Sequence[Array], layout: Layout, settings: Settings) -> NoiseLevel | None:
        """The newest measurement."""
        kind = FrameKind.of(planes, layout, settings)
        if kind != self._kind:
            self._kind, self._count, self._estimator = kind, 0, None
        place_in_pair = self._count % self._interval
        if place_in_pair < 2:
            regions = pictures_in(kind.shapes, layout, settings)[0]
            is_rgb = layout.model == "rgb" and len(regions) == 3
            tiles = [_patchwork(region.of(planes)) for region in regions[: 3 if is_rgb else 1]]
            if place_in_pair == 0:
                self._first_tiles, self._repeats = tiles[0], 0
            elif self._repeats < _MOST_REPEATS and np.all(tiles[0] == self._first_tiles):
                self._repeats += 1
                return self._level
            top = role_of(layout, 0, planes[0].dtype, settings).top
            units = fixed_units(layout, planes[0].dtype, top) or units_of_a_measurement(some_rows(tiles[0]))
            self._take(tiles, units, is_second=place_in_pair == 1)
        self._count += 1
        return self._level

    def _take(self, tiles: Sequence[Array], units: Units, is_second: bool) -> None:
        """Loads a frame of the pair, and measures if it is the second. A stream's very first is measured alone."""
        if self._estimator is None:
            height, width = tiles[0].shape
            lane = self._backend.lane((height, width), tiles[0].dtype)
            self._estimator = Estimator(lane, Geometry(width, height), len(tiles) == 3, shipped_weights())
        estimator = self._estimator
        picture = estimator.load(tiles, units, out=estimator.room("second" if is_second else "first"))
        if is_second:
            self._level = _measured(estimator, picture, estimator.room("first"), units)
        elif self._count == 0:
            self._level = _measured(estimator, picture, None, units)


def _measured(estimator: Estimator, picture: Array, neighbour: Array | None, units: Units) -> NoiseLevel:
    field = estimator.at_rest
    if neighbour is not None:
        half, other_half = estimator.half_size_luma(picture, "half"), estimator.half_size_luma(neighbour, "other half")
        field = estimator.motion(half, other_half, units, "field")
    sampled = estimator.sample(picture, neighbour, field, units, "samples")
    sigma = float(estimator.noise_table([sampled], units, 1, "table")[0, TABLE_SIGMA])
    changes = sampled[SAMPLE_TIME_TOTAL][sampled[SAMPLE_KIND] > 0]
    if neighbour is not None and changes.size:
        # The meter also counts the errors of a codec. People see as noise only what differs from frame to frame.
        sigma = min(sigma, 2 ** (float(np.median(changes)) / 2))
    return NoiseLevel(float(f"{sigma / units.gain:.2g}"), sigma >= _VISIBLE * units.level)


def _patchwork(plane: Array) -> Array:
    """Tiles from all over the plane, side by side."""

    def places(length: int) -> Array:
        if length <= _PATCHWORK:
            return np.arange(length)
        starts = np.linspace(0, length - _TILE, whole_parts(_PATCHWORK, _TILE)).astype(int)
        return np.asarray((starts[:, None] + np.arange(_TILE)).ravel()[:_PATCHWORK])

    return samples.loaded(plane[places(plane.shape[0])].take(places(plane.shape[1]), axis=1))
