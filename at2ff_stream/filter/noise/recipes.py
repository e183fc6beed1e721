"""How much work goes into reducing noise, and the small networks that steer it. `training/noise` fits them."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from at2ff_stream.backends.noise_steps import METER_PICTURES
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.networks.network import stored_weights

Weights = Mapping[str, Array]  # by the network's name
METER = "meter"  # the one network that all recipes share
STRIPE_MEMORY = 32  # frames from which fixed stripes are learned. It is here, as `stripes.py` is slow to load
COST_OF_A_SAMPLE, LIGHT_COST_OF_A_SAMPLE = 9e-9, 4e-9  # of a stream; see `damage/effort.py`


@dataclass(frozen=True)
class Recipe:
    name: str
    follows_motion: bool
    distances: tuple[int, ...]  # in frames, to the references of each round of averaging
    fine_grids: tuple[int, ...]  # the offset of the blocks in each pass of the DCT at full size
    coarse_grids: tuple[int, ...]  # likewise at half size, and at an eighth

    @property
    def delay(self) -> int:
        """On how many later pictures a file's result draws."""
        return sum(self.distances)

    @property
    def reach_back(self) -> int:
        """On how many earlier pictures a file's result draws.

        The earliest whose noise table counts lies `delay - 1` back, and that table draws on five more before it.
        """
        return self.delay - 1 + METER_PICTURES - 1

    def blend_network(self, distance: int) -> str:
        """The distance to an earlier frame is negative."""
        return f"{self.name}.blend{distance:+}"

    def shrink_network(self, scale: int, offset: int) -> str:
        return f"{self.name}.shrink{scale}.{offset}"

    @property
    def edge_network(self) -> str:
        return f"{self.name}.edges"


# A stream's reference is the average so far.
LIVE = Recipe("live", follows_motion=True, distances=(1,), fine_grids=(4,), coarse_grids=(0, 4))
FAST = Recipe("fast", follows_motion=False, distances=(1,), fine_grids=(), coarse_grids=())
# A file's references lie on both sides. Each round triples the frames in the average, up to 27.
FILE = Recipe("file", follows_motion=True, distances=(1, 3, 9), fine_grids=(0, 4), coarse_grids=(0, 4))
_FAST_FILE = replace(FILE, distances=FILE.distances[:2])


def recipe_for_a_file(preset: str) -> Recipe:
    return _FAST_FILE if preset == "fast" else FILE


@functools.cache
def shipped_weights() -> Weights:
    return {name: halves.astype(np.float32) for name, halves in stored_weights("noise").items()}
