"""`at2ff review`, by its routes."""

import contextlib
import io
import json
import re
import signal
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from at2ff_stream import At2ffError, clean
from at2ff_stream.pipeline import plan_file
from at2ff_stream.review import frames
from at2ff_stream.review.marks import Mark
from at2ff_stream.review.session import Session
from at2ff_stream.review.sheet import Entry, groups_of
from at2ff_stream.settings.fields import Settings
from tests.support import scenes
from tests.support.camera import wait_until
from tests.support.media import arrays, at2ff, decoded, write_clip
from tests.support.pictures import psnr, salted, smooth, textured
from tests.support.web import ask, status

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

    def choose(self, time, tab="", **choice):
        ((setting, value),) = choice.items()
        return self.post("/choose", time=time, setting=setting, value=value, tab=tab)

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
    wait_until(lambda: page.choose(0.5, detect="off") == "")
    assert np.array_equal(page.picture(5)[1], before)
    assert max(page.get("/amounts?since=0&until=1.4&bins=14")) == 0
    assert page.choose(0.5, detect="sparkles") == ""
    named = page.picture(5)[1]
    clean("in.mkv", "out.mkv", plan="in.plan.json", lossless=True)
    assert not (np.array_equal(named, automatic))
    assert np.array_equal(named, arrays("out.mkv", "rgb24")[5])
    assert [page.post("/undo") for _ in range(3)] == ["", "", "there is nothing to undo in this tab."]
    assert np.array_equal(page.picture(5)[1], automatic)

    assert "must be one of" in page.choose(0.5, detect="moths")
    assert "a size of at least 1" in page.post("/correct", time=0.5, over="all", action="keep", box=[0, 0, -1, 2])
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
                session.editor.choose("", time, "detect", "off")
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


@pytest.mark.slow
def test_a_plan_is_open_in_one_review_only_and_is_not_saved_over_anothers_edit():
    dusty_ball()
    with contextlib.closing(Session("in.mkv", None, Settings())) as session:
        with pytest.raises(At2ffError, match=r"another review has in\.plan\.json open"):
            Session("in.mkv", None, Settings())
        wait_until(lambda: session.editor.is_whole and plan_file.read("in.plan.json").shots)
        Path("in.plan.json").write_text(edited := Path("in.plan.json").read_text() + "\n")
        with pytest.raises(At2ffError, match="changed by another program"):
            session.editor.choose("", 0, "detect", "off")
        assert Path("in.plan.json").read_text() == edited


def three_shots(damage):
    shots = [
        scenes.backdrop(frames=12),
        255 - scenes.backdrop(frames=12)[:, ::-1],
        scenes.backdrop(frames=12)[:, :, ::-1],
    ]
    clip = np.concatenate(shots) + np.random.default_rng(0).normal(0, 2, (36, 192, 256, 3))
    scenes.stored("in.mkv", damage(clip.clip(0, 255).astype(np.uint8)))


@pytest.mark.slow
@pytest.mark.parametrize("level", ["off", "light"])
@pytest.mark.parametrize("choice", [{"sensitivity": 0.3}, {"noise_reduction": "strong"}, {"detect": "hot"}], ids=str)
@pytest.mark.parametrize("damage", [scenes.dusty, lambda clip: salted(clip, 0.02)], ids=["dust", "salt"])
def test_a_shots_own_setting_changes_and_redoes_that_shot_alone(damage, choice, level):
    three_shots(damage)
    with contextlib.closing(Session("in.mkv", None, Settings(noise_reduction=level))) as session:

        def all_held():
            return [session.worker.look_at(number / RATE, 60) for number in range(36)]

        wait_until(lambda: session.editor.is_whole)
        before = all_held()
        clean("in.mkv", "before.mkv", plan="in.plan.json", lossless=True)
        session.editor.choose("", 1.5, *next(iter(choice.items())))
        with session.worker.changed:
            are_kept = [session.worker.frames.held_at(number / RATE) is before[number] for number in range(36)]
        shown = [held.corrected(session.editor.plan).to_rgb() for held in all_held()]
    clean("in.mkv", "after.mkv", plan="in.plan.json", lossless=True)
    are_same = list(map(np.array_equal, arrays("before.mkv", "rgb24"), arrays("after.mkv", "rgb24")))
    assert are_kept == [True] * 12 + [False] * 12 + [True] * 12
    assert are_same[:12] + are_same[24:] == [True] * 24
    assert not all(are_same[12:24])
    assert np.array_equal(shown, arrays("after.mkv", "rgb24"))


@pytest.mark.slow
def test_a_correction_covers_every_repeat_of_its_picture(review):
    scenes.stored("in.mkv", np.repeat(scenes.dusty(scenes.backdrop(frames=10)), 3, axis=0))
    page = review("in.mkv")
    box = next(one["box"] for one in page.frame(13)["marks"] if one["state"] == "repaired")
    assert page.post("/correct", time=1.3, over="frame", action="keep", box=box) == ""
    assert [(one.start, one.end) for one in plan_file.read("in.plan.json").corrections] == [(1.2, 1.5)]
    for number in 12, 13, 14:
        assert np.array_equal(*(inside(one, box) for one in page.picture(number)))


