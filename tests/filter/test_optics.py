"""A measurement loses only what is sharper than its optics can draw."""

import numpy as np
import pytest

from at2ff_stream import denoise
from at2ff_stream.filter.damage.kind import at_once
from at2ff_stream.filter.damage.sensor import peaks
from at2ff_stream.filter.pictures.scale import sensor_scale


def star_field(width, count=150, seed=0):
    """`width` is at half the height, in pixels."""
    random, (y, x) = np.random.default_rng(seed), np.mgrid[:200, :260]
    stars = zip(random.uniform(0, (260, 200), (count, 2)), np.exp(random.normal(7, 1.2, count)), strict=True)
    sky = 300 + sum(peak * 0.5 ** (4 * ((x - u) ** 2 + (y - v) ** 2) / width**2) for (u, v), peak in stars)
    return random.poisson(sky).astype(np.float32)


def moved(truth, result, but=False):
    return np.sum(abs(result - truth) * ~np.asarray(but)) / np.sum((truth - np.median(truth)).clip(0))


@pytest.mark.parametrize("width", [1.3, 1.7, 2.4, 4])
def test_stars_keep_their_light_and_hot_pixels_among_them_go(width):
    truth = star_field(width)
    assert moved(truth, denoise(truth)) < 0.005
    is_hot = np.random.default_rng(1).random(truth.shape) < 0.001
    result = denoise(truth + np.float32(30000) * is_hot)
    assert np.mean(abs(result - truth)[is_hot] < 15000) > 0.9
    assert moved(truth, result, but=is_hot) < 0.005


@pytest.mark.parametrize("count", [1, 3])
def test_a_few_stars_are_not_taken_for_hits(count):
    truth = star_field(2.5, count, seed=3)
    assert np.array_equal(denoise(truth), truth)


def test_a_mosaic_that_nothing_declares_is_not_taken_for_noise():
    random = np.random.default_rng(0)
    patches = random.uniform(300, 3000, (3, 4, 3)).repeat(40, axis=0).repeat(40, axis=1)
    colour = (np.indices(patches.shape[:2]) % 2).sum(axis=0)
    truth = random.poisson(np.take_along_axis(patches, colour[..., None], axis=2)[..., 0]).astype(np.uint16)
    assert np.array_equal(denoise(truth), truth)
    hot = truth.copy()
    hot[10::23, 10::27] = 9000
    assert abs(denoise(hot) - truth.astype(int))[10::23, 10::27].max() < 400


def test_a_mosaics_stars_stay_though_each_colour_has_one_sample_of_them_and_a_lone_hot_pixel_goes():
    from benchmarks.columns import star_field

    mosaic = (star_field(2.5, 0)[0] * np.tile([[1, 2], [2, 0.5]], (200, 100))).astype(np.uint16)
    mosaic[7, 9] = 60000
    assert np.argwhere(denoise(mosaic) != mosaic).tolist() == [[7, 9]]


def test_peaks_are_the_same_however_the_work_is_divided(monkeypatch):
    sky = star_field(2)
    whole = at_once(peaks.measure_peaks(sky, sensor_scale(sky)))
    monkeypatch.setattr(peaks, "_SAMPLES_IN_A_STEP", 1000)
    monkeypatch.setattr(peaks, "_PEAKS_IN_A_STEP", 7)
    divided = at_once(peaks.measure_peaks(sky, sensor_scale(sky)))
    assert divided.wide == whole.wide > 50
    assert np.array_equal(divided.width, whole.width)
    assert np.array_equal(divided.every.heights, whole.every.heights)
