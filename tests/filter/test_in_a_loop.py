"""What someone needs who puts a Denoiser in a loop: their own buffers, masks, a frozen plan, and clear refusals."""

import pickle
import subprocess
import sys
import types

import numpy as np
import pytest

from at2ff_stream import Denoiser, Settings, SettingsError, calibrate, clean, denoise, denoise_stack, frames
from at2ff_stream.backends.native import NativeBackend
from tests.support.media import arrays, noisy_clip
from tests.support.pictures import salted, smooth

COLOUR = salted(np.dstack([smooth(shift=shift) for shift in (0, 9, 20)]), 0.05)
IS_HOT = np.random.default_rng(0).random((96, 128)) < 0.003


def sensor(count, hot=IS_HOT, seed=0):
    noise = np.random.default_rng(seed).normal(3000, 10, (count, *hot.shape))
    return np.where(hot, 40000, noise).astype(np.uint16)


@pytest.mark.parametrize("options", [{}, {"noise_reduction": "medium"}, {"roi": (8, 8, 40, 30)}], ids=str)
@pytest.mark.parametrize("is_in_place", [False, True])
def test_out_gets_what_a_new_array_would(options, is_in_place):
    frame = COLOUR.copy()
    out = frame if is_in_place else np.zeros_like(frame)
    denoiser = Denoiser(**options)
    assert denoiser(frame, out=out) is out
    assert np.array_equal(out, denoise(COLOUR, **options))
    repaired = denoise(COLOUR, **options | {"noise_reduction": "off"})
    frame[...] = out[...] = 0  # the mask does not depend on them any more
    assert np.array_equal(denoiser.mask, (repaired != COLOUR).any(axis=2))


@pytest.mark.parametrize(
    ("out", "said"),
    [
        (np.zeros((48, 64), np.uint8), r"out is uint8 \(48, 64\), but the frame is uint8 \(48, 64, 3\)"),
        (np.zeros(COLOUR.shape, np.float32), "out is float32"),
        (np.broadcast_to(np.uint8(0), COLOUR.shape), "read-only"),
        (COLOUR.tolist(), "must be an array on the host"),
    ],
    ids=["shape", "type", "read-only", "a list"],
)
def test_an_out_that_cannot_take_the_result_is_refused(out, said):
    with pytest.raises(SettingsError, match=said):
        denoise(COLOUR, out=out)


def test_a_clean_frame_has_an_empty_mask_and_a_frame_of_a_file_has_its_own():
    denoiser = Denoiser()
    assert denoiser.mask is None
    denoiser(smooth())
    assert (denoiser.mask.shape, denoiser.mask.any()) == ((48, 64), False)
    noisy_clip(frames=2)
    for frame, before in zip(frames("in.mkv"), arrays("in.mkv"), strict=True):
        assert frame.mask.sum() > 100
        assert np.array_equal(frame.mask, frame.planes[0] != before)


def test_the_learned_defects_are_the_fixed_ones_and_serve_as_a_map():
    clip, denoiser = sensor(8), Denoiser()
    clip[-1, 50, 50] = 50000  # a particle's hit
    for frame in clip:
        denoiser(frame)
    assert denoiser.mask[50, 50]
    assert np.array_equal(denoiser.defects, IS_HOT)

    mapped = pickle.loads(pickle.dumps(Denoiser(defects=denoiser.defects, detect="off")))
    assert np.array_equal(mapped(clip[-1]) != clip[-1], IS_HOT)
    assert np.array_equal(mapped.defects, IS_HOT)


def test_a_map_of_another_size_or_for_a_long_job_is_refused():
    with pytest.raises(Exception, match="the defect map is 128x96, but the frames are 64x48"):
        denoise(smooth(), defects=IS_HOT)
    with pytest.raises(SettingsError, match="HxW array"):
        Settings(defects=np.zeros(5))
    with pytest.raises(SettingsError, match="needs its defect map as a file"):
        clean("in.mkv", "out.mkv", defects=IS_HOT, jobs=2)


def test_calibrate_takes_a_stack_and_gives_its_map():
    found = calibrate(sensor(16))
    assert (found.frames, found.defects, found.scene) == (16, IS_HOT.sum(), "flat")
    assert np.array_equal(found.map, IS_HOT)
    assert np.array_equal(calibrate(sensor(1)[0], "map.png").map, IS_HOT)
    assert np.array_equal(Denoiser(defects="map.png", detect="off")(dark := sensor(1)[0]) != dark, IS_HOT)


@pytest.fixture
def steps_run(monkeypatch):
    names, real = [], NativeBackend._run
    monkeypatch.setattr(
        NativeBackend, "_run", lambda self, step, *rest: (names.append(step.name), real(self, step, *rest))
    )
    return names


