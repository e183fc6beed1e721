"""The files of scanners, cameras and editing suites."""

import struct
from pathlib import Path

import av
import numpy as np
import pytest
import tifffile
from PIL import Image

from at2ff_stream import At2ffError, clean, frames
from tests.support.media import arrays, decoded, ffmpeg, files_here, needs_ffmpeg, packets, probe
from tests.support.pictures import smooth

pytestmark = needs_ffmpeg
COLOUR = np.dstack([smooth(48, 61, shift) for shift in (0, 15, 30)])


def with_a_hot_pixel(picture, value=255):
    hot = picture.copy()
    hot[10, 20] = value
    return hot


def planes(name, **options):
    return np.array(next(frames(name, **options)).planes)


@pytest.mark.parametrize("form", ["gray", "gray16be", "rgb24", "rgba", "gbrp10le", "gbrp10be", "gbrp12le", "rgb48le"])
def test_each_dpx_frame_keeps_its_header_depth_and_packing(form):
    Image.fromarray(with_a_hot_pixel(COLOUR)).save("still.png")
    ffmpeg(f"-loop 1 -i still.png -frames:v 2 -pix_fmt {form} in%d.dpx")
    Image.fromarray(with_a_hot_pixel(np.zeros((48, 61), np.uint8))).save("map.png")
    for number in 1, 2:
        data = bytearray(Path(f"in{number}.dpx").read_bytes())
        data[160:172] = f"a scanner {number}\0".encode()
        Path(f"in{number}.dpx").write_bytes(data + b"after the picture")
    assert clean("in%d.dpx", "out%d.dpx", defects="map.png", detect="off").warnings == ()
    for number in 1, 2:
        before, after = (np.fromfile(f"{name}{number}.dpx", np.uint8) for name in ("in", "out"))
        changed = np.flatnonzero(before != after)
        assert changed[0] > 1664 and changed[-1] - changed[0] < 6
    assert np.array_equal(planes("out2.dpx", detect="off"), planes("in2.dpx", defects="map.png", detect="off"))
    assert "DPX header" in clean("in1.dpx", "out.tif").warnings[0]


@pytest.fixture
def exr():
    return pytest.importorskip("OpenEXR")


@pytest.mark.parametrize("dtype", ["f2", "f4"])
def test_exr_keeps_its_range_channels_windows_and_attributes(exr, dtype):
    light = (COLOUR / 8 - 6).astype(dtype)
    channels = {name: with_a_hot_pixel(light[..., n], 500) for n, name in enumerate("RGB")}
    channels |= {"Z": with_a_hot_pixel(light[..., 0].astype("f4"), 900), "id": COLOUR[..., 0].astype("u4")}
    windows = {"dataWindow": np.int32([(5, 7), (65, 54)]), "displayWindow": np.int32([(0, 0), (99, 79)])}
    header = {"compression": exr.PIZ_COMPRESSION, "owner": "An archive", **{k: tuple(v) for k, v in windows.items()}}
    exr.File(header, dict(channels)).write("in.exr")
    assert clean("in.exr", "out.exr").warnings == ()
    written = exr.File("out.exr", separate_channels=True)
    assert (written.header()["owner"], written.header()["compression"]) == ("An archive", exr.PIZ_COMPRESSION)
    assert all(np.array_equal(written.header()[name], window) for name, window in windows.items())
    for name, before in channels.items():
        after = written.channels()[name].pixels
        assert (after.dtype, np.argwhere(after != before).tolist()) == (before.dtype, [[10, 20]] * (name in "RGB"))
    assert written.channels()["G"].pixels[10, 20] == pytest.approx(light[10, 20, 1], abs=0.3)
    assert "other channels" in clean("in.exr", "out.tif").warnings[0]
    assert tifffile.imread("out.tif").min() == light.min() < 0


