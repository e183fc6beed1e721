"""What holds whatever the plan says. Each plan is forced on frames that Hypothesis makes."""

import logging

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from at2ff_stream import Denoiser, Settings, clean, denoise_stack
from at2ff_stream.filter.damage.blotches.kind import Blotches
from at2ff_stream.filter.damage.counted import Proven
from at2ff_stream.filter.damage.dropouts.kind import Dropouts
from at2ff_stream.filter.damage.impulses.kind import ImpulseFinding, Impulses
from at2ff_stream.filter.damage.impulses.located import ImpulseNoise
from at2ff_stream.filter.damage.scratches.kind import Scratches
from at2ff_stream.filter.damage.scratches.tracks import ANYWHERE
from at2ff_stream.filter.damage.sensor.kind import SensorDefects
from at2ff_stream.filter.damage.sensor.repair import Optics
from at2ff_stream.filter.engine import Engine, Job
from at2ff_stream.filter.layout import Layout
from tests.support.media import arrays, write_clip
from tests.support.pictures import textured
from tests.support.plans import plan_of, specks

SEEDED = settings(max_examples=8, derandomize=True, deadline=None, database=None)
SEEDS = st.integers(0, 2**32 - 1)
SHAPE = 96, 128
TRANSIENT = {
    name: specks({name: 5}, "widespread") for name in ("radiation", "sparkles", "dust", "film", "rescaled", "salt")
}
EVERY_REPAIR = {
    **TRANSIENT,
    "hot, everywhere": specks({"hot": 5}, "all"),
    "hot, at its sites": specks({"hot": 5}, sites=np.int32([(x, x // 2, 0) for x in range(5, 120, 9)])),
    "stuck": specks({"stuck": 5}, "all", has_soft_edges=False),
    **{
        form: {Impulses: ImpulseFinding({0: ImpulseNoise(form, (0, 255))})}
        for form in ("exact", "outliers", "compressed")
    },
    "blotches": {Blotches: Proven()},
    "dropouts": {Dropouts: Proven(is_named=True)},
    "scratches": {Scratches: ANYWHERE},
    "defects": {SensorDefects: Optics(has_many_defects=True, removes_tracks=True, removes_spots=True)},
}


def repaired(clip, findings):
    """Returns the frames, and the outcome of each."""
    dtype = np.uint16 if SensorDefects in findings else np.uint8
    engine, plan, out = Engine(Settings(threads=1)), plan_of(findings), np.empty(clip.shape, dtype)
    layout = Layout("grey", ((0, np.iinfo(dtype).max),))
    jobs = [Job([frame], [target], layout, plan=plan) for frame, target in zip(clip.astype(dtype), out, strict=True)]
    for job in jobs:
        engine.push(job)
    engine.flush()
    return out.astype(int), [job.outcome for job in jobs]


def marked(ground, ink, random):
    """With dots, specks, a blotch, a lost line and a scratch, all of one ink."""
    clip = ground.copy()
    clip[:, :, 100] = ink
    for frame in clip:
        frame[random.random(SHAPE) < 0.004] = ink
        for height, width in (3, 3), (2, 5), (22, 26), (1, 70):
            y, x = random.integers(0, (SHAPE[0] - height, SHAPE[1] - width))
            frame[y : y + height, x : x + width] = ink
    return clip


@pytest.mark.parametrize("name", EVERY_REPAIR)
@SEEDED
@given(seed=SEEDS, low=st.integers(0, 200), span=st.integers(0, 55), ink=st.sampled_from([0, 255]))
def test_a_repaired_sample_stays_within_the_range_of_the_samples_around_it(name, seed, low, span, ink):
    """All damage lies on one side of the picture's own range, so nothing may come out on the other side."""
    random = np.random.default_rng(seed)
    pattern = ndimage.uniform_filter(random.random((SHAPE[0], SHAPE[1] + 3)), random.integers(1, 6)) > 0.5
    clip = marked(np.uint8([low + span * pattern[:, time:][:, : SHAPE[1]] for time in range(3)]), ink, random)
    result, _ = repaired(clip, EVERY_REPAIR[name])
    assert result.min() >= clip.min()
    assert result.max() <= clip.max()


@pytest.mark.parametrize("name", EVERY_REPAIR)
@SEEDED
@given(seed=SEEDS, ground=st.sampled_from([0, 255]), rate=st.floats(0.0005, 0.05))
def test_dots_on_a_black_or_white_frame_never_grow(name, seed, ground, rate):
    is_dot = np.random.default_rng(seed).random(SHAPE) < rate
    clip = np.uint8([np.where(is_dot, 255 - ground, ground)] * 3)
    result, _ = repaired(clip, EVERY_REPAIR[name])
    assert abs(result - ground).sum() <= abs(clip.astype(int) - ground).sum()


@pytest.mark.parametrize("options", [{}, {"preset": "fast"}, {"detect": "salt"}, {"detect": "exact"}])
def test_hot_pixels_in_a_fade_leave_a_black_frame(options):
    clip = np.uint8([textured(128, 192) * share for share in (*np.linspace(0.9, 0, 10), 0, 0)])
    is_hot = np.random.default_rng(0).random((128, 192)) < 0.0015
    is_hot[20, 31] = is_hot[21, 30] = True  # a pair like this once made black look like dense pepper
    clip[:, is_hot] = 255
    assert denoise_stack(clip, **options)[-3:].max() <= 16


def flickering(seed, gain):
    """A scene with a little dirt, in which the pictures on either side of the fifth are far darker."""
    random = np.random.default_rng(seed)
    scene = ndimage.gaussian_filter(random.normal(140, 330, SHAPE), 2).clip(0, 255)
    clip = np.array([scene] * 9) + random.normal(0, 1.5, (9, *SHAPE))
    for frame in clip:
        for y, x in random.integers(0, 90, (5, 2)):
            frame[y : y + 3, x : x + 3] = 10
    clip[[3, 5]] *= gain
    return clip.clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize("name", [*TRANSIENT, "blotches"])
@SEEDED
@given(seed=SEEDS, gain=st.floats(0.2, 0.9))
def test_no_frame_is_changed_out_of_all_proportion_to_the_others(name, seed, gain):
    clip = flickering(seed, gain)
    result, outcomes = repaired(clip, {**TRANSIENT["dust"], **EVERY_REPAIR[name]})
    changed = np.mean(abs(result - clip) >= 6, axis=(1, 2))
    assert changed[4] <= max(0.035, 3.5 * np.median(np.delete(changed, 4)))
    assert all(share == 0 for share, outcome in zip(changed, outcomes, strict=True) if outcome.is_withheld)


def with_a_burst():
    """Light dust, and one frame that is covered in it."""
    random, clip = np.random.default_rng(0), np.array([textured(144, 192)] * 12)
    for time, frame in enumerate(clip):
        for y, x in random.integers(0, (141, 189), (260 if time == 7 else 4, 2)):
            frame[y : y + 3, x : x + 3] = 255 * (frame[y, x] < 128)
    return clip


def test_the_run_names_the_frame_that_it_left():
    clip = with_a_burst()
    report = clean(write_clip("in.mkv", clip), "out.mkv", lossless=True, detect="dust")
    is_changed = (np.array(arrays("out.mkv")) != clip).any(axis=(1, 2))
    assert np.flatnonzero(~is_changed).tolist() == [7]
    assert [note.split(",")[0] for note in report.notes if "had a repair withheld" in note] == ["Frame 7"]


def test_a_denoiser_logs_the_frame_that_it_left(caplog):
    denoiser = Denoiser(detect="dust")
    with caplog.at_level(logging.INFO):
        results = [denoiser(frame) for frame in with_a_burst()]
    assert np.array_equal(results[7], with_a_burst()[7])
    assert "Frame 7 had a repair withheld" in caplog.text


@pytest.mark.parametrize("name", ["film", "blotches"])
@SEEDED
@given(seed=SEEDS, size=st.integers(8, 20), contrast=st.integers(30, 80), sign=st.sampled_from([1, -1]))
def test_a_mark_is_repaired_whole_or_left_whole(name, seed, size, contrast, sign):
    random = np.random.default_rng(seed)
    truth = (textured(*SHAPE) // 3 + 85 + random.normal(0, 1, (5, *SHAPE))).astype(np.uint8)
    y, x = np.indices(SHAPE) - random.integers(30, 66, (2, 1, 1))
    is_marked = np.hypot(y, x) < size / 2 * (1 + 0.2 * np.sin(5 * np.arctan2(y, x)))
    clip = truth.copy()
    clip[2] = truth[2] + sign * contrast * is_marked
    result, _ = repaired(clip, {**TRANSIENT["film"], **EVERY_REPAIR[name]})
    left = (result[2] - truth[2])[is_marked] / (sign * contrast)
    assert left.max() < 0.3 or left.min() > 0.9


@SEEDED
@given(seed=SEEDS, tilt=st.floats(-0.25, 0.25))
def test_a_large_fill_meets_its_surroundings_though_the_light_is_uneven(seed, tilt):
    shape, random = (160, 192), np.random.default_rng(seed)
    y, x = np.indices(shape) - np.array([80, 96])[:, None, None]
    scene = ndimage.gaussian_filter(random.normal(130, 50, shape), 1.5)  # fine enough to show that it has not moved
    truth = scene + random.normal(0, 1, (3, *shape))
    truth[1] += tilt * x
    clip, is_blotch = truth.astype(np.uint8), np.hypot(y, x) < 36
    clip[1, is_blotch] = 5
    result, _ = repaired(clip, EVERY_REPAIR["blotches"])
    error = ndimage.uniform_filter((result[1] - truth[1]) * is_blotch, 5)
    assert abs(error).max() < 3.5
