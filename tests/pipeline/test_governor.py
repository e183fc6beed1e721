"""Keeping up with a camera, on a made-up clock and then in a pipeline."""

import signal
from pathlib import Path

import numpy as np
import pytest

from at2ff_stream import Settings, clean
from at2ff_stream.pipeline.governor import Governor
from at2ff_stream.preview.controls import flags_of
from tests.support.camera import needs_server, wait_until
from tests.support.media import noisy_clip
from tests.support.patient import PatientCamera
from tests.support.pictures import psnr, salted, smooth
from tests.support.web import figures, status

PERIOD, LIGHT = 1 / 30, 0.008


def efforts(seconds, cost, slowness):
    """Whether each frame got light effort. `cost` and `slowness` are functions of the time."""
    governor, lights = Governor(30, 1), []
    for now in np.arange(0, seconds, PERIOD):
        governor.arrived(now)
        lights.append(cost(now) > governor.allowance)
        taken = slowness(now) * (LIGHT if lights[-1] else cost(now))
        governor.note(now, taken, cost(now), lights[-1], is_late=taken > PERIOD)
    return np.array(lights)


def changes(lights):
    return np.count_nonzero(np.diff(lights))


def test_with_room_the_work_stays_full_through_a_hiccup():
    assert not efforts(60, lambda _: 0.015, lambda now: 5 if 10 < now < 10.03 else 1).any()


def test_hopeless_work_is_not_tried_and_ends_with_the_noise():
    lights = efforts(40, lambda now: 0.1 if 10 < now < 20 else 0.009, lambda _: 1)
    assert not (lights[:300].any())
    assert lights[302:598].all()
    assert not (lights[700:].any())


def test_a_busy_machine_gets_light_effort_at_once_and_full_effort_when_it_is_free():
    lights = efforts(60, lambda _: 0.012, lambda now: 3.5 if 10 < now < 30 else 1)
    assert lights[310:900].all()
    assert not (lights[1000:].any())
    assert changes(lights) == 2


@pytest.mark.parametrize(("drops", "is_lightened"), [({300: 40}, False), (dict.fromkeys(range(300, 600, 3), 5), True)])
def test_drops_bring_light_effort_even_if_the_filter_is_quick_but_one_hiccup_does_not(drops, is_lightened):
    governor, lights, dropped = Governor(30, 1), [], 0
    for number in range(1500):
        lights.append(governor.allowance < 0.01)
        dropped += drops.get(number, 0)
        governor.note(number * PERIOD, 0.004 if lights[-1] else 0.01, 0.01, lights[-1], is_late=False, dropped=dropped)
    assert (lights[305:600], changes(lights)) == ([is_lightened] * 295, 2 * is_lightened)


def test_a_frame_in_which_nothing_is_sought_may_be_slow():
    governor = Governor(30, 1)
    for number in range(20):
        governor.note(number, seconds=1, cost=0, was_light=False, is_late=True)
    assert governor.allowance >= 0


def test_the_flags_for_a_picture_name_a_preset_only_if_the_user_has():
    assert flags_of(Settings(sensitivity=2)) == "--sensitivity 2"
    assert flags_of(Settings(preset="balanced")) == "--preset balanced"


@pytest.mark.parametrize("slowness", [1.5, 2, 2.4, 3])
def test_work_on_the_edge_does_not_hunt(slowness):
    random = np.random.default_rng(0)
    lights = efforts(600, lambda _: 0.015, lambda _: slowness * random.uniform(0.85, 1.15))
    assert changes(lights) <= 20


@pytest.fixture
def slow_machine(monkeypatch):
    """One on which the governor expects the full work to take far longer than any frame lasts."""
    monkeypatch.setattr("at2ff_stream.pipeline.stages.Governor", lambda rate, slowness: Governor(rate, 1e6))


@pytest.mark.parametrize(("options", "light_frames"), [({}, 6), ({"preset": "balanced"}, 0)])
def test_a_camera_gets_light_effort_unless_a_preset_is_named(slow_machine, options, light_frames):
    camera = PatientCamera([salted(smooth(), 0.05, seed) for seed in range(6)])
    assert camera.watch(Settings(**options)).light_frames == light_frames
    assert psnr(camera.results[-1], smooth()) > 35


def test_a_file_always_gets_the_full_work(slow_machine):
    noisy_clip(frames=5)
    report = clean("in.mkv", "out.mkv")
    assert (report.damage, report.light_frames) == ({"salt": 5}, 0)


@needs_server
@pytest.mark.slow
def test_the_page_and_the_summary_say_so(camera, serve, monkeypatch):
    hurry = "import at2ff_stream.pipeline.governor as g; g._HOPELESS = g._ROOM = 0\n"
    Path("sitecustomize.py").write_text(hurry)
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
    run, port = serve(camera.start().url())
    wait_until(lambda: figures(port).get("light"))
    assert "Cleaning lightly" in figures(port)["warning"]
    status(port, "/preset", "balanced")
    wait_until(lambda: not figures(port)["light"])
    run.end(signal.SIGINT)
    assert "got lighter cleaning" in run.said
