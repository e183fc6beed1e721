import logging
import sys

import numpy as np
import pytest

from at2ff_stream import At2ffError, Denoiser, SettingsError, _native, backends, denoise
from tests.support.pictures import psnr, salted, smooth


def test_colour_is_cleaned_and_alpha_is_not():
    truth = np.dstack([smooth(shift=shift) for shift in (0, 9, 20, 31)])
    noisy = salted(truth, 0.1)
    cleaned = denoise(noisy)
    assert (cleaned.shape, cleaned.dtype) == (noisy.shape, noisy.dtype)
    assert psnr(cleaned[..., :3], truth[..., :3]) > 45
    assert np.array_equal(cleaned[..., 3], noisy[..., 3])


def test_any_memory_layout_gives_the_same_result():
    noisy = salted(smooth().astype(np.uint16) * 257, 0.1)
    frozen = noisy.copy()
    frozen.flags.writeable = False
    for variant in np.asfortranarray(noisy), noisy.astype(">u2"), frozen:
        cleaned = denoise(variant)
        assert cleaned.dtype == variant.dtype
        assert np.array_equal(cleaned, denoise(noisy))


def test_a_denoiser_follows_a_change_of_shape():
    denoiser = Denoiser()
    for shape in (48, 64), (31, 17), (48, 64):
        noisy = salted(smooth(*shape), 0.1)
        assert np.array_equal(denoiser(noisy), denoise(noisy))


@pytest.mark.parametrize(
    ("frame", "cause"),
    [(np.zeros(5, np.uint8), "HxW"), (np.zeros((0, 4), np.uint8), "not empty"), (np.zeros((4, 4), np.int64), "int64")],
)
def test_a_wrong_array_is_named(frame, cause):
    with pytest.raises(SettingsError, match=cause):
        denoise(frame)


def test_the_checkout_runs_on_the_extension():
    assert Denoiser(backend="native").backend == "native"
    assert Denoiser().backend != "numpy"


def test_without_the_extension_auto_says_so_once_and_native_fails(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "at2ff_stream._native", None)
    backends._say_once.cache_clear()
    with caplog.at_level(logging.WARNING):
        assert [Denoiser().backend, Denoiser().backend] == ["numpy", "numpy"]
    assert caplog.text.count("Running on NumPy") == 1
    with pytest.raises(At2ffError, match=r"C\+\+ compiler"):
        Denoiser(backend="native")


@pytest.mark.parametrize(
    ("out", "cause"),
    [
        (np.zeros((4, 5), np.uint8), "shape"),
        (np.zeros((4, 4), np.uint16), "type"),
        (np.zeros((4, 4), np.uint8).T, "rows"),
    ],
)
def test_the_extension_refuses_planes_that_do_not_fit(out, cause):
    with pytest.raises(ValueError, match=cause):
        _native.run("portable", "Paper3", [0, 255, 20, 2], [np.zeros((4, 4), np.uint8)], out, 1)
