"""The web preview, over HTTP and in Chromium."""

import contextlib
import json
import signal
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from at2ff_stream import SettingsError, frames
from at2ff_stream.preview.access import Access
from at2ff_stream.preview.routes import MOST_CLIENTS
from tests.support.camera import needs_server, wait_until
from tests.support.media import decoded, keep_screenshot, noisy_clip, write_clip
from tests.support.pictures import psnr, smooth
from tests.support.web import ask, chromium, figures, needs_chromium, screenshot, status

NAME = "<img src=x onerror=document.title='hacked'>.mkv"


@pytest.fixture
def serve_clip(serve):
    return lambda *arguments, frames=600: noisy_clip(NAME, frames, 120, 160) and serve(NAME, *arguments)


@pytest.mark.slow
def test_the_pair_is_one_frame_and_other_programs_can_read_the_stream(serve_clip):
    run, port = serve_clip()
    with ask(port, "/pair.jpg") as response:
        told, pair = json.loads(response.headers["X-Figures"]), np.asarray(Image.open(response).convert("L"))
    truth = smooth(120, 160, told["frame"])
    assert np.median(np.abs(pair[:120].astype(int) - truth)) < 4
    assert psnr(pair[:120], truth) < 22 < 40 < psnr(pair[120:], truth)
    assert (told["noise"], told["repaired_percent"]) == ("exact", pytest.approx(5, abs=0.6))
    assert len(list(frames(f"http://127.0.0.1:{port}/stream.mjpg", detect="off", duration=1))) > 3
    assert run.end(signal.SIGINT) == 130


@pytest.mark.slow
def test_host_origin_and_token_are_checked(serve_clip):
    _, port = serve_clip("--token", "open sesame")
    good = {"Authorization": "Bearer open sesame"}
    for path in "/", "/status", "/pair.jpg", "/health", "/view", "/snapshot.jpg", "/stream.mjpg", "/stream.ts":
        assert {status(port, path + query) for query in ("", "?token=%C3%A9", "?token=no")} == {401}
        assert status(port, f"{path}?token=open+sesame") == status(port, path, **good) == 200
        assert [status(port, path, Host="a-container:80", **token) for token in ({}, good)] == [403, 200]
    assert {status(port, path, "1") for path in ("/preset", "/sensitivity", "/pause", "/seek", "/step", "/loop")} == {
        401
    }
    assert status(port, "/preset", "fast", Origin="http://evil.example", **good) == 403
    assert status(port, "/preset", "nice", **good) == 400
    assert status(port, "/preset", "fast", Origin=f"http://127.0.0.1:{port}", **good) == 204


def test_any_address_but_loopback_needs_a_token():
    assert Access.parse("8080").host == "127.0.0.1"
    assert Access.parse("[::1]:8080").knows_host("localhost:8080")
    for text in "0.0.0.0:8080", "[::]:8080", "box:8080":
        with pytest.raises(SettingsError, match="needs a token"):
            Access.parse(text)
    assert not Access.parse("0.0.0.0:8080", "open sesame").knows_host("evil.example:8080")


@pytest.mark.slow
def test_clients_are_capped_and_stalled_ones_hold_nothing_up(serve_clip):
    run, port = serve_clip("--record", "out.mkv", "--stats", "stats.json", frames=40)
    with contextlib.ExitStack() as stalled:
        assert {stalled.enter_context(ask(port, "/stream.mjpg")).status for _ in range(MOST_CLIENTS)} == {200}
        assert {status(port, path) for path in ("/stream.mjpg", "/pair.jpg", "/stream.ts", "/snapshot.jpg")} == {503}
        assert run.end() == 0
    assert len(decoded("out.mkv")) == 40
    assert json.loads(Path("stats.json").read_text())["seconds"] >= 3.9  # the file's own speed


