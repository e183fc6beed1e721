import itertools
import signal
import subprocess
from pathlib import Path

import av
import pytest

from at2ff_stream import At2ffError, clean
from tests.support.camera import (
    PASSWORD,
    Camera,
    frames_in,
    free_port,
    is_listening,
    like_the_camera,
    needs_server,
    wait_until,
)
from tests.support.media import arrays, decoded, ffmpeg, needs_ffmpeg, noisy_clip
from tests.support.pictures import psnr, smooth


@needs_server
@pytest.mark.slow
def test_publishing_reconnects_and_never_holds_up_the_recording(camera, start):
    receiver = Camera().start("digest")
    try:
        url = receiver.url("in", f"user:{PASSWORD}")
        run = start(
            "preview", camera.start().url(), "--no-window", "--record", "out.mkv", "--publish", url, "--timeout", 2
        )
        wait_until(lambda: frames_in("published.h264") > 40)
        receiver.freeze()
        before = frames_in("out.mkv")
        wait_until(lambda: frames_in("out.mkv") > before + 50)
        receiver.kill()
        Path("published.h264").unlink()
        run.hear("Lost")
        receiver.start("digest")
        wait_until(lambda: frames_in("published.h264") > 10)
        run.end(signal.SIGINT)
    finally:
        receiver.kill()
    times = [frame.time for frame in decoded("out.mkv")]
    assert max(b - a for a, b in itertools.pairwise(times)) < 0.5
    assert "s3cr" not in run.said


@needs_server
def test_a_server_that_refuses_is_a_clear_error(camera):
    noisy_clip(frames=50)
    with pytest.raises(At2ffError, match="login was refused") as caught:
        clean("in.mkv", camera.start("basic").url("in", "user:s3cr-wrong"))
    assert caught.value.__context__ is None
    camera.kill()
    with pytest.raises(At2ffError, match="connection was refused"):
        clean("in.mkv", camera.url("in"))


def free_place():
    return f"127.0.0.1:{free_port()}"


@needs_server
@pytest.mark.slow
def test_a_restream_holds_the_picture_while_the_camera_is_away(camera, start):
    receiver = Camera().start()
    try:
        run = start("clean", camera.start().url(), receiver.url("in"), "--preset", "balanced")
        wait_until(lambda: frames_in("published.h264") > 10)
        camera.kill()
        run.hear("Lost")
        before = frames_in("published.h264")
        wait_until(lambda: frames_in("published.h264") > before + 40)
        run.end(signal.SIGINT)
    finally:
        receiver.kill()
    assert like_the_camera(arrays("published.h264")[-2][:120]) > 33


@needs_ffmpeg
@pytest.mark.parametrize(
    ("url", "listening"), [("rtmp://{}/a/b", "-listen 1 -i rtmp://{}/a/b"), ("srt://{}", "-i srt://{}?mode=listener")]
)
@pytest.mark.slow
def test_a_file_waits_for_the_server_and_arrives_whole_with_its_sound(url, listening, start):
    picture, sound = "nullsrc=s=64x48:r=10:d=2,geq=20+5*N:128:128", "aevalsrc='between(t,1,1.5)*sin(6000*t)':d=2"
    ffmpeg(f"-f lavfi -i {picture} -f lavfi -i {sound} -pix_fmt yuv420p in.mp4")
    place = free_place()
    holding_back = "--encoder-option", "tune=film", "--encoder-option", "rc-lookahead=5"
    run = start("clean", "in.mp4", url.format(place), "--wait", 60, "--timeout", 1, *holding_back)
    run.hear("Waiting")
    ffmpeg(f"-analyzeduration 500000 {listening.format(place)} -c copy got.mkv")
    assert run.end() == 0
    got = {round((frame.to_ndarray()[:48].mean() - 20) / 5): frame.time for frame in decoded("got.mkv")}
    assert list(got) == list(range(20))
    with av.open("got.mkv") as container:
        beep = next(frame.time for frame in container.decode(audio=0) if frame.to_ndarray().max() > 0.3)
    assert beep == pytest.approx(got[10], abs=0.15)


@needs_ffmpeg
@pytest.mark.parametrize(
    ("url", "listening"),
    [
        ("udp://{}", "-i udp://{}?localaddr=127.0.0.1"),
        ("srt://{}", "-i srt://{}?mode=listener"),
        ("rtmp://{}/live/key", "-listen 1 -i rtmp://{}/live/key"),
    ],
)
@pytest.mark.slow
def test_other_protocols(url, listening):
    noisy_clip(frames=45)
    place = free_place()
    line = f"ffmpeg -v quiet -nostdin -analyzeduration 500000 {listening.format(place)} -frames:v 10 -c copy got.mkv"
    with subprocess.Popen(line.split()) as receiver:
        try:
            wait_until(lambda: is_listening(place))
            assert clean("in.mkv", url.format(place)).seconds > 4.3  # a file goes at its own speed
            receiver.wait(10)
        finally:
            receiver.kill()
    assert max(psnr(arrays("got.mkv", "gray")[-1], smooth(shift=n)) for n in range(45)) > 35


@needs_ffmpeg
@pytest.mark.slow
def test_srt_as_a_source():
    noisy_clip(frames=80)
    place = free_place()
    url = f"srt://{place}"
    line = f"ffmpeg -v quiet -nostdin -re -i in.mkv -c:v libx264 -tune zerolatency -g 5 -f mpegts {url}?mode=listener"
    with subprocess.Popen(line.split()) as sender:
        try:
            wait_until(lambda: is_listening(place))
            clean(url, "out.mkv", duration=1)
            assert max(psnr(arrays("out.mkv", "gray")[-1], smooth(shift=n)) for n in range(80)) > 28
        finally:
            sender.kill()
    with pytest.raises(At2ffError, match="does not answer"):
        clean(url, "2.mkv", timeout=1)
    with pytest.raises(At2ffError, match=r"cannot publish.*does not answer"):
        clean("in.mkv", url, timeout=3)
