"""The operations that noise reduction is made of. `backends/noise_steps.py` describes the arrays that they pass on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from at2ff_stream.backends import list_steps, noise_steps
from at2ff_stream.backends.list_steps import BLOCK, MARGIN
from at2ff_stream.backends.noise_steps import Geometry
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.filter.motion import MotionField
from at2ff_stream.filter.noise.recipes import METER, Recipe, Weights
from at2ff_stream.filter.noise.units import Units
from at2ff_stream.filter.pictures.proxy import Proxy

SAMPLED_BLOCKS = 24  # across and down, in which the noise is measured
_GOOD_MATCH = 32  # a difference over a block of the proxies, at which the motion search ends
_MARGIN_OF_A_MOVE = 0.04  # noise alone makes some vector look this much better than no motion
_STIFFNESS = 0.2  # how much a noisy difference holds back the refinement of a vector


@dataclass(frozen=True)
class Smoothed:
    """An estimate with the noise taken out that averaging over time has left. `StorePlane` adds its parts up."""

    fine: Plane  # smoothed at full size
    coarse_change: Plane | None  # what smoothing at half size and at an eighth has changed
    lost_means: Plane


class Estimator:
    """Works on the pictures of one stream. Each result is kept under a name, until that name is used again."""

    def __init__(self, lane: Lane, geometry: Geometry, is_rgb: bool, weights: Weights) -> None:
        self._lane, self.geometry, self._is_rgb = lane, geometry, is_rgb
        self._weights = {name: lane.upload(name, rows) for name, rows in weights.items()}
        self._taps = lane.upload("taps", noise_steps.interpolation_taps())
        self.at_rest = lane.upload("at rest", np.zeros((1, 2), np.int32))  # a motion field
        self._half_luma = geometry.luma.shrunk(2)
        blocks = geometry.shrunk(4 * BLOCK)  # of the proxies
        corners = MARGIN + BLOCK * np.indices((blocks.width, blocks.height), np.int32).T.reshape(-1, 2)
        self._blocks = lane.upload("blocks", corners)

    def room(self, name: str, scale: int = 1) -> Plane:
        """For an estimate that is `scale` times smaller than the picture."""
        return self._lane.buffer(name, self.geometry.shrunk(scale).estimate_shape, np.float32)

    def load(self, planes: Sequence[Plane], units: Units, out: Plane) -> Plane:
        step = noise_steps.LoadEstimate(geometry=self.geometry, is_rgb=self._is_rgb, gain=units.gain)
        self._lane.run(step, *(planes if len(planes) == 3 else [planes[0]] * 3), out=out)
        return out

    def half_size_luma(self, estimate: Plane, name: str) -> Plane:
        out = self._lane.buffer(name, self._half_luma.estimate_shape, np.float32)
        self._lane.run(noise_steps.Coarsen(geometry=self.geometry.luma, factor=2), estimate, out=out)
        return out

    def motion(self, half: Plane, other_half: Plane, units: Units, name: str) -> Plane:
        """The field that says where each part of one picture lies in another. It takes both at half size.

        Blocks are matched at a quarter of the size. At a larger size the search would follow the noise.
        """
        own, other = self._proxy(half, units, "proxy"), self._proxy(other_half, units, "other proxy")
        vectors = MotionField(self._lane, "vectors", _GOOD_MATCH, _MARGIN_OF_A_MOVE).search(self._blocks, own, other)

        squares = self.geometry.shrunk(noise_steps.FIELD_STEP)
        field = self._lane.buffer(name, (squares.height, 2 * squares.width), np.int32)
        refine = noise_steps.RefineMotion(geometry=self._half_luma, level=units.level, stiffness=_STIFFNESS)
        self._lane.run(refine, vectors, half, other_half, out=field)
        return field

    def _proxy(self, half: Plane, units: Units, name: str) -> Proxy:
        quarter = self.geometry.shrunk(4)
        out = self._lane.buffer(name, list_steps.proxy_shape((quarter.height, quarter.width)), np.uint8)
        step = noise_steps.SearchProxy(geometry=self._half_luma, black=units.black, level=units.level)
        self._lane.run(step, half, out=out)
        return Proxy(self._lane, name, out)

    def sample(self, picture: Plane, neighbour: Plane | None, field: Plane, units: Units, name: str) -> Plane:
        """Measures a grid of blocks. Both estimates are as they were loaded."""
        shape = noise_steps.SAMPLE_ROWS * len(self.geometry.planes), SAMPLED_BLOCKS**2
        out = self._lane.buffer(name, shape, np.float32)
        step = noise_steps.SampleNoise(
            geometry=self.geometry, step=units.step, has_neighbour=neighbour is not None, across=SAMPLED_BLOCKS
        )
        self._lane.run(step, picture, picture if neighbour is None else neighbour, field, self._taps, out=out)
        return out

    def noise_table(self, samples: Sequence[Plane], units: Units, strength: float, name: str) -> Plane:
        """From a picture's samples, which come first, and those of up to five before it."""
        out = self._lane.buffer(name, (len(self.geometry.planes), noise_steps.TABLE_WIDTH), np.float32)
        step = noise_steps.NoiseMeter(pictures=len(samples), level=units.level, step=units.step, strength=strength)
        unused = [samples[0]] * (noise_steps.METER_PICTURES - len(samples))
        self._lane.run(step, *samples, *unused, self._weights[METER], out=out)
        return out

    def blend(self, estimate: Plane, reference: Plane, field: Plane, table: Plane, network: str, out: Plane) -> Plane:
        """`out` may be the estimate."""
        step = noise_steps.Blend(geometry=self.geometry)
        self._lane.run(step, estimate, reference, field, self._taps, table, self._weights[network], out=out)
        return out

    def smooth(self, estimate: Plane, table: Plane, recipe: Recipe, spare: Plane, out: Plane) -> Smoothed:
        """The estimate stays as it is. `spare` and `out` are room for two more."""
        shrunk = self._shrink(estimate, estimate, table, recipe, 1, spare)
        step = noise_steps.SmoothAlongEdges(geometry=self.geometry, scale=1, offset_x=0, offset_y=0)
        self._lane.run(step, shrunk, estimate, table, self._weights[recipe.edge_network], out=out)
        change = self._coarse_change(out, estimate, table, recipe) if recipe.coarse_grids else None
        lost_means = self._lane.buffer("lost means", (len(self.geometry.planes), 1), np.float32)
        measure = noise_steps.MeanLost(geometry=self.geometry, has_coarse_change=change is not None)
        self._lane.run(measure, estimate, out, out if change is None else change, out=lost_means)
        return Smoothed(out, change, lost_means)

    def _coarse_change(self, smoothed: Plane, estimate: Plane, table: Plane, recipe: Recipe) -> Plane:
        """What more smoothing at half size and at an eighth would change, at half size."""
        half, eighth, change = self.room("half", 2), self.room("eighth", 8), self.room("coarse change", 2)
        self._lane.run(noise_steps.Coarsen(geometry=self.geometry, factor=2), smoothed, out=half)
        smooth_half = self._shrink(half, estimate, table, recipe, 2, self.room("smooth half", 2))
        self._lane.run(noise_steps.Coarsen(geometry=self.geometry.shrunk(2), factor=4), smooth_half, out=eighth)
        smooth_eighth = self._shrink(eighth, estimate, table, recipe, 8, self.room("smooth eighth", 8))
        gather = noise_steps.CoarseChange(geometry=self.geometry.shrunk(2))
        self._lane.run(gather, half, smooth_half, eighth, smooth_eighth, out=change)
        return change

    def _shrink(self, estimate: Plane, full_size: Plane, table: Plane, recipe: Recipe, scale: int, out: Plane) -> Plane:
        """Makes the recipe's passes of the DCT at that scale. If it has none, the estimate itself is returned."""
        for offset in recipe.fine_grids if scale == 1 else recipe.coarse_grids:
            step = noise_steps.ShrinkBands(geometry=self.geometry, scale=scale, offset_x=offset, offset_y=offset)
            weights = self._weights[recipe.shrink_network(scale, offset)]
            self._lane.run(step, estimate, full_size, table, weights, out=out)
            estimate = out
        return estimate
