"""Nothing is lost, and bad input gets a clear error."""

import signal
import subprocess
import wave
from pathlib import Path

import pytest

from at2ff_stream import At2ffError, SettingsError, clean
from at2ff_stream.outputs import PendingFile
from tests.support.media import AT2FF, decoded, ffmpeg, files_here, needs_ffmpeg, noisy_clip


def test_an_output_is_replaced_only_on_request():
    noisy_clip()
    for name in "out.mp4", "stats.json":
        Path(name).write_text("older")
        with pytest.raises(At2ffError, match=f"{name} exists.*--overwrite"):
            clean("in.mkv", "out.mp4", stats="stats.json")
        assert Path(name).read_text() == "older"
    clean("in.mkv", "out.mp4", stats="stats.json", overwrite=True)
    assert len(decoded("out.mp4")) == 10
    assert files_here() == ["in.mkv", "out.mp4", "stats.json"]


@pytest.mark.parametrize("output", ["in.mkv", "./in.mkv", "soft.mkv", "hard.mkv"])
def test_the_input_is_never_overwritten(output):
    noisy_clip()
    before = Path("in.mkv").read_bytes()
    Path("soft.mkv").symlink_to("in.mkv")
    Path("hard.mkv").hardlink_to("in.mkv")
    for arguments in {"output": output}, {"output": "out.mkv", "stats": output}:
        with pytest.raises(At2ffError, match="is an input"):
            clean("in.mkv", overwrite=True, **arguments)
    assert Path("in.mkv").read_bytes() == before


def test_a_file_that_appears_meanwhile_is_kept_and_so_is_the_result():
    pending = PendingFile(Path("out.txt"), overwrite=False)
    pending.temporary.write_text("ours")
    Path("out.txt").write_text("theirs")
    with pytest.raises(At2ffError, match=r"out\.cleaned\.txt"):
        pending.commit()
    assert (Path("out.txt").read_text(), Path("out.cleaned.txt").read_text()) == ("theirs", "ours")


def start_slow_run():
    """A run that takes many seconds, returned once it is writing."""
    noisy_clip(frames=400, height=240, width=320)
    Path("out.mp4").write_text("older")
    arguments = ["clean", "in.mkv", "out.mp4", "--overwrite", "--backend", "numpy", "--stats", "stats.json"]
    arguments += ["--preset", "paper"]  # which writes at once, with no survey
    process = subprocess.Popen([*AT2FF, *arguments], stderr=subprocess.PIPE, text=True)
    assert "note:" in process.stderr.readline()  # said when the encoder opens
    return process


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_an_interruption_keeps_a_playable_partial_file(number):
    Path("out.partial.mp4").write_text("an earlier one")
    process = start_slow_run()
    process.send_signal(number)
    assert "out.partial2.mp4" in process.communicate(timeout=30)[1]
    assert process.returncode == 130
    assert 0 < len(decoded("out.partial2.mp4")) < 400
    assert (Path("out.mp4").read_text(), Path("out.partial.mp4").read_text()) == ("older", "an earlier one")
    assert '"complete": false' in Path("stats.json").read_text()


@pytest.mark.slow
def test_a_kill_leaves_the_older_file():
    process = start_slow_run()
    process.kill()
    process.communicate()
    assert Path("out.mp4").read_text() == "older"


@needs_ffmpeg
@pytest.mark.parametrize("made", ["in.mkv", "-movflags +faststart in.mp4", "in.avi", "in.flv", "-c:v libx264 in.ts"])
@pytest.mark.slow
def test_a_truncated_input_is_cleaned_as_far_as_it_goes(made):
    ffmpeg(f"-f lavfi -i testsrc2=s=160x120:r=25:d=2,noise=alls=40:allf=t {made}")
    path = Path(made.split()[-1])
    assert clean(path, "whole.mp4").warnings == ()
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    report = clean(path, "out.mp4")
    assert "damaged or truncated" in report.warnings[0]
    assert 5 < report.frames == len(decoded("out.mp4")) < 50


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("gone.mp4", None, "does not exist"),
        ("empty.mp4", b"", "is empty"),
        ("words.mp4", b"not a video at all\n" * 99, "not a video"),
        ("words.txt", b"not a video at all\n" * 999, "not a video"),
        ("huge.y4m", b"YUV4MPEG2 W20000 H64 F25:1 Cmono\nFRAME\n", "limit is 16384"),
        ("none%03d.png", None, "no picture matches"),
    ],
)
def test_bad_input_is_named(name, content, cause):
    if content is not None:
        Path(name).write_bytes(content)
    with pytest.raises(At2ffError, match=cause):
        clean(name, "out.mp4")
    assert set(files_here()) <= {name}


def test_sound_alone_is_not_a_video():
    with wave.open("in.wav", "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(16000))
    with pytest.raises(At2ffError, match="holds no video"):
        clean("in.wav", "out.mp4")


@pytest.mark.parametrize(
    ("output", "options", "error", "cause"),
    [
        ("out.xyz", {}, SettingsError, "cannot tell a video format"),
        ("out.mp3", {}, SettingsError, "cannot tell a video format"),
        ("gone/out.mp4", {}, At2ffError, "folder gone does not exist"),
        ("out.mp4", {"codec": "h999"}, SettingsError, "no video encoder 'h999'"),
        ("out.webm", {"codec": "libx264"}, SettingsError, "cannot hold libx264"),
        ("out.mp4", {"encoder_option": {"speeed": "1"}}, SettingsError, "no option 'speeed'"),
        ("out.mp4", {"encoder_option": {"profile": "odd"}}, At2ffError, "libx264 does not start"),
        ("out.mp4", {"pixel_format": "rgb99"}, SettingsError, "no pixel format"),
    ],
)
def test_a_bad_output_is_named(output, options, error, cause):
    noisy_clip()
    with pytest.raises(error, match=cause):
        clean("in.mkv", output, **options)
    assert files_here() == ["in.mkv"]
