"""Colour, alpha, time and side data: kept, converted, or warned of."""

import json
import struct
import subprocess
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from at2ff_stream import At2ffError, clean
from tests.media.test_round_trip import PROFILE, scene
from tests.support.media import at2ff, decoded, ffmpeg, files_here, needs_ffmpeg, noisy_clip, packets, probe

pytestmark = needs_ffmpeg
VIDEO = "-f lavfi -i smptebars=s=160x120:r=25:d={}"
TONE = "-f lavfi -i sine=d={}:r=48000"


def half_clear(frames):
    clip = scene(frames, 4) // 8 * 8
    clip[..., :32, 3], clip[..., 32:, 3] = 255, 0
    return list(map(Image.fromarray, clip))


@pytest.mark.parametrize("output", ["png", "jpg", "webp", "tif", "avif"])
@pytest.mark.parametrize("source", ["png", "jpg", "avif"])
@pytest.mark.slow
def test_a_profile_and_exif_travel(source, output):
    exif = Image.Exif()
    exif[272], exif.get_ifd(34853)[1] = "A model", "N"
    Image.fromarray(scene(1, 3)[0]).save(f"in.{source}", icc_profile=PROFILE, exif=exif)
    run = at2ff("clean", f"in.{source}", f"out.{output}", "--quiet")  # PyAV can crash on a profile
    assert (run.returncode, run.stderr) == (0, "")
    with Image.open(f"out.{output}") as image:
        assert (image.info["icc_profile"], image.getexif()[272], image.getexif().get_ifd(34853)) == (
            PROFILE,
            "A model",
            {1: "N"},
        )


def test_what_a_picture_format_cannot_hold_is_named():
    (text := PngImagePlugin.PngInfo()).add_text("Author", "A name")
    Image.fromarray(scene(1, 3)[0]).save("in.png", icc_profile=PROFILE, pnginfo=text, dpi=(300, 300))
    assert clean("in.png", "out.png").warnings == ()
    assert Image.open("out.png").info == Image.open("in.png").info
    assert clean("in.png", "out.bmp").warnings == ("out.bmp lacks the source's colour profile, comments.",)
    assert clean("in.png", "out.mp4").warnings == ("out.mp4 lacks the source's colour profile, comments.",)


@pytest.mark.parametrize("output", ["f%d.jpg", "f%d.webp", "f%d.png", "f1.mpg", "f1.flv", "f1.wmv"])
@pytest.mark.parametrize("tags", ["bt709:out_range=tv -colorspace bt709", "bt601:out_range=pc -color_range pc"])
def test_range_and_matrix_are_converted_where_the_output_has_only_one(tags, output):
    np.tile(np.repeat(np.uint8([[32, 191, 64], [30, 30, 30]]), 32, axis=0), (3, 48, 1, 1)).tofile("in.rgb")
    ffmpeg(
        "-f rawvideo -pix_fmt rgb24 -s 64x48 -i in.rgb "
        f"-vf scale=out_color_matrix={tags} -pix_fmt yuv420p -c:v ffv1 in.mkv"
    )
    clean("in.mkv", output)
    accurate = "-sws_flags accurate_rnd+full_chroma_int -frames:v 1 -pix_fmt rgb24 -f rawvideo -"
    shown = np.frombuffer(ffmpeg(f"-i {output.replace('%d', '1')} {accurate}"), np.uint8).reshape(48, 64, 3)
    assert np.abs(shown[20, [10, 50]] - np.array([[32, 191, 64], [30, 30, 30]])).max() <= 3


@pytest.mark.parametrize("codec", ["libvpx-vp9", "libvpx -auto-alt-ref 0"])
def test_alpha_in_webm(codec):
    half_clear(1)[0].save("in.png")
    ffmpeg(f"-loop 1 -i in.png -frames:v 3 -pix_fmt yuva420p -c:v {codec} in.webm")
    assert clean("in.webm", "out.webm").warnings == ()
    shown = np.frombuffer(ffmpeg("-c:v libvpx-vp9 -i out.webm -pix_fmt rgba -f rawvideo -"), np.uint8).reshape(
        3, 48, 64, 4
    )
    assert (shown[..., :28, 3].min(), shown[..., 36:, 3].max()) == (255, 0)


