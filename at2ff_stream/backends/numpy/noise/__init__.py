"""The steps that reduce ordinary noise. `backends/noise_steps.py` describes their arrays."""

from collections.abc import Callable

from at2ff_stream.backends import noise_steps
from at2ff_stream.backends.numpy.noise import blend, load, meter, motion, smooth, store
from at2ff_stream.backends.steps import Step

FUNCTIONS: dict[type[Step], Callable[..., None]] = {
    noise_steps.LoadEstimate: load.load_estimate,
    noise_steps.Coarsen: load.coarsen,
    noise_steps.SearchProxy: motion.search_proxy,
    noise_steps.RefineMotion: motion.refine_motion,
    noise_steps.SampleNoise: meter.sample_noise,
    noise_steps.NoiseMeter: meter.noise_meter,
    noise_steps.Blend: blend.blend,
    noise_steps.ShrinkBands: smooth.shrink_bands,
    noise_steps.SmoothAlongEdges: smooth.smooth_along_edges,
    noise_steps.CoarseChange: store.coarse_change,
    noise_steps.MeanLost: store.mean_lost,
    noise_steps.StorePlane: store.store_plane,
}
