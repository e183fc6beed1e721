"""What is left out to save time costs no quality: rests, memory of defects, and light effort."""

import multiprocessing
import sys
from unittest import mock

import numpy as np
import pytest

from at2ff_stream import Denoiser, Settings, denoise
from at2ff_stream.demo.damage import wear_and_tear
from at2ff_stream.filter.engine import Engine, Job
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.networks.classifier import Classifier
from at2ff_stream.filter.pictures.despiked_copy import DespikedCopy
from benchmarks.common import noisy
from benchmarks.rivals import best_rival, compressed
from benchmarks.situations import cleaned
from tests.support import scenes
from tests.support.media import needs_ffmpeg, needs_opencv
from tests.support.pictures import psnr, salted, smooth, textured

HEIGHT, WIDTH = 640, 960  # large, for the filter
WIDE = np.dstack([textured(HEIGHT, WIDTH + 200) // 2 + smooth(HEIGHT, WIDTH + 200, n) // 3 for n in (0, 9, 20)])


def large(time):
    return WIDE[:, time : time + WIDTH]


def spying(owner, name):
    return mock.patch.object(owner, name, autospec=True, side_effect=getattr(owner, name))


def test_a_clean_stream_is_seldom_looked_at_and_new_damage_wakes_it():
    denoiser, random = Denoiser(), np.random.default_rng(0)
    with spying(Classifier, "__call__") as looks:
        assert all(np.array_equal(denoiser(large(time)), large(time)) for time in range(70))
    assert 0 < looks.call_count < 70 / 3
    worn = [wear_and_tear(large(time), random) for time in range(70, 74)]
    assert psnr([denoiser(frame) for frame in worn][-1], large(73)) > psnr(worn[-1], large(73)) + 8


@needs_opencv
def test_a_little_dust_in_a_large_picture_changes_little_else():
    from benchmarks.damage import damaged

    truth = np.array([large(time) for time in range(6)])
    dusty = damaged("dust", truth, 0.1)[1].clip(0, 255).astype(np.uint8)
    result = np.array(cleaned(dusty))
    assert psnr(result[2:], truth[2:]) > psnr(dusty[2:], truth[2:]) + 10
    assert np.mean(result != dusty) < 0.005


@pytest.mark.slow
def test_hot_pixels_in_a_large_picture_are_repaired_from_memory():
    places, denoiser = np.random.default_rng(0).integers(10, (WIDTH - 10, HEIGHT - 10), (60, 2)), Denoiser()

    def gain(time):
        frame = large(time).astype(float)
        for n, (x, y) in enumerate(places):
            spot = frame[y : y + 3, x : x + 3, n % 2 * 2]
            spot += np.outer([0.6, 1, 0.6], [0.6, 1, 0.6]) * (255 - spot)
        return psnr(denoiser(frame.astype(np.uint8)), large(time)) - psnr(frame, large(time))

    assert min(gain(time) for time in range(30)) > 6
    with spying(Classifier, "__call__") as looks:
        assert min(gain(time) for time in range(30, 150)) > 6
    assert looks.call_count <= 120 / 5


def test_a_passing_defect_is_caught_among_a_sensors_steady_ones():
    random, denoiser = np.random.default_rng(0), Denoiser(backend="native")
    stuck = random.random((120, 160)) < 0.005
    for time in range(60):
        frame = np.where(stuck, 9000, random.normal(3000, 5, stuck.shape)).astype(np.uint16)
        frame[50, 70] += 900 * (time == 45)
        assert denoiser(frame).max() < 3040, time


@needs_ffmpeg
@pytest.mark.slow
def test_fast_stays_with_the_best_ffmpeg_filter_on_compressed_noise():
    truth = [textured(144, 192, shift=0.3 * n) for n in range(10)]
    for case in (compressed(noisy(truth, d), codec) for codec in ("libx264", "mjpeg") for d in (0.001, 0.01, 0.05)):
        assert psnr(cleaned(case, preset="fast"), truth) > best_rival(case, truth)[0] - 0.3


@pytest.mark.parametrize("name", ["ball", "snow", "cursor", "flash", "stars", "gravel"])
def test_light_effort_leaves_clean_scenes_alone(name):
    engine, clip = Engine(Settings()), getattr(scenes, name)()
    engine.allowance, result = 0, np.empty_like(clip)
    for frame, out in zip(np.moveaxis(clip, 3, 1), np.moveaxis(result, 3, 1), strict=True):
        engine.clean(Job(list(frame), list(out), Layout("rgb", ((0, 255),) * 3)))
    assert np.count_nonzero(result != clip) == 0


@pytest.mark.parametrize(("allowance", "is_looked_under"), [(float("inf"), True), (1.0, False)])
def test_a_stream_of_large_frames_that_must_keep_up_does_not_look_under_its_impulses(allowance, is_looked_under):
    engine, ground = Engine(Settings()), textured(720, 1280) // 2
    engine.allowance = allowance
    with mock.patch.object(DespikedCopy, "make", autospec=True, side_effect=DespikedCopy.make) as make:
        for seed in range(3):
            job = Job([salted(ground, 0.02, seed)], [np.empty_like(ground)], Layout("grey", ((0, 255),)))
            engine.clean(job)
    assert (job.outcome.damage, make.called) == ({"salt"}, is_looked_under)


def threaded():
    return denoise(salted(textured(700, 802), 0.3), backend="native", threads=3)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_threads_work_after_a_fork():
    expected = threaded()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(threaded).get(60), expected)
