"""Noise reduction on arrays: as a stream through `Denoiser`, and as a file through `denoise_stack`."""

import numpy as np
import pytest

from at2ff_stream import Denoiser, Settings, SettingsError, denoise, denoise_stack
from at2ff_stream.filter.engine import Engine, Job
from at2ff_stream.filter.layout import Layout
from tests.support.pictures import psnr, smooth, textured

HEIGHT, WIDTH = 96, 128


def as_a_stream(clip, level="medium", **options):
    denoiser = Denoiser(noise_reduction=level, **{"detect": "off", **options})
    return np.stack([denoiser(frame) for frame in clip])


def as_a_file(clip, level="medium", **options):
    return denoise_stack(clip, noise_reduction=level, **{"detect": "off", **options})


both_ways = pytest.mark.parametrize("reduce", [as_a_stream, as_a_file])


def pan(frames=12, speed=1.3):
    return np.stack([textured(HEIGHT, WIDTH, speed * time) for time in range(frames)]).astype(float)


def noisy(truth, sigma=6, seed=0):
    return truth + sigma * np.random.default_rng(seed).standard_normal(truth.shape)


def as_bytes(clip):
    return clip.round().clip(0, 255).astype(np.uint8)


def gain(result, clip, truth):
    return psnr(result, truth) - psnr(clip, truth)


@both_ways
@pytest.mark.parametrize("sigma", [2, 6, 20])
def test_it_finds_the_strength_by_itself(reduce, sigma):
    clip = as_bytes(noisy(pan(), sigma))
    assert gain(reduce(clip), clip, pan()) > (4 if sigma == 2 else 7)


def test_it_is_off_unless_it_is_asked_for():
    clip = as_bytes(noisy(pan(3)))
    assert np.array_equal(denoise_stack(clip), clip)
    assert np.array_equal(denoise(clip[0]), clip[0])
    assert np.array_equal(as_a_stream(clip, 0), clip)


def test_later_frames_help_a_file_and_the_fast_preset_still_helps_a_stream():
    clip = as_bytes(noisy(truth := pan(speed=0)))
    fast, stream, file = (
        gain(one, clip, truth) for one in (as_a_stream(clip, preset="fast"), as_a_stream(clip), as_a_file(clip))
    )
    assert 5 < fast < stream < file - 1


def test_a_stream_that_must_keep_up_gets_the_fast_presets_noise_reduction():
    clip, engine = as_bytes(noisy(pan(4))), Engine(Settings(noise_reduction="medium", detect="off"))
    engine.allowance, result = 0, np.empty_like(clip)
    for frame, out in zip(clip, result, strict=True):
        outcome = engine.clean(Job([frame], [np.empty_like(frame)], Layout("grey", ((0, 255),)), denoised=[out]))
    assert outcome.is_light
    assert np.array_equal(result, as_a_stream(clip, preset="fast"))


@both_ways
def test_light_leaves_grain_and_strong_leaves_the_least(reduce):
    clip = as_bytes(noisy(np.full((8, HEIGHT, WIDTH), 90.0), 8))
    light, medium, strong = (reduce(clip, level)[-1].std() for level in ("light", "medium", "strong"))
    assert 2.5 < light < 4.5, (light, medium, strong)
    assert strong < medium < 1.5, (light, medium, strong)
    assert np.array_equal(reduce(clip, 1), reduce(clip, "MEDIUM"))


@pytest.mark.parametrize("level", ["loud", -1, 3.5, True, float("nan")])
def test_a_level_that_does_not_exist_is_refused(level):
    with pytest.raises(SettingsError, match="noise_reduction must be one of off, light, medium, strong, or a number"):
        Settings(noise_reduction=level)


@both_ways
@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [
        ("u2", 4, 0),
        ("u2", 250, 0),
        ("u2", 3, 60000),
        ("i2", 20, -3000),
        ("f4", 1 / 255, 0),
        ("f4", 1e-20, 0),
        ("f8", 1e20, -1e22),
    ],
)
def test_any_sample_type_and_range_gains_as_much(reduce, dtype, scale, offset):
    clip = noisy(pan(6))
    result = reduce((clip * scale + offset).astype(dtype))
    assert result.dtype == dtype
    assert gain((result.astype(float) - offset) / scale, clip, pan(6)) > gain(reduce(as_bytes(clip)), clip, pan(6)) - 1


