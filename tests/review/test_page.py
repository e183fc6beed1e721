"""The review page in Chromium and in Firefox. Set AT2FF_SCREENSHOTS to a folder to keep pictures of it."""

import numpy as np
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.support.select import Select

from at2ff_stream.pipeline import plan_file
from tests.review.test_review import Client, dusty_ball, three_shots
from tests.support import scenes
from tests.support.camera import wait_until
from tests.support.media import arrays, keep_screenshot
from tests.support.web import screenshot

pytestmark = pytest.mark.slow


class Page(Client):
    def __init__(self, run, browser):
        super().__init__(run)
        self.browser = browser
        self.open()

    def open(self):
        self.browser.get(f"http://127.0.0.1:{self.port}/")
        wait_until(lambda: "Frame" in self.text("clock") and "Shot" in self.text("shot"))

    def element(self, name):
        return self.browser.find_element("id", name)

    def text(self, name):
        return self.element(name).text

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def press(self, keys):
        ActionChains(self.browser).send_keys(keys).perform()

    def select(self, name, words):
        Select(self.element(name)).select_by_visible_text(words)

    def at(self, x, y, chain=None):
        canvas = self.element("picture")
        scale = canvas.size["width"] / scenes.WIDTH
        place = round((x - scenes.WIDTH / 2) * scale), round((y - scenes.HEIGHT / 2) * scale)
        return (chain or ActionChains(self.browser, duration=0)).move_to_element_with_offset(canvas, *place)

    def drag(self, start, end):
        self.at(*end, self.at(*start).click_and_hold()).release().perform()

    def canvas(self):
        return self.browser.execute_script("return document.getElementById('picture').toDataURL()")


@pytest.fixture
def open_page(start, open_browser):
    with open_browser(1366, 860) as browser:
        yield lambda name: Page(start("review", name, "--plan", "plan.json", "--no-open"), browser)
        if browser.name == "chrome":  # Firefox's driver has no log
            errors = [entry["message"] for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]
            assert errors == []


def corrections():
    return [(one.action, list(one.box), one.start, one.end) for one in plan_file.read("plan.json").corrections]


def test_correcting_and_writing(open_page):
    dusty_ball(name := "<b>reel.mkv")
    page = open_page(name)
    assert (page.text("source"), "dust" in page.text("shot")) == (name, True)
    page.press(".")
    wait_until(lambda: "Frame 1, 0:00.10" in page.text("clock"))
    box = next(one["box"] for one in page.frame(1)["marks"] if one["state"] == "repaired")
    page.at(box[0] + box[2] / 2, box[1] + box[3] / 2).click().perform()
    wait_until(lambda: corrections() == [("keep", box, 0.1, 0.2)] and "Corrections: 1" in page.text("saved"))
    for key, count in ("z", 0), ("y", 1), ("z", 0):
        page.press(key)
        wait_until(lambda count=count: f"Corrections: {count}" in page.text("saved"))

    page.press("k")
    page.select("over", "in all frames")
    page.drag((20, 30), (100, 90))
    ((action, drawn, *span),) = wait_until(corrections)
    assert (action, span, drawn) == ("keep", [0, None], pytest.approx([20, 30, 81, 61], abs=2))
    page.press("r")
    page.select("over", "in this shot")
    page.drag((150, 30), (160, 40))
    action, _, *span = wait_until(lambda: corrections()[1:])[0]
    assert (action, span) == ("repair", [0, None])

    page.all("[value=corrections]")[0].click()
    wait_until(lambda: len(page.all("#corrections li")) == 2)
    assert page.all("#corrections li")[0].text.startswith("Repaired by hand in all frames")
    page.all("#corrections button")[0].click()
    wait_until(lambda: len(corrections()) == 1)
    page.press("h")
    assert "Next repair on the sheet" in page.text("keys")
    page.press("h")

    page.select("noise_reduction", "Light")
    wait_until(lambda: plan_file.read("plan.json").noise_reduction == "light")
    page.element("lossless").click()
    page.element("export").click()
    wait_until(lambda: "Wrote <b>reel-cleaned.mkv" in page.text("warning"))
    assert np.array_equal(arrays("<b>reel-cleaned.mkv", "rgb24"), [page.picture(n)[1] for n in range(14)])
    assert page.all("header b, footer b") == []
    assert page.browser.execute_script("return document.documentElement.scrollHeight <= innerHeight")


def test_the_sheet(open_page):
    dusty_ball()
    page = open_page("in.mkv")
    wait_until(lambda: page.get("/state")["cleaned"] == 14)
    entries = page.get("/sheet")
    wait_until(lambda: len(page.all("#sheet li")) == len(entries) > 20)
    keep_screenshot(screenshot(page.browser), f"review-{page.browser.name}")
    for words, state in ("Only those refused", "refused"), ("Only those made", "repaired"):
        page.select("filter", words)
        assert {caption.get_attribute("class") for caption in page.all("#sheet li:not([hidden]) span")} == {state}
    page.press("n")
    wait_until(lambda: "zoomed" in page.element("stage").get_attribute("class"))
    page.press("x")
    assert wait_until(corrections)[0][:2] == ("keep", next(one["box"] for one in entries if not one["is_refused"]))


def test_space_loops_a_shot_and_a_reload_keeps_the_place(open_page):
    three_shots(scenes.dusty)
    page = open_page("in.mkv")
    wait_until(lambda: len(page.get("/state")["shots"]) == 3 and page.text("saved").startswith("36"))
    page.press("]")
    wait_until(lambda: "Frame 12," in page.text("clock"))
    page.press(" ")
    times, pictures = [], set()

    def has_looped():
        if page.text("clock").startswith("Playing"):
            times.append(float(page.text("clock").rpartition(":")[2] or 0))
            pictures.add(page.canvas())
        return len(pictures) > 3 and min(np.diff(times)) < 0

    wait_until(has_looped)
    assert 1.2 <= min(times) < max(times) <= 2.3
    page.select("shot_sensitivity", "Repair more")
    wait_until(lambda: [shot.sensitivity for shot in plan_file.read("plan.json").shots] == [None, 1.4, None])
    wait_until(lambda: page.element("undo").is_enabled())
    wait_until(lambda: page.text("play") == "Pause" and page.text("clock").startswith("Playing"))
    page.press(" ")
    place = wait_until(lambda: page.text("clock").startswith("Frame") and page.text("clock"))
    page.press("+b")
    view = page.text("zoom"), page.element("split").get_property("value")

    page.browser.refresh()
    wait_until(lambda: page.text("clock") == place)
    assert (page.text("zoom"), page.element("split").get_property("value")) == view
    wait_until(lambda: page.element("undo").is_enabled())
    page.browser.switch_to.new_window("tab")
    page.open()
    assert not page.element("undo").is_enabled()
    assert "--" not in page.all("body")[0].text
