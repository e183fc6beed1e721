"""Files as phones, dashcams and compact cameras write them: what they hold is kept, or its loss is named."""

import struct
import zlib
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from at2ff_stream import At2ffError, clean
from at2ff_stream.media.sinks.encoders import quality_options
from at2ff_stream.media.tags import PNG_SIGNATURE, png_chunk, riff_chunk
from tests.support.media import arrays, at2ff, decoded, ffmpeg, needs_ffmpeg, packets, probe
from tests.support.pictures import smooth

pytestmark = needs_ffmpeg
VIDEO = "-f lavfi -i smptebars=s=64x48:r=25:d=0.4"
TONE = "-f lavfi -i sine=d=0.4:r=48000"
XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
VIDEO_ENTRY = b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"


def box(name, content):
    return struct.pack(">I4s", 8 + len(content), name) + content


def add_to(file, path, addition):
    """Appends to the last box on that path. FFmpeg writes `moov` last, so no sample moves."""
    data = bytearray(Path(file).read_bytes())
    start, end = data.rindex(b"moov") - 4, len(data)
    for name in path:
        start = data.index(name, start) - 4
        end = start + (size := int.from_bytes(data[start : start + 4]))
        data[start : start + 4] = (size + len(addition)).to_bytes(4)
        start += 8
    Path(file).write_bytes(data[:end] + addition + data[end:])


@pytest.mark.parametrize(
    ("path", "addition", "lost"),
    [
        ((), box(b"free", b"GPS " + bytes(range(40))), '"GPS" data in a "free" box'),
        ((), box(b"free", box(b"3gf ", bytes(range(40)))), '"3gf" data in a "free" box'),
        ((), bytes(range(128, 200)), "data after the last box"),
        ((), box(b"uuid", XMP_UUID + b"<x/>"), "XMP tags"),
        ((), box(b"sefd", b"a vendor's"), '"sefd" box'),
        ((), box(b"meta", bytes(4) + box(b"hdlr", bytes(25)) + box(b"xml ", b"<Camera/>")), '"xml" box'),
        ((b"moov", b"udta"), box(b"\xa9fpt", b"\0\5\0\0+1.50"), '"©fpt" box'),
        ((b"moov",), box(b"gps ", bytes(range(16))), "GPS index"),
        ((b"moov", b"udta"), box(b"XMP_", b"<x/>"), "XMP tags"),
        ((b"moov", b"udta"), box(b"GPMF", bytes(range(8))), '"GPMF" box'),
    ],
)
@pytest.mark.parametrize("output", ["out.mp4", "out.mkv"])
def test_a_box_that_is_gone_is_named(path, addition, lost, output):
    ffmpeg(f"{VIDEO} in.mp4")
    add_to("in.mp4", path, addition)
    assert clean("in.mp4", output, detect="off").warnings == (f"{output} lacks the source's {lost}.",)


@pytest.mark.parametrize("padding", [bytes(900), b"Made with a muxer\0", box(b"mvhd", bytes(range(100)))])
def test_padding_is_no_loss(padding):
    ffmpeg(f"{VIDEO} {TONE} -metadata title=Holiday in.mov")
    add_to("in.mov", (), box(b"free", padding))
    assert clean("in.mov", "out.mov", detect="off").warnings == ()


def test_a_chunk_that_is_gone_is_named():
    ffmpeg(f"{VIDEO} -c:v mjpeg in.avi")
    assert clean("in.avi", "plain.avi", detect="off").warnings == ()
    data = Path("in.avi").read_bytes()
    place = data.index(b"JUNK")
    date = riff_chunk(b"IDIT", b"Thu Jan 02 03:04:05 2020\n\0")
    rest = riff_chunk(b"JUNK", bytes(int.from_bytes(data[place + 4 : place + 8], "little") - len(date)))
    Path("in.avi").write_bytes(data[:place] + date + rest + data[place + len(date + rest) :])
    assert clean("in.avi", "out.avi", detect="off").warnings == ("out.avi lacks the source's recording date.",)


def with_a_clean_aperture():
    ffmpeg(f"{VIDEO} in.mov")
    add_to("in.mov", VIDEO_ENTRY, box(b"clap", struct.pack(">8I", 48, 1, 40, 1, 0, 1, 0, 1)))


@pytest.mark.parametrize("output", ["out.mov", "out.mkv", "%d.png"])
def test_a_hidden_border_that_now_shows_is_warned_of(output):
    with_a_clean_aperture()
    (warning,) = clean("in.mov", output, detect="off").warnings
    assert warning.endswith("add --vf crop=48:40:8:4.")


