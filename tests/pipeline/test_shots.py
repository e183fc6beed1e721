"""A file is looked over before it is cleaned: its shots, its repeats, and what `inspect` says of them."""

import json

import numpy as np
import pytest

from at2ff_stream import clean, frames
from benchmarks.situations import cleaned
from tests.support import scenes
from tests.support.media import arrays, at2ff, ffmpeg, files_here, needs_ffmpeg, write_clip
from tests.support.pictures import psnr, salted


def result(source, **options):
    return np.array([frame.to_ndarray() for frame in frames(source, **options)])


def inspected(*arguments):
    return json.loads(at2ff("inspect", *arguments, "--json", check=True).stdout)["shots"]


def gains(after, before, truth):
    return np.array([psnr(a, t) - psnr(b, t) for a, b, t in zip(after, before, truth, strict=True)])


def other_scene(frames):
    return 255 - scenes.backdrop(frames=frames)[:, ::-1, ::-1]


def test_the_first_and_last_frames_are_cleaned_like_the_rest():
    truth = scenes.backdrop(frames=12)
    dusty = scenes.dusty(truth, specks=4)
    assert gains(result(scenes.stored("in.mkv", dusty)), dusty, truth).min() > 6


@pytest.mark.parametrize(("start", "count"), [(0, 3), (0.7, 5), (19.8, 6), (29.5, 5)])
@pytest.mark.slow
def test_a_trial_shows_what_the_whole_run_does_there(start, count):
    cycle = scenes.dusty(scenes.ball(), specks=3)[..., 1]
    write_clip("in.mkv", [cycle[n % 8] if n < 150 or n > 190 else cycle[0] for n in range(300)])
    first, whole = round(10 * start), result("in.mkv")
    assert np.any(whole[first] != arrays("in.mkv")[first])
    assert np.array_equal(result("in.mkv", start=start, duration=count / 10), whole[first : first + count])


@pytest.mark.parametrize("repeats", [(2,), (1, 1, 1, 2), (2, 1), (2, 2, 2, 1, 2, 1, 2, 2, 1), (3, 2)], ids=str)
@pytest.mark.parametrize("is_live", [False, True], ids=["file", "live"])
def test_a_repeated_picture_counts_once_and_each_repeat_is_repaired_alike(repeats, is_live):
    truth = scenes.backdrop(frames=12)
    shown = np.repeat(np.arange(12), np.resize(repeats, 12))
    dusty = scenes.dusty(truth)[shown]
    after = np.array(cleaned(dusty)) if is_live else result(scenes.stored("in.mkv", dusty))
    later = np.flatnonzero(shown >= 4 * is_live)
    assert gains(after, dusty, truth[shown])[later].min() > 5
    assert [n for n in later[1:] if shown[n] == shown[n - 1] and np.any(after[n] != after[n - 1])] == []


@needs_ffmpeg
@pytest.mark.parametrize("order", ["prog", "tff"])
@pytest.mark.slow
def test_pulldown_by_fields_whether_or_not_it_is_flagged(order):
    truth = scenes.backdrop(frames=24, speed=1.5)
    for name, clip in ("truth", truth), ("in", scenes.dusty(truth)):
        ffmpeg(f"-i {scenes.stored('rgb.mkv', clip)} -vf format=gray,telecine,setfield={order} -c:v ffv1 {name}.mkv")
    before, after, truth = arrays("in.mkv"), result("in.mkv"), arrays("truth.mkv")
    assert np.median(gains(after, before, truth)) > 8
    assert gains(after, before, truth).min() > 4
    assert [shot["has_pulldown"] for shot in inspected("in.mkv")] == [True]


