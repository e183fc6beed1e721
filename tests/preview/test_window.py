"""The window under Xvfb. Set AT2FF_SCREENSHOTS to a folder to keep pictures of it.

Of the keys that arrive while it draws, OpenCV keeps only the last. So each key's effect is awaited before the next.
"""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageGrab

from tests.support.camera import PASSWORD, needs_server, wait_until
from tests.support.media import at2ff, keep_screenshot, noisy_clip, write_clip

needs_screen = pytest.mark.needs(lambda: shutil.which("Xvfb") and shutil.which("xdotool"), "xvfb and xdotool")


class Desk:
    def __init__(self, display):
        self.environment = {**os.environ, "DISPLAY": display}

    def xdotool(self, *arguments):
        command = ["xdotool", *map(str, arguments)]
        return subprocess.run(command, env=self.environment, capture_output=True, text=True).stdout.strip()

    def screen(self):
        return np.asarray(ImageGrab.grab(xdisplay=self.environment["DISPLAY"]).convert("RGB"))

    def window(self):
        window = wait_until(lambda: self.xdotool("search", "--onlyvisible", "--name", "at2ff: ")).split()[0]
        self.xdotool("windowmove", window, 0, 0, "mousemove", 300, 690, "windowfocus", window)
        return window


@needs_server
@needs_screen
@pytest.mark.slow
def test_views_keys_and_an_outage(display, camera, start):
    desk = Desk(display)
    xdotool, screen = desk.xdotool, desk.screen

    def halves():
        """Whether each half shows specks, or marks."""
        picture = screen()[60:400].astype(int)
        parts = picture[:, 20:300], picture[:, 340:620]
        specks = tuple(np.mean(np.abs(np.diff(part[..., 1], axis=1)) > 60) > 0.001 for part in parts)
        marked = np.mean(picture[..., 0] - picture[..., 2] > 200) > 0.002
        return "mask" if marked else specks if picture.mean() > 40 else None

    url = camera.start("basic").url(login=f"user:{PASSWORD}")
    run = start("preview", url, "--preset", "balanced", "--stats", "stats.json", env=desk.environment)
    assert xdotool("getwindowname", desk.window()) == f"at2ff: {camera.url(login='user')}"
    for view, expected in (
        ("split", (True, False)),
        ("cleaned", (False, False)),
        ("original", (True, True)),
        ("mask", "mask"),
    ):
        wait_until(lambda: halves() == expected)  # noqa: B023
        keep_screenshot(Image.fromarray(screen()), f"window-{view}")
        xdotool("key", "v")

    wait_until(lambda: halves() == (True, False))
    xdotool("key", "space")
    for count in 1, 2:
        xdotool("sleep", "0.3", "key", "s")
        assert (run.hear("Saved") and len(list(Path().glob("at2ff-*.png")))) == count
    first, second = (np.asarray(Image.open(path)) for path in Path().glob("at2ff-*.png"))
    assert first.shape == (120, 160, 3)
    assert np.array_equal(first, second)  # paused

    lit = screen()[100:400, :640].mean()
    xdotool("key", "p")
    camera.kill()
    wait_until(lambda: screen()[100:400, :640].mean() < lit / 2)
    keep_screenshot(Image.fromarray(screen()), "window-lost")
    xdotool("key", "q")
    assert run.end() == 0
    assert json.loads(Path("stats.json").read_text())["preset"] == "best"


