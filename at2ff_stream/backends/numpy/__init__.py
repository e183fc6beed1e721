"""The readable reference: each step as a NumPy function, which the other backends are held to."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from at2ff_stream.backends import list_steps, noise_steps, steps
from at2ff_stream.backends.host import HostLane
from at2ff_stream.backends.numpy import (
    dering,
    detect,
    dirt,
    fill,
    holes,
    lines,
    motion,
    network,
    noise,
    paper,
    points,
    proxy,
    refine,
    restore,
    saliency,
    scan,
    scout,
    sensor,
    survey,
)
from at2ff_stream.backends.numpy.windows import narrow, sum_cells
from at2ff_stream.backends.samples import Array

_FUNCTIONS: dict[type[steps.Step], Callable[..., Any]] = {
    steps.Extremes: paper.extremes,
    steps.Paper3: paper.paper,
    steps.Paper5: paper.paper,
    steps.SpikeCount: survey.spike_count,
    steps.Spikes: survey.spikes,
    steps.Levels: survey.levels,
    steps.Ringing: survey.ringing,
    steps.Impulses: detect.impulses,
    steps.Outliers: detect.outliers,
    steps.Seed: fill.fill,
    steps.Fill3: fill.fill,
    steps.Fill5: fill.fill,
    steps.KeepStrokes: fill.keep_strokes,
    steps.Widen: refine.widen,
    steps.Narrow: refine.narrow,
    steps.Refine: refine.refine,
    steps.GuidedRefine: refine.guided_refine,
    steps.Regress4: refine.regress,
    steps.Regress6: refine.regress,
    steps.GuidedFill: refine.guided_fill,
    steps.Despeckle: dering.despeckle,
    steps.Removed: dering.removed,
    steps.Energy: dering.energy,
    steps.Soften: dering.soften,
    steps.Dirt: dirt.dirt,
    steps.RemoveDirt: dirt.remove_dirt,
    steps.Dering: dering.dering,
    steps.Known: sensor.known,
    steps.HotPixels: sensor.hot_pixels,
    steps.CrowdedPixels: sensor.hot_pixels,
    steps.Spots: sensor.spots,
    steps.Tracks: sensor.tracks,
    steps.Halos: sensor.halos,
    steps.HoleFill: sensor.hole_fill,
    list_steps.Proxy: proxy.proxy,
    list_steps.Thumbnail: proxy.thumbnail,
    list_steps.FieldThumbnails: proxy.field_thumbnails,
    list_steps.Relight: proxy.relight,
    list_steps.Correct: proxy.correct,
    list_steps.Saliency: saliency.saliency,
    list_steps.Stark: saliency.stark,
    list_steps.Residual: saliency.residual,
    list_steps.Scout: scout.scout,
    list_steps.Grow: saliency.grow,
    list_steps.Median: saliency.median,
    list_steps.BlockMatch: motion.block_match,
    list_steps.Compensate: motion.compensate,
    list_steps.Trajectory: motion.trajectory,
    list_steps.Features: network.features,
    list_steps.Convolve: network.convolve,
    list_steps.Confine: restore.confine,
    list_steps.Restore: restore.restore,
    list_steps.FillDefects: restore.fill_defects,
    list_steps.Profiles: lines.profiles,
    list_steps.Destripe: lines.destripe,
    list_steps.Transients: points.transients,
    list_steps.Follow: points.follow,
    list_steps.Bridge: lines.bridge,
    list_steps.Descratch: lines.descratch,
    list_steps.Streaks: holes.streaks,
    list_steps.Infill: holes.infill,
    list_steps.Reduce: scan.reduce,
    list_steps.Tone: scan.tone,
    list_steps.Enlarge: scan.enlarge,
    **noise.FUNCTIONS,
}


def _run(step: steps.Step, inputs: tuple[Array, ...], out: Array) -> None:
    if isinstance(step, noise_steps.NoiseStep) or (isinstance(step, list_steps.ListStep) and step.scatters):
        _FUNCTIONS[type(step)](step, *inputs, out=out)
        return
    result = _FUNCTIONS[type(step)](step, *inputs)
    if isinstance(step, steps.Tally):
        out[...] = np.stack([sum_cells(hits) for hits in result], axis=-1).reshape(out.shape)
    else:
        out[...] = narrow(result, out.dtype)


class NumpyBackend:
    name, speed = "numpy", 0.02
    detail = f"NumPy {np.__version__}"

    def prepare(self, dtype: DTypeLike, is_extended: bool, reduces_noise: bool = False) -> None:
        pass

    def lane(self, shape: tuple[int, int], dtype: DTypeLike) -> HostLane:
        return HostLane(shape, dtype, _run)
