"""`at2ff review`, by its routes and in a browser. Set AT2FF_SCREENSHOTS to a folder to keep a picture of it."""

import contextlib
import json
import re
import signal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from at2ff_stream import clean
from at2ff_stream.pipeline import plan_file
from at2ff_stream.review import frames
from at2ff_stream.review.session import Session
from at2ff_stream.settings.fields import Settings
from tests.support import scenes
from tests.support.camera import wait_until
from tests.support.media import arrays, at2ff, keep_screenshot, write_clip
from tests.support.pictures import psnr, salted, smooth, textured
from tests.support.web import ask, chromium, needs_chromium, screenshot, status

RATE = 10


def dusty_ball(name="in.mkv"):
    """The ball is repaired as dust, and then given back by the veto."""
    clip = scenes.painted(
        scenes.backdrop(frames=14), lambda pen, t: pen.circle((60 + 65 * t, 200 + 30 * t), 11, 255), 15
    )
    scenes.stored(name, scenes.dusty(clip))


class Client:
    def __init__(self, run):
        self.run, self.port = run, int(re.search(r"127\.0\.0\.1:(\d+)", run.hear("Review at"))[1])

    def get(self, path):
        with ask(self.port, path) as response:
            return json.load(response) if response.status == 200 else None

    def post(self, path, **body):
        with ask(self.port, path, json.dumps(body)) as response:
            return response.read().decode()

    def frame(self, number):
        return wait_until(lambda: self.get(f"/frame?time={number / RATE}"))

    def picture(self, number):
        """Before and after."""
        with ask(self.port, f"/picture?time={self.frame(number)['position']}") as response:
            return np.frombuffer(response.read(), np.uint8).reshape(2, scenes.HEIGHT, scenes.WIDTH, 4)[..., :3]


@pytest.fixture
def review(start):
    return lambda *arguments: Client(start("review", *arguments, "--no-open"))


def inside(picture, box):
    return picture[box[1] : box[1] + box[3], box[0] : box[0] + box[2]]


@pytest.mark.slow
def test_clean_gives_what_was_shown_after_each_sort_of_correction(review):
    dusty_ball()
    page = review("in.mkv")
    marks = page.frame(6)["marks"]
    made, refused = (next(one["box"] for one in marks if one["state"] == state) for state in ("repaired", "refused"))
    before, automatic = page.picture(6)
    assert page.post("/correct", time=0.6, over="frame", action="keep", box=made) == ""
    assert page.post("/correct", time=0.6, over="frame", action="accept", box=refused) == ""
    after = page.picture(6)[1]
    assert np.array_equal(inside(after, made), inside(before, made))
    assert not np.array_equal(inside(automatic, made), inside(before, made))
    assert inside(after, refused).min() > inside(automatic, refused).min() + 20  # the dark ball has gone
    wait_until(lambda: page.post("/correct", time=0.6, over="shot", action="keep", box=[0, 150, 256, 42]) == "")
    ball = [42, 56, 14, 16]
    page.frame(2), page.post("/correct", time=0.2, over="frame", action="repair", box=ball)
    assert [inside(one, ball).min() < 40 for one in page.picture(2)] == [True, False]
    shown = [page.picture(number)[1] for number in range(14)]
    page.run.end(signal.SIGKILL)

    clean("in.mkv", "out.mkv", plan="in.plan.json", lossless=True)
    assert np.array_equal(arrays("out.mkv", "rgb24"), shown)
    assert np.array_equal(np.array(shown)[:, 150:], np.array(arrays("in.mkv", "rgb24"))[:, 150:])
    again = review("in.mkv")
    assert np.array_equal(again.picture(6)[1], shown[6])
    assert (again.run.end(signal.SIGINT), len(plan_file.read("in.plan.json").corrections)) == (0, 4)