def test_tags_that_change_their_form_are_noted():
    ffmpeg(f"{VIDEO} in.mp4")
    add_to("in.mp4", (b"moov", b"udta"), box(b"\xa9xyz", b"\0\x12\x15\xc7+00.5000-030.2500/"))
    keys = box(b"keys", struct.pack(">2I", 0, 1) + box(b"mdta", b"com.android.capture.fps"))
    values = box(b"ilst", box((1).to_bytes(4), box(b"data", struct.pack(">2If", 23, 0, 240))))
    add_to("in.mp4", (b"moov",), box(b"meta", box(b"hdlr", bytes(8) + b"mdta" + bytes(14)) + keys + values))
    retyped, moved = clean("in.mp4", "out.mp4", detect="off").notes
    assert retyped.endswith("are text in out.mp4: com.android.capture.fps.")
    assert "©xyz" in moved


@pytest.mark.parametrize("output", ["out.mp4", "out.mov", "out.mkv"])
def test_tracks_keep_their_names(output):
    ffmpeg(f"{VIDEO} {TONE} -map 0 -map 1 -map 1 -metadata:s:a:0 title=Mix -metadata:s:a:1 title=Microphone in.mp4")
    clean("in.mp4", output, detect="off")
    with av.open(output) as written:
        names = [track.metadata.get("name") or track.metadata.get("title") for track in written.streams.audio]
    assert names == ["Mix", "Microphone"]


def test_a_sound_track_that_nothing_decodes_is_left_out_with_a_warning():
    ffmpeg(f"{VIDEO} {TONE} -map 0 -map 1 -map 1 in.mp4")
    before, _, after = Path("in.mp4").read_bytes().rpartition(b"mp4a")
    Path("in.mp4").write_bytes(before + b"apac" + after.replace(b"esds", b"dapa"))
    (warning,) = clean("in.mp4", "out.mov", detect="off").warnings
    assert "audio track 2 (apac)" in warning
    assert packets("out.mov", "audio") == packets("in.mp4", "audio")


@pytest.mark.parametrize("sample_type", [b"mebx", b"djmd", b"gpmd"])
def test_a_data_track_is_never_copied_unreadable(sample_type):
    Path("in.srt").write_text("1\n00:00:00,000 --> 00:00:00,400\nDATA\n")
    ffmpeg(f"{VIDEO} -i in.srt -c:s mov_text plain.mp4")
    Path("in.mp4").write_bytes(Path("plain.mp4").read_bytes().replace(b"sbtl", b"meta").replace(b"tx3g", sample_type))
    warnings = clean("in.mp4", "out.mov", detect="off").warnings
    types = [stream["codec_tag_string"] for stream in probe("out.mov")["streams"][1:]]
    assert types == ([] if warnings else [sample_type.decode()])


def test_amr_with_several_frames_in_a_packet():
    frames = [b"\x3c" + bytes([n]) * 31 for n in range(20)]
    ffmpeg(f"{VIDEO} -c:v mpeg4 video.3gp")
    Path("in.amr").write_bytes(b"#!AMR\n" + b"".join(frames))
    ffmpeg("-i in.amr -i video.3gp -c copy -f nut one.nut")
    with av.open("one.nut") as source, av.open("in.nut", "w") as target:
        tracks = [target.add_stream_from_template(track, opaque=True) for track in source.streams]
        for packet in source.demux():
            if packet.size and packet.stream.type == "video":
                packet.stream = tracks[packet.stream.index]
                target.mux(packet)
            elif packet.size and (number := frames.index(bytes(packet))) % 5 == 0:
                joined = av.Packet(b"".join(frames[number : number + 5]))
                joined.pts, joined.dts, joined.time_base = packet.pts, packet.dts, packet.time_base
                joined.stream = tracks[packet.stream.index]
                target.mux(joined)
    assert clean("in.nut", "out.3gp", detect="off").warnings == ()
    assert [data for data, _ in packets("out.3gp", "audio")] == frames
    clean("in.nut", "out.mkv", detect="off")
    assert len(ffmpeg("-i out.mkv -vn -f s16le -")) == 20 * 160 * 2


def joined_recordings(*parts):
    Path("in.ts").write_bytes(b"".join(ffmpeg(f"-f lavfi -i {part} -c:v libx264 -f mpegts -") for part in parts))


