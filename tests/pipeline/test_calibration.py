import numpy as np
import pytest
from PIL import Image

from at2ff_stream import At2ffError, calibrate, frames
from benchmarks.sensor import found_and_false, with_stuck_pixels
from tests.support.media import at2ff, decoded, with_flat_chroma, write_clip
from tests.support.pictures import textured


def the_map():
    return np.asarray(Image.open("map.png")) > 0


def test_stuck_pixels_in_moving_footage():
    clip, planted = with_stuck_pixels([textured(240, 320, 3 * n) for n in range(30)])
    write_clip("in.mkv", clip)
    result = calibrate("in.mkv", "map.png")
    found, false = found_and_false(the_map(), planted)
    assert found >= 198
    assert false <= 2
    assert result.scene == "moving"
    assert result.defects == found + false


@pytest.mark.parametrize("sigma", [0, 3])
def test_a_still_scene_is_refused_with_the_reason(sigma):
    random = np.random.default_rng(0)
    write_clip(
        "in.mkv", [(textured() + random.normal(0, sigma, (96, 128))).round().astype(np.uint8) for _ in range(20)]
    )
    run = at2ff("calibrate", "in.mkv", "map.png")
    assert run.returncode == 1
    assert "scene stands still" in run.stderr
    assert "lens capped" in run.stderr


@pytest.mark.parametrize("bayer", [False, True])
def test_a_capped_lens(bayer):
    dark = np.random.default_rng(0).normal(1000, 20, (20, 60, 80))
    dark[:, ::2, ::2] += 400 * bayer
    dark[:, 5, 7] += 90  # hot, though within one frame's noise
    dark[:, 30, 31], dark[:, 41, 0] = 0, 1001  # dead, and stuck at the usual level
    np.save("in.npy", dark.astype(np.uint16))
    assert calibrate("in.npy", "map.png", bayer=bayer).scene == "flat"
    assert np.argwhere(the_map()).tolist() == [[5, 7], [30, 31], [41, 0]]
    with pytest.raises(At2ffError, match="--overwrite"):
        calibrate("in.npy", "map.png")


def test_a_compressed_blob_is_mapped_with_its_halo():
    y, x = np.mgrid[:48, :64]
    blob = (60 + 180 * np.exp(-((x - 20) ** 2 + (y - 20) ** 2) / 2.5)).astype(np.uint8)
    clip = [with_flat_chroma(blob if n >= 3 else np.full_like(blob, 60)) for n in range(10)]
    write_clip("in.mp4", clip, "yuv420p", "libx264", {"crf": "28"})
    assert at2ff("calibrate", "in.mp4", "map.png").returncode == 0
    assert 13 <= the_map().sum() < 120
    for frame, before in zip(frames("in.mp4", defects="map.png", detect="off"), decoded("in.mp4"), strict=True):
        assert np.abs(frame.planes[0].astype(int) - 60).max() <= 4
        assert np.array_equal(frame.planes[0][~the_map()], before.to_ndarray()[:48][~the_map()])
