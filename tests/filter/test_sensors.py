"""A sensor's defects, on every backend."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from at2ff_stream import At2ffError, SettingsError, clean, denoise
from tests.support.media import arrays, needs_opencv, write_clip
from tests.support.pictures import salted, smooth


@pytest.fixture(params=["numpy", "native", pytest.param("emulated", marks=pytest.mark.needs("g++", "g++"))])
def run(request):
    if request.param == "emulated":
        request.getfixturevalue("emulated")
    backend = "cuda" if request.param == "emulated" else request.param
    return lambda image, **options: denoise(image, backend=backend, **options)


def only_changes(before, after, where):
    mask = np.zeros(before.shape, bool)
    mask[where] = True
    return after.dtype == before.dtype and np.array_equal(after != before, mask)


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [("u2", 1, 0), (">u2", 1, 0), ("i2", 1, -9000), ("f4", 0.01, -40), ("f4", 1e-9, 0), ("f8", 1000.1, 0)],
)
def test_mid_range_defects_go_and_all_else_is_exact(run, dtype, gain, offset):
    counts = np.random.default_rng(0).integers(6300, 6306, (48, 64)) + (
        np.random.default_rng(1).random((48, 64)) * ("f" in dtype)
    )
    counts[20, 20], counts[9, 40], counts[30, 5] = 0, 7500, 6345
    frame = (counts * gain + offset).astype(dtype)
    frame.flags.writeable = False
    result, places = run(frame), ([20, 9, 30], [20, 40, 5])
    assert only_changes(frame, result, places)
    assert (result[places].astype(float) - offset) / gain == pytest.approx(6303, abs=3)


@pytest.mark.parametrize("sigma", [1, 30, 900])
def test_thresholds_follow_the_noise(run, sigma):
    random = np.random.default_rng(0)
    good = (20000 + sigma * random.normal(size=(90, 120))).round().astype(np.uint16)
    assert np.array_equal(run(good), good)
    hot = random.random(good.shape) < 0.005
    changed = run(frame := (good + hot * 14 * sigma).astype(np.uint16)) != frame
    assert changed[hot].mean() > 0.97
    assert changed[~hot].sum() == 0


def test_a_spot_goes_up_to_the_size_that_is_set(run):
    frame = np.full((48, 64), 2000, np.uint16)
    frame[18:23, 18:23], frame[30:38, 40:48], frame[4:7] = 40000, 30000, 9000
    assert only_changes(frame, run(frame), np.s_[18:23, 18:23])
    assert (run(frame)[18:23, 18:23] == 2000).all()
    assert (run(frame, spot_size=8)[10:] == 2000).all()
    assert np.array_equal(run(frame, spot_size=4)[10:], frame[10:])


def test_a_spots_halo_goes_with_it(run):
    frame = np.random.default_rng(0).normal(2000, 20, (48, 64)).round().astype(np.uint16)
    frame[19:22, 30], frame[20, 29:32], frame[20, 30] = 2300, 2300, 30000
    assert only_changes(frame, run(frame), ([19, 20, 20, 20, 21], [30, 29, 30, 31, 30]))
    assert abs(run(frame) - 2000.0).max() < 80


def test_hot_pixels_on_a_steep_slope(run):
    random = np.random.default_rng(0)
    good = (2000 + 2500 * (np.arange(64) - 40).clip(0, 15) + random.normal(0, 20, (96, 64))).astype(np.uint16)
    hot = np.zeros(good.shape, bool)
    hot[4::7, 3::7] = True
    frame = good + np.uint16(3000) * hot
    assert only_changes(frame, run(frame), hot)


def test_tracks_go_and_spectral_lines_stay(run):
    x, random = np.arange(120), np.random.default_rng(0)
    spectrum = 50 + 150 * np.exp(-(((x - 40) / 2.5) ** 2)) + 900 * np.exp(-(((x - 95) / 1.4) ** 2))
    good = (spectrum + random.normal(0, 6, (90, 120))).astype(np.float32)
    charge, along = np.zeros_like(good), np.arange(34)
    for y, centre in (10 + along, 25 + 0.7 * along), (50 + along, 70 - 0.15 * along):
        charge[y] += 2500 * (1 - abs(x - centre[:, None])).clip(0)
    charge[:, 108] += 700  # a hot column
    for options, left in ({}, 0.1), ({"tracks": True}, 0.03):  # unless it is told, it allows for narrow stars
        result = run(frame := good + charge, **options)
        assert abs(result - good).sum() < left * charge[:, :108].sum()
        assert np.mean((result != frame)[charge == 0]) < 0.001


@pytest.mark.parametrize("options", [{}, {"detect": "off"}, {"preset": "paper", "levels": (-1, 99)}])
def test_nan_and_infinity_are_always_defects(run, options):
    frame = np.full((40, 50), 23.0, np.float32)
    frame[0, 22], frame[5, 5], frame[6, 5], frame[10:, 20:] = np.nan, np.inf, -np.inf, np.nan
    assert (run(frame, **options) == 23.0).all()
    assert np.isfinite(run(np.full((4, 4), np.nan), **options)).all()


@pytest.mark.parametrize("corner", [(0, 0), (0, 1), (1, 0), (1, 1)], ids=["rggb", "grbg", "gbrg", "bggr"])
def test_each_colour_of_a_mosaic_is_filtered_from_its_own_kind(run, corner):
    truth = np.roll(np.tile(np.array([[300, 3000], [3000, 700]], np.uint16), (24, 32)), corner, (0, 1))
    frame = truth.copy()
    frame[20, 20], frame[21, 31], frame[8, 9], frame[9, 40] = 4095, 0, 1500, 1500
    assert np.array_equal(run(frame, config="bayer"), truth)


def test_depth_holes_take_a_real_distance_and_wide_ones_stay(run):
    truth = np.tile(np.where(np.arange(64) < 32, 800, 3000).astype(np.uint16), (48, 1))
    frame = salted(truth, 0.06, levels=(0, 0))
    frame[:, :8] = frame[30:37, 45:52] = frame[10:14, 30:34] = 0
    result = run(frame, config="depth")
    assert set(np.unique(result)) == {0, 800, 3000}
    assert np.array_equal(result[frame > 0], frame[frame > 0])
    assert not result[:, :8].any() and not result[30:37, 45:52].any()
    assert np.count_nonzero(result == 0) == 48 * 8 + 49
    assert run(frame, config="depth", hole_size=7)[:, 8:].all()


def test_a_region_leaves_the_rest_exact(run):
    frame = np.full((122, 160), 6300, np.uint16)
    frame[120:] = np.random.default_rng(0).integers(0, 65536, (2, 160))
    frame[119, 7] = frame[3, 3] = 9000
    assert only_changes(frame, run(frame, roi="160x120"), ([119, 3], [7, 3]))
    assert only_changes(frame, run(frame, roi="4,4,100x116"), (119, 7))
    with pytest.raises(SettingsError, match="160x123 at 0,0 does not fit a frame of 160x122"):
        run(frame, roi="160x123")


def test_repairs_stay_within_the_sensors_bits(run):
    truth = np.tile(np.repeat(np.array([3, 4092], np.uint16), 3), (40, 10))
    assert run(salted(truth, 0.3, levels=(0, 4095)), bits=12, preset="best").max() <= 4095


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "P", "1", "I;16"])
def test_a_defect_map_alone_spares_a_star(run, mode):
    frame, mask = np.full((48, 64), 20, np.uint8), np.zeros((48, 64), np.uint8)
    frame[9, 40] = frame[30, 12] = mask[9, 40] = 255
    image = Image.fromarray(mask).convert(mode)
    if mode == "P":  # an editor may put white first
        image = Image.fromarray(1 - mask // 255)
        image.putpalette([255, 255, 255, 0, 0, 0])
    image.save("map.png")
    result = run(frame, defects="map.png", detect="off")
    assert only_changes(frame, result, (9, 40))
    assert result[9, 40] == 20
    assert (run(frame, defects="map.png") == 20).all()


def test_a_wrong_defect_map_is_named():
    Image.new("L", (10, 12)).save("map.png")
    with pytest.raises(At2ffError, match=r"map\.png is 10x12, but the frames are 64x48"):
        denoise(smooth(), defects="map.png")
    with pytest.raises(At2ffError, match=r"cannot read the defect map gone\.png: No such file"):
        denoise(smooth(), defects="gone.png")


def test_a_grey_sensor_file_stays_exact_with_no_flags():
    clip = np.random.default_rng(0).integers(6300, 6306, (3, 48, 64)).astype(np.uint16)
    clip[:, 9, 40] = 7500
    write_clip("in.mkv", clip, "gray16le")
    assert clean("in.mkv", "out.mkv").warnings == ()
    assert only_changes(clip, np.array(arrays("out.mkv")), np.s_[:, 9, 40])
    assert "16-bit samples are stored with" in clean("in.mkv", "out.mp4").warnings[0]


@needs_opencv
def test_real_radiographs_and_a_real_spectrum(data):
    from benchmarks.science import tracks_and_lines
    from benchmarks.sensor import judge, spots_gone

    radiographs = [tifffile.imread(path) for path in (data / "neutron").glob("edge*")]
    for frame in radiographs:
        gone, changed, sharpness = judge(frame, denoise(frame))
        assert gone >= 0.97
        assert changed <= 0.025
        assert sharpness >= 0.99
    assert np.mean([spots_gone(frame, denoise(frame, config="scientific")) for frame in radiographs]) >= 0.95
    frame = tifffile.imread(data / "real" / "gmos.tif")
    (first, second), rest = tracks_and_lines(frame, denoise(frame, config="scientific"))
    assert first > 0.9
    assert second > 0.9
    assert rest == 0
