"""Tuning by eye, over HTTP."""

import json
import shlex
import signal
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from at2ff_stream import Settings, frames
from at2ff_stream.preview.controls import flags_of
from at2ff_stream.preview.viewport import Viewport
from tests.support.camera import needs_server, wait_until
from tests.support.media import at2ff, ffmpeg, needs_ffmpeg, write_clip
from tests.support.pictures import salted, smooth
from tests.support.web import ask, figures, status


def view(port):
    """The original and the cleaned picture, once what was asked for has come."""
    wait_until(lambda: not figures(port)["busy"])
    with ask(port, "/view") as response:
        return np.split(np.asarray(Image.open(response).convert("L")), 2)


def after(port, route, value):
    assert status(port, route, str(value)) == 204
    return view(port)


@needs_ffmpeg
@pytest.mark.parametrize("name", ["in.mkv", "in.ts", "in_%02d.png"])
@pytest.mark.slow
def test_pause_seek_step_loop_and_the_end(serve, name):
    write_clip("plain.mkv", [np.full((48, 64), 20 + 5 * n, np.uint8) for n in range(40)])
    ffmpeg(f"-i plain.mkv {'' if 'png' in name else '-c:v libx264 -qp 1 -g 12 -pix_fmt yuv420p'} {name}")
    run, port = serve(name, "--rate", 10, "--start", 1)

    def number(pair):
        return round((pair[1].mean() - 20) / 5)

    paused_at = number(after(port, "/pause", "true"))
    with ask(port, "/view") as response:
        shown = json.loads(response.headers["X-Figures"])["serial"]
    assert status(port, f"/view?after={shown}") == 204  # the server waited for another picture, and none came
    assert 10 <= paused_at == number(view(port))
    assert [number(after(port, "/seek", seconds)) for seconds in (2.75, 0, 99, 2.4)] == [27, 0, 39, 24]
    assert [number(after(port, "/step", -1)) for _ in range(2)] == [23, 22]
    status(port, "/step", "1")
    wait_until(lambda: figures(port)["frame"] == 23)
    assert (number(view(port)), figures(port)["playback"]["position"]) == (23, 2.3)

    after(port, "/seek", 3.5), after(port, "/pause", "false")
    wait_until(lambda: figures(port)["playback"]["ended"] and figures(port)["paused"])
    assert (number(view(port)), run.process.poll()) == (39, None)
    after(port, "/loop", "true"), after(port, "/seek", 3.7), after(port, "/pause", "false")
    wait_until(lambda: 10 <= figures(port)["frame"] < 30)
    assert {
        status(port, *wrong) for wrong in [("/seek", "nan"), ("/step", "x"), ("/pause", "1"), ("/sensitivity", "9")]
    } == {400}
    assert run.end(signal.SIGINT) == 130


def test_a_picture_stays_open_and_its_flags_give_what_is_shown(serve):
    Image.fromarray(noisy := salted(smooth(), 0.05)).save("in.png")
    run, port = serve("in.png", "--no-dering")
    wait_until(lambda: figures(port)["paused"])
    balanced = view(port)[1]
    status(port, "/sensitivity", "0.5")
    before, fast = after(port, "/preset", "fast")
    assert figures(port)["flags"] == "--preset fast --sensitivity 0.5 --no-dering"
    assert at2ff("clean", "in.png", "out.png", *shlex.split(figures(port)["flags"])).returncode == 0
    assert np.array_equal(before, noisy)
    assert np.array_equal(fast, np.asarray(Image.open("out.png")))
    assert not np.array_equal(fast, balanced)
    run.end(signal.SIGINT)
    assert "The last settings were: --preset fast" in run.said


@needs_server
@pytest.mark.slow
def test_a_paused_camera_frame_is_cleaned_again_while_the_recording_goes_on(camera, serve):
    run, port = serve(camera.start().url(), "--preset", "balanced", "--record", "out.mkv", "--stats", "stats.json")
    wait_until(lambda: figures(port)["frame"] > 10)
    before, cleaned = after(port, "/pause", "true")
    at = figures(port)["frame"]
    same, by_the_paper = after(port, "/preset", "paper")
    assert np.array_equal(before, same)
    assert np.mean(by_the_paper != before) < np.mean(cleaned != before)
    assert "next to nothing" in run.hear("warning") and "next to nothing" in figures(port)["warning"]
    wait_until(lambda: figures(port)["frame"] > at + 20)
    assert status(port, "/seek", "1") == 400
    run.end(signal.SIGINT)
    presets = json.loads(Path("stats.json").read_text())["presets"]
    assert f"Presets used: balanced for {presets['balanced']} frames, paper for {presets['paper']} frames." in run.said
    assert len(list(frames("out.mkv", detect="off"))) > at + 20


def test_flags_hold_every_setting_of_the_picture():
    settings = Settings(roi="8,4,32x16", levels="16,235", defects="my map.png", bayer=True, crf=20, raw="4x4:gray")
    assert flags_of(settings) == ("--levels 16,235 --roi 8,4,32,16 --defects 'my map.png' --bayer --raw 4x4:gray")


def test_zoom_draws_square_pixels_and_panning_stops_at_the_edge():
    image = np.random.default_rng(0).integers(0, 256, (1080, 1920), np.uint8)
    viewport = Viewport()
    viewport.room, viewport.picture = (640, 400), (1920, 1080)
    assert viewport.cut(Image.fromarray(image)).shape == (360, 640)
    viewport.zoom_by(1), viewport.zoom_by(1)
    assert np.array_equal(viewport.cut(Image.fromarray(image)), image[340:740, 640:1280])
    viewport.zoom_by(2), viewport.pan(1e6, -1e6)
    assert np.array_equal(viewport.cut(Image.fromarray(image)), np.kron(image[:100, -160:], np.ones((4, 4))))
    viewport.zoom_by(-4)
    assert viewport.zoom is None
