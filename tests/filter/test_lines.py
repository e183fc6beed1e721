"""A sensor's bad columns and rows."""

import numpy as np
import pytest
from PIL import Image

from at2ff_stream import calibrate, denoise, denoise_stack
from benchmarks.columns import FAULTS, light_errors, spoilt, star_field, with_lines
from tests.support import scenes
from tests.support.media import at2ff

SKY = star_field(3, 0)[0]


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
@pytest.mark.parametrize("fault", FAULTS)
def test_whole_and_partial_lines_go_and_all_else_is_bit_exact(fault, dtype):
    bad, is_bad = with_lines(SKY.astype(dtype), fault, 1)
    result = denoise(bad)
    assert np.array_equal(result[~is_bad], bad[~is_bad])
    assert np.percentile(abs(result - SKY.astype(float))[is_bad], 90) < 100  # three times the noise


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.slow
def test_a_star_on_a_bad_column_keeps_its_light(fault):
    assert max(light_errors(3, fault, denoise)) < 0.02


def test_two_dead_columns_side_by_side():
    result = denoise(spoilt(SKY, np.isin(np.arange(200), (60, 61)), "dead"))
    assert np.median(abs(result - SKY.astype(int))[:, 60:62]) < 40


@pytest.mark.parametrize("width", [2, 2.5, 4])
@pytest.mark.parametrize("place", [50, 50.25, 50.5])
def test_a_spectral_line_stays(width, place):
    spectrum = np.random.default_rng(0).poisson(
        np.tile(500 + 9000 * 0.5 ** (4 * (np.arange(120) - place) ** 2 / width**2), (200, 1))
    )
    assert np.array_equal(denoise(spectrum.astype(np.uint16)), spectrum)


def test_a_mosaics_column_is_mended_from_its_own_colours():
    mosaic = (SKY * np.tile([[1, 2], [2, 0.5]], (200, 100))).astype(np.uint16)
    bad = spoilt(mosaic, np.arange(200) == 31, "dead")
    result = denoise(bad)
    assert np.median(abs(result - mosaic.astype(int))[:, 31]) < 60
    assert np.array_equal(np.delete(result, 31, axis=1), np.delete(bad, 31, axis=1))


def test_in_a_picture_a_line_needs_a_moving_scene_behind_it_or_a_name():
    truth = scenes.backdrop(speed=6)[..., 0]
    clip = np.where(np.arange(scenes.WIDTH) == 77, 0, truth)
    assert np.array_equal(denoise(clip[0]), clip[0])
    for result in denoise(clip[0], detect="columns"), denoise_stack(clip)[0]:
        assert abs(result - truth[0].astype(int))[:, 77].mean() < 4


@pytest.mark.slow
def test_inspect_lists_them_and_calibrate_maps_them():
    is_bad = np.zeros(SKY.shape, bool)
    is_bad[:, 100] = is_bad[300, 20:90] = True
    scene = SKY + (900 * (np.indices(SKY.shape).sum(axis=0) // 40 % 2)).astype(np.uint16)
    np.save("in.npy", np.stack([bad := spoilt(scene, is_bad, "dead")] * 2))
    assert "column 100, row 300" in " ".join(at2ff("inspect", "in.npy").stdout.split())
    assert calibrate("in.npy", "map.png").scene == "still"
    assert np.array_equal(np.asarray(Image.open("map.png")) > 0, is_bad)
    assert max(light_errors(3, "dead", lambda picture: denoise(picture, defects="map.png", detect="off"))) < 0.02
    assert np.array_equal(denoise(bad, defects="map.png", detect="off")[~is_bad], scene[~is_bad])