@pytest.mark.slow
def test_a_box_repairs_a_hair_that_stays_through_a_shot(review):
    truth = scenes.backdrop(frames=10)
    clip = truth.copy()
    clip[:, 60:90, 100:102] = 0
    scenes.stored("in.mkv", clip)
    page, box = review("in.mkv"), [96, 56, 10, 38]
    page.frame(4)
    wait_until(lambda: page.post("/correct", time=0.4, over="shot", action="repair", box=box) == "")
    for number in range(10):
        assert psnr(inside(page.picture(number)[1], box), inside(truth[number], box)) > 28


@pytest.mark.slow
def test_each_tab_undoes_and_redoes_only_its_own_changes(review):
    dusty_ball()
    page = review("in.mkv")
    page.frame(0)

    def boxes():
        return [one.box[0] for one in plan_file.read("in.plan.json").corrections]

    for left, tab in enumerate("aba"):
        page.post("/correct", time=0, over="all", action="keep", box=[left, 0, 9, 9], tab=tab)
    assert (page.post("/undo", tab="b"), boxes()) == ("", [0, 2])
    assert page.post("/undo", tab="b") == "there is nothing to undo in this tab."
    assert (page.post("/redo", tab="b"), boxes()) == ("", [0, 1, 2])

    wait_until(lambda: page.choose(0, "a", sensitivity=2) == "")
    page.choose(0, "b", sensitivity=0.5)
    assert "changed again in another tab" in page.post("/undo", tab="a")
    assert plan_file.read("in.plan.json").shots[0].sensitivity == 0.5
    assert (page.post("/undo", tab="a"), boxes()) == ("", [0, 1])
    assert "from 0.25 to 4" in page.choose(0, sensitivity=9)


@pytest.mark.slow
def test_the_sheets_after_tile_is_the_real_result(review):
    dusty_ball()
    page = review("in.mkv")
    wait_until(lambda: page.get("/state")["cleaned"] == 14)

    def is_as_it_came(serial):
        with ask(page.port, f"/strip?serial={serial}") as response:
            _, before, after, _ = np.hsplit(np.array(Image.open(io.BytesIO(response.read()))), 4)
        return np.array_equal(before[30:42, 30:42], after[30:42, 30:42])

    for is_refused, action in (True, "accept"), (False, "keep"):
        entry = next(one for one in page.get("/sheet") if one["is_refused"] == is_refused)
        assert is_as_it_came(entry["serial"]) == is_refused
        page.frame(round(entry["position"] * RATE))
        page.post("/correct", time=entry["position"], over="frame", action=action, box=entry["box"])
        assert is_as_it_came(entry["serial"]) != is_refused


def test_the_repairs_of_one_object_are_grouped_and_scattered_dirt_is_not():
    wheel = [Entry(n, n / RATE, Mark((100 + 9 * n, 50, 8, 8), False, 1), 0.9, 640) for n in range(6)]
    elsewhere = Entry(6, 0.2, Mark((400, 300, 8, 8), False, 1), 0.9, 640)
    dirt_beside_it = Entry(7, 0.2, Mark((120, 60, 8, 8), False, 1), 0.01, 640)
    assert groups_of([*wheel, elsewhere, dirt_beside_it], RATE) == [0] * 6 + [6, 7]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mp4", "webm"])
def test_a_shot_is_played_at_its_own_speed_with_the_plans_result(review, kind):
    three_shots(scenes.dusty)
    page = review("in.mkv")
    wait_until(lambda: page.choose(1.5, noise_reduction="strong") == "")
    state = wait_until(lambda: (now := json.loads(page.post("/play", time=1.5, kind=kind)))["is_ready"] and now)
    with ask(page.port, f"/video?serial={state['serial']}") as response:
        Path("shot").write_bytes(response.read())
    assert state["positions"] == pytest.approx(np.arange(12, 24) / RATE)
    assert [frame.time for frame in decoded("shot")] == pytest.approx(np.arange(12) / RATE)
    before, after = np.vsplit(arrays("shot", "gray")[3][::2, ::2], 2)
    exact = [av.VideoFrame.from_ndarray(one.copy()).to_ndarray(format="gray") for one in page.picture(15)]
    assert psnr(before, exact[0]) > psnr(before, exact[1]) + 5
    assert psnr(after, exact[1]) > psnr(after, exact[0]) + 5


@pytest.mark.slow
def test_the_page_is_never_told_to_pass_a_flag(review):
    dusty_ball()
    Path("taken.mkv").touch()
    page = review("in.mkv", "--detect", "dust")
    page.post("/export", name="taken.mkv", lossless=False)
    state = wait_until(lambda: (now := page.get("/state"))["messages"] and now["shots"] and now)
    assert state["messages"] == ["Failed: taken.mkv exists."]
    assert "--" not in state["shots"][0]["reason"]
