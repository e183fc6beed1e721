"""Blotches, scratches and dropouts go, and what only looks like them stays."""

import numpy as np
import pytest
from PIL import Image

from at2ff_stream import Denoiser, Settings, clean, denoise, denoise_stack
from at2ff_stream.backends import open_backend
from at2ff_stream.filter.damage.dropouts.kind import Dropouts
from at2ff_stream.filter.damage.specks.kind import Specks
from at2ff_stream.filter.engine import Engine, Job
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.planning.survey import FileFrame, measure_reels
from benchmarks.situations import cleaned
from tests.support import scenes
from tests.support.media import at2ff, needs_opencv, write_clip

pytestmark = needs_opencv
FRAMES = 16


def damaged(kind, speed=0.7):
    from benchmarks import flaws

    truth = scenes.backdrop(speed, FRAMES)
    clip, labels = getattr(flaws, kind)(truth, np.random.default_rng(3))
    return truth, clip.round().astype(np.uint8), labels > 0


def share_gone(truth, clip, result, where):
    was, left = (abs(one - truth.astype(float))[where].sum() for one in (clip, result))
    return 1 - left / was


@pytest.mark.parametrize("speed", [0, 2.3])
@pytest.mark.parametrize(("kind", "least"), [("blotches", 0.85), ("scratches", 0.8), ("dropouts", 0.9)])
def test_each_kind_goes_with_no_flags(kind, least, speed):
    truth, clip, where = damaged(kind, speed)
    result = denoise_stack(clip)
    assert share_gone(truth, clip, result, where) >= least
    assert np.mean(abs(result - truth.astype(int))[(clip == truth).all(axis=3)] > 8) < 0.002


@pytest.mark.parametrize("kind", ["blotches", "scratches", "dropouts"])
def test_a_stream_finds_it_from_the_past_alone(kind):
    truth, clip, where = damaged(kind)
    where[:9] = False
    assert share_gone(truth, clip, np.array(cleaned(clip)), where) >= 0.7


@pytest.mark.parametrize(
    ("kind", "words"), [("blotches", "blotches or hairs"), ("scratches", "scratches"), ("dropouts", "tape dropouts")]
)
@pytest.mark.slow
def test_inspect_and_the_report_name_it(kind, words):
    scenes.stored("in.mkv", damaged(kind)[1])
    assert words in at2ff("inspect", "in.mkv").stdout
    assert words in at2ff("clean", "in.mkv", "out.mkv", "--lossless").stderr


def test_a_dropout_in_one_field_is_filled_and_the_other_field_is_untouched():
    engine, truth = Engine(Settings(detect="dropouts")), scenes.backdrop()[..., 0]
    for time, frame in enumerate(truth):
        source, out = frame.copy(), np.empty_like(frame)
        source[100:106:2, 40:200] = 250 if time == 5 else source[100:106:2, 40:200]
        engine.clean(Job([source], [out], Layout("grey", ((0, 255),), interlaced=True)))
        assert np.array_equal(out[1::2], frame[1::2])
        assert abs(out - frame.astype(int))[100:106:2, 40:200].mean() < 4


def test_a_few_dropouts_between_the_sampled_pictures_are_found():
    truth = scenes.backdrop(frames=60)[..., 0]
    clip = truth.copy()
    for time, row in (20, 50), (33, 120), (41, 80), (53, 160):
        clip[time, row, 30:220] = 250
    assert share_gone(truth, clip, denoise_stack(clip), clip != truth) > 0.9


def test_poles_a_swinging_rope_and_rules_are_untouched():
    from benchmarks import flaws

    ground = scenes.backdrop(frames=FRAMES)
    for clip in flaws.poles(ground, np.random.default_rng(1)).round().astype(np.uint8), flaws.captioned(ground):
        assert np.array_equal(denoise_stack(clip), clip)