@both_ways
@pytest.mark.parametrize("bands", [2, 3, 4, 5])
def test_colour_and_bands_are_cleaned_and_alpha_is_not(reduce, bands):
    truth = np.stack([pan(6) * (1 - 0.1 * band) for band in range(bands)], axis=3)
    result = reduce(clip := as_bytes(noisy(truth)))
    gains = [gain(result[..., band], clip[..., band], truth[..., band]) for band in range(bands)]
    if bands == 4:
        assert gains.pop() == 0
    assert min(gains) > 6


@both_ways
def test_a_mosaics_colours_do_not_mix(reduce):
    truth = np.stack([smooth(HEIGHT, WIDTH)] * 6) * np.tile([[0.3, 1], [1, 0.6]], (HEIGHT // 2, WIDTH // 2))
    clip = as_bytes(noisy(truth))
    assert gain(reduce(clip, bayer=True), clip, truth) > 7


@both_ways
def test_only_the_region_of_interest_changes(reduce):
    result = reduce(clip := as_bytes(noisy(pan(4))), roi=(10, 20, 51, 43))
    inside = np.s_[:, 20:63, 10:61]
    assert gain(result[inside], clip[inside], pan(4)[inside]) > 5
    result[inside] = clip[inside]
    assert np.array_equal(result, clip)


@both_ways
def test_samples_that_are_no_numbers_do_not_spread(reduce):
    clip = noisy(pan(6)).astype(np.float32)
    clip[:, 30:70, 40:90], clip[2, 5, 5] = np.nan, np.inf
    result, is_number = reduce(clip), np.isfinite(clip)
    assert np.array_equal(np.isnan(result), np.isnan(denoise_stack(clip, detect="off")))
    assert gain(result[is_number], clip[is_number], pan(6)[is_number]) > 5


@both_ways
def test_a_depth_maps_holes_stay(reduce):
    clip = (noisy(pan(4)) * 4 + 2000).astype(np.uint16)
    clip[:, 30:70, 40:90] = 0
    result = reduce(clip, invalid=0)
    assert np.array_equal(result == 0, denoise_stack(clip, invalid=0, detect="off") == 0)
    assert gain(result[clip > 0], clip[clip > 0], pan(4)[clip > 0] * 4 + 2000) > 4


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (3, 5), (9, 17, 3)])
@both_ways
def test_a_tiny_frame_keeps_its_brightness(reduce, shape):
    assert abs(reduce(as_bytes(noisy(np.full((5, *shape), 100.0), 3))).mean() - 100) < 2


def test_a_single_picture():
    picture = as_bytes(noisy(truth := pan(1)[0], 10))
    assert gain(denoise(picture, noise_reduction="medium"), picture, truth) > 4


@both_ways
def test_without_temporal_no_frame_bears_on_another(reduce):
    clip = as_bytes(noisy(pan(4)))
    assert np.array_equal(reduce(clip, temporal=False)[2], reduce(clip[2:3])[0])


@both_ways
@pytest.mark.parametrize("dtype", ["u1", *(pytest.param(one, marks=pytest.mark.slow) for one in ("u2", "f4"))])
@pytest.mark.parametrize("photons", [0.3, 2.4, 20.5, 150.25])
def test_a_flat_field_keeps_its_mean_also_in_the_dark(reduce, dtype, photons):
    clip = np.random.default_rng(0).poisson(photons, (6, 480, 640)).astype(dtype)
    result = reduce(clip)
    assert result.mean(dtype=float) == pytest.approx(clip.mean(dtype=float), rel=0.001)
    assert result[-1].std() < clip[-1].std() * 0.9


@both_ways
def test_black_bars_stay_black(reduce):
    clip = as_bytes(noisy(pan(6)))
    clip[:, :24] = 16
    assert np.array_equal(reduce(clip)[:, :24], clip[:, :24])


def ghost(result, truth, other):
    """How much of another picture's difference from the truth is in the result."""
    difference = other - truth
    return abs(np.sum((result - truth) * difference) / np.sum(difference**2))