@pytest.mark.slow
def test_the_page(serve_clip, open_browser):
    from selenium.webdriver import ActionChains, Keys
    from selenium.webdriver.support.select import Select

    _, port = serve_clip("--token", "open sesame")
    with open_browser() as browser:

        def element(name):
            return browser.find_element("id", name)

        def grey():
            return screenshot(browser, "picture").convert("L")

        def specks():
            small = np.asarray(grey().resize((160, 120)), int)[15:]
            return [np.mean(np.abs(np.diff(part)) > 40) > 0.01 for part in (small[:, 5:75], small[:, 85:155])]

        browser.get(f"http://127.0.0.1:{port}/?token=open+sesame")
        wait_until(lambda: element("found").text == "salt and pepper" and element("fps").text != "0")
        assert (element("source").text, browser.title) == (NAME, "at2ff preview")
        assert specks() == [True, False]
        keep_screenshot(screenshot(browser), "page")
        element("split").send_keys(Keys.END)
        assert specks() == [True, True]

        element("pause").click()
        element("seek").send_keys(Keys.HOME)
        wait_until(lambda: element("clock").text == "0:00.00 / 1:00.00" and not element("state").text)
        element("forward").click()
        wait_until(lambda: element("clock").text.startswith("0:00.10"))
        while element("zoom").text != "1600%":
            element("in").click()
        zoomed = np.asarray(grey())[50:-5, 5:-5]
        edges = np.flatnonzero(np.diff(zoomed, axis=1).any(axis=0))
        assert set(np.diff(edges) % 16) == {0}  # square pixels, with nothing between them
        assert {0, 255} <= set(np.unique(zoomed))
        ActionChains(browser).drag_and_drop_by_offset(element("picture"), -32, 0).perform()
        assert np.array_equal(np.asarray(grey())[50:-5, 5:-37], zoomed[:, 32:])

        element("fit").send_keys("m")
        wait_until(lambda: np.ptp(np.asarray(screenshot(browser, "picture").convert("RGB")), axis=2).max() == 255)
        Select(element("detect")).select_by_visible_text("Look for no damage")
        wait_until(lambda: element("flags").text == "--detect off")
        element("sensitivity").send_keys(Keys.END)
        Select(element("preset")).select_by_value("paper")
        wait_until(lambda: element("found").text == "not surveyed")
        wait_until(lambda: element("flags").text == "--preset paper --detect off --sensitivity 4")
        assert "next to nothing" in element("warning").text
        assert element("clock").text[:7] == "0:00.10"
        assert browser.name == "firefox" or browser.get_log("browser") == []  # its driver has no log
        browser.get(browser.find_element("link text", "a snapshot").get_attribute("href"))
        assert browser.execute_script("return document.images[0].naturalWidth") == 160


@needs_chromium
@pytest.mark.slow
def test_visible_noise_is_told_and_the_page_can_reduce_it(serve):
    write_clip("in.mkv", np.random.default_rng(0).normal(120, 8, (600, 120, 160)).astype(np.uint8))
    _, port = serve("in.mkv")

    def grain():
        with ask(port, "/snapshot.jpg") as response:
            return np.asarray(Image.open(response).convert("L")).std()

    told = figures(port)
    assert told["noise_reduction"] == "off"
    assert told["noise_is_visible"] is True
    assert "noise reduction is off" in told["found"]
    assert (told["noise_level"], grain()) == pytest.approx((8, 8), rel=0.3)
    assert status(port, "/noise_reduction", "loud") == 400
    with chromium() as browser:
        browser.get(f"http://127.0.0.1:{port}/")
        wait_until(lambda: "visible noise" in browser.find_element("id", "found").text)
        browser.find_element("id", "noise_reduction").send_keys("strong")
        wait_until(lambda: grain() < 2 and "--noise-reduction strong" in browser.find_element("id", "flags").text)
        keep_screenshot(screenshot(browser), "page-noise")
        assert status(port, "/noise_reduction", "1.25") == 204
        wait_until(lambda: browser.find_element("id", "noise_reduction").get_attribute("value") == "1.25")


@needs_chromium
@needs_server
@pytest.mark.slow
def test_the_page_shows_an_outage_at_a_phone_s_size(camera, serve):
    _, port = serve(camera.start().url())
    with chromium() as browser:
        phone = {"width": 375, "height": 740, "deviceScaleFactor": 2, "mobile": True}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)

        def texts():
            return [browser.find_element("id", name).text for name in ("state", "found", "fps")]

        browser.get(f"http://127.0.0.1:{port}/")
        wait_until(lambda: texts()[1] == "salt and pepper")
        camera.kill()
        wait_until(lambda: "connection was refused" in texts()[0])
        keep_screenshot(screenshot(browser), "page-lost")
        assert texts()[0].startswith("Source lost")
        assert texts()[1] == texts()[2]
        assert browser.execute_script("return document.documentElement.scrollWidth") == 375
        camera.start()
        wait_until(lambda: texts()[:2] == ["", "salt and pepper"])