def test_exr_that_is_lossy_deep_or_cut_short(exr):
    exr.File({"compression": exr.DWAA_COMPRESSION}, {"RGB": (COLOUR / 99).astype("f2")}).write("lossy.exr")
    assert any("ZIP replaces" in note for note in clean("lossy.exr", "out.exr").notes)
    assert np.array_equal(*(exr.File(name).channels()["RGB"].pixels for name in ("lossy.exr", "out.exr")))
    samples = np.empty((2, 2), object)
    samples.fill(np.ones(2, "f4"))
    exr.File({"compression": exr.ZIPS_COMPRESSION, "type": exr.deepscanline}, {"Z": samples}).write("deep.exr")
    Path("short.exr").write_bytes(Path("out.exr").read_bytes()[:-900])
    for name, cause in ("deep.exr", "deep OpenEXR"), ("short.exr", "damaged or truncated"):
        with pytest.raises(At2ffError, match=cause):
            clean(name, "refused.exr")


@pytest.mark.parametrize("bits", [10, 12, 14])
@pytest.mark.parametrize("bands", [1, 3])
def test_a_tiff_of_10_to_14_bits_keeps_its_brightness(bits, bands):
    grey = np.full((48, 64, bands), 2 ** (bits - 1), np.uint16).squeeze()
    tifffile.imwrite("in.tif", grey, bitspersample=bits, photometric="rgb" if bands == 3 else "minisblack")
    for suffix in "png", "jpg", "webp", "bmp", "dpx", "avif", "gif", "mp4", "mkv", "y4m":
        clean("in.tif", f"out.{suffix}")
        assert np.mean(arrays(f"out.{suffix}", "rgb24")) == pytest.approx(128, abs=3), suffix
    clean("in.tif", "out.tif")
    assert tifffile.TiffFile("out.tif").pages.first.bitspersample == bits


CONTAINERS = ["mkv", "mov", "mp4", "avi", "nut", "webm", "ts", "flv", "mxf", "m4v", "3gp", "y4m", "h264"]
FORMATS = "yuv410p yuv420p yuv422p10le yuv444p12le yuva420p yuva444p10le yuva444p12le gray gray10le gray16le ya8"
FORMATS += " rgb24 rgba gbrp10le gbrap12le rgb48le rgba64le nv12 uyvy422"


@pytest.mark.parametrize("form", FORMATS.split())
@pytest.mark.slow
def test_every_lossless_pairing_decodes_to_the_same_samples_or_is_refused(form):
    Image.fromarray(np.dstack([smooth(48, 64, shift) for shift in (0, 15, 30, 45)])).save("still.png")
    ffmpeg(f"-loop 1 -i still.png -frames:v 2 -pix_fmt {form} -c:v rawvideo in.nut")
    wanted, written = next(frames("in.nut", detect="off")).planes, []
    for suffix in CONTAINERS:
        try:
            report = clean("in.nut", name := f"out.{suffix}", lossless=True, detect="off")
        except At2ffError:
            assert not [one for one in files_here() if one.startswith("out") and one.endswith(suffix)]
            continue
        got = [frame.planes for frame in frames(name, detect="off")]
        assert len(got) == 2, (name, report.warnings)
        assert len(got[1]) >= len(wanted), (name, report.warnings)
        assert all(map(np.array_equal, wanted, got[1])), (name, report.warnings)
        written.append(suffix)
    assert {"mkv", "nut"} <= set(written)


def test_dv_whose_sound_changes_its_rate_stays_in_step_and_at_pitch():
    half = "-f lavfi -i smptebars=s=720x576:r=25:d=0.4 -f lavfi -i sine=1000:r={}:d=0.5 -ac 2 -pix_fmt yuv420p -f dv -"
    Path("in.dv").write_bytes(ffmpeg(half.format(48000)) + ffmpeg(half.format(32000)))
    report = clean("in.dv", "out.mkv", detect="off")
    sound = np.frombuffer(ffmpeg("-i out.mkv -ac 1 -ar 48000 -f s16le -"), np.int16)
    assert (len(sound) / 48000, report.warnings) == (pytest.approx(report.frames / 25, abs=0.005), ())
    assert [abs(np.fft.rfft(part)).argmax() * 5 for part in (sound[:9600], sound[-9600:])] == [1000, 1000]