@both_ways
def test_a_cut_leaves_no_ghost(reduce):
    truth = pan(16, speed=0)
    truth[8:] = 100 + 0.3 * truth[8:, ::-1, ::-1]
    truth[:8] = 100 + 0.3 * truth[:8]
    result = reduce(as_bytes(noisy(truth)))
    assert max(ghost(result[8], truth[8], truth[7]), ghost(result[7], truth[7], truth[8])) < 0.08


@both_ways
@pytest.mark.parametrize(
    "light", [np.where(np.arange(12) == 6, 1, 0.8), np.linspace(1, 0.2, 12)], ids=["flash", "fade"]
)
def test_a_flash_and_a_fade_keep_their_brightness(reduce, light):
    truth = pan(speed=0) * light[:, None, None]
    errors = reduce(as_bytes(noisy(truth))) - truth
    assert abs(errors.mean(axis=(1, 2))).max() < 0.2
    assert errors.std(axis=(1, 2)).max() < 3.5


@both_ways
def test_a_glow_that_lasts_one_frame_does_not_come_out_in_squares(reduce):
    y, x = np.indices((HEIGHT, WIDTH))
    truth = np.full((12, HEIGHT, WIDTH), 30.0)
    truth[8] += 60 * np.exp(-((y - 44) ** 2 + (x - 61) ** 2) / 800)
    errors = (reduce(noisy(truth, 8).astype(np.float32)) - truth)[8, 24:72, 32:96]
    steps_between_blocks = abs(np.diff(errors, axis=1))[:, 7::8].mean()
    assert errors.std() < 2, (errors.std(), steps_between_blocks)
    assert steps_between_blocks < 1.5, (errors.std(), steps_between_blocks)


@both_ways
def test_a_small_fast_thing_stays_and_its_trail_is_fainter_than_the_noise(reduce):
    ground = pan(10, speed=0) / 2
    truth = ground.copy()
    for time, frame in enumerate(truth):
        frame[40 + time : 43 + time, 10 + 11 * time : 13 + 11 * time] += 40
    left = reduce(as_bytes(noisy(truth, 4))) - ground
    is_there = truth > ground
    assert left[is_there].mean() > 26
    assert max(left[1:][is_there[:-1]].mean(), left[:-1][is_there[1:]].mean()) < 3


@both_ways
def test_it_follows_a_change_of_gain_at_once(reduce):
    truth = pan(16)
    clip = as_bytes(noisy(truth, np.repeat([2, 14], 8)[:, None, None]))
    result = reduce(clip)
    assert gain(result[7], clip[7], truth[7]) > 3
    assert gain(result[9], clip[9], truth[9]) > 7


@both_ways
def test_noise_that_grows_with_the_light_goes_from_dark_and_bright_alike(reduce):
    truth = pan(8) / 4 + np.where(np.arange(WIDTH) < WIDTH // 2, 0, 150)
    clip = as_bytes(noisy(truth, np.where(truth < 100, 2, 10)))
    result = reduce(clip)
    assert min(gain(result[half], clip[half], truth[half]) for half in (np.s_[..., :56], np.s_[..., 72:])) > 6


@both_ways
def test_fine_texture_that_moves_with_the_scene_is_not_noise(reduce):
    stones = as_bytes(noisy(np.full((HEIGHT, WIDTH + 40), 120.0), 15))
    clip = np.stack([stones[:, 2 * time :][:, :WIDTH] for time in range(8)])
    assert psnr(reduce(clip)[2:], clip[2:]) > 36


def test_an_array_on_the_gpu_is_cleaned_there(cupy):
    clip, denoiser = as_bytes(noisy(np.stack([pan(3)] * 3, axis=3))), Denoiser(noise_reduction="medium", detect="off")
    result = np.stack([denoiser(cupy.asarray(frame)).get() for frame in clip])
    assert abs(result.astype(int) - as_a_stream(clip, backend="native")).mean() < 0.05


def test_the_mask_has_the_repairs_alone():
    clip = as_bytes(noisy(pan(6), 3))
    clip[:, ::9, ::7] = 255
    repaired, expected = denoise_stack(clip, return_mask=True)
    result, mask = denoise_stack(clip, return_mask=True, noise_reduction="medium")
    assert np.array_equal(mask, expected)
    assert psnr(result, pan(6)) > psnr(repaired, pan(6)) + 2
