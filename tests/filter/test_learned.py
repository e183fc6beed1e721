"""Damage wider than a pixel goes, and what only looks like it stays. Small versions of benchmarks/restoration.py."""

import json
import subprocess
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from PIL import Image, ImageFont

from at2ff_stream import Denoiser, clean, denoise, frames
from at2ff_stream.demo.damage import wear_and_tear
from at2ff_stream.filter.networks.network import WEIGHTS
from at2ff_stream.filter.networks.restorer import Restorer
from benchmarks.rivals import compressed
from benchmarks.situations import cleaned
from tests.support import scenes
from tests.support.media import AT2FF, arrays, at2ff, ffmpeg, needs_ffmpeg, needs_opencv
from tests.support.pictures import psnr, salted, smooth, textured

KINDS = ["hot", "radiation", "sparkles", "dust", "rescaled"]


def worn(clip):
    random = np.random.default_rng(0)
    return np.stack([wear_and_tear(frame, random) for frame in clip])


def encoded(clip, name="in.mp4", codec="-c:v libx264 -crf 21 -pix_fmt yuv420p"):
    ffmpeg(f"-i {scenes.stored('rgb.mkv', clip)} {codec} {name}")
    return name


@needs_ffmpeg
@needs_opencv
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_each_kind_is_named_and_beats_the_stock_filters(kind):
    from benchmarks.restoration import case

    one = case(kind, scenes.backdrop(), Path())
    assert one.ours()[0] > one.rival[0] + 0.3
    found = clean(one.path, "out.mkv").damage
    assert max(found, key=found.get) == kind
    assert found[kind] == scenes.FRAMES


@needs_ffmpeg
@pytest.mark.parametrize("is_encoded", [False, True], ids=["lossless", "h264"])
@pytest.mark.parametrize("name", ["ball", "snow", "cursor", "flash", "stars", "gravel"])
@pytest.mark.slow
def test_what_looks_like_damage_survives(name, is_encoded):
    clip = getattr(scenes, name)()
    source = encoded(clip) if is_encoded else scenes.stored("in.mkv", clip)
    for preset in "fast", "balanced", "best":
        assert clean(source, f"{preset}.raw", preset=preset).repaired == 0, preset
    live = arrays(source, "rgb24")
    assert np.array_equal(cleaned(live), live)


@needs_ffmpeg
@pytest.mark.parametrize("sigma", [4, 8, 14])
def test_gaussian_grain_is_not_taken_for_salt(sigma):
    clip = scenes.backdrop()
    clip = (clip + np.random.default_rng(0).normal(0, sigma, (*clip.shape[:3], 1))).clip(0, 255).astype(np.uint8)
    assert clean(encoded(clip), "out.raw").repaired_share < 0.00001
    assert np.mean(cleaned(clip) != clip) < 0.00001


@pytest.mark.parametrize(
    "font", [ImageFont.load_default(9), ImageFont.load_default_imagefont()], ids=["small", "bitmap"]
)
def test_lettering_stays_at_any_sensitivity(font):
    page = scenes.page(font)
    for picture in page, 255 - page, page[..., 0]:
        assert np.array_equal(denoise(picture), picture)
        assert np.mean(denoise(picture, sensitivity=4) != picture) < 0.002


@needs_ffmpeg
@needs_opencv
@pytest.mark.parametrize("kind", [*KINDS[:4], "salt"])
def test_a_timestamp_over_damaged_video_survives(kind):
    from benchmarks.damage import damaged

    clip, ink = scenes.timestamped(damaged(kind, scenes.backdrop(frames=14))[1].clip(0, 255).astype(np.uint8))
    before = np.array([frame[: scenes.HEIGHT] for frame in arrays(encoded(clip))], int)
    after = np.array([frame.planes[0] for frame in frames("in.mp4")])
    assert np.mean(abs(after - before) > 30) > 0.0005
    assert np.mean((before - after)[ink] > 30) < (0.04 if kind == "salt" else 0.02)


@needs_ffmpeg
@pytest.mark.parametrize(
    "form", ["gray", "gray10le", "yuv420p10le", "yuv422p", "yuv444p10le", "yuv411p", "bgr0", "gbrp10le"]
)
def test_every_format_of_8_to_10_bits(form):
    truth = scenes.backdrop(frames=5)
    for name, clip in ("truth.mkv", truth), ("in.mkv", worn(truth)):
        encoded(clip, name, f"-c:v ffv1 -pix_fmt {form}")
    good, bad = ([frame.planes for frame in frames(name, detect="off")] for name in ("truth.mkv", "in.mkv"))
    ours = [frame.planes for frame in frames("in.mkv")]
    for index in range(len(good[0])):
        wanted, before, after = (np.array([planes[index] for planes in clip[2:]], float) for clip in (good, bad, ours))
        assert psnr(after, wanted) > psnr(before, wanted) + (8 if index == 0 else 3)
        assert np.mean(after == before) > (0.8 if index == 0 else 0.6)