@pytest.mark.parametrize("output", ["gif", "png", "apng", "webp", "avif"])
@pytest.mark.parametrize("source", ["gif", "png", "webp", "avif"])
def test_animations_keep_alpha_delays_and_loop_count(source, output):
    first, *rest = half_clear(4)
    plays = {} if source == "avif" else {"loop": 2 if source == "gif" else 3}  # GIF counts the repeats
    first.save(
        f"in.{source}",
        save_all=True,
        append_images=rest,
        duration=[100, 500, 100, 1000],
        **plays,
        **({"disposal": 2} if source == "gif" else {}),
    )
    report = clean(f"in.{source}", f"out.{output}")
    with Image.open(f"out.{output}") as image:
        if output == "avif":
            assert ("loop count" in "".join(report.warnings)) == bool(plays)
        else:
            assert (image.info["loop"], report.warnings) == (bool(plays) * (2 if output == "gif" else 3), ())
        for number, delay in enumerate([100, 500, 100, 1000]):
            image.seek(number)
            alpha = np.asarray(image.convert("RGBA"))[..., 3]
            assert image.info["duration"] == delay
            assert alpha[:, :28].min() > 250
            assert alpha[:, 36:].max() < 5


def test_deep_avif_with_alpha():
    import imagecodecs

    deep = np.asarray(half_clear(1)[0]).astype(np.uint16) * 4 + 1
    Path("in.avif").write_bytes(imagecodecs.avif_encode(deep, level=100, bitspersample=10))
    clean("in.avif", "out.npy", detect="off")
    assert np.array_equal(np.round(np.load("out.npy")[0] / 65535 * 1023), deep)


def test_a_second_view_is_refused():
    left, right = map(Image.fromarray, scene(2, 3))
    left.save("in.jpg", "MPO", save_all=True, append_images=[right])
    assert "Only the visible picture" in clean("in.jpg", "out.jpg").notes[0]
    with Image.open("in.jpg") as before, Image.open("out.jpg") as after:  # its index still finds the second
        before.seek(1), after.seek(1)
        assert np.array_equal(before, after)
    data = bytearray(Path("in.jpg").read_bytes())
    entry = data.index(struct.pack("<I", 0x030000), data.index(b"MPF\0") + 40)  # the first picture's type
    data[entry + 16 : entry + 20] = struct.pack("<I", 0x020002)  # the second's: the other eye
    Path("in.mpo").write_bytes(data)
    with pytest.raises(At2ffError, match="holds 2 views"):
        clean("in.mpo", "other.jpg")


def test_audio_that_is_declared_and_empty():
    ffmpeg(f"{VIDEO.format(1)} {TONE.format(1)} -af atrim=end=0.01,atrim=start=1 -c:v libx264 -c:a aac in.ts")
    report = clean("in.ts", "out.mp4")
    assert "declared but empty" in report.notes[0]
    assert report.warnings == ()
    assert [stream["codec_type"] for stream in probe("out.mp4")["streams"]] == ["video"]


@pytest.mark.parametrize("source", ["in.mpg", "in.ts", "-f vob in.vob"])
@pytest.mark.slow
def test_audio_that_starts_late(source):
    ffmpeg(
        f"-f lavfi -i smptebars=s=64x48:r=5:d=45 -itsoffset 40 {TONE.format(2)} -r 25 -c:v mpeg2video -c:a mp2 {source}"
    )
    name = source.split()[-1]
    assert clean(name, "out.mp4", detect="off").warnings == ()
    assert packets("out.mp4", "audio")[0][1] == pytest.approx(40, abs=0.05)
    assert len(decoded("out.mp4")) == len(ffmpeg(f"-i {name} -fps_mode passthrough -s 1x1 -pix_fmt gray -f rawvideo -"))
    piped = at2ff("clean", "-", "piped.mp4", "--detect", "off", input=Path(name).read_bytes(), text=False)
    assert piped.returncode == 0
    assert b"From a file it would be kept" in piped.stderr or len(probe("piped.mp4")["streams"]) == 2