@needs_screen
@pytest.mark.slow
def test_a_file_stays_at_its_end_and_can_be_stepped_sought_and_zoomed(display, start):
    clip = [np.full((1080, 1920), 40 + 10 * n, np.uint8) for n in range(10)]
    for frame in clip:
        frame[540, 900] = 255
    write_clip("in.mkv", clip)
    desk = Desk(display)
    run = start("preview", "in.mkv", "--detect", "off", env=desk.environment)
    window = desk.window()

    def shows(number):
        return wait_until(lambda: desk.screen()[200, 100, 0] == 40 + 10 * number)

    def bright():
        return np.argwhere(desk.screen()[30:400, :310, 0] == 255)

    shows(9)
    assert "Geometry: 680x" in desk.xdotool("getwindowgeometry", window)  # on a screen of 800
    desk.xdotool("windowsize", window, 640, 500, "key", "comma")
    shows(8)
    desk.xdotool("mousemove", 290, 469, "click", 1)
    shows(4)
    desk.xdotool("key", "period")
    shows(5)
    desk.xdotool("key", "h")
    wait_until(lambda: desk.screen()[200, 200, 0] < 40)  # the keys lie over it
    keep_screenshot(Image.fromarray(desk.screen()), "window-keys")
    desk.xdotool("key", "h")
    shows(5)
    assert len(bright()) == 0  # too small to see
    desk.xdotool("key", "1")
    wait_until(lambda: len(bright()) == 1)
    desk.xdotool("key", "plus")
    wait_until(lambda: len(bright()) == 4)
    desk.xdotool("key", "plus")
    wait_until(lambda: len(bright()) == 16)
    before = bright()
    desk.xdotool("mousemove", 200, 200, "mousedown", 1, "mousemove", 220, 220, "mousemove", 240, 208, "mouseup", 1)
    wait_until(lambda: np.array_equal(bright(), before + np.array([8, 40])))
    keep_screenshot(Image.fromarray(desk.screen()), "window-zoomed")
    status_lines = desk.screen()[480:500]
    desk.xdotool("key", "bracketright")
    wait_until(lambda: not np.array_equal(desk.screen()[480:500], status_lines))
    desk.xdotool("key", "q")
    assert run.end() == 0
    assert "were: --detect off --sensitivity 1.4 --noise-reduction medium" in run.said


@needs_screen
@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "noise_after_each_key"),
    [
        ((), ["gone"]),
        (("--record", "out.mkv"), ["all", "some"]),
        (("--nr", "off"), ["all", "some", "gone"]),
        (("--nr", "strong"), ["gone", "all"]),
    ],
)
def test_noise_is_reduced_if_the_window_is_the_only_output_and_a_key_changes_that(
    display, start, flags, noise_after_each_key
):
    write_clip("in.mkv", np.random.default_rng(0).normal(120, 8, (600, 120, 160)).astype(np.uint8))
    desk = Desk(display)
    run = start("preview", "in.mkv", *flags, env=desk.environment)
    desk.window()

    def noise_left():
        before, after = (desk.screen()[100:400, left : left + 250, 0].std() for left in (30, 360))
        if not 5 < before < 10:
            return "no picture yet"
        return "gone" if after < 2 else "some" if after < 5 else "all"

    for presses, expected in enumerate(noise_after_each_key):
        if presses:
            desk.xdotool("key", "n")
        wait_until(lambda: noise_left() == expected)  # noqa: B023
    desk.xdotool("key", "q")
    assert run.end() == 0


@needs_screen
def test_qt_takes_the_x11_events_through_the_systems_library(display, start):
    """Through the copy in OpenCV's wheel, one window in twenty stays blank on a busy machine."""
    noisy_clip()
    desk = Desk(display)
    start("preview", "in.mkv", env=desk.environment | {"LD_DEBUG": "bindings", "LD_DEBUG_OUTPUT": "bound"})
    desk.window()
    lines = [line for log in Path().glob("bound.*") for line in log.read_text().splitlines()]
    givers = {Path(line.split(" to ")[1].split()[0]).name for line in lines if "`XSetEventQueueOwner'" in line}
    assert givers == {"libX11-xcb.so.1"}


@pytest.mark.parametrize("name", ["", "/nowhere:0"])
def test_with_no_display_it_points_to_the_web(name):
    noisy_clip()
    run = at2ff("preview", "in.mkv", "--record", "out.mkv", env={**os.environ, "DISPLAY": name, "WAYLAND_DISPLAY": ""})
    assert run.returncode == 1
    assert "--web" in run.stderr
    assert not list(Path().glob("out*"))