def test_a_single_picture():
    truth = scenes.backdrop(frames=1)[0]
    hot = truth.astype(float)
    for n, (x, y) in enumerate(np.random.default_rng(0).integers(3, 185, (40, 2))):
        spot = hot[y : y + 3, x : x + 3, n % 2 * 2]
        spot += np.outer([0.6, 1, 0.6], [0.6, 1, 0.6]) * (255 - spot)
    denoiser = Denoiser()
    assert psnr(denoiser(hot.astype(np.uint8)), truth) > psnr(hot, truth) + 10
    assert "hot" in denoiser.damage
    assert denoiser.noise == "outliers"


@pytest.mark.parametrize("density", [0.01, 0.05, 0.3])
def test_noise_that_stands_still_in_a_repeated_frame_still_goes(density):
    assert min(psnr(frame, smooth()) for frame in cleaned([salted(smooth(), density)] * 12)) > 40


def test_a_stuck_pixel_is_remembered_while_texture_passes_under_it():
    ground = np.full((96, 300), 90, np.uint8)
    ground[:, 130:] = np.random.default_rng(0).normal(110, 14, (96, 170))
    clip = np.stack([ground[:, 8 * time :][:, :128] for time in range(14)])
    places = np.s_[:, [20, 50, 75], [60, 50, 70]]
    truth = clip[places].astype(int)
    clip[places] = 165
    left = abs(np.array(cleaned(clip))[places] - truth) / abs(165 - truth)  # the share of each error
    assert left.max() < 1
    assert left.mean() < 0.25
    assert np.array(cleaned(clip, temporal=False))[places][-3:].max() == 165


def test_naming_the_damage_skips_the_doubt():
    clip = scenes.backdrop()
    clip[3, 100:104, 50:55] = 10  # one speck might be a bird
    scenes.stored("in.mkv", clip)
    assert clean("in.mkv", "auto.raw").repaired == 0
    result = [frame.to_ndarray() for frame in frames("in.mkv", detect="dust")]
    assert np.abs(result - scenes.backdrop().astype(int)).max() < 25


@pytest.mark.parametrize("name", ["gravel", "worn"])
def test_sensitivity_acts_gradually(name):
    clip = scenes.gravel()[:3] if name == "gravel" else worn(scenes.backdrop(frames=3))
    shares = [np.mean(cleaned(clip, sensitivity=2 ** (step / 2)) != clip) for step in range(-4, 5)]
    assert -0.001 < np.diff(shares).min() <= np.diff(shares).max() < 0.04
    assert shares[-1] > 1.1 * shares[0] > 0 if name == "worn" else shares[-1] < 0.001


def test_a_clean_scene_after_a_damaged_one_is_left_alone():
    clip = np.concatenate([worn(scenes.backdrop(frames=4)), scenes.gravel()[:4]])
    changed = np.mean(cleaned(clip) != clip, axis=(1, 2, 3))
    assert changed[:4].min() > 0.01
    assert changed[4] < 0.02
    assert changed[5:].max() < 0.001


@needs_ffmpeg
@pytest.mark.slow
def test_repairs_are_told_from_smoothing():
    encoded(worn(scenes.backdrop()))
    run = at2ff("clean", "in.mp4", "out.mkv", "--lossless", "--mask", "mask.mkv", "--stats", "stats.json")
    stats, change = json.loads(Path("stats.json").read_text()), abs(np.array(arrays("in.mp4"), int) - arrays("out.mkv"))
    assert (stats["repaired"], stats["replaced"]) == (np.sum(change > 0), np.sum(change > 12))
    assert stats["smoothed"] == stats["repaired"] - stats["replaced"] > stats["replaced"] > 0
    assert f"({stats['repaired']:,}), of which {stats['smoothed']:,} were only lightly smoothed" in run.stderr
    assert "sparkles or dropouts in 8 frames" in run.stderr
    mask, luma = np.array(arrays("mask.mkv")), change[:, : scenes.HEIGHT]
    assert set(np.unique(mask)) == {0, 128, 255}
    assert (mask[luma > 12] == 255).all() and (mask[luma > 0] >= 128).all()
    sparing = clean("in.mp4", "sparing.mkv", dering=False)
    assert sparing.smoothed == 0
    assert sparing.repaired < stats["repaired"] / 2


