"""Dust in film as scanners write it."""

import numpy as np
import pytest

from at2ff_stream import denoise_stack
from benchmarks.situations import cleaned
from tests.support import scenes
from tests.support.media import needs_opencv

pytestmark = needs_opencv


def scanned(clip, width, coding, dtype):
    from benchmarks import flaws

    random, top = np.random.default_rng(0), 1 if dtype is np.float32 else 65535
    return np.stack([(top * flaws.scanned(frame[..., 1], width, coding, random)).astype(dtype) for frame in clip])


def errors(clip, truth):
    """As the eye would weigh them, in green."""
    return abs(clip[..., 1] ** 0.5 - truth[..., 1] ** 0.5) / np.median(truth) ** 0.5


@pytest.mark.parametrize(
    ("width", "coding", "dtype"), [(256, "log", np.uint16), (512, "linear", np.float32), (1050, "linear", np.uint16)]
)
@pytest.mark.slow
def test_dust_goes_and_a_ball_stays(width, coding, dtype):
    ground, truth, dusty = (
        scanned(clip, width, coding, dtype) for clip in (scenes.backdrop(), scenes.ball(), scenes.dusty(scenes.ball()))
    )
    result, was = denoise_stack(dusty), errors(dusty, truth)
    is_dust, is_ball = was > was.max() / 4, (errors(truth, ground) > errors(truth, ground).max() / 2) & (was == 0)
    assert errors(result, truth)[is_dust].mean() < 0.2 * was[is_dust].mean()
    assert errors(result, truth)[is_ball].mean() < 0.05 * errors(truth, ground)[is_ball].mean()
    assert np.mean((result != dusty)[was == 0]) < 0.02


@pytest.mark.slow
def test_repairs_have_the_files_precision_and_its_grain():
    truth, dusty = (
        scanned(clip, 1400, "log", np.uint16) for clip in (scenes.backdrop(), scenes.dusty(scenes.backdrop()))
    )
    result, is_dust = denoise_stack(dusty), (errors(dusty, truth) > errors(dusty, truth).max() / 2)[:, :, 1:]
    grain, own = (np.median(abs(np.diff(clip[..., 1].astype(int), axis=2))[is_dust]) for clip in (result, truth))
    assert 0.7 < grain / own < 1.3
    assert len(np.unique(result[:, :, 1:, 1][is_dust] % 256)) == 256


def test_a_stream_of_scans_is_cleaned_from_the_past():
    truth, dusty = (
        scanned(clip, 256, "log", np.uint16) for clip in (scenes.backdrop(), scenes.dusty(scenes.backdrop()))
    )
    was, left = (errors(np.array(clip), truth)[4:] for clip in (dusty, cleaned(dusty)))
    assert left[was > was.max() / 4].mean() < 0.3 * was[was > was.max() / 4].mean()


@pytest.mark.parametrize("scene", ["ball", "snow", "stars"])
def test_a_clean_scan_is_untouched(scene):
    clip = scanned(getattr(scenes, scene)(), 512, "log", np.uint16)
    assert np.array_equal(denoise_stack(clip), clip)


def test_deep_grey_is_a_measurement_unless_dust_is_named():
    truth, dusty = (
        scanned(clip, 512, "log", np.uint16) for clip in (scenes.backdrop(), scenes.dusty(scenes.backdrop()))
    )
    assert np.array_equal(denoise_stack(dusty[..., 1]), dusty[..., 1])
    was, left = (
        abs(clip - truth[..., 1].astype(int)) for clip in (dusty[..., 1], denoise_stack(dusty[..., 1], detect="dust"))
    )
    assert left[was > was.max() / 4].mean() < 0.2 * was[was > was.max() / 4].mean()


def test_dropouts_go_from_a_deep_capture():
    truth = scenes.backdrop() * np.uint16(257)
    clip = truth.copy()
    for time, frame in enumerate(clip):
        frame[30 + 67 * time % 150, 20:200] = 64000
    was, left = (abs(one - truth.astype(int))[clip != truth].sum() for one in (clip, denoise_stack(clip)))
    assert left < 0.1 * was
