"""The readable reference: each step as a NumPy function, which the other backends are held to."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from at2ff_stream.backends import steps
from at2ff_stream.backends.host import HostLane
from at2ff_stream.backends.numpy import dering, detect, fill, paper, refine, sensor, survey
from at2ff_stream.backends.numpy.windows import narrow, sum_cells
from at2ff_stream.backends.samples import Array

_FUNCTIONS: dict[type[steps.Step], Callable[..., Any]] = {
    steps.Extremes: paper.extremes,
    steps.Paper3: paper.paper,
    steps.Paper5: paper.paper,
    steps.Glance: survey.glance,
    steps.Spikes: survey.spikes,
    steps.Levels: survey.levels,
    steps.Ringing: survey.ringing,
    steps.Impulses: detect.impulses,
    steps.Outliers: detect.outliers,
    steps.Seed: fill.fill,
    steps.Fill3: fill.fill,
    steps.Fill5: fill.fill,
    steps.Lone: fill.lone,
    steps.Widen: refine.widen,
    steps.Narrow: refine.narrow,
    steps.Refine: refine.refine,
    steps.Regress4: refine.regress,
    steps.Regress6: refine.regress,
    steps.Recall: refine.recall,
    steps.Energy: dering.energy,
    steps.Dering: dering.dering,
    steps.Known: sensor.known,
    steps.Deviants: sensor.deviants,
    steps.Spots: sensor.spots,
    steps.Pick: sensor.pick,
}


def _run(step: steps.Step, inputs: tuple[Array, ...], out: Array) -> None:
    result = _FUNCTIONS[type(step)](step, *inputs)
    if isinstance(step, steps.Tally):
        out[...] = np.stack([sum_cells(hits) for hits in result], axis=-1).reshape(out.shape)
    else:
        out[...] = narrow(result, out.dtype)


class NumpyBackend:
    name = "numpy"
    detail = f"NumPy {np.__version__}"

    def lane(self, shape: tuple[int, int], dtype: DTypeLike) -> HostLane:
        return HostLane(shape, dtype, _run)
