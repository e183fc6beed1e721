"""Small seeded versions of benchmarks/quality.py, on drawn footage."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageFilter

from at2ff_stream import Denoiser, clean, denoise
from benchmarks import quality
from benchmarks.common import noisy
from benchmarks.impulses import one_sided, random_valued
from benchmarks.restoration import Condition, case
from benchmarks.rivals import best_rival, compressed
from benchmarks.situations import born_in_rgb, cleaned, dressed, upheavals, worst_loss_to_memory
from tests.support.media import arrays, at2ff, needs_ffmpeg, noisy_clip
from tests.support.pictures import psnr, salted, smooth, textured

CLIP = [textured(144, 192, shift=0.3 * n) for n in range(10)]
STILL = CLIP[0]


@needs_ffmpeg
@pytest.mark.slow
def test_compressed_noise_beats_the_best_ffmpeg_filter():
    cases = [compressed(noisy(CLIP, d), codec) for codec in ("libx264", "mjpeg") for d in (0.001, 0.01, 0.05)]
    gains = [psnr(cleaned(case), CLIP) - best_rival(case, CLIP)[0] for case in cases]
    assert min(gains) > -0.3
    assert np.mean(gains) > 1


def test_dense_compressed_noise_leaves_no_more_specks_on_flat_ground_than_a_median():
    truth = [smooth(144, 192, shift) // 4 + 90 for shift in range(10)]
    damaged = compressed(noisy(truth, 0.05), "libx264")
    medians = [np.asarray(Image.fromarray(frame).filter(ImageFilter.MedianFilter(3))) for frame in damaged]
    ours, theirs = (np.sum(abs(np.array(clip, int) - truth) > 20) for clip in (cleaned(damaged), medians))
    assert ours <= theirs


@needs_ffmpeg
@pytest.mark.parametrize(
    "damaged",
    [random_valued(CLIP, 0.05), random_valued(CLIP, 0.2), one_sided(CLIP, 0.1, 255), one_sided(CLIP, 0.7, 0)],
    ids=["random 5%", "random 20%", "salt", "pepper"],
)
def test_other_kinds_beat_it_too(damaged):
    assert psnr(cleaned(damaged), CLIP) > best_rival(damaged, CLIP)[0] + 1


@needs_ffmpeg
@pytest.mark.slow
def test_impulses_born_in_rgb_leave_no_coloured_specks():
    images = [np.dstack([frame // 2 + smooth(144, 192, shift) // 2 for shift in (0, 9, 20)]) for frame in CLIP]
    truth, damaged, ours = born_in_rgb(images, 0.02)
    for plane in range(3):
        assert psnr(ours[plane], truth[plane]) > best_rival(damaged[plane], truth[plane])[0]
    specks = [np.mean(np.abs(np.subtract(clip[1:], truth[1:], dtype=int)) > 10) for clip in (damaged, ours)]
    assert specks[1] < specks[0] / 10


@needs_ffmpeg
def test_black_and_white_impulses_leave_chroma_better_than_it_came():
    images = np.array([np.dstack([f // 2 + smooth(144, 192, shift) // 2 for shift in (0, 9, 20)]) for f in CLIP])
    salt = case("salt", images, Path())
    assert salt.ours()[1] > salt.ours(detect="off")[1] + 0.1
    assert salt.ours(dering=False)[1] == salt.ours(detect="off")[1]


@needs_ffmpeg
def test_they_leave_chroma_with_fine_detail_as_it_came():
    colours = np.random.default_rng(0).integers(0, 14, (72, 96, 3), np.uint8).repeat(2, 0).repeat(2, 1)
    images = np.array([frame[..., None] // 2 + 60 + colours for frame in CLIP])
    salt = case("salt", images, Path(), Condition(codec="-c:v libx264 -crf 12"))
    ours, untreated = salt.ours(), salt.ours(detect="off")
    assert ours[0] > untreated[0] + 10
    assert ours[1] == untreated[1]


@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
def test_clean_footage_is_left_alone(preset):
    clip = [dressed(textured(288, 352, shift)) for shift in range(3)]
    assert np.mean(np.not_equal(cleaned(clip, preset=preset), clip)) <= 0.0001


@pytest.mark.parametrize(("density", "gain"), [(0.1, 5), (0.5, 4.5), (0.9, 2.3)])
def test_exact_impulses_gain_over_the_paper(density, gain):
    damaged = noisy(CLIP, density)
    ours = cleaned(damaged)
    assert psnr(ours, CLIP) > psnr(cleaned(damaged, preset="paper"), CLIP) + gain
    good = np.equal(damaged, CLIP)
    assert np.array_equal(np.array(ours)[good], np.array(CLIP)[good])


@pytest.mark.parametrize("density", [0.1, 0.5, 0.9])
def test_the_presets_are_in_order(density):
    scores = [psnr(denoise(salted(STILL, density), preset=preset), STILL) for preset in quality.PRESETS]
    assert scores == sorted(scores)


def test_set12_and_the_papers_table(data):
    targets = {"balanced": (39.3, 33.9, 30.5, 27.4, 23.4), "best": (41.3, 35.8, 32.0, 28.3, 23.7)}
    for preset, row in targets.items():
        assert min(np.subtract(quality.set12_means(data, lambda im, p=preset: denoise(im, preset=p)), row)) >= 0
    scores = quality.still_scores(quality.paper_pictures(data), lambda image: denoise(image, preset="best"))
    margins = np.array([np.subtract(scores[name], row) for name, row in quality.PAPER_TABLE.items()])
    assert margins.min() > 0
    assert margins.mean() >= 5


@pytest.mark.parametrize("density", [0.01, 0.3, 0.8])
def test_true_black_and_white_survive_among_impulses(density):
    truth = textured(160, 192)
    truth[:50], truth[-60:, 100:] = 0, 255
    result = denoise(salted(truth, density))
    assert np.mean(result[:40] != 0) + np.mean(result[-50:, 110:] != 255) < 0.002


@pytest.mark.parametrize("levels", [(16, 235), (0, 255)])
def test_the_levels_are_found(levels):
    denoiser = Denoiser()
    assert psnr(denoiser(salted(STILL, 0.6, levels=levels)), STILL) > 32
    assert denoiser.noise == "exact"


def test_another_colour_helps():
    truth = np.dstack([STILL, STILL - 10, STILL + 10]) + np.random.default_rng(0).integers(
        0, 12, (144, 192, 1), np.uint8
    )
    damaged = salted(truth, 0.1)
    apart = np.dstack([denoise(damaged[..., i]) for i in range(3)])
    assert psnr(denoise(damaged), truth) > psnr(apart, truth) + 3


@pytest.mark.parametrize("event", ["cut", "fast pan", "flash"])
def test_the_previous_frame_never_hurts(event):
    truth = upheavals(CLIP, [frame[::-1, ::-1] for frame in CLIP])[event]
    for damaged in (
        noisy(truth, 0.1),
        noisy(truth, 0.5),
        random_valued(truth, 0.05),
        compressed(noisy(truth, 0.01), "mjpeg"),
    ):
        assert worst_loss_to_memory(damaged, truth) <= 0.2


def test_a_still_camera_gains_from_it():
    truth = [STILL + np.random.default_rng(0).integers(0, 12, STILL.shape, np.uint8)] * 8
    damaged = noisy(truth, 0.3)
    assert psnr(cleaned(damaged)[-1], truth[0]) > psnr(cleaned(damaged, temporal=False)[-1], truth[0]) + 5


def test_changing_noise_is_followed_at_once():
    densities = [0, 0, 0.1, 0.1, 0.7, 0.7, 0.002, 0.002, 0, 0]
    denoiser = Denoiser()
    for seed, (truth, density) in enumerate(zip(CLIP, densities, strict=True)):
        result = denoiser(damaged := salted(truth, density, seed))
        assert denoiser.noise == ("exact" if density else "clean")
        assert psnr(result, truth) >= min(psnr(denoise(damaged), truth) - 0.2, 70)
        assert np.abs(result.astype(int) - truth).max() <= (70 if density else 0)


@pytest.mark.parametrize("damage", [lambda f: noisy(f, 0.3), lambda f: random_valued(f, 0.05)], ids=["exact", "random"])
def test_noise_in_one_corner_leaves_the_rest_alone(damage):
    truth = dressed(textured(480, 640))
    clip = [truth.copy() for _ in range(4)]
    for frame, corner in zip(clip, damage([truth[70:150, :80]] * 4), strict=True):
        frame[70:150, :80] = corner
    for frame, result in zip(clip, cleaned(clip), strict=True):
        alone = denoise(frame[70:150, :80])
        assert psnr(result[70:150, :80], truth[70:150, :80]) > psnr(alone, truth[70:150, :80]) - 3 > 35
        assert np.array_equal(result[240:], truth[240:])
        assert np.array_equal(result[:, 180:], truth[:, 180:])


def test_a_few_hot_pixels_go_from_a_clean_picture():
    truth = smooth(300, 400)
    hot = truth.copy()
    hot[20, 30], hot[200, 399], hot[0, 100] = 250, 5, 255
    denoiser = Denoiser()
    result = denoiser(hot)
    assert denoiser.noise == "isolated"
    assert np.array_equal(result != hot, hot != truth)
    assert np.abs(result.astype(int) - truth).max() <= 5


def test_hot_pixels_beside_salt_and_pepper():
    damaged = salted(random_valued([smooth(144, 192)], 0.003)[0], 0.05)
    assert np.mean(np.abs(denoise(damaged).astype(int) - smooth(144, 192)) > 40) < 0.0002


def test_compressed_noise_is_told_from_uncompressed():
    for damaged, kind in (
        (compressed(noisy(CLIP, 0.01), "libx264"), "compressed"),
        (random_valued(CLIP, 0.05), "outliers"),
    ):
        denoiser = Denoiser()
        assert {(denoiser(frame), denoiser.noise)[1] for frame in damaged} == {kind}


@pytest.mark.parametrize("damaged", [salted(STILL, 0.05), random_valued([STILL], 0.05)[0]], ids=["exact", "random"])
def test_the_user_can_narrow_the_search(damaged):
    errors = damaged.astype(int) - STILL
    for polarity, wanted, other in ("bright", errors > 60, errors < -60), ("dark", errors < -60, errors > 60):
        changed = denoise(damaged, polarity=polarity) != damaged
        assert changed[wanted].mean() > 0.95
        assert changed[other].mean() < 0.01
    assert np.array_equal(denoise(damaged, detect="off"), damaged)


def test_sensitivity_and_dering_change_how_much_is_touched():
    damaged = compressed(noisy(CLIP[:1], 0.01), "mjpeg")[0]
    counts = [np.count_nonzero(denoise(damaged, dering=False, sensitivity=s) != damaged) for s in (0.25, 1, 4)]
    assert counts[0] <= counts[1] < counts[2] < np.count_nonzero(denoise(damaged) != damaged) / 3


def test_the_summary_and_the_mask_say_what_was_done():
    noisy_clip()
    assert "Found salt and pepper in 10 frames." in at2ff("clean", "in.mkv", "out.mkv", "--mask", "mask.mkv").stderr
    assert np.array_equal(arrays("mask.mkv"), 255 * np.not_equal(arrays("in.mkv"), arrays("out.mkv")))
    assert clean("out.mkv", "again.mkv").noise == {"clean": 10}