@pytest.mark.parametrize("limited", ["-color_range tv -colorspace bt709", ""], ids=["stated", "not stated"])
@pytest.mark.parametrize("lossless", [False, True])
def test_a_change_from_full_to_limited_range_is_converted(limited, lossless):
    grey = "color=0x202020:s=64x48:d=0.2"
    joined_recordings(f"{grey} -pix_fmt yuvj420p", f"{grey} -pix_fmt yuv420p {limited}")
    clean("in.ts", "out.mkv", detect="off", lossless=lossless)
    shown = [int(frame[24, 32, 1]) for frame in arrays("out.mkv", "rgb24")]
    assert shown == pytest.approx([32] * 10, abs=2)


def test_a_change_to_hdr_is_warned_of():
    bars = "smptebars=s=64x48:d=0.2 -colorspace {0}{1} -color_primaries {0} -color_trc {2}"
    joined_recordings(bars.format("bt709", "", "bt709"), bars.format("bt2020", "nc", "arib-std-b67"))
    (warning,) = clean("in.ts", "out.mp4", detect="off").warnings
    assert "colour tags change midway (matrix, primaries, transfer)" in warning


@pytest.mark.parametrize(("second", "columns"), [("72x128", 40), ("96x72 -vf setsar=4/3", 128), ("64x36", 128)])
def test_a_picture_that_changes_its_size_keeps_its_shape(second, columns):
    joined_recordings("color=white:d=0.2:s=128x72", f"color=white:d=0.2:s={second}")
    clean("in.ts", "out.mp4", detect="off")
    last = arrays("out.mp4", "gray")[-1]
    assert last.shape == (72, 128)
    assert np.count_nonzero(last[36] > 128) == pytest.approx(columns, abs=1)


@pytest.mark.parametrize("start", [b"\x89MCAP0\r\n", b"#ROSBAG V2.0\n"])
def test_a_robots_recording_is_refused_by_name(start):
    Path("in.rec").write_bytes(start + ffmpeg(f"{VIDEO} -c:v mjpeg -f mjpeg -"))
    with pytest.raises(At2ffError, match=r"MCAP file or a ROS bag.*Export one topic"):
        clean("in.rec", "out.mp4")


@pytest.mark.parametrize("kind", ["gif", "matroska", "matroska -live 1"])
def test_a_file_is_warned_of_wherever_it_is_cut(kind):
    ffmpeg(f"-f lavfi -i testsrc=s=64x48:d=0.4 -f {kind} whole")
    data = Path("whole").read_bytes()
    assert clean("whole", "whole.mkv", detect="off").warnings == ()
    for missing in 1, 9, 40, 200:
        Path("cut").write_bytes(data[:-missing])
        warnings = clean("cut", f"{missing}.mkv", detect="off").warnings
        assert "cut is damaged or truncated" in " ".join(warnings), missing


def test_a_whole_file_from_a_pipe_is_not_taken_for_one_cut_short():
    Image.new("L", (64, 48)).save("map.png")
    data = ffmpeg(f"{VIDEO} -f matroska -")
    run = at2ff("clean", "-", "out.mkv", "--defects", "map.png", "--quiet", input=data, text=False)
    assert (run.returncode, run.stderr) == (0, b"")


def test_a_png_that_cannot_hold_its_size_is_refused_before_decoding():
    header = png_chunk(b"IHDR", struct.pack(">2I5B", 16000, 16000, 16, 6, 0, 0, 0))
    Path("in.png").write_bytes(PNG_SIGNATURE + header + png_chunk(b"IDAT", zlib.compress(bytes(5000))))
    with pytest.raises(At2ffError, match="declares a far larger picture than its bytes could hold"):
        clean("in.png", "out.png")
    Image.new("RGBA", (3000, 3000)).save("flat.png", optimize=True)
    assert clean("flat.png", "out.png", detect="off").frames == 1


@pytest.mark.parametrize("codec", ["h264_qsv", "hevc_amf", "av1_amf", "h264_videotoolbox", "h264_nvenc"])
def test_crf_reaches_a_hardware_encoder(codec):
    assert "crf" not in quality_options(codec, 20)
    assert quality_options(codec, 20) != quality_options(codec, 30)


def test_crf_is_refused_by_an_encoder_that_has_no_such_option():
    Image.fromarray(smooth(48, 64)).save("in.png")
    with pytest.raises(At2ffError, match="no option 'crf'"):
        clean("in.png", "out.mkv", codec="mpeg4", crf=20)
    clean("in.png", "out.mkv", codec="mpeg4")
    assert len(decoded("out.mkv")) == 1
