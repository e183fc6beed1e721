"""Subjects that have been taken for damage, and damage that lies among other damage."""

import cv2
import numpy as np
import pytest
from scipy import special

from at2ff_stream import Denoiser, clean, denoise, denoise_stack
from benchmarks.common import psnr
from tests.support import scenes
from tests.support.media import write_clip
from tests.support.pictures import salted, textured

SHAPE = 240, 320


def as_a_stream(clip, **options):
    denoiser = Denoiser(**options)
    return np.array([denoiser(frame) for frame in clip])


BOTH_WAYS = pytest.mark.parametrize("run", [denoise_stack, as_a_stream])


def scene(frames):
    return np.array([textured(*SHAPE, 0.7 * time) // 2 + 60 for time in range(frames)])


def dusted(clip, count=25):
    random, dusty = np.random.default_rng(0), clip.copy()
    for frame in dusty:
        for centre in random.integers(0, SHAPE[::-1], (count, 2)).tolist():
            axes, ink = random.integers(2, 5, 2).tolist(), int(random.choice([15, 240]))
            cv2.ellipse(frame, centre, axes, random.uniform(0, 180), 0, 360, ink, -1, cv2.LINE_AA)
    return dusty


def with_crosshairs(clip):
    random, drawn = np.random.default_rng(1), np.zeros(clip.shape, np.uint8)
    for frame in drawn:
        place = random.integers(45, 195, 2).tolist()
        cv2.drawMarker(frame, place, 255, cv2.MARKER_CROSS, 21, 2)
    return np.maximum(clip, drawn), drawn > 0


@BOTH_WAYS
def test_a_marker_that_jumps_about_is_untouched(run):
    clip, _ = with_crosshairs(scene(12))
    assert np.count_nonzero(run(clip) != clip) == 0


def test_dust_is_repaired_in_a_clip_that_is_looped():
    truth = scenes.backdrop()
    clip, truth = (np.concatenate([frames[..., 1]] * 4) for frames in (scenes.dusty(truth, specks=3), truth))
    assert psnr(denoise_stack(clip), truth) > psnr(clip, truth) + 10


def a_wing(frame):
    cv2.ellipse(frame, (80, 60), (14, 9), 20, 0, 360, 0, -1)


def a_glint(frame):
    frame[60, 30:110] = 255


@pytest.mark.parametrize(("draw", "run"), [(a_wing, denoise_stack), (a_wing, as_a_stream), (a_glint, denoise_stack)])
def test_a_mark_in_one_frame_is_no_more_suspect_for_being_looped(draw, run):
    once = scenes.backdrop()[..., 1].copy()
    draw(once[4])
    clip = np.concatenate([once] * 6)
    assert np.array_equal(run(clip), clip)


def test_lamps_that_blink_in_turn_in_a_still_scene_are_untouched():
    lamps = scenes.dusty(scenes.backdrop(speed=0), specks=3)[..., 1]
    clip = np.concatenate([lamps] * 4)
    assert np.array_equal(denoise_stack(clip), clip)


def test_a_marker_survives_among_dust():
    clip, is_marker = with_crosshairs(dusted(scene(10)))
    result = denoise_stack(clip)
    assert psnr(result[~is_marker], scene(10)[~is_marker]) > psnr(clip[~is_marker], scene(10)[~is_marker]) + 5
    assert np.mean(result[is_marker] > 230) > 0.8


def grainy(frames, sigma):
    return (scene(frames) + np.random.default_rng(0).normal(0, sigma, (frames, *SHAPE))).clip(0, 255).astype(np.uint8)


@BOTH_WAYS
@pytest.mark.parametrize("sigma", [14, 20, 27])
def test_heavy_grain_is_not_salt(run, sigma):
    clip = grainy(6, sigma)
    assert np.count_nonzero(run(clip) != clip) == 0


def test_true_outliers_among_grain_go_and_the_grain_stays():
    truth = grainy(6, 20)
    clip = np.array([salted(frame, 0.01, seed) for seed, frame in enumerate(truth)])
    result, is_outlier = denoise_stack(clip), clip != truth
    assert np.mean(result[is_outlier] != clip[is_outlier]) > 0.9
    assert np.mean(result[~is_outlier] != clip[~is_outlier]) < 0.005


def test_dust_under_salt_and_pepper_is_repaired_and_reported():
    truth, dusty = scene(10), dusted(scene(10))
    clip = np.array([salted(frame, 0.04, seed) for seed, frame in enumerate(dusty)])
    assert clean(write_clip("in.mkv", clip), "out.mkv").damage.keys() == {"salt", "dust"}
    assert psnr(denoise_stack(clip), truth) > psnr(dusty, truth) + 4


def test_a_huge_blotch_that_is_left_gets_a_hint():
    clip = dusted(scene(10))
    clip[5, 150:, 10:310] = 255
    assert clean(write_clip("in.mkv", clip), "out.mkv").doubts == {"blotches": 1}


def star(y, x, sigma, side=128):
    """With a light of 1, as the samples' areas gather it."""
    down, across = (np.diff(special.ndtr((np.arange(side + 1) - place) / sigma)) for place in (y, x))
    return np.outer(down, across)


@pytest.mark.parametrize(("sigma", "speed"), [(0.5, 2.4), (0.2, 2.4), (0.2, 0.45), (0.3, 4.7)])
@pytest.mark.parametrize(("run", "most_lost"), [(denoise_stack, 0), (as_a_stream, 3)])
def test_a_moving_point_stays_in_a_measurement_and_hot_pixels_go(sigma, speed, run, most_lost):
    random = np.random.default_rng(0)
    is_hot = np.zeros((128, 128), bool)
    is_hot[100:] = random.random((28, 128)) < 0.01
    points = np.array([3000 * star(10.3 + 0.6 * speed * time, 10 + 0.8 * speed * time, sigma) for time in range(24)])
    clip = random.normal(1000 + points + 900 * is_hot, 8).astype(np.uint16)
    result = run(clip)
    lost = ((clip - result.astype(int)) * (points > 30)).sum(axis=(1, 2)) > 300
    assert np.count_nonzero(lost) <= most_lost
    assert result[:, is_hot].max() < 1100


def test_a_few_hot_pixels_stay_repaired_in_a_stream_whose_own_specks_outrank_them():
    random, shape = np.random.default_rng(0), (720, 1280)
    lamps = cv2.GaussianBlur(np.float32(random.random(shape) < 0.0001), (0, 0), 1.3)
    is_hot = np.zeros(shape, bool)
    is_hot[tuple(random.integers(10, side - 10, 8) for side in shape)] = True
    hot = 95 * cv2.filter2D(is_hot.astype(np.float32), -1, np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4)
    denoiser = Denoiser()
    for time in range(7):
        clean_frame = textured(*shape, 2 * time) // 8 + 30 + 1600 * np.roll(lamps, 2 * time, axis=1)
        result = denoiser((clean_frame + hot).clip(0, 255).astype(np.uint8))
    assert denoiser.damage == {"hot"}
    assert np.median((result - clean_frame)[is_hot]) < 15


def test_a_field_of_stars_one_sample_wide_is_left_with_a_hint_unless_hot_pixels_are_named():
    random = np.random.default_rng(0)
    light = sum(min(150 / random.random(), 3e4) * star(*random.uniform(4, 124, 2), 0.25) for _ in range(120))
    sky = random.normal(1000 + light, 5).astype(np.uint16)
    np.save("in.npy", sky)
    report = clean("in.npy", "out.npy")
    assert (report.repaired, report.doubts) == (0, {"hot": 1})
    assert np.count_nonzero(denoise(sky, detect="hot") != sky) > 10


def test_a_stream_goes_on_when_it_first_shows_pulldown_at_a_height_that_16_does_not_divide():
    pictures = [textured(72, 96, 6 * time) for time in range(24)]
    fields = [picture for index, picture in enumerate(pictures) for _ in range(3 - index % 2)]
    clip = np.array(fields[::2])
    clip[:, 1::2] = np.array(fields[1::2])[:, 1::2]
    assert np.array_equal(as_a_stream(clip), clip)


def test_what_a_median_leaves_of_dense_salt_is_not_taken_for_dust():
    truth, random, denoiser = textured(432, 768) // 2, np.random.default_rng(0), Denoiser()
    for _ in range(7):
        denoiser(np.where(random.random(truth.shape) < 0.1, np.uint8(255), truth))
        assert denoiser.damage == {"salt"}
