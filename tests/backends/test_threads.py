"""The native backend on several threads."""

import numpy as np
import pytest

from at2ff_stream.demo.damage import wear_and_tear
from benchmarks.rivals import compressed
from benchmarks.situations import cleaned
from tests.support.pictures import salted, textured


@pytest.mark.parametrize("preset", ["paper", "balanced", "best"])
@pytest.mark.slow
def test_the_thread_count_never_changes_the_result(preset):
    truth = textured(700, 802)
    clip = [
        salted(truth, 0.05),
        salted(truth, 0.5),
        salted(truth, 0.9),
        *compressed([salted(truth, 0.01)] * 2, "mjpeg"),
        *(wear_and_tear(np.dstack([truth] * 3), np.random.default_rng(seed))[..., 0] for seed in (0, 1)),
    ]
    one, *others = (cleaned(clip, preset=preset, backend="native", threads=threads) for threads in (1, 2, 5))
    assert all(np.array_equal(one, other) for other in others)
