"""`vf`: a chain of FFmpeg's filters after the cleaning."""

import json
import signal
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from at2ff_stream import At2ffError, SettingsError, clean, frames
from at2ff_stream.media.filter_chain import Filter, parse
from at2ff_stream.pipeline.long_job import making
from tests.media.test_consumer import with_a_clean_aperture
from tests.support.camera import needs_server, wait_until
from tests.support.media import arrays, at2ff, decoded, ffmpeg, files_here, needs_ffmpeg, noisy_clip, packets, probe
from tests.support.web import ask, figures

FLASH_AND_BEEP = (
    "-f lavfi -i color=black:s=64x48:r=25:d=2,drawbox=c=white:t=fill:enable=gte(t\\,1) "
    "-f lavfi -i sine=d=1:r=48000,adelay=1000 -c:a pcm_s16le"
)


def test_a_chain_is_read_as_ffmpeg_reads_it():
    assert parse(r" crop=w='min(iw,32)':h=16 , select@name=not(mod(n\,2)),hflip") == [
        Filter("crop", "w=min(iw,32):h=16"),
        Filter("select", "not(mod(n,2))"),
        Filter("hflip"),
    ]


def test_the_filters_get_the_cleaned_frames_and_the_mask_stays_unfiltered():
    noisy_clip()
    clean("in.mkv", "plain.mkv", lossless=True, mask="plain-mask.mkv")
    report = clean("in.mkv", "out.mkv", lossless=True, vf="crop=32:20:8:4,hflip", mask="mask.mkv")
    assert np.array_equal(arrays("out.mkv"), np.array(arrays("plain.mkv"))[:, 4:24, 39:7:-1])
    assert np.array_equal(arrays("mask.mkv"), arrays("plain-mask.mkv"))
    assert (report.frames, report.warnings) == (10, ())


@pytest.mark.parametrize("output", ["out.mkv", "out.mp4", "out.avi", "out.y4m", "out.gif"])
@pytest.mark.parametrize(("chain", "rate"), [("fps=5", 5), ("bwdif=1", 20), ("deflicker,tmix", 10), ("framestep=2", 5)])
def test_rate_and_times_follow_the_chain(chain, rate, output):
    noisy_clip()
    clean("in.mkv", output, vf=chain, detect="off")
    assert [frame.time for frame in decoded(output)] == pytest.approx(np.arange(rate) / rate, abs=1e-3)


@pytest.mark.parametrize("output", ["out.tif", "out.npy", "%02d.png"])
def test_stacks_and_pictures_get_as_many_frames_as_the_chain_gives(output):
    noisy_clip()
    clean("in.mkv", output, vf="fps=20,scale=32:24", detect="off")
    assert [frame.planes[0].shape for frame in frames(output, detect="off")] == [(24, 32)] * 20


@needs_ffmpeg
@pytest.mark.parametrize("chain", ["fps=10", "fps=60", "bwdif=1,atadenoise", "deshake", "trim=start=0.5"])
def test_sound_stays_in_step(chain):
    ffmpeg(f"{FLASH_AND_BEEP} in.mkv")
    assert clean("in.mkv", "out.mkv", vf=chain, detect="off").warnings == ()
    flash = np.diff(np.mean(arrays("out.mkv", "gray"), axis=(1, 2))).argmax() + 1
    assert decoded("out.mkv")[flash].time == pytest.approx(1, abs=0.05)
    assert packets("out.mkv", "audio") == packets("in.mkv", "audio")


@needs_ffmpeg
def test_a_chain_that_moves_the_pictures_against_the_sound_is_warned_of():
    ffmpeg(f"{FLASH_AND_BEEP} in.mkv")
    (warning,) = clean("in.mkv", "out.mkv", vf="setpts=2*PTS", detect="off").warnings
    assert "out of step" in warning


@needs_ffmpeg
@pytest.mark.parametrize(
    ("chain", "aspect", "order"),
    [
        ("null", Fraction(16, 15), "bb"),
        ("bwdif", Fraction(16, 15), "progressive"),
        ("scale=45:72", Fraction(32, 15), "bb"),
    ],
)
def test_the_pixels_shape_and_the_fields_follow_the_chain(chain, aspect, order):
    ffmpeg("-f lavfi -i testsrc=s=90x72:d=0.2 -vf setsar=16/15,setfield=bff -flags +ildct+ilme -c:v mpeg2video in.ts")
    assert clean("in.ts", "out.y4m", vf=chain, detect="off").warnings == ()
    (video,) = probe("out.y4m")["streams"]
    assert (Fraction(video["sample_aspect_ratio"].replace(":", "/")), video["field_order"]) == (aspect, order)


@needs_ffmpeg
def test_a_deinterlaced_file_says_so():
    ffmpeg("-f lavfi -i testsrc=s=96x72:d=0.2 -vf setfield=tff -flags +ildct+ilme -pix_fmt yuv420p in.mkv")
    assert clean("in.mkv", "out.mkv", vf="bwdif,setsar=4/3", detect="off").warnings == ()
    (video,) = probe("out.mkv")["streams"]
    assert (video["field_order"], video["sample_aspect_ratio"]) == ("progressive", "4:3")


@needs_ffmpeg
def test_the_advice_on_a_clean_aperture_works():
    with_a_clean_aperture()
    assert clean("in.mov", "out.mov", vf="crop=48:40:8:4").warnings == ()
    assert arrays("out.mov", "gray")[0].shape == (40, 48)


