"""The noise steps of every backend against the NumPy reference."""

import functools

import numpy as np
import pytest

from at2ff_stream import Settings
from at2ff_stream.backends import list_steps, noise_steps, open_backend, samples
from at2ff_stream.backends import numpy as reference
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.noise.reducers import FileReducer, NoisyFrame, StreamReducer
from tests.support.pictures import textured

# The sample type, its largest value, the model, how many pixels across and down share a chroma sample, and the size.
FORMATS = [
    ("u1", 255, "yuv", (2, 2), (70, 147)),
    ("u2", 1023, "yuv", (2, 1), (33, 40)),
    ("u1", 255, "yuv", (4, 1), (16, 16)),
    ("u2", 65535, "rgb", (1, 1), (35, 17)),
    ("f4", 1, "grey", (1, 1), (41, 66)),
    ("f4", 1e-15, "rgb", (1, 1), (9, 23)),
    ("u1", 255, "grey", (1, 1), (1, 1)),
    ("u2", 4095, "grey", (1, 1), (2, 75)),
]


def clip_of(dtype, top, model, shrink, shape, frames=4):
    """A noisy pan, with a black bar; and for floats, samples that are no numbers."""
    random, clip = np.random.default_rng(0), []
    for time in range(frames):
        planes = [textured(*shape, 9 * n + 2.3 * time) + random.normal(0, 5, shape) for n in range(3)]
        planes[0][: shape[0] // 8] = 16
        planes[1:] = [] if model == "grey" else [plane[:: shrink[1], :: shrink[0]] for plane in planes[1:]]
        clip.append([(plane.clip(0, 255) / 255 * top).astype(dtype) for plane in planes])
        if dtype == "f4":
            clip[-1][0][5, 7], clip[-1][0][-2:, 3] = np.nan, -np.inf
    return clip


def reduced(form, frames=4, **options):
    """As a stream at two strengths, with the last frame hurried, and as a file. In levels of an 8-bit picture."""
    clip, backend = (
        clip_of(*form, frames),
        open_backend(options["backend"], options.get("threads"), options.get("simd", "auto")),
    )
    layout, results = Layout(form[2], ((0, form[1]),) * len(clip[0])), []
    stream, file = StreamReducer(backend), FileReducer(backend)
    for time, sources in enumerate(clip):
        results += (targets := [np.empty_like(plane) for plane in sources])
        settings = Settings(noise_reduction=["light", "strong"][time % 2])
        stream.start(sources, targets, layout, settings, is_hurried=time == frames - 1)()
        results += (targets := [np.empty_like(plane) for plane in sources])
        file.push(NoisyFrame(sources, targets, layout, Settings(noise_reduction="medium")))
    file.flush()
    return np.nan_to_num(np.concatenate([plane.ravel() for plane in results]), neginf=0) / form[1] * 255


@functools.cache
def recorded_noise_steps(form):
    """Each step that the reference runs, with its inputs, and with what it writes on a blank."""
    calls, real_run, real_aligned = [], reference._run, samples.aligned

    def run(step, inputs, out):
        real_run(step, inputs, result := np.zeros_like(out))
        calls.append((step, [array.copy() for array in inputs], result))
        real_run(step, inputs, out)

    def poisoned(shape, dtype):
        """So that it shows if a step depends on memory that none has written."""
        (array := real_aligned(shape, dtype)).view(np.uint8)[...] = 255
        return array

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reference, "_run", run)
        patch.setattr(samples, "aligned", poisoned)
        reduced(form, backend="numpy")
    return calls


def allowed_noise_difference(step, result):
    """The networks' results have steps, at which a rounding can tip a block the other way."""
    if isinstance(step, list_steps.BlockMatch | list_steps.Thumbnail):
        return 0
    if result.dtype.kind != "f":
        return 1
    size = np.abs(result[np.isfinite(result)]).max()
    is_judged = isinstance(
        step, noise_steps.Blend | noise_steps.Smoothing | noise_steps.NoiseMeter | noise_steps.SampleNoise
    )
    return size * (2e-3 if is_judged else 1e-3 if isinstance(step, noise_steps.MeanLost) else 1e-5)


@pytest.mark.parametrize("form", FORMATS, ids=str)
def test_each_noise_step_agrees_on_the_same_input(options, form):
    lane = open_backend(options["backend"], simd=options.get("simd", "auto")).lane((1, 1), np.uint8)
    for step, inputs, expected in recorded_noise_steps(form):
        out = lane.upload("out", np.zeros_like(expected))
        lane.run(step, *(lane.upload(f"input {n}", array) for n, array in enumerate(inputs)), out=out)
        got, allowed = lane.peek(out), allowed_noise_difference(step, expected)
        np.testing.assert_allclose(got, expected, rtol=0, atol=allowed, err_msg=repr(step))
        if expected.size > 50 and expected.dtype.kind == "f":
            assert np.isclose(got, expected, rtol=1e-3, atol=allowed / 100, equal_nan=True).mean() > 0.98, step


def test_those_clips_reach_every_noise_step():
    assert {type(step) for step, _, _ in recorded_noise_steps(FORMATS[0])} >= set(reference.noise.FUNCTIONS)


@pytest.mark.parametrize("form", FORMATS[:5], ids=str)
@pytest.mark.slow
def test_whole_clips_agree(options, form):
    difference = abs(reduced(form, **options) - reduced(form, backend="numpy"))
    assert np.mean(difference > 1) < 0.001
    assert difference.mean() < 0.05


@pytest.mark.slow
def test_the_thread_count_never_changes_the_result():
    one, *others = (reduced(("u1", 255, "yuv", (2, 2), (400, 650)), backend="native", threads=n) for n in (1, 2, 5))
    assert all(np.array_equal(one, other) for other in others)
