"""Each wait in lane.py is needed, and the emulation shows it."""

import inspect
import re

import numpy as np
import pytest

from at2ff_stream import denoise
from at2ff_stream.backends import cuda
from at2ff_stream.backends.cuda import lane
from tests.backends.cuda.test_backend import close
from tests.backends.cuda.test_backend import test_frames_in_flight_do_not_mix as frames_in_flight
from tests.backends.cuda.test_backend import (
    test_pinned_memory_outlives_its_lane_until_the_upload_has_run as pinned_memory_outlives_its_lane,
)
from tests.support.backends import needs_compiler
from tests.support.pictures import salted, smooth

pytestmark = needs_compiler
SOURCE = inspect.getsource(lane)
WAITS = list(
    re.finditer(r"(?:self|slot)[\w.]*\.(?:synchronize|_follow|settle|record)\(.*\)|(?<=blocking=)True", SOURCE)
)


def exercise(cupy, monkeypatch):
    for is_early in False, True:
        monkeypatch.setattr(cupy, "early_uploads", is_early)
        frames_in_flight(cupy)
        noisy = salted(smooth(), 0.2)
        assert close(
            denoise(cupy.asarray(noisy), preset="paper").get(), denoise(noisy, preset="paper", backend="numpy")
        )
        one = cuda.open_cuda().lane(noisy.shape, np.uint8)
        assert np.array_equal(one.peek(one.begin(cupy.asarray(noisy), cupy.empty(noisy.shape, np.uint8))[0]), noisy)
        one.copy(one.upload("twice", noisy), first := one.scratch("first", np.uint8))
        one.upload("twice", smooth())
        assert np.array_equal(one.peek(first), noisy)
        more_frames_than_slots()
        pinned_memory_outlives_its_lane(cupy)


def more_frames_than_slots():
    one = cuda.open_cuda().lane((48, 64), np.uint8)
    sources = np.array([smooth(shift=9 * n) for n in range(3)])
    targets, waits = np.zeros_like(sources), []
    for source, target in zip(sources, targets, strict=True):
        one.copy(*one.begin(source, target))
        waits.append(one.end())
    for wait in waits:
        wait()
    assert np.array_equal(targets, sources)


def test_with_every_wait(emulated, monkeypatch):
    assert len(WAITS) == 12
    exercise(emulated, monkeypatch)


@pytest.mark.parametrize("wait", WAITS, ids=lambda wait: wait[0])
def test_without_one(emulated, monkeypatch, wait):
    cuda.open_cuda()  # the probe passes first, so that it is the tests that notice
    exec(SOURCE[: wait.start()] + "False" + SOURCE[wait.end() :], edited := {})
    monkeypatch.setattr(cuda, "CudaLane", edited["CudaLane"])
    with pytest.raises(AssertionError):
        exercise(emulated, monkeypatch)