@pytest.mark.parametrize("rate", [12, 12.5, 25, 50])
@pytest.mark.parametrize("codec", ["libx264 in.h264", "libx265 -x265-params log-level=none in.hevc"])
def test_a_bare_stream_keeps_its_rate(rate, codec):
    ffmpeg(f"-f lavfi -i smptebars=s=64x48:r={rate}:d=2 -c:v {codec}")
    clean(codec.split()[-1], "out.mp4", detect="off")
    assert float(probe("out.mp4")["format"]["duration"]) == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("output", ["out.mp4", "out.mkv"])
def test_a_gopros_data_track_is_kept_or_warned_of(output):
    Path("in.srt").write_text("1\n00:00:00,000 --> 00:00:01,000\nDEVC\n")
    tags = "-timecode", "01:00:00:00", "-metadata:s:s", "handler_name=GoPro MET"
    ffmpeg("-f lavfi -i smptebars=s=64x48:r=25:d=1 -i in.srt -c:v libx264 -c:s mov_text", *tags, "plain.mp4")
    Path("in.mp4").write_bytes(Path("plain.mp4").read_bytes().replace(b"sbtl", b"meta").replace(b"tx3g", b"gpmd"))
    warnings = clean("in.mp4", output, detect="off").warnings
    is_kept = "gpmd" in [stream["codec_tag_string"] for stream in probe(output)["streams"]]
    assert is_kept != any("data track" in warning for warning in warnings)
    assert not is_kept or packets(output, "data") == packets("in.mp4", "data")


def test_a_late_track_in_flv():
    with av.open("in.flv", "w") as output:
        video, sound = output.add_stream("flv", 5, width=64, height=48), output.add_stream("aac", 44100)
        for number in range(300):
            output.mux(video.encode(av.VideoFrame.from_ndarray(smooth(), format="gray").reformat(format="yuv420p")))
            if number == 250:
                frame = av.AudioFrame.from_ndarray(np.zeros((2, 44100), "f4"), "fltp", "stereo")
                frame.sample_rate, frame.pts = 44100, 50 * 44100
                output.mux([*sound.encode(frame), *sound.encode(None)])
    # A recorder that has not heard any sound yet says nothing of it at the start.
    data, at, tags = Path("in.flv").read_bytes(), 13, []
    while at < len(data):
        tags.append(data[at : (at := at + 15 + int.from_bytes(data[at + 1 : at + 4]))])
    setup, *heard = [tag for tag in tags if tag[0] == 8]
    tags = [setup[:4] + tag[4:8] + setup[8:] + tag if tag is heard[0] else tag for tag in tags[1:] if tag is not setup]
    Path("in.flv").write_bytes(b"FLV\1\1" + struct.pack(">II", 9, 0) + b"".join(tags))
    assert clean("in.flv", "out.mp4", detect="off").warnings == ()
    assert (len(decoded("out.mp4")), packets("out.mp4", "audio")[0][1]) == (300, pytest.approx(50, abs=0.1))


def test_a_raw_file_without_its_layout_is_told_so():
    np.random.default_rng(0).integers(0, 999, 9000).astype("u2").tofile("in.raw")
    with pytest.raises(At2ffError, match="Give --raw WxH:PIXFMT"):
        clean("in.raw", "out.mkv")


@pytest.mark.parametrize("count", [1, 2, 3])
def test_hevc_of_a_very_few_frames(count):
    np.save("in.npy", [smooth(shift=n) for n in range(count)])
    clean("in.npy", "out.mp4", codec="libx265")
    assert [frame.time for frame in decoded("out.mp4")] == pytest.approx(np.arange(count) / 25)