def test_dropouts_are_measured_in_every_picture_in_which_their_pieces_could_be_voted_sparkles():
    clip = scenes.backdrop(frames=24)
    clip[::2] = scenes.dusty(clip[::2], specks=1)  # so little that specks are glanced at between the samples
    for frame, (row, start) in zip(clip, np.random.default_rng(0).integers(20, 150, (24, 2)), strict=True):
        frame[row, start : start + 90] = 250
    layout = Layout("grey", ((0, 255),))
    frames = [FileFrame(number, [frame[..., 0].copy()], layout, series=0, reel=0) for number, frame in enumerate(clip)]
    [[shot, *_]] = measure_reels(frames, open_backend("host", 1), Settings(), None)
    glances = [sample for sample in shot.evidence.samples if sample.is_glance and Specks in sample.features]
    assert max(glance.number for glance in glances) > 12  # by when dropouts need no more proof
    assert all(Dropouts in glance.features for glance in glances)


def test_rules_survive_among_dropouts():
    from benchmarks import flaws

    truth = flaws.captioned(ground := scenes.backdrop(frames=FRAMES))
    clip = flaws.dropouts(truth, np.random.default_rng(3))[0].round().astype(np.uint8)
    is_ink = (abs(truth - ground.astype(int)).max(axis=3) > 40) & (clip == truth).all(axis=3)
    assert np.mean(abs(denoise_stack(clip) - truth.astype(int))[is_ink] > 20) < 0.03


def test_a_scratch_that_stands_still_is_a_doubt_until_it_is_named():
    truth = scenes.backdrop(1.5, FRAMES)
    clip = truth.copy()
    clip[:, :, 99:102] += np.uint8([15, 45, 15])[:, None]
    write_clip("in.mkv", clip, "rgb24", "libx264rgb", {"qp": "0"})
    assert np.array_equal(denoise_stack(clip), clip)
    assert "try --detect scratches" in " ".join(at2ff("inspect", "in.mkv").stdout.split())
    assert (
        share_gone(truth, clip, denoise_stack(clip, detect="scratches"), clip != truth) > 0.7
    )  # the rest is the texture under it


def test_a_large_ball_that_outruns_its_own_width_survives_among_blotches():
    from benchmarks import flaws

    ground = scenes.backdrop(frames=8)
    truth = scenes.painted(ground, lambda pen, t: pen.circle((70 + 125 * t, 600 - 60 * t), 50, 255), 245)
    assert np.array_equal(denoise_stack(truth), truth)
    clip = flaws.blotches(truth, np.random.default_rng(3))[0].round().astype(np.uint8)
    is_ball = (abs(truth - ground.astype(int)).max(axis=3) > 40) & (clip == truth).all(axis=3)
    assert np.mean(abs(denoise_stack(clip, detect="blotches") - truth.astype(int))[is_ball] > 30) < 0.05


def test_dirt_in_one_picture_is_hinted_at_and_goes_when_named():
    random = np.random.default_rng(0)
    truth = (np.linspace(170, 190, 320) + random.normal(0, 4, (240, 320))).astype(np.uint8)
    picture, (y, x) = truth.copy(), np.mgrid[:240, :320]
    for v, u in np.mgrid[40:240:50, 40:320:60].reshape(2, -1).T:
        picture -= (35 * np.exp(-((y - v) ** 2 + (x - u) ** 2) / 10)).astype(np.uint8)
    Image.fromarray(picture).save("in.png")
    report = clean("in.png", "out.png")
    assert (report.repaired, report.doubts) == (0, {"dust": 1})
    assert share_gone(truth, picture, denoise(picture, detect="dust"), truth - picture > 15) > 0.75


def test_in_one_picture_lost_lines_of_one_field_go_and_railings_stay():
    truth, random = scenes.backdrop()[0, ..., 0], np.random.default_rng(0)
    lost, railings = truth.copy(), truth.copy()
    lost[100:108:2] = random.integers(200, 240, (4, scenes.WIDTH))
    railings[100:108] = random.integers(0, 195, scenes.WIDTH) + random.integers(0, 60, (8, scenes.WIDTH))
    result = denoise(lost)
    assert share_gone(truth, lost, result, lost != truth) > 0.9
    assert np.array_equal(result[1::2], truth[1::2])
    denoiser = Denoiser()
    denoiser(railings)
    assert "dropouts" not in denoiser.damage