def test_a_file_looks_one_frame_ahead_and_a_pipe_does_not():
    truth = scenes.backdrop(frames=4)
    clip, raw = worn(truth), f"{scenes.WIDTH}x{scenes.HEIGHT}:rgb24"
    clip.tofile("in.raw")
    live, from_file = cleaned(clip), [frame.to_ndarray() for frame in frames("in.raw", raw=raw)]
    assert psnr(from_file[1], truth[1]) > psnr(live[1], truth[1]) + 1
    command = [*AT2FF, "clean", "-", "-", "--raw", raw, "--quiet"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as pipe:
        for frame, expected in zip(clip, live, strict=True):
            pipe.stdin.write(frame.tobytes()), pipe.stdin.flush()
            assert pipe.stdout.read(frame.size) == expected.tobytes()


def test_mapped_defects_are_not_repaired_twice():
    truth = scenes.backdrop(frames=4)
    clip, mapped = worn(truth), np.zeros((scenes.HEIGHT, scenes.WIDTH), np.uint8)
    clip[:, 30::40, 30::40] = mapped[30::40, 30::40] = 255
    Image.fromarray(mapped).save("map.png")
    result = np.array([f.to_ndarray() for f in frames(scenes.stored("in.mkv", clip), defects="map.png")])
    assert np.percentile(abs(result - truth.astype(int))[:, mapped > 0], 95) < 12


@needs_ffmpeg
@pytest.mark.parametrize("count", [20, 200])
def test_known_defects_cost_a_fill_and_never_the_restorer_everywhere(count):
    truth = [textured(288, 352, 2 * shift) // 2 + 20 for shift in range(16)]
    is_stuck = np.random.default_rng(0).permutation(truth[0].size).reshape(truth[0].shape) < count
    clip, denoiser = compressed([np.where(is_stuck, np.uint8(255), frame) for frame in truth], "libx264"), Denoiser()
    for frame in clip[:10]:
        denoiser(frame)
    with mock.patch.object(Restorer, "correct") as restorer:
        results = np.array([denoiser(frame) for frame in clip[10:]], int)
    assert restorer.call_count == 0
    assert np.mean(abs(results - truth[10:])[:, is_stuck] < 16) > 0.9


@needs_ffmpeg
def test_stuck_pixels_that_lie_close_are_all_filled():
    truth, is_stuck = [textured(288, 352, 2 * shift) // 2 + 20 for shift in range(12)], np.zeros((288, 352), bool)
    is_stuck[21::40, 21::40] = is_stuck[22::40, 23::40] = True
    clip = compressed([np.where(is_stuck, np.uint8(255), frame) for frame in truth], "libx264")
    assert np.mean(abs(np.array(cleaned(clip), int) - truth)[6:, is_stuck] < 16) > 0.95


def test_the_restorers_work_follows_the_damage():
    truth, shares, real = scenes.backdrop(speed=2.3), [], Restorer.correct
    for specks in 2, 10, 50:
        with mock.patch.object(Restorer, "correct", autospec=True, side_effect=real) as correct:
            denoiser, clip = Denoiser(detect="dust", backend="native"), scenes.dusty(truth, specks)
            last = [denoiser(frame) for frame in clip][-1]
        assert psnr(last, truth[-1]) > psnr(clip[-1], truth[-1]) + 6
        shares.append(np.count_nonzero(correct.call_args.args[2][:, 0] >= 0) / (scenes.HEIGHT * scenes.WIDTH / 256))
    assert shares[0] < 0.06 < shares[1] < 0.25 < shares[2] < 0.8


@needs_ffmpeg
@needs_opencv
def test_stray_colour_under_hot_pixels_is_smoothed_unless_that_is_refused():
    from benchmarks.restoration import case

    one = case("hot", scenes.backdrop(), Path())
    (luma, chroma), (plain_luma, plain_chroma) = one.ours(), one.ours(dering=False)
    assert luma == plain_luma
    assert chroma > plain_chroma + 0.1


def test_a_dark_line_along_the_pictures_edge_is_no_sparkle():
    truth = scenes.backdrop(speed=1)
    truth[:, -1, 40:120] = 10
    result = np.array([frame.to_ndarray() for frame in frames(scenes.stored("in.mkv", truth), detect="sparkles")])
    assert result[:, -1, 44:116].max() <= 20


def test_the_weights_are_small_and_credited_and_need_no_other_library():
    assert sum(path.stat().st_size for path in WEIGHTS.iterdir()) < 300_000
    assert "CC BY 2.0" in (WEIGHTS / "CREDITS.md").read_text()
    np.save("in.npy", worn(scenes.backdrop(frames=2)))
    code = "import at2ff_stream, sys; done = at2ff_stream.clean('in.npy', 'out.npy')"
    code += "; print(done.repaired > 0, {'cv2', 'torch'} & {*sys.modules})"
    assert subprocess.check_output([AT2FF[0], "-c", code], text=True) == "True set()\n"


@needs_opencv
def test_real_pictures(data):
    from benchmarks import real

    for name in "mars.jpg", "webcam.png", "film.mkv":
        (gone, _, harm), (by_median, _, _) = real.scores(data, name)
        assert gone >= 0.8 * by_median, name
        assert harm < 0.004, name
    assert {path.name: share for path in (data / "clean").iterdir() if (share := real.changed(path)) >= 0.00005} == {}
    assert real.changed(data / "video" / "car-detection.mp4") == 0  # its pebbles look like hot pixels
