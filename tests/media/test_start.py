"""`--start`, on a clip whose every frame and second of sound tells its own time."""

import subprocess
from pathlib import Path

import av
import numpy as np
import pytest

from at2ff_stream import At2ffError, SettingsError, clean, frames
from tests.support.camera import free_port
from tests.support.media import AT2FF, arrays, decoded, ffmpeg, files_here, needs_ffmpeg, probe

pytestmark = needs_ffmpeg


def counting_clip(name, more=""):
    """Frame n has the level 20 + n, at 10 a second. A beep begins at 6 s."""
    picture = "nullsrc=s=64x48:r=10:d=12,geq=20+N:128:128"
    sound = "aevalsrc='between(t,6,6.5)*sin(6000*t)':d=12:s=48000"
    ffmpeg(f"-f lavfi -i {picture} -f lavfi -i {sound} -pix_fmt yuv420p -g 25 -sc_threshold 0 {more} {name}")


def beep_and_levels(path):
    """When the beep begins, from the first picture, and the frames' numbers."""
    got = decoded(path)
    with av.open(str(path)) as container:
        loud = (
            (f, np.abs(f.to_ndarray()[0]) > 0.2 * (32768 if "s16" in f.format.name else 1))
            for f in container.decode(audio=0)
        )
        beep = next(frame.time + mask.argmax() / frame.sample_rate for frame, mask in loud if mask.any())
    return beep - got[0].time, [round(frame.to_ndarray()[:48].mean()) - 20 for frame in got]


@pytest.mark.parametrize(
    ("name", "more", "output"),
    [
        ("in.mp4", "-qp 1", "out.mp4"),
        ("in.mp4", "-qp 1 -x264-params open-gop=1", "out.mkv"),
        ("in.mkv", "-qp 1 -c:a pcm_s16le -output_ts_offset 100", "out.mov"),
        ("in.ts", "-c:v libx264 -qp 1 -c:a aac", "out.mp4"),
        ("in.avi", "-c:v ffv1 -c:a pcm_s16le", "out.mkv"),
    ],
)
def test_picture_and_sound_stay_in_step(name, more, output):
    counting_clip(name, more)
    report = clean(name, output, start="00:00:05.3", duration=2, lossless=True)
    beep, numbers = beep_and_levels(output)
    assert (numbers, report.expected_frames, report.warnings) == (list(range(53, 73)), 20, ())
    assert beep == pytest.approx(beep_and_levels(name)[0] - 5.3, abs=0.003)
    assert decoded(output)[0].time < 0.01
    assert clean(name, "end.mkv", start=11).warnings == ()
    assert len(decoded("end.mkv")) == 10


@pytest.mark.parametrize("ending", ["mkv", "ts"])
def test_pictures_keep_their_numbers_though_the_sound_begins_before_them(ending):
    counting_clip("plain.mkv", "-qp 1")
    ffmpeg(f"-itsoffset 0.5 -i plain.mkv -i plain.mkv -map 0:v -map 1:a -c:v copy -c:a mp2 in.{ending}")
    clean(f"in.{ending}", "whole%03d.png")
    clean(f"in.{ending}", "part%03d.png", start=5, duration=0.3)
    parts = sorted(Path().glob("part*.png"))
    assert [one.read_bytes() == Path(f"whole{one.name[4:]}").read_bytes() for one in parts] == [True] * 3


def test_subtitles_and_chapters_move_too():
    Path("s.srt").write_text("".join(f"{n}\n00:00:0{n},000 --> 00:00:0{n + 2},000\nat {n}\n\n" for n in (1, 4, 7)))
    chapter = "[CHAPTER]\nTIMEBASE=1/1\nSTART={}\nEND={}\ntitle={}\n"
    Path("c.txt").write_text(
        ";FFMETADATA1\n" + "".join(chapter.format(*c) for c in [(0, 3, "a"), (3, 8, "b"), (8, 12, "c")])
    )
    counting_clip("plain.mkv", "-c:a flac")
    ffmpeg("-i plain.mkv -i s.srt -i c.txt -map 0 -map 1 -map_chapters 2 -c copy in.mkv")
    clean("in.mkv", "out.mkv", start=5)
    chapters = [
        (c["tags"]["title"], float(c["start_time"]), float(c["end_time"])) for c in probe("out.mkv")["chapters"]
    ]
    assert chapters == [("b", 0, 3), ("c", 3, 7)]
    cues = ffmpeg("-i out.mkv -f srt -").decode().split()
    assert cues[1:6] + cues[7:] == [
        "00:00:00,000",
        "-->",
        "00:00:01,000",
        "at",
        "4",
        "00:00:02,000",
        "-->",
        "00:00:04,000",
        "at",
        "7",
    ]


def test_sequences_raw_streams_and_bare_streams():
    counting_clip("in.264", "-qp 1")
    assert next(frames("in.264", start=5)).planes[0].mean() == 70
    ffmpeg("-i in.264 -frames:v 9 -vf extractplanes=y in_%02d.png")
    clean("in_%02d.png", "out_%02d.png", start=0.7, rate=10)
    assert [name for name in files_here() if "out" in name] == ["out_08.png", "out_09.png"]
    assert np.array_equal(arrays("out_08.png"), arrays("in_08.png"))
    piped = [*AT2FF, "clean", "-", "-", "--raw", "4x4:gray@2", "--start", "1"]
    assert subprocess.run(piped, input=b"a" * 32 + b"b" * 16, capture_output=True).stdout == b"b" * 16


@pytest.mark.parametrize("name", ["in.mp4", "in.ts"])
def test_a_start_after_the_end_is_an_error(name):
    counting_clip(name)
    with pytest.raises(At2ffError, match="ends before 60 s"):
        clean(name, "out.mp4", start=60)
    assert files_here() == [name]


def test_a_live_source_has_no_start():
    with pytest.raises(SettingsError, match="start is for files"):
        clean(f"rtsp://127.0.0.1:{free_port()}/camera", "out.mp4", start=5, wait=5)
