"""A detector's frames, with one hot pixel."""

import numpy as np

GOOD = np.random.default_rng(0).integers(1345, 1356, (6, 48, 64))
HOT = np.zeros(GOOD.shape, bool)
HOT[:, 10, 20] = True
COUNTS = np.where(HOT, 4000, GOOD)


def assert_only_the_hot_pixel_went(before, after, hot=HOT, base=0):
    assert (after.shape, after.dtype) == (before.shape, before.dtype)
    assert np.array_equal(after != before, hot.reshape(before.shape))
    assert np.abs(after[after != before].astype(float) - base - 1350).max() < 6
