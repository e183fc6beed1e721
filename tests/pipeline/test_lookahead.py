"""`--lookahead` buys a stream some of a file's quality, and never delays a frame by more than it says."""

import itertools
import subprocess
import threading

import numpy as np
import pytest

from at2ff_stream import Denoiser, Settings, SettingsError, denoise_stack
from at2ff_stream.filter.engine import Engine, Job
from at2ff_stream.filter.layout import Layout
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sources.base import Source
from at2ff_stream.notices import Notices
from at2ff_stream.pipeline.stages import Pipeline
from tests.support import scenes
from tests.support.media import AT2FF
from tests.support.patient import PatientCamera
from tests.support.pictures import psnr, salted, smooth, textured

GREY = Layout("grey", ((0, 255),))
TRUTH = scenes.ball()[..., 1]
DUSTY = scenes.dusty(scenes.ball())[..., 1]


def streamed(clip, lookahead, **options):
    """The cleaned frames, and the most frames that ever waited."""
    engine, out = Engine(Settings(lookahead=lookahead, **options)), np.zeros_like(clip)
    jobs, most_waiting = [], 0
    for frame, target in zip(clip, out, strict=True):
        jobs.append(Job([frame], [target], GREY))
        engine.push(jobs[-1])
        engine.settle()
        most_waiting = max(most_waiting, sum(not job.is_done for job in jobs))
    engine.flush()
    assert all(job.is_done for job in jobs)
    return out, most_waiting


def test_none_gives_a_denoisers_frames_and_a_few_give_a_files_quality():
    denoiser, as_a_file = Denoiser(), psnr(denoise_stack(DUSTY), TRUTH)
    assert np.array_equal(streamed(DUSTY, 0)[0], [denoiser(frame) for frame in DUSTY])
    none, three, six = (psnr(streamed(DUSTY, frames)[0], TRUTH) for frames in (0, 3, 6))
    assert none + 1 < three < six
    assert six > as_a_file - 0.3


@pytest.mark.parametrize("lookahead", [1, 2, 3, 5, 9])
def test_no_frame_waits_longer_through_cuts_repeats_and_a_pause(lookahead):
    other = 255 - DUSTY[:, ::-1]
    clip = np.concatenate([DUSTY, other[:1], DUSTY[:2].repeat(6, axis=0), other.repeat(2, axis=0)[:8]])
    assert streamed(clip, lookahead)[1] == lookahead


def test_a_change_of_size_or_of_settings_finishes_the_frames_that_wait():
    engine, jobs = Engine(Settings(lookahead=4)), []
    for number, shape in enumerate([(48, 64)] * 3 + [(40, 56)] * 6):
        if number == 6:
            engine.settings = engine.settings.replace(preset="paper")
        jobs.append(Job([salted(smooth(*shape), 0.05, number)], [np.zeros(shape, np.uint8)], GREY))
        engine.push(jobs[-1])
    engine.flush()
    assert min(psnr(job.targets[0], smooth(*job.targets[0].shape)) for job in jobs) > 35


def test_a_pipe_gives_each_frame_within_that_many():
    command = [
        *AT2FF,
        "clean",
        "-",
        "-",
        "--raw",
        f"{scenes.WIDTH}x{scenes.HEIGHT}:gray",
        "--lookahead",
        "2",
        "--quiet",
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as pipe:
        got = b""
        for number, frame in enumerate(DUSTY):
            pipe.stdin.write(frame.tobytes())
            pipe.stdin.flush()
            got += pipe.stdout.read(frame.size) if number >= 2 else b""
        got += pipe.communicate()[0]
    assert np.array_equal(np.frombuffer(got, np.uint8).reshape(DUSTY.shape), streamed(DUSTY, 2)[0])


def test_from_21_frames_on_a_cameras_noise_is_reduced_as_a_files_is():
    truth = np.array([textured(64, 96, 0.5 * time) for time in range(30)])
    clip = (truth + np.random.default_rng(0).normal(0, 6, truth.shape)).clip(0, 255).astype(np.uint8)
    camera = PatientCamera(clip, may_be_ahead=21)
    report = camera.watch(Settings(noise_reduction="medium", preset="balanced", lookahead=21))
    assert (report.frames, report.dropped) == (30, 0)
    assert np.array_equal(camera.results, denoise_stack(clip, noise_reduction="medium"))


class EndlessPipe(Source):
    """It gives ten frames, and then nothing until it is stopped."""

    def __init__(self):
        super().__init__("a pipe")

    def read(self, stop):
        for number, frame in zip(range(10), itertools.cycle(DUSTY)):
            picture = Picture.from_array(frame.copy())
            picture.pts = number
            yield picture
        stop.wait()


def test_the_frames_that_wait_are_not_lost_when_a_stream_is_stopped(monkeypatch):
    pushed, real = threading.Semaphore(0), Engine.push
    monkeypatch.setattr(Engine, "push", lambda engine, job: (real(engine, job), pushed.release()))
    pipeline = Pipeline(EndlessPipe(), Engine(Settings(lookahead=50)), [], Notices())
    stopper = threading.Thread(target=lambda: ([pushed.acquire() for _ in range(10)], pipeline.stop()))
    stopper.start()
    assert [frame.index for frame in pipeline.frames()] == list(range(10))
    stopper.join()


def test_a_denoiser_refuses_it():
    with pytest.raises(SettingsError, match=r"cannot look ahead.*denoise_stack"):
        Denoiser(lookahead=1)


def test_damage_that_stops_is_repaired_to_its_last_frame():
    truth = scenes.backdrop(0.7, 50)[..., 1]
    clip = np.concatenate([scenes.dusty(truth[:12, ..., None])[..., 0], truth[12:]])
    cleaned = streamed(clip, 30)[0]
    assert min(psnr(cleaned[time], truth[time]) - psnr(clip[time], truth[time]) for time in range(12)) > 10
