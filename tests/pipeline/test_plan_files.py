import json
import re
from pathlib import Path

import numpy as np
import pytest

from at2ff_stream import At2ffError, Denoiser, SettingsError, clean, frames
from at2ff_stream.filter.damage import by_hand
from tests.support.media import arrays, at2ff, files_here, noisy_clip
from tests.support.pictures import psnr, textured


@pytest.fixture
def plan():
    noisy_clip()
    return json.loads(at2ff("inspect", "in.mkv", "--json", "--polarity", "bright").stdout)


def test_the_plan_of_inspect_carries_its_settings_and_follows_a_renamed_source(plan):
    plan["corrections"] = [{"start": 0.3, "end": 0.5, "action": "keep", "box": [8, 4, 20, 900]}]
    Path("plan.json").write_text(json.dumps(plan), "utf-8-sig")
    expected = np.array([frame.planes[0] for frame in frames("in.mkv", polarity="bright")])
    expected[3:5, 4:, 8:28] = np.array(arrays("in.mkv"))[3:5, 4:, 8:28]
    Path("in.mkv").rename("renamed.mkv")
    assert np.array_equal([frame.planes[0] for frame in frames("renamed.mkv", plan="plan.json")], expected)
    with pytest.raises(At2ffError, match="is an input"):
        clean("renamed.mkv", "out.mkv", plan="plan.json", stats="plan.json", overwrite=True)


def test_a_wrong_plan_is_refused_with_the_cause(plan):
    for changes, cause in (
        ({"version": 2}, "is of version 2"),
        (
            {"identity": plan["identity"] | {"bytes": 5}},
            "made for another source, in.mkv, than in.mkv: its size in bytes",
        ),
        ({"identity": plan["identity"] | {"digest": "0"}}, "its content differs"),
        ({"settings": {"stats": "other.json"}}, "'stats' is not one of the settings"),
        ({"settings": {"sensitivity": 99}}, "sensitivity"),
        ({"shots": [{"detect": "moths"}]}, "a shot's detect must be one of"),
        ({"corrections": [{"action": "keep", "box": [0, 0, 4]}]}, "corrections[0].box[3] is missing"),
        (
            {"corrections": [{"action": "keep", "box": [0, 0, 4, 4], "start": 2, "end": 1}]},
            "in corrections[0], start must be 0 or more, and end later",
        ),
        ({"corections": []}, "corections is not a key that a plan has"),
        ({"identity": None}, "has no identity"),
        ({"identity": 5}, "identity should be an object, and it is 5"),
        ({"shots": [5]}, "shots[0] should be an object, and it is 5"),
        ({"shots": [{"start": "1"}]}, 'shots[0].start should be a valid number, and it is "1"'),
        ({"shots": [{"end": 0.5}, {"start": 0.4}]}, "overlap: one from 0 s to 0.5 s, and one from 0.4 s to the end"),
    ):
        Path("plan.json").write_text(json.dumps(plan | changes))
        with pytest.raises(At2ffError, match=re.escape(cause)):
            clean("in.mkv", "out.mkv", plan="plan.json")
    Path("plan.json").write_text(json.dumps(plan)[:-9])
    with pytest.raises(At2ffError, match="not JSON"):
        clean("in.mkv", "out.mkv", plan="plan.json")
    with pytest.raises(SettingsError, match="for cleaning one file"):
        Denoiser(plan="plan.json")
    assert files_here() == ["in.mkv", "plan.json"]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"box": [5000, 0, 9, 9]}, "box [5000, 0, 9, 9] from 0 s to the end has no effect: it lies outside the frame"),
        ({"start": 500}, "from 500 s to the end has no effect: the last frame is at"),
        ({"start": 0.101, "end": 0.102}, "has no effect: no frame lies in that time"),
        ({"start": 0.1, "end": 0.2}, ""),
    ],
)
def test_a_box_that_touches_nothing_is_warned_of(plan, fields, cause):
    corrections = [{"action": "keep", "box": [0, 0, 9, 9], **fields}]
    Path("plan.json").write_text(json.dumps(plan | {"corrections": corrections}))
    warnings = clean("in.mkv", "out.mkv", plan="plan.json").warnings
    assert [cause in warning for warning in warnings] == [True] * bool(cause)


@pytest.mark.parametrize(("shifts", "least"), [((-3, 3), 45), ((0, 3), 45), ((), 30)], ids=["pan", "repeat", "alone"])
def test_a_box_around_dirt_repairs_the_dirt_alone(shifts, least):
    truth = textured()
    dirty = truth.copy()
    dirty[40:47, 60:69] = 0
    out, box = dirty.copy(), np.s_[34:53, 54:75]
    by_hand.repair(dirty, [[textured(shift=shift) if shift else dirty] for shift in shifts], box, out)
    changed = np.argwhere(out != dirty)
    assert psnr(out, truth + np.eye(*truth.shape)) > least
    assert out[box].min() > 0
    assert not shifts or ((changed >= (38, 58)) & (changed <= (48, 70))).all()
    out[box] = dirty[box]
    assert np.array_equal(out, dirty)
