"""The NumPy reference against the published method."""

import numpy as np
import pytest

from at2ff_stream import denoise
from at2ff_stream.backends.numpy import paper
from benchmarks.quality import PAPER_TABLE, paper_pictures, still_scores
from tests.support.literal_paper import clean_picture
from tests.support.pictures import salted


def reference(image, **options):
    return denoise(np.asarray(image), preset="paper", backend="numpy", **options)


def test_a_window_worked_out_step_by_step():
    window = np.array([[0.2, 0.4, 0.4, 0.4, 1.0, 0.6, 0.0, 0.8, 0.4]])
    # Sorted: 0 .2 .4 .4 .4 .4 .6 .8 1. The middle 1, 3, 5, 7 and 9 sum to .4, 1.2, 2.2, 3.2 and 4.2.
    assert paper.k_middle_means(window)[0] == pytest.approx([0.4, 0.4, 0.44, 3.2 / 7, 4.2 / 9])
    # nu = .432762, the mean distance from it is .210921, so sigma = .421841 with epsilon 2. The
    # sample .4 is a mean (T_h = 1), and is .066667 from its farthest: T_l = exp(-.012488).
    low, high = paper.thresholds(window, 2)
    assert (low[0], high[0]) == pytest.approx((0.987590, 1.0), abs=1e-6)
    # M-ALD is 1, from the salt to the pepper, so the flag is T_h.
    assert paper.fuzzy_flag(window, np.array([1.0]), 2) == pytest.approx([1.0])
    # The seven good samples have mean .457143 and deviation .138776, so sigma = .277551. The weights
    # of .2, .4, .6 and .8 are .651046, .979029, .875936 and .466276.
    good = (window > 0) & (window < 1)
    assert paper.fuzzy_mean(window, good, 2) == pytest.approx([2.595238 / 5.909374], abs=1e-5)
    assert reference((window.reshape(3, 3) * 255).round().astype(np.uint8), epsilon1=2)[1, 1] == 112


def test_a_light_flag_leaves_part_of_the_impulse():
    # Eight samples at .4 and salt: the means are .4 four times and .466667, nu = .413333, the mean
    # distance .077037. With epsilon 2, T_l = exp(-.5 (.066667 / .154074)^2) = .910636. M-ALD is .6,
    # under T_l, so the output is .089364 + .910636 * .4 = .453618, which is 115.7 of 255.
    image = np.full((3, 3), 102, np.uint8)
    image[1, 1] = 255
    assert reference(image, epsilon1=2)[1, 1] == 116
    assert reference(image)[1, 1] == 102


def test_an_even_window_uses_even_middles():
    means = paper.k_middle_means(np.array([[1.0, np.nan, 0.2, 0.0, 0.4]]))[0]
    assert means[:2] == pytest.approx([0.3, 0.4])
    assert np.isnan(means[2])


def test_the_window_grows_to_21_and_no_further():
    row = np.array([[100, *[0, 255] * 7]], np.uint8)
    cleaned = reference(row)[0]
    assert np.abs(cleaned[:11].astype(int) - 100).max() <= 1
    assert np.array_equal(cleaned[11:], row[0, 11:])


def test_a_window_of_one_value_keeps_its_pixel():
    image = np.full((9, 9), 90, np.uint8)
    image[3:6, 3:6] = 255
    assert reference(image)[4, 4] == 255
    assert reference(image)[3, 3] < 92


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("density", [0.1, 0.5, 0.78, 0.9, 0.99, 1.0])
@pytest.mark.parametrize("epsilon1", [1.5, 20])
def test_equals_the_literal_version(dtype, density, epsilon1):
    top = np.iinfo(dtype).max
    for seed, shape in enumerate([(1, 1), (1, 9), (2, 2), (7, 3), (13, 14)]):
        image = salted(np.random.default_rng(seed).integers(0, top + 1, shape).astype(dtype), density, seed)
        literal = np.array(clean_picture(image, top, epsilon1))
        assert np.abs(reference(image, epsilon1=epsilon1) - literal).max() <= 0.5 + 1e-6, shape


def test_against_the_papers_table(data):
    scores = still_scores(paper_pictures(data), lambda image: denoise(image, preset="paper"))
    margins = np.array([np.subtract(scores[name], row) for name, row in PAPER_TABLE.items()])
    assert margins.min() >= -1
    assert margins.mean() >= 1.5