def test_a_jump_of_a_broadcast_clock_is_closed_and_a_true_gap_stays():
    halves = (
        f"{VIDEO.format(1)} {TONE.format(1)} -c:v libx264 -c:a aac -output_ts_offset {start} -f mpegts -"
        for start in (0, 7200)
    )
    Path("in.ts").write_bytes(b"".join(map(ffmpeg, halves)))
    report = clean("in.ts", "out.mp4")
    assert "clock jumps by 7199 s" in report.notes[0]
    assert report.warnings == ()
    assert report.frames == 50
    assert [float(stream["duration"]) for stream in probe("out.mp4")["streams"]] == pytest.approx([2, 2], abs=0.08)
    ffmpeg(f"{VIDEO.format(0.2)} -vf setpts=PTS+gte(N\\,3)*60/TB -fps_mode passthrough -c:v ffv1 gap.mkv")
    clean("gap.mkv", "kept.mkv")
    assert decoded("kept.mkv")[-1].time == pytest.approx(60.16)


@pytest.mark.parametrize("output", ["out.mkv", "out.mp4", "out.ts", "out.webm"])
def test_what_an_edit_list_trims_stays_unheard(output):
    ffmpeg(f"{VIDEO.format(2)} {TONE.format(0.6)} -af apad=whole_dur=2 -c:v libx264 -c:a aac whole.mp4")
    ffmpeg("-ss 0.7 -i whole.mp4 -c copy in.mp4")
    clean("in.mp4", output)
    sound = np.frombuffer(ffmpeg(f"-i {output} -f s16le -ar 48000 -"), np.int16)
    assert np.abs(sound).max() < 50
    assert len(sound) / 48000 == pytest.approx(1.3, abs=0.06)


def test_avi_adds_no_delay():
    flash = "drawbox=c=white:t=fill:enable=eq(n\\,10)"
    ffmpeg(f"{VIDEO.format(1)} {TONE.format(1)} -vf {flash} -c:v mpeg4 -bf 2 -c:a mp3 in.avi")
    clean("in.avi", "out.avi")
    times = []
    for name in "in.avi", "out.avi":
        with av.open(name) as container:
            times.append(max(container.decode(video=0), key=lambda frame: frame.to_ndarray(format="gray").mean()).time)
    assert times[0] == times[1]


def test_mxf():
    ffmpeg(f"{VIDEO.format(0.2)} {TONE.format(0.2)} -pix_fmt yuv422p -c:v mpeg2video -c:a pcm_s24le in.mxf")
    assert clean("in.mxf", "out.mxf").warnings == ()
    assert ffmpeg("-i out.mxf -f s24le -") == ffmpeg("-i in.mxf -f s24le -")
    noisy_clip("slow.mkv")
    with pytest.raises(At2ffError, match=r"mxf format does not take .* at 10 frames a second"):
        clean("slow.mkv", "slow.mxf")


def side_data(name):
    command = [
        "ffprobe",
        "-v",
        "error",
        "-of",
        "json",
        "-show_streams",
        "-show_frames",
        "-read_intervals",
        "%+#1",
        name,
    ]
    about = json.loads(subprocess.check_output(command))
    return {
        one["side_data_type"]: one
        for part in (*about["frames"], *about["streams"])
        for one in part.get("side_data_list", [])
    }


@pytest.mark.parametrize(
    ("output", "options"), [("out.mp4", {}), ("out.ts", {"codec": "libx265"}), ("out.mkv", {"lossless": True})]
)
def test_hdr10_mastering_data(output, options):
    display = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"
    ffmpeg(
        f"{VIDEO.format(0.2)} -pix_fmt yuv420p10le -c:v libx265 "
        f"-x265-params log-level=none:master-display={display}:max-cll=1000,400 in.mp4"
    )
    assert clean("in.mp4", output, **options).warnings == ()
    found = side_data(output)
    figures = [
        np.divide(*map(int, found["Mastering display metadata"][key].split("/")))
        for key in ("red_x", "green_y", "min_luminance", "max_luminance")
    ]
    assert figures == pytest.approx([0.68, 0.69, 0.005, 1000], rel=1e-3)
    assert found["Content light level metadata"]["max_average"] == 400
    assert "HDR light levels, HDR mastering data" in clean("in.mp4", "out.y4m").warnings[0]