@pytest.mark.parametrize("clip", [sensor(132), [salted(smooth(shift=n), 0.05, n) for n in range(132)]], ids=["16", "8"])
def test_a_frozen_denoiser_repairs_as_before_and_runs_the_same_steps_in_every_frame(steps_run, clip):
    frozen, free = Denoiser(backend="native"), Denoiser(backend="native")
    for number in range(12):
        frozen(clip[number]), free(clip[number])
    frozen.freeze()
    works = set()
    for number in range(12, 132):
        expected = free(clip[number])
        steps_run.clear()
        assert np.array_equal(frozen(clip[number]), expected)
        works.add(tuple(step for step in steps_run if step != "Follow"))  # which checks only a frame's new points
    assert len(works) == 1


def test_a_frozen_denoiser_learns_nothing_until_it_is_reset():
    denoiser = Denoiser()
    with pytest.raises(SettingsError, match="nothing has been learned"):
        denoiser.freeze()
    denoiser(smooth())
    denoiser.freeze()
    noisy = salted(smooth(), 0.1)
    assert np.array_equal(denoiser(noisy), noisy)
    with pytest.raises(SettingsError, match=r"changed their shape or type since freeze\(\)"):
        denoiser(smooth(40, 40))
    denoiser.reset()
    assert np.array_equal(denoiser(noisy), denoise(noisy))


def test_no_frame_after_a_sensors_first_takes_a_whole_sample(steps_run):
    denoiser, spread = Denoiser(backend="native"), []
    for frame in sensor(130):
        steps_run.clear()
        denoiser(frame)
        spread.append(steps_run.count("Profiles") + steps_run.count("Spikes"))
    assert spread[0] == 3
    assert (max(spread[1:]), sum(spread[1:]) >= 3 * 3) == (1, True)


def test_nothing_is_loaded_in_the_middle_of_a_stream():
    script = """
import sys, numpy as np
from at2ff_stream import Denoiser
clip, denoiser = np.load("clip.npy"), Denoiser()
denoiser(clip[0])
opened = []
sys.addaudithook(lambda event, arguments: opened.append(arguments[0]) if event in ("import", "open") else None)
for frame in clip[1:]:
    denoiser(frame)
print(sorted(denoiser.damage), opened)
"""
    from benchmarks import damage
    from tests.support import scenes

    ground = scenes.backdrop(frames=16)
    np.save("clip.npy", np.r_[ground[:2], damage.damaged("dust", ground, 4)[1].clip(0, 255).astype(np.uint8)[2:]])
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "['dust'] []\n"


def test_channels_may_come_first():
    planar = COLOUR.transpose(2, 0, 1).copy()
    expected = denoise(COLOUR).transpose(2, 0, 1)
    assert np.array_equal(pickle.loads(pickle.dumps(Denoiser(channel_axis=0)))(planar), expected)
    stack, mask = denoise_stack(np.stack([planar] * 2), channel_axis=-3, return_mask=True, temporal=False)
    assert np.array_equal(stack[1], denoise(COLOUR, temporal=False).transpose(2, 0, 1))
    assert mask.shape == (2, 48, 64)
    with pytest.warns(UserWarning, match="pass channel_axis=0") as warned:
        denoise(planar[:, :8, :8])
    assert warned[0].filename == __file__


@pytest.mark.parametrize(
    ("image", "axis", "said"),
    [(COLOUR, None, "use denoise_stack"), (COLOUR, 3, "from -3 to 2, and not 3"), (smooth(), 0, "has no channels")],
    ids=["none", "beyond", "grey"],
)
def test_an_axis_that_the_array_lacks_is_refused(image, axis, said):
    with pytest.raises(SettingsError, match=said):
        denoise(image, channel_axis=axis)


def test_a_tensor_on_the_host_comes_back_as_a_tensor(monkeypatch):
    class Tensor:
        __module__ = "other.tensors"

        def __init__(self, array):
            self.array, self.__dlpack__, self.__dlpack_device__ = array, array.__dlpack__, array.__dlpack_device__

        def __array__(self, dtype=None, copy=None):
            return self.array

    monkeypatch.setitem(sys.modules, "other", types.SimpleNamespace(from_dlpack=Tensor))
    assert np.array_equal(denoise(Tensor(COLOUR)).array, denoise(COLOUR))
    assert np.array_equal(denoise_stack(Tensor(COLOUR[None])).array, denoise_stack(COLOUR[None]))
    tensor = Tensor(COLOUR.copy())
    assert np.array_equal(denoise(tensor, out=tensor).array, denoise(COLOUR))


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: Denoiser(mask="x.mkv"), "mask"),
        (lambda: Denoiser(Settings(stats="x.json")), "stats"),
        (lambda: denoise(COLOUR, raw="64x48:gray"), "raw"),
        (lambda: denoise_stack(COLOUR[None], crf=20), "crf"),
        (lambda: frames("in.mkv", mask="x.mkv"), "mask"),
        (lambda: calibrate(sensor(2), noise_reduction="medium"), "noise_reduction"),
    ],
)
def test_a_setting_that_cannot_be_honoured_is_refused(call, name):
    with pytest.raises(SettingsError, match=f"cannot honour the setting {name}"):
        call()


def test_settings_that_are_shared_with_clean_still_serve_a_denoiser():
    assert np.array_equal(Denoiser(Settings(crf=20, overwrite=True), mask=None)(COLOUR), denoise(COLOUR))
