"""--destripe, blinking pixels, and strips of corrupt data."""

import json

import numpy as np
import pytest

from at2ff_stream import Denoiser, calibrate, clean, denoise, denoise_stack
from benchmarks.stripes import with_stripes
from tests.support.media import arrays, at2ff, write_clip
from tests.support.pictures import psnr, smooth, textured


def scene(frames=8, speed=2):
    """Soft shading, with a textured patch and some noise."""
    clip = np.stack([smooth(128, 192, speed * time) for time in range(frames)]) // 2 + 60
    clip[:, 30:70, 40:120] = [textured(40, 80, speed * time) for time in range(frames)]
    return (clip + np.random.default_rng(1).normal(0, 1, clip.shape)).round().astype(np.uint8)


def as_a_stream(clip, **options):
    denoiser = Denoiser(**options)
    return np.stack([denoiser(frame) for frame in clip])


@pytest.mark.parametrize("run", [as_a_stream, denoise_stack])
@pytest.mark.parametrize("speed", [0, 2])
def test_stripes_go_only_when_asked(run, speed):
    truth = scene(speed=speed)
    clip = with_stripes(truth, 4)
    assert np.array_equal(run(clip), clip)
    assert psnr(run(clip, destripe=True), truth) > psnr(clip, truth) + 6


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"), [(np.uint16, 40, 0), (np.int16, 40, -5000), (np.float32, 1e-4, 2)]
)
def test_any_type_and_scale_has_them_removed(dtype, gain, offset):
    truth = scene()
    clip = with_stripes(truth, 4)
    result = as_a_stream((clip * float(gain) + offset).astype(dtype), destripe=True, detect="off")
    assert psnr((result - float(offset)) / gain, truth) > psnr(clip, truth) + 6


def test_offsets_of_under_one_level_go_too():
    random = np.random.default_rng(0)
    clip = (100 + random.normal(0, 0.3, 192) + random.normal(0, 1.5, (12, 256, 192))).round().astype(np.uint8)
    before, after = (one.mean(axis=(0, 1)).var() for one in (clip, as_a_stream(clip, destripe=True)))
    assert after < 0.1 * before


def test_poles_a_fence_and_a_horizon_stay():
    clip = scene(speed=0).astype(np.float64)
    clip[:, :, [20, 21, 150]] += 50
    clip[:, 80:] += 30 * np.sin(np.arange(192) / 1.3)
    clip[:, 100:] -= 25
    clip = clip.round().astype(np.uint8)
    assert psnr(as_a_stream(clip, destripe=True, detect="off"), clip) > 45


def test_black_bars_clipped_light_alpha_and_what_lies_outside_the_region_stay():
    clip = np.stack([with_stripes(scene(3), 4, seed) for seed in range(4)], axis=3)
    clip[:, :12, :, :3], clip[:, 60:80, 60:80, :3] = 0, 255
    result = as_a_stream(clip, destripe=True, detect="off", roi=(0, 0, 160, 128))
    assert np.mean(result[:, 90:, :160, :3] != clip[:, 90:, :160, :3]) > 0.5
    for part in np.s_[:, :12], np.s_[:, 60:80, 60:80], np.s_[..., 3], np.s_[:, :, 160:]:
        assert np.array_equal(result[part], clip[part])


@pytest.mark.parametrize("run", [as_a_stream, denoise_stack])
def test_noise_reduction_follows_it(run):
    truth = scene()
    clip = with_stripes(truth + np.random.default_rng(2).normal(0, 5, truth.shape), 5)
    each = [psnr(run(clip, **options), truth) for options in ({"destripe": True}, {"noise_reduction": 1})]
    assert psnr(run(clip, destripe=True, noise_reduction=1), truth) > max(each) + 0.5


def test_frames_too_small_to_measure_stay():
    small = with_stripes(scene(1), 4)[0, :40, :12]
    assert np.array_equal(denoise(small, destripe=True, detect="off"), small)


@pytest.mark.slow
def test_a_long_job_gives_the_single_runs_frames():
    write_clip("in.mkv", with_stripes(scene(450)[:, :64, :80], 4))
    clean("in.mkv", "one.mkv", destripe=True, lossless=True)
    clean("in.mkv", "two.mkv", destripe=True, lossless=True, jobs=2)
    assert np.array_equal(arrays("one.mkv"), arrays("two.mkv"))


