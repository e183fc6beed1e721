"""Stacks in memory, and a `Denoiser` among threads and processes."""

import multiprocessing
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask.array
import numpy as np
import pytest

from at2ff_stream import Denoiser, SettingsError, denoise, denoise_stack, frames
from tests.support import scenes
from tests.support.counts import COUNTS, HOT, assert_only_the_hot_pixel_went
from tests.support.pictures import psnr, salted, smooth


def test_a_stack_is_cleaned_as_its_file_would_be():
    dusty = scenes.dusty(scenes.backdrop())
    np.save("in.npy", kept := dusty.copy())
    result, mask = denoise_stack(dusty, return_mask=True)
    assert np.array_equal(result, [frame.to_ndarray() for frame in frames("in.npy")])
    assert psnr(result, scenes.backdrop()) > psnr(dusty, scenes.backdrop()) + 8
    assert np.array_equal(mask, (result != dusty).any(axis=3)) and np.array_equal(dusty, kept)


@pytest.mark.parametrize("dtype", ["u2", ">i2", "i4", "f2", "f8"])
def test_a_stack_keeps_its_type(dtype):
    assert_only_the_hot_pixel_went(COUNTS.astype(dtype), denoise_stack(COUNTS.astype(dtype)))


def test_a_stack_that_is_given_to_the_wrong_function():
    stack = COUNTS.astype("u2")
    with pytest.warns(UserWarning, match="denoise_stack"):
        denoise(stack)
    with warnings.catch_warnings(action="error"):
        bands = np.moveaxis(stack, 0, 2)
        assert_only_the_hot_pixel_went(bands, denoise(bands), np.moveaxis(HOT, 0, 2))
    for call in (lambda: next(frames(stack))), (lambda: denoise(stack[..., None])):
        with pytest.raises(SettingsError, match="denoise_stack"):
            call()
    with pytest.raises(SettingsError, match=r"use denoise\(\)"):
        denoise_stack(stack[0])


def test_one_denoiser_serves_many_threads():
    truths = [smooth(240, 320, 7 * n) for n in range(40)]
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(Denoiser(), [salted(truth, 0.1, n) for n, truth in enumerate(truths)])
    assert min(map(psnr, results, truths)) > 50


def test_a_denoiser_travels_to_processes_and_through_dask():
    noisy, denoiser = salted(smooth(96, 128), 0.1), Denoiser(preset="best", temporal=False)
    wanted = denoiser(noisy)
    assert pickle.loads(pickle.dumps(denoiser)).settings == denoiser.settings
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert np.array_equal(pool.apply(denoiser, [noisy]), wanted)
    tiles = dask.array.from_array(np.tile(noisy, (2, 2)), noisy.shape).map_blocks(denoiser)
    assert np.array_equal(tiles.compute(), np.tile(wanted, (2, 2)))
