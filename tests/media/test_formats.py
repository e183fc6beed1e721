"""Pixel formats, pictures, sequences and names."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from at2ff_stream import At2ffError, SettingsError, clean, denoise, frames
from tests.support.media import (
    arrays,
    decoded,
    ffmpeg,
    files_here,
    needs_ffmpeg,
    noisy_clip,
    with_flat_chroma,
    write_clip,
)
from tests.support.pictures import psnr, salted, smooth

PLANAR = "yuv410p yuv420p yuv422p10be yuva420p gbrp gbrp12le gray gray10le gray16be"
PACKED = "nv12 nv21 yuyv422 uyvy422 rgb24 bgr24 bgra argb bgr0 rgb48be rgba64le ya8"
COLOUR = np.dstack([smooth(shift=shift) for shift in (0, 15, 30)])


@needs_ffmpeg
@pytest.mark.parametrize(
    "name",
    [*PLANAR.split(), *PACKED.split()],
)
@pytest.mark.slow
def test_a_clean_clip_is_stored_exactly(name):
    Image.fromarray(COLOUR).save("still.png")
    ffmpeg(f"-i still.png -pix_fmt {name} -c:v rawvideo in.nut")
    report = clean("in.nut", "out.mkv", lossless=True)
    assert (report.repaired, report.warnings) == (0, ())
    before, after = next(frames("in.nut")).planes, next(frames("out.mkv")).planes
    assert all(np.array_equal(a, b) for a, b in zip(before, after, strict=True))
    if name != "bgr0":  # its fourth byte means nothing
        assert ffmpeg(f"-i out.mkv -pix_fmt {name} -f rawvideo -") == ffmpeg("-i in.nut -f rawvideo -")


@needs_ffmpeg
@pytest.mark.parametrize("name", ["nv12", "yuyv422", "uyvy422"])
def test_interleaved_formats_are_cleaned(name):
    write_clip("planar.mkv", [with_flat_chroma(salted(smooth(), 0.05, levels=(16, 235)))], "yuv420p")
    ffmpeg(f"-i planar.mkv -pix_fmt {name} -c:v rawvideo in.nut")
    luma, *chroma = next(frames("in.nut")).planes
    assert psnr(luma, smooth()) > 48
    assert all((plane == 128).all() for plane in chroma)


@needs_ffmpeg
def test_rows_stored_bottom_up():
    Image.fromarray(salted(COLOUR, 0.05)).save("in.bmp")
    ffmpeg("-i in.bmp -c:v rawvideo -flipped_raw_rgb 1 -vf vflip in.avi")
    for name in "in.bmp", "in.avi":
        assert np.array_equal(next(frames(name)).to_ndarray(), denoise(arrays(name, "rgb24")[0]))


@pytest.mark.parametrize("preset", ["paper", "balanced"])
def test_limited_range_has_its_own_salt_and_pepper(preset):
    truth = with_flat_chroma(smooth())
    noisy = np.vstack([salted(truth[:48], 0.1, levels=(16, 235)), salted(truth[48:], 0.1, levels=(16, 240))])
    write_clip("in.mkv", [noisy], "yuv420p")
    clean("in.mkv", "out.mkv", lossless=True, preset=preset)
    cleaned = arrays("out.mkv")[0]
    assert psnr(cleaned, truth) > 46
    assert np.array_equal(cleaned[noisy == truth], truth[noisy == truth])


@needs_ffmpeg
def test_fields_are_filtered_apart():
    truth = np.tile(np.array([[60], [180]], np.uint8), (24, 64))
    write_clip("plain.mkv", [salted(truth, 0.03)])
    ffmpeg("-i plain.mkv -vf setfield=tff -c:v ffv1 -level 3 in.mkv")
    assert np.abs(next(frames("in.mkv")).planes[0].astype(int) - truth).max() <= 1


def test_alpha_is_left_alone():
    noisy = salted(np.dstack([COLOUR, smooth()]), 0.05)
    Image.fromarray(noisy).save("in.png")
    clean("in.png", "out.png")
    cleaned = np.asarray(Image.open("out.png"))
    assert np.array_equal(cleaned[..., 3], noisy[..., 3])
    assert psnr(cleaned[..., :3], COLOUR) > 48
    clean("in.png", "out.mkv")
    assert np.array_equal(arrays("out.mkv", "rgba")[0], cleaned)
    assert "alpha" in clean("in.png", "out.mp4").warnings[0]


def test_a_palette_is_cleaned_by_colour_not_by_index():
    order = np.random.default_rng(0).permutation(256)
    image = Image.fromarray(np.argsort(order).astype(np.uint8)[salted(smooth(), 0.05)])
    image.putpalette(np.repeat(order, 3).tolist())
    image.save("in.png")
    clean("in.png", "out.png")
    assert psnr(np.asarray(Image.open("out.png")), np.dstack([smooth()] * 3)) > 48


@pytest.mark.parametrize(("suffix", "least"), [("png", 48), ("tif", 48), ("bmp", 48), ("jpg", 40), ("webp", 36)])
def test_single_pictures(suffix, least):
    Image.fromarray(salted(COLOUR, 0.05)).save("in.png")
    clean("in.png", f"out.{suffix}")
    assert psnr(np.asarray(Image.open(f"out.{suffix}").convert("RGB")), COLOUR) > least


@pytest.mark.parametrize("orientation", range(2, 9))
def test_a_photo_stays_the_right_way_up(orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(COLOUR).save("in.jpg", exif=exif)
    for name in "out.jpg", "out.png", "out.tif":
        assert clean("in.jpg", name).warnings == ()
        assert Image.open(name).getexif()[274] == orientation
    assert "rotation" in clean("in.jpg", "out.bmp").warnings[0]


@pytest.mark.parametrize("suffix", ["jpg", "gif"])
def test_lossless_refuses_a_format_that_is_not(suffix):
    Image.fromarray(COLOUR).save("in.png")
    with pytest.raises(At2ffError, match="exactly"):
        clean("in.png", f"out.{suffix}", lossless=True)
    assert files_here() == ["in.png"]


@pytest.mark.parametrize("source", ["f%d.png", "f*.png", "."])
def test_sequences_go_in_natural_order(source):
    for number in range(8, 13):
        Image.fromarray(np.full((8, 8), number * 10, np.uint8)).save(f"f{number}.png")
    assert [frame.planes[0][0, 0] for frame in frames(source)] == [80, 90, 100, 110, 120]


def test_a_sequence_keeps_its_numbers_and_its_files():
    for number in 7, 8:
        Image.fromarray(salted(smooth(), 0.05)).save(f"in{number:03d}.png")
    clean("in%03d.png", "out%02d.png")
    assert files_here() == ["in007.png", "in008.png", "out07.png", "out08.png"]
    with pytest.raises(At2ffError, match=r"out07\.png exists"):
        clean("in%03d.png", "out%02d.png")
    with pytest.raises(At2ffError, match="is an input"):
        clean("in%03d.png", "in%03d.png", overwrite=True)


def test_many_frames_do_not_fit_one_picture():
    noisy_clip()
    with pytest.raises(SettingsError, match=r"out_%04d\.png"):
        clean("in.mkv", "out.png")
    assert files_here() == ["in.mkv"]


@pytest.mark.parametrize("stem", ["my clip", "vidéo ü", "12:30:00", "rtsp:x", "50%done", "100%", "[a] b", "-dash"])
def test_awkward_names(stem):
    noisy_clip(f"{stem}.mkv")
    clean(f"{stem}.mkv", f"{stem} %d.mp4")
    assert len(decoded(f"{stem} %d.mp4")) == 10
    Image.fromarray(salted(smooth(), 0.05)).save(Path(f"{stem}%03d.png"))
    clean(f"{stem}%03d.png", f"{stem}.png")
    assert psnr(np.asarray(Image.open(f"{stem}.png")), smooth()) > 48