@pytest.mark.slow
def test_a_shot_takes_another_kind_and_that_can_be_undone(review):
    dusty_ball()
    page = review("in.mkv")
    before, automatic = page.picture(5)
    wait_until(lambda: page.post("/detect", time=0.5, detect="off") == "")
    assert np.array_equal(page.picture(5)[1], before)
    assert max(page.get("/amounts?since=0&until=1.4&bins=14")) == 0
    assert page.post("/detect", time=0.5, detect="sparkles") == ""
    named = page.picture(5)[1]
    clean("in.mkv", "out.mkv", plan="in.plan.json", lossless=True)
    assert not (np.array_equal(named, automatic))
    assert np.array_equal(named, arrays("out.mkv", "rgb24")[5])
    assert [page.post("/undo") for _ in range(3)] == ["", "", "there is nothing to undo."]
    assert np.array_equal(page.picture(5)[1], automatic)

    assert "must be one of" in page.post("/detect", time=0.5, detect="moths")
    assert "whole pixels" in page.post("/correct", time=0.5, over="all", action="keep", box=[0, 0, -1, 2])
    assert "missing" in page.post("/correct", time=0.5)
    assert "plain file name" in page.post("/export", name="sub/out.mkv", lossless=True)
    assert page.post("/export", name="in.mkv", lossless=True) == ""
    assert "is an input" in wait_until(lambda: page.get("/state")["export"].get("told"))
    assert status(page.port, "/undo", "{}", Origin="http://elsewhere.invalid") == 403
    assert status(page.port, "/state", Host="elsewhere.invalid") == 403


@pytest.mark.slow
def test_clean_gives_what_was_shown_with_noise_reduced_after_the_corrections(review):
    clip = scenes.dusty(scenes.backdrop(frames=40)) + np.random.default_rng(0).normal(0, 2, (40, 192, 256, 3))
    scenes.stored("in.mkv", clip.clip(0, 255).astype(np.uint8))
    page = review("in.mkv")
    marks, plain = page.frame(20)["marks"], page.picture(20)[1]
    assert page.post("/noise_reduction", level="medium") == ""
    assert (page.get("/state")["noise_reduction"], page.frame(20)["marks"]) == ("medium", marks)
    reduced, box = page.picture(20)[1], next(one["box"] for one in marks if one["state"] == "repaired")
    assert psnr(reduced, scenes.backdrop(frames=21)[20]) > psnr(plain, scenes.backdrop(frames=21)[20]) + 1
    assert page.post("/correct", time=2, over="frame", action="keep", box=box) == ""
    assert inside(page.picture(20)[1], box).min() < inside(reduced, box).min() - 20  # the speck is back
    shown = [page.picture(number)[1] for number in range(40)]
    clean("in.mkv", "out.mkv", plan="in.plan.json", lossless=True)
    assert np.array_equal(arrays("out.mkv", "rgb24"), shown)
    assert "must be one of" in page.post("/noise_reduction", level="loud")
    assert [page.post("/undo") for _ in range(2)] == ["", ""]
    assert np.array_equal(page.picture(20)[1], plain)


@pytest.mark.slow
@pytest.mark.parametrize("level", ["off", "medium"])
def test_frames_far_apart_are_those_of_a_whole_run_in_bounded_memory(monkeypatch, level):
    write_clip("in.mkv", [salted(textured(64, 96, 0.6 * n), 0.05, n) for n in range(450)], rate=25)
    clean("in.mkv", "out.mkv", lossless=True, noise_reduction=level)
    whole = arrays("out.mkv")
    monkeypatch.setattr(frames, "MEMORY", 40 * 2 * 64 * 96)
    session = Session("in.mkv", None, Settings(noise_reduction=level))
    try:
        for number in 330, *range(329, 300, -1), 0, 199, 200, 449, 9999:
            held = session.worker.look_at(number / 25, 60)
            shown = held.corrected(session.editor.plan)
            assert np.array_equal(shown.planes[0], whole[min(number, 449)]), number
        wait_until(lambda: len(session.worker.frames) == 450)
        with session.worker.changed:
            assert sum(session.worker.frames.held_at(n / 25) is not None for n in range(450)) <= 41
    finally:
        session.close()