def test_depth_that_a_filter_cannot_take_is_warned_of():
    np.save("in.npy", np.full((3, 64, 64), 3000, np.uint16))
    assert clean("in.npy", "kept.npy", vf="hflip").warnings == ()
    assert "only 8 bits" in clean("in.npy", "cut.mkv", vf="deshake").warnings[0]


@pytest.mark.parametrize(
    ("chain", "cause"),
    [
        ("hflip,deflikker", "no filter 'deflikker'"),
        ("deflicker=strength=3", "the filter deflicker does not take 'strength=3'"),
        ("hflip,crop=640:480,vflip", "the filter crop does not fit frames of 64x48 gray: Invalid too big"),
        ("volume=2", "the filter volume cannot stand in a chain"),
        ("overlay", "the filter overlay cannot stand in a chain"),
        ("split[a][b];[a][b]hstack", "no .labels."),
        ("hflip,", "a comma with no filter"),
        ("crop='3", "unclosed quote"),
    ],
)
def test_a_bad_chain_is_refused_before_any_work(chain, cause):
    noisy_clip()
    with pytest.raises(SettingsError, match=cause):
        clean("in.mkv", "out.mkv", vf=chain, progress=lambda _: pytest.fail("work began"))
    assert files_here() == ["in.mkv"]


def test_a_chain_that_gives_nothing_is_an_error():
    noisy_clip()
    with pytest.raises(At2ffError, match="let no frame through"):
        clean("in.mkv", "out.mkv", vf="trim=start=99")
    assert files_here() == ["in.mkv"]


def test_a_plan_cannot_hold_a_chain():
    noisy_clip()
    Path("plan.json").write_text(json.dumps({"version": 1, "shots": [], "settings": {"vf": "hflip"}}))
    with pytest.raises(At2ffError, match="'vf' is not one of the settings that a plan holds"):
        clean("in.mkv", "out.mkv", plan="plan.json")


@pytest.mark.parametrize("output", ["out.mkv", "%02d.png"])
def test_a_long_job_equals_a_single_run(monkeypatch, output):
    monkeypatch.setattr(making, "SECONDS", 0)
    noisy_clip()
    options = {"vf": "crop=40:32,scale=80:48,hflip", "lossless": True}
    clean("in.mkv", "single.mkv", **options)
    assert clean("in.mkv", output, resume=True, **options).frames == 10
    assert np.array_equal(arrays(output, "gray"), arrays("single.mkv", "gray"))


@pytest.mark.parametrize("chain", ["deflicker", "fps=5", "crop=32:32:n:0", "hue=h=10*t", "negate=enable=1"])
def test_a_long_job_refuses_a_chain_that_it_cannot_split(chain):
    noisy_clip()
    with pytest.raises(SettingsError, match=f"cannot be split exactly with the filter {chain.split('=')[0]}"):
        clean("in.mkv", "out.mkv", resume=True, vf=f"hflip,{chain}")
    assert files_here() == ["in.mkv"]


@pytest.mark.slow
def test_a_batch_filters_videos_and_sequences():
    Path("in").mkdir()
    noisy_clip("in/clip.mkv")
    clean("in/clip.mkv", "in/f%d.png", detect="off")
    assert at2ff("batch", "in", "--out", "bad", "--vf", "nothing").returncode == 2
    run = at2ff("batch", "in", "--out", "out", "--vf", "deflicker,crop=32:24")
    assert run.returncode == 0, run.stderr
    assert [one.shape for name in ("clip.mkv", "f%d.png") for one in arrays(f"out/{name}", "gray")] == [(24, 32)] * 20


@pytest.mark.slow
def test_each_picture_of_a_batch_keeps_its_name_however_long_the_chain_holds_it():
    Path("in").mkdir()
    bars = np.full((40, 48, 64), 100, np.uint8)
    for number, picture in enumerate(bars):
        picture[:, number] = 200
        Image.fromarray(picture).save(f"in/f{number}.png")
    assert at2ff("batch", "in", "--out", "out", "--vf", "deflicker=size=30").returncode == 0
    assert [np.asarray(Image.open(f"out/f{n}.png"))[0].argmax() for n in range(40)] == list(range(40))


@pytest.mark.slow
def test_the_preview_of_a_file_shows_both_sides_filtered(serve):
    noisy_clip()
    _, port = serve("in.mkv", "--vf", "deflicker,crop=32:24")
    shown = wait_until(lambda: (now := figures(port)).get("width") and now)
    assert (shown["width"], shown["height"], shown["flags"]) == (32, 24, "--vf deflicker,crop=32:24")
    for route in "/view", "/view?mask=1":
        with ask(port, route) as answer, av.open(answer, format="image2pipe") as picture:
            assert next(picture.decode(video=0)).to_ndarray(format="gray").shape == (48, 32)
    with ask(port, "/vf", "hflip") as answer:
        assert answer.status in (404, 405)


@needs_server
@pytest.mark.slow
def test_a_cameras_recording_is_filtered(camera, serve):
    run, port = serve(camera.start().url("sound"), "--record", "out.mp4", "--vf", "fps=10,scale=80:60")
    wait_until(lambda: figures(port).get("frame", 0) > 40)
    with ask(port, "/pause", "true"), ask(port, "/sensitivity", "2"):
        assert figures(port)["width"] == 80
    run.end(signal.SIGINT)
    video, sound = probe("out.mp4")["streams"]
    assert (video["width"], video["r_frame_rate"]) == (80, "10/1")
    assert float(video["duration"]) == pytest.approx(float(sound["duration"]), abs=0.5)