@pytest.mark.slow
def test_each_shot_has_its_own_plan_and_a_short_one_takes_the_films():
    long, short, later = scenes.backdrop(frames=14), other_scene(3), np.roll(scenes.backdrop(), 90, axis=2)
    truth = np.concatenate([long, short, later, later[::-1]])
    clip = np.concatenate([scenes.dusty(long), scenes.dusty(short, specks=1), later, later[::-1]])
    after = result(scenes.stored("in.mkv", clip))
    assert gains(after[:17], clip[:17], truth[:17]).min() > 3
    assert np.array_equal(after[17:], truth[17:])
    shots = inspected("in.mkv")
    assert [(shot["start"], shot["frames"], "dust" in shot["damage"]) for shot in shots] == [
        (0, 14, True),
        (1.4, 3, True),
        (1.7, 16, False),
    ]
    assert 6 < shots[0]["damage"]["dust"] < 18
    assert [(s["start"], s["end"]) for s in inspected("in.mkv", "--start", 1.2, "--duration", 0.4)] == [
        (1.2, 1.4),
        (1.4, 1.6),
    ]


def test_a_flash_or_a_torn_frame_ends_no_shot():
    clip = scenes.backdrop(frames=12)
    clip[6, 40:150] = 255
    assert [shot["frames"] for shot in inspected(scenes.stored("in.mkv", clip))] == [12]


def test_inspect_says_how_much_and_why_in_words_and_writes_nothing():
    write_clip("in.mkv", [salted(frame[..., 1], 0.02, n) for n, frame in enumerate(scenes.backdrop())])
    said = " ".join(at2ff("inspect", "in.mkv", check=True).stdout.split())
    assert said.startswith("Shot 1: 0:00.00 to 0:00.80, 8 frames Found salt and pepper (about ")
    assert "at two exact values" in said
    assert files_here() == ["in.mkv"]
    assert inspected("in.mkv")[0]["damage"]["salt"] == pytest.approx(0.02 * scenes.WIDTH * scenes.HEIGHT, rel=0.15)


def test_a_long_shot_is_told_as_one_and_so_is_a_pipe():
    clip = np.tile(scenes.backdrop(frames=1)[0, :48, :64, 1], (650, 1, 1))
    assert [(shot["frames"], shot["damage"]) for shot in inspected(write_clip("in.mkv", clip))] == [(650, {})]
    piped = at2ff("inspect", "-", "--raw", "64x48:gray", "--json", input=clip.tobytes(), text=False, check=True)
    assert [shot["frames"] for shot in json.loads(piped.stdout)["shots"]] == [650]


@pytest.mark.slow
def test_where_it_is_unsure_both_commands_name_the_flag():
    clips = (scenes.dusty(scenes.backdrop(frames=3), specks=1, seed=seed) for seed in range(5, 15))
    doubts = (inspected(scenes.stored("in.mkv", clip))[0]["doubts"] for clip in clips)  # one speck might be a bird
    assert {"dust": "--detect dust"} in doubts  # which leaves the first such clip in the file
    for said in at2ff("inspect", "in.mkv").stdout, at2ff("clean", "in.mkv", "out.mkv").stderr:
        assert "try --detect dust" in " ".join(said.split())
    assert clean("in.mkv", "again.mkv").doubts == {"dust": 3}
    assert clean("in.mkv", "named.mkv", detect="dust").damage == {"dust": 3}


def test_inspect_refuses_what_it_cannot_tell():
    write_clip("in.mkv", scenes.backdrop()[..., 1])
    runs = [at2ff("inspect", *line.split()) for line in ("in.mkv --detect off", "in.mkv --start 9", "absent.mkv")]
    assert [(run.returncode, run.stdout) for run in runs] == [(2, ""), (1, ""), (1, "")]
    assert "9 s" in runs[1].stderr


def test_an_error_in_the_survey_reaches_the_caller(monkeypatch):
    def fail(*_):
        raise ZeroDivisionError("in the survey")

    monkeypatch.setattr("at2ff_stream.filter.planning.survey.decide", fail)
    with pytest.raises(ZeroDivisionError, match="in the survey"):
        clean(scenes.stored("in.mkv", scenes.backdrop()), "out.mkv")
    assert "out.mkv" not in files_here()