@pytest.mark.slow
def test_a_shot_ends_at_its_cut_though_times_are_rounded():
    scenery = [textured(shift=n) if n // 9 % 2 else 255 - smooth(96, 128, n) for n in range(45)]
    write_clip("in.mkv", [salted(frame, 0.03, n) for n, frame in enumerate(scenery)], rate=Fraction(24000, 1001))
    for is_first in True, False:
        with contextlib.closing(Session("in.mkv", None, Settings())) as session:
            wait_until(lambda: session.editor.is_whole)
            for time in (0.5, 1.3) * is_first:
                session.editor.name(time, "off")
        assert [one.frames for one in session.editor.plan.shots] == [9] * 5
    clean("in.mkv", "out.mkv", plan="in.plan.json", lossless=True)
    assert list(map(np.array_equal, arrays("in.mkv"), arrays("out.mkv"))) == [bool(n // 9 % 2) for n in range(45)]


@pytest.mark.slow
def test_what_cannot_be_reviewed_is_refused():
    dusty_ball()
    write_clip("other.mkv", [textured()] * 3)
    Path("in.plan.json").write_text(kept := at2ff("inspect", "other.mkv", "--json").stdout)
    assert "was made for another source" in at2ff("review", "in.mkv", "--no-open").stderr
    assert Path("in.plan.json").read_text() == kept


@needs_chromium
@pytest.mark.slow
def test_the_page(review):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.support.select import Select

    dusty_ball(name := "<b>reel.mkv")
    page = review(name, "--plan", "plan.json")

    def corrections():
        return [(one.action, list(one.box), one.start, one.end) for one in plan_file.read("plan.json").corrections]

    with chromium(1366, 768) as browser:
        browser.get(f"http://127.0.0.1:{page.port}/")

        def text(name):
            return browser.find_element("id", name).text

        def press(keys):
            ActionChains(browser).send_keys(keys).perform()

        def at(x, y, chain=None):
            canvas = browser.find_element("id", "picture")
            scale = canvas.size["width"] / scenes.WIDTH
            place = round((x - scenes.WIDTH / 2) * scale), round((y - scenes.HEIGHT / 2) * scale)
            return (chain or ActionChains(browser, duration=0)).move_to_element_with_offset(canvas, *place)

        wait_until(lambda: "Frame 0," in text("clock") and "dust" in text("shot"))
        assert text("source") == name
        press(".")
        wait_until(lambda: "Frame 1, 0:00.10" in text("clock"))
        box = next(one["box"] for one in page.frame(1)["marks"] if one["state"] == "repaired")
        at(box[0] + box[2] / 2, box[1] + box[3] / 2).click().perform()
        wait_until(lambda: corrections() == [("keep", box, 0.1, 0.2)] and "Corrections: 1" in text("saved"))
        press("z")
        wait_until(lambda: "Corrections: 0" in text("saved"))

        press("k")
        Select(browser.find_element("id", "over")).select_by_value("all")
        at(100, 90, at(20, 30).click_and_hold()).release().perform()
        ((action, drawn, *span),) = wait_until(corrections)
        assert (action, span, drawn) == ("keep", [0, None], pytest.approx([20, 30, 81, 61], abs=2))
        keep_screenshot(screenshot(browser), "review")

        wait_until(lambda: len(browser.find_elements("css selector", "#sheet li")) == len(page.get("/sheet")) > 20)
        press("vn")
        wait_until(lambda: "zoomed" in browser.find_element("id", "stage").get_attribute("class"))
        press("x")
        assert wait_until(lambda: corrections()[1:])[0][1] == page.get("/sheet")[0]["box"]
        press("h")
        assert "Next repair on the sheet" in text("keys")
        press("h")

        Select(browser.find_element("id", "noise_reduction")).select_by_value("light")
        wait_until(lambda: plan_file.read("plan.json").noise_reduction == "light")
        browser.find_element("id", "lossless").click()
        browser.find_element("id", "export").click()
        wait_until(lambda: "Wrote <b>reel-cleaned.mkv" in text("warning"))
        assert np.array_equal(arrays("<b>reel-cleaned.mkv", "rgb24"), [page.picture(n)[1] for n in range(14)])
        assert browser.find_elements("css selector", "header b, footer b") == []
        assert browser.execute_script("return document.documentElement.scrollHeight <= innerHeight")
        assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
