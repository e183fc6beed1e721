"""Every backend against the NumPy reference, on seeded random frames."""

import numpy as np
import pytest

from at2ff_stream import denoise
from tests.media import salted, smooth

SHAPES = [(1, 1), (1, 2), (2, 1), (1, 70), (70, 1), (2, 2), (3, 3), (5, 8), (33, 65), (37, 263), (3, 2111)]


def strided(image, seed):
    """The same picture with padded rows, reversed rows or interleaved columns."""
    height, width = image.shape
    room = np.zeros((height, 2 * width + 7), image.dtype)
    view = [room[:, 3 : 3 + width], room[::-1, :width], room[:, : 2 * width : 2], room[:, :width].copy()][seed % 4]
    view[...] = image
    return view


def check_paper(options, dtype, density, shapes=SHAPES):
    top = np.iinfo(dtype).max
    for seed, shape in enumerate(shapes):
        random = np.random.default_rng([seed, int(density * 1000)])
        # Every third picture crowds the ends of the range, where the flag is between its thresholds.
        values = random.integers(0, top + 1, shape) if seed % 3 else random.integers(-4, 5, shape) % (top + 1)
        image = strided(salted(values.astype(dtype), density, seed), seed)
        settings = {"preset": "paper", "epsilon1": [20, 1.5][seed % 2], "epsilon2": [2, 1, 9][seed % 3]}
        if seed % 5 == 4:
            settings["levels"] = (top // 16, top - top // 12)
        before = image.copy()
        expected, got = denoise(image, backend="numpy", **settings), denoise(image, **options, **settings)
        case = f"shape {shape}, seed {seed}, {settings}"
        assert np.abs(got.astype(int) - expected).max() <= 1, case
        pepper, salt = settings.get("levels", (0, top))
        good = (image > pepper) & (image < salt)
        assert np.array_equal(got[good], image[good]), case
        assert np.array_equal(image, before), case


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("density", [0, 0.02, 0.5, 0.75, 0.85, 0.98, 1])
def test_paper_agrees_within_one_level(options, dtype, density):
    check_paper(options, dtype, density)


@pytest.mark.parametrize("density", [0.05, 0.9])
def test_the_thread_count_never_changes_the_result(density):
    image = salted(smooth(700, 801), density)
    one, *others = (denoise(image, backend="native", threads=threads) for threads in (1, 2, 3, 16))
    assert all(np.array_equal(one, other) for other in others)