@pytest.mark.parametrize("output", ["out.mp4", "out.mkv", "out.webm"])
def test_a_360_degree_stereo_film(output):
    ffmpeg(f"{VIDEO.format(0.2)} -c:v libx264 plain.mp4")
    xml = "".join(
        f"<GSpherical:{key}>{text}</GSpherical:{key}>"
        for key, text in [
            ("Spherical", "true"),
            ("Stitched", "true"),
            ("StitchingSoftware", "x"),
            ("ProjectionType", "equirectangular"),
            ("StereoMode", "top-bottom"),
        ]
    )
    box = (24 + len(xml)).to_bytes(4) + b"uuid" + bytes.fromhex("ffcc8263f8554a938814587a02521fdd") + xml.encode()
    data = bytearray(Path("plain.mp4").read_bytes())
    for kind in b"moov", b"trak":  # the index is last, so no offset moves
        at = data.rindex(kind) - 4
        end, data[at : at + 4] = (
            at + int.from_bytes(data[at : at + 4]),
            (int.from_bytes(data[at : at + 4]) + len(box)).to_bytes(4),
        )
    Path("in.mp4").write_bytes(data[:end] + box + data[end:])
    assert clean("in.mp4", output).warnings == ()
    found = side_data(output)
    assert (found["Spherical Mapping"]["projection"], found["Stereo 3D"]["type"]) == (
        "equirectangular",
        "top and bottom",
    )
    assert "360° mapping" in clean("in.mp4", "out.avi").warnings[0]


def with_user_data(payload, first):
    """MPEG-2 whose pictures carry this user data, from one of them on."""
    head, *pictures = ffmpeg(f"{VIDEO.format(4)} -c:v mpeg2video -f mpeg2video -").split(b"\0\0\1\x01")
    marks = [(b"\0\0\1\xb2" + payload) * (number >= first) + b"\0\0\1\x01" for number in range(len(pictures))]
    Path("in.m2v").write_bytes(head + b"".join(mark + picture for mark, picture in zip(marks, pictures, strict=True)))


@pytest.mark.parametrize("first", [0, 80])
def test_captions_are_kept_or_warned_of(first):
    with_user_data(b"GA94\x03\x41\xff\xfc\x94\x2c\xff", first)
    for name, options in ("out.mp4", {}), ("hevc.mkv", {"codec": "libx265"}):
        assert clean("in.m2v", name, **options).warnings == ()
        assert ["A53_CC" in frame.side_data for frame in decoded(name)] == [number >= first for number in range(100)]
    assert clean("in.m2v", "out.mkv", lossless=True).warnings == ("out.mkv lacks the source's closed captions.",)


def test_whatever_else_is_lost_is_found_by_comparing():
    with_user_data(b"DTG1\x41\xfa", 0)
    assert clean("in.m2v", "out.mp4").warnings == ("out.mp4 lacks the source's active format description.",)
    ffmpeg(f"{VIDEO.format(0.2)} -c:v ffv1 -color_range pc -metadata plot=thin in.mkv")
    assert "tags (PLOT)" in clean("in.mkv", "out.avi", lossless=True).warnings[0]
    assert "full-range tag" in clean("in.mkv", "again.avi", lossless=True).warnings[0]


@pytest.mark.parametrize(("siting", "name"), [("left", "420mpeg2"), ("center", "420jpeg"), ("topleft", "420paldv")])
@pytest.mark.parametrize("source", ["in.y4m", "-c:v libx264 in.mp4", "-c:v libx264 in.ts"])
def test_chroma_siting(siting, name, source):
    ffmpeg(f"{VIDEO.format(0.2)} -pix_fmt yuv420p -color_range pc -chroma_sample_location {siting} {source}")
    clean(source.split()[-1], "out.y4m"), clean(source.split()[-1], "out.mp4")
    assert f" C{name} ".encode() in Path("out.y4m").read_bytes()[:80]
    assert probe("out.mp4")["streams"][0]["chroma_location"] == siting


def test_a_folder_as_the_output():
    noisy_clip()
    Path("done").mkdir()
    assert clean("in.mkv", "done").output == "done/in.mkv"
    with pytest.raises(At2ffError, match="is an input"):
        clean("in.mkv", ".", overwrite=True)
    with pytest.raises(At2ffError, match="the folder does not exist"):
        clean("in.mkv", "gone/")
    assert "Name the file" in at2ff("clean", "-", "done", "--raw", "8x8:gray", input="").stderr
    assert files_here() == ["done", "in.mkv"]