@pytest.mark.slow
def test_inspect_suggests_it_only_for_stripes_and_the_summary_tells():
    write_clip("clean.mkv", scene())
    write_clip("striped.mkv", with_stripes(scene(), 2))
    assert "--destripe" not in at2ff("inspect", "clean.mkv").stdout
    assert "--destripe removes them" in at2ff("inspect", "striped.mkv").stdout
    assert json.loads(at2ff("inspect", "striped.mkv", "--json").stdout)["shots"][0]["has_stripes"]
    said = at2ff("clean", "striped.mkv", "out.mkv", "--destripe").stderr
    assert ("Removed any stripes from 8 frames" in said, "Reduced the noise" in said) == (True, False)


def blinking(frames=70, dwell=1):
    """A dark frame's noise, with pixels that jump between two levels 8 standard deviations apart."""
    random, blinks = np.random.default_rng(0), np.zeros((64, 96), bool)
    blinks[6:-6:9, 6:-6:9] = True
    clip = random.normal(1000, 5, (frames, *blinks.shape))
    clip[:, blinks] += 40 * (random.random((frames, blinks.sum())) < 0.5).repeat(dwell, axis=0)[:frames]
    return clip.round().astype(np.uint16), blinks


@pytest.mark.parametrize("dwell", [1, 5])
def test_blinking_pixels_are_learned_and_nothing_else_changes(dwell):
    (clip, blinks), denoiser = blinking(dwell=dwell), Denoiser()
    streamed = np.stack([denoiser(frame) for frame in clip])
    for result in streamed[-8:], denoise_stack(clip)[-8:]:
        assert np.array_equal(result[:, ~blinks], clip[-8:, ~blinks])
        assert np.mean(result[:, blinks] > 1020) < 0.05
    for found in denoiser.defects, calibrate(clip).map:
        assert not found[~blinks].any()
        assert found[blinks].mean() > 0.9


@pytest.mark.parametrize("subject", ["a blinking molecule", "a sharp star", "counted photons", "repeated hits"])
def test_what_varies_for_another_reason_is_not_blinking(subject):
    random = np.random.default_rng(0)
    clip = random.normal(1000, 5, (70, 64, 96))
    if subject == "a blinking molecule":
        spot = np.exp(-((np.indices((64, 96)) - 30) ** 2).sum(axis=0) / 2)
        clip += 300 * spot * (random.random((70, 1, 1)) < 0.5)
    elif subject == "a sharp star":
        clip[:, 30, 30] += random.poisson(3000, 70)
    elif subject == "counted photons":
        clip = random.poisson(0.03, clip.shape) * random.exponential(50, clip.shape)
    else:
        clip = (clip + 3000 * (random.random(clip.shape) < 0.002)).repeat(3, axis=0)[:70]
    denoiser = Denoiser()
    for frame in clip.astype(np.uint16):
        denoiser(frame)
        assert "blinking" not in denoiser.damage


def with_strips():
    """Two of them lie in the same rows of neighbouring frames, and they begin and end within a row."""
    truth, random = scene(24, speed=0), np.random.default_rng(0)
    clip = truth.copy()
    for time, row, rows in (5, 90, 20), (14, 8, 12), (15, 8, 12), (20, 116, 12):
        lost = clip[time].ravel()[row * 192 + 70 : (row + rows) * 192 + 31]
        lost[:] = random.integers(0, 256, len(lost))
    return truth, clip


@pytest.mark.parametrize("run", [as_a_stream, denoise_stack])
def test_strips_of_corrupt_data_are_dropouts(run):
    truth, clip = with_strips()
    result = run(clip)
    assert abs(result.astype(int) - truth).max() < 12
    is_near_a_strip = (clip != truth).any(axis=2)
    assert np.array_equal(result[~is_near_a_strip], clip[~is_near_a_strip])


def test_static_that_is_always_there_and_a_line_of_lettering_stay():
    clip, random = scene(10, speed=0), np.random.default_rng(0)
    clip[:, 8:20] = random.integers(0, 256, clip[:, 8:20].shape)
    clip[4, 100:110] = 255 * (random.random((5, 96)) < 0.5).repeat(2, axis=0).repeat(2, axis=1)
    result = denoise_stack(clip, detect="dropouts")
    assert np.mean(result[:, 8:20] != clip[:, 8:20]) < 0.01
    assert abs(result[4, 100:110].astype(int) - clip[4, 100:110]).mean() < 40
