"""Reading and recording a real RTSP server."""

import contextlib
import itertools
import json
import signal
import socket
import traceback
from pathlib import Path

import av
import numpy as np
import pytest

from at2ff_stream import At2ffError, clean, frames
from tests.support.camera import PASSWORD, frames_in, like_the_camera, needs_server, wait_until
from tests.support.media import at2ff, decoded, packets

pytestmark = needs_server


@pytest.mark.parametrize(("transport", "login"), [("tcp", None), ("udp", None), ("tcp", "basic"), ("udp", "digest")])
def test_frames_come_cleaned(camera, transport, login):
    url = camera.start(login).url(login=f"user:{PASSWORD}" if login else "")
    with contextlib.closing(frames(url, transport=transport)) as stream:
        got = list(itertools.islice(stream, 12))
    assert len(got) == 12
    assert np.diff([frame.time for frame in got]).min() > 0
    assert like_the_camera(got[0].planes[0]) > 36  # whole from the first


@pytest.mark.slow
def test_the_password_can_come_from_the_environment_and_shows_nowhere(camera, start, monkeypatch):
    camera.start("digest")
    monkeypatch.setenv("AT2FF_PASSWORD", PASSWORD)
    assert clean(camera.url(login="user"), "env.mkv", duration=0.3).frames > 0
    monkeypatch.delenv("AT2FF_PASSWORD")
    url = camera.url(login=f"user:{PASSWORD}")
    run = start("--traceback", "clean", url, "out.mkv", "--stats", "stats.json")
    wait_until(lambda: frames_in("out.mkv"))
    camera.kill()
    run.hear("Lost")
    run.end(signal.SIGINT)
    shown = run.said + Path("stats.json").read_text() + Path("out.mkv").read_text("latin-1")
    shown += at2ff("--traceback", "clean", url, "2.mkv").stderr + at2ff("clean", "a", "b", url).stderr
    assert shown.count(f"user@127.0.0.1:{camera.port}") >= 3
    assert "s3cr" not in shown


@pytest.mark.parametrize(
    ("login", "path", "cause"),
    [("user:s3cr-wrong", "camera", "login was refused"), (f"user:{PASSWORD}", "nowhere", "no such path")],
)
def test_a_wrong_start_is_a_clear_error(camera, login, path, cause):
    with pytest.raises(At2ffError, match=cause) as caught:
        clean(camera.start("basic").url(path, login), "out.mkv")
    assert caught.value.__context__ is None
    assert "s3cr" not in "".join(traceback.format_exception(caught.value))
    assert not Path("out.mkv").exists()


def test_a_silent_or_absent_host_is_a_clear_error():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"rtsp://127.0.0.1:{silent.getsockname()[1]}/camera"
        with pytest.raises(At2ffError, match="does not answer"):
            clean(url, "out.mkv", timeout=0.5)
    with pytest.raises(At2ffError, match="connection was refused"):
        clean(url, "out.mkv")


@pytest.mark.slow
def test_a_slow_consumer_gets_the_newest_frames(camera):
    url, got = camera.start().url(), []
    with contextlib.closing(frames(url)) as slow, contextlib.closing(frames(url)) as quick:
        for frame in itertools.islice(slow, 4):
            got.append(frame)
            list(itertools.islice(quick, 15))  # the slow one is busy for as long as the camera takes to send these
    assert np.diff([frame.time for frame in got[1:]]).min() > 0.25
    assert got[-1].dropped > 20


@pytest.mark.slow
def test_a_recording_outlives_kills_freezes_and_a_new_size(camera, start):
    run = start("clean", camera.start().url("sound"), "out.mp4", "--timeout", 1, "--stats", "stats.json")

    def record_more_frames():
        before = frames_in("out.mp4")
        wait_until(lambda: frames_in("out.mp4") > before + 30)

    wait_until(lambda: frames_in("out.mp4"))
    camera.kill()
    run.hear("Lost")
    record_more_frames()
    camera.start(size=(96, 128))
    run.hear("is back")
    camera.freeze()
    run.hear("no picture for 1 s")
    camera.thaw()
    run.hear("is back")
    record_more_frames()
    assert run.end(signal.SIGTERM) == 130

    stats, got = json.loads(Path("stats.json").read_text()), decoded("out.mp4")
    steps = np.diff([frame.time for frame in got])
    assert (stats["reconnects"], {frame.width for frame in got}) == (2, {160})
    assert "size changes to 128x96" in run.said
    assert 0 < steps.min() <= steps.max() < 0.8
    assert got[-1].time == pytest.approx(stats["seconds"], abs=1)
    with av.open("out.mp4") as container:
        sound = np.concatenate([frame.to_ndarray()[0] for frame in container.decode(audio=0)])
    assert len(sound) / 8000 == pytest.approx(got[-1].time, abs=0.5)
    loudest = np.abs(sound[: len(sound) // 4000 * 4000]).reshape(-1, 4000).max(axis=1)
    assert loudest.min() < 0.01 < 0.5 < np.abs(sound[-4000:]).max()


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv", "out.ts"])
@pytest.mark.slow
def test_a_recording_plays_after_a_hard_kill(camera, start, name):
    run = start("clean", camera.start().url("sound"), name)
    wait_until(lambda: frames_in(name) > 30)
    run.end(signal.SIGKILL)
    assert frames_in(name) > 30


@pytest.mark.slow
def test_segments(camera):
    report = clean(camera.start().url("sound"), "out.mkv", segment=1, duration=3)
    parts = sorted(Path().glob("out-*.mkv"))
    assert (len(parts), report.complete) == (3, True)
    assert sum(len(decoded(part)) for part in parts) == report.frames
    assert all(decoded(part)[0].time < 0.2 and len(packets(part, "audio")) > 4 for part in parts)


@pytest.mark.slow
def test_segments_hold_the_last_whole_picture_through_an_outage(camera, start):
    run = start("clean", camera.start().url(), "rec/%Y-%m-%d/cam_%04d.mkv", "--segment", 1)

    def parts():
        return sorted(Path().glob("rec/20*/cam_*.mkv"))

    wait_until(lambda: len(parts()) > 1)
    camera.kill()
    run.hear("Lost")
    before = len(parts())
    wait_until(lambda: len(parts()) > before + 2)
    assert run.end(signal.SIGTERM) == 130
    held = decoded(parts()[before + 1])
    assert len(held) == pytest.approx(25, abs=2)
    assert min(like_the_camera(frame.to_ndarray()[:120]) for frame in held) > 33


@pytest.mark.slow
def test_duration_ends_a_recording_even_while_the_camera_is_down(camera, start):
    run = start("clean", camera.start().url(), "out.mkv", "--duration", 4)
    wait_until(lambda: frames_in("out.mkv"))
    camera.kill()
    assert run.end() == 0
