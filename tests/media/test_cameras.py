"""Webcams, HTTP sources, addresses and the live clock."""

import contextlib
import functools
import http.server
import io
import itertools
import signal
import socketserver
import subprocess
import sys
import threading
import time
import types
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from at2ff_stream import At2ffError, SettingsError, clean, frames
from at2ff_stream.diagnosis import diagnose
from at2ff_stream.media import inventory
from at2ff_stream.media.address import Address
from at2ff_stream.media.sources.clock import LiveClock
from at2ff_stream.media.sources.jpegs import split_jpegs
from tests.support.backends import needs_compiler
from tests.support.camera import frames_in, free_port, wait_until
from tests.support.media import at2ff, decoded, needs_ffmpeg, noisy_clip
from tests.support.pictures import psnr, salted, smooth
from tests.support.rtmp_login import Login

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="V4L2 is Linux's")


@on_linux
@needs_compiler
@pytest.mark.parametrize("name", ["77", "/dev/video77"])
@pytest.mark.slow
def test_a_webcam_with_size_rate_and_format(webcam, name):
    options = "--size", "128x72", "--rate", 10, "--camera-format", "yuyv422", "--lossless", "--duration", 1
    assert at2ff("clean", name, "out.mkv", *options, **webcam).returncode == 0
    got = decoded("out.mkv")
    assert (got[0].width, got[0].height, got[0].format.name, got[0].time) == (128, 72, "yuv422p", 0)
    assert np.median(np.diff([frame.time for frame in got])) == pytest.approx(0.1, abs=0.002)
    assert set(np.unique(got[-1].to_ndarray())) == {100, 128}


@on_linux
@needs_compiler
@pytest.mark.slow
def test_a_webcam_that_is_unplugged_or_freezes(webcam, start):
    run = start("clean", 77, "out.mkv", "--timeout", 1, **webcam)
    wait_until(lambda: frames_in("out.mkv"))
    for fault, cause in ("unplugged", "No such device"), ("frozen", "no picture for 1 s"):
        Path(fault).touch()
        run.hear(cause)
        Path(fault).unlink()
        run.hear("is back")
    run.end(signal.SIGINT)
    assert "Reconnections: 2" in run.said


@on_linux
@needs_compiler
@pytest.mark.parametrize(("fault", "cause"), [("busy", "it is busy"), ("unplugged", "no such camera")])
def test_a_webcam_that_does_not_start(webcam, fault, cause):
    Path(fault).touch()
    run = at2ff("clean", 77, "out.mkv", **webcam)
    assert run.returncode == 1
    assert cause in run.stderr


def test_opencv_steps_in_where_ffmpeg_cannot(monkeypatch):
    def refuse(*_, **__):
        raise av.ArgumentError(22, "Invalid argument")

    noisy, asked = np.dstack([salted(smooth(), 0.05)] * 3), {}
    capture = types.SimpleNamespace(
        isOpened=lambda: True,
        set=asked.__setitem__,
        get=asked.get,
        read=lambda: (True, time.sleep(0.02) or noisy),
        release=list,
    )
    names = {"CAP_PROP_FRAME_WIDTH": "width", "CAP_PROP_FRAME_HEIGHT": "height", "CAP_PROP_FPS": "rate"}
    monkeypatch.setitem(sys.modules, "cv2", types.SimpleNamespace(VideoCapture=lambda _: capture, **names))
    monkeypatch.setattr(av, "open", refuse)
    assert psnr(list(frames(77, size="64x48", rate=50, duration=0.2, preset="balanced"))[-1].planes[0], smooth()) > 45
    assert asked == {"width": 64, "height": 48, "rate": 50}


@on_linux
def test_doctor_lists_cameras(monkeypatch):
    Path("video3").mkdir()
    Path("video3/name").write_text("Desk camera\n")
    monkeypatch.setattr(inventory, "VIDEO_DEVICES", ".")
    assert diagnose()["Cameras"] == {"3": "Desk camera"}


def jpeg(seed):
    """With a thumbnail's markers in a comment, as cameras have them in their EXIF."""
    Image.fromarray(salted(smooth(), 0.02, seed)).save(
        file := io.BytesIO(), "JPEG", quality=90, comment=b"\xff\xd8\xff\xd9"
    )
    return file.getvalue()


class Handler(http.server.SimpleHTTPRequestHandler):
    seeds = itertools.count()

    def do_GET(self):
        if not self.path.startswith(("/mjpeg", "/snap")):
            return super().do_GET()
        self.send_response(200)
        if self.path.startswith("/snap"):
            picture = jpeg(next(self.seeds))
            self.send_header("Content-Type", "image/jpeg")
            if "unsized" not in self.path:
                self.send_header("Content-Length", len(picture))
            self.end_headers()
            return self.wfile.write(picture)
        self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=cut")
        self.end_headers()
        with contextlib.suppress(ConnectionError):
            self.wfile.write(b"--cut\r\n" * {"/mjpeg": 1, "/mjpeg-twice": 2, "/mjpeg-after": 0}[self.path])
            for picture in map(jpeg, range(100)):
                head = b"Content-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(picture)
                self.wfile.write(head + picture + b"\r\n--cut\r\n")
                time.sleep(0.1)
        return None


@pytest.fixture
def site():
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=Path.cwd())) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("path", ["mjpeg", "mjpeg-twice", "mjpeg-after", "snap.jpg", "snap?n=1", "snap-unsized"])
@pytest.mark.slow
def test_jpeg_cameras_keep_real_time_although_they_have_no_timestamps(site, path, caplog):
    got = list(frames(f"{site}/{path}", duration=1.5, preset="balanced"))
    assert np.median(np.diff([frame.time for frame in got])) == pytest.approx(0.1, abs=0.03)
    assert psnr(got[-1].planes[0], smooth()) > 36
    assert caplog.records == []


def test_a_snapshot_is_told_from_a_photograph_and_from_a_web_page(site):
    Path("photo.jpg").write_bytes(jpeg(0))
    Path("page.html").write_text("<html>Please log in</html>")
    assert len(list(frames(f"{site}/photo.jpg"))) == 1
    assert len(list(itertools.islice(frames(f"{site}/snap.jpg"), 3))) == 3
    for path in "snap.jpg", "snap-unsized":
        served = next(Handler.seeds)
        assert clean(f"{site}/{path}", "one.png", overwrite=True).frames == 1
        assert next(Handler.seeds) - served < 10
    with pytest.raises(At2ffError, match="no video or picture"):
        clean(f"{site}/page.html", "out.mkv")


@pytest.mark.parametrize("step", [1, 7, 10000])
def test_pictures_are_found_however_their_bytes_arrive(step):
    stream = b"junk\xff" + jpeg(0) + jpeg(1)[:-300] + b"\r\n--cut" + jpeg(2)
    assert list(split_jpegs(stream[at : at + step] for at in range(0, len(stream), step))) == [jpeg(0), jpeg(2)]


@needs_ffmpeg
@pytest.mark.parametrize(
    ("url", "sending"),
    [
        ("udp://{}?localaddr=127.0.0.1", "-f mpegts udp://{}?pkt_size=1316"),
        ("rtp://{}?localaddr=127.0.0.1", "-f rtp_mpegts rtp://{}?localaddr=127.0.0.1"),
        ("tcp://{}", "-f mpegts tcp://{}?listen=1"),
        ("rtmp://{}/live/key", "-f flv -listen 1 rtmp://{}/live/key"),
        ("{site}/live.m3u8", "-f hls -hls_time 0.5 -hls_flags omit_endlist live.m3u8"),
    ],
)
@pytest.mark.slow
def test_other_protocols_as_sources(url, sending, site):
    noisy_clip(frames=200)
    place = f"127.0.0.1:{free_port()}"
    line = "ffmpeg -v quiet -nostdin -re -i in.mkv -c:v libx264 -pix_fmt yuvj420p -qp 4 -tune zerolatency -g 5 "
    with subprocess.Popen((line + sending.format(place)).split()) as sender:
        try:
            got = list(frames(url.format(place, site=site), wait=20, duration=1.5, preset="balanced"))
        finally:
            sender.kill()
    assert len(got) + got[-1].dropped == pytest.approx(15, abs=3)
    # Which frames are dropped varies. As they come, they are under 20 dB.
    assert np.median([max(psnr(one.planes[0], smooth(shift=n)) for n in range(200)) for one in got]) > 30


@pytest.mark.parametrize(("typed", "is_right"), [("pa!ss$w@rd&", True), ("pa%21ss$w%40rd&", True), ("wrong", False)])
def test_an_rtmp_password_is_sent_as_typed(typed, is_right):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Login) as server:
        server.password, server.verdicts = "pa!ss$w@rd&", []
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        noisy_clip(frames=50)
        url = f"rtmp://user:{typed}@127.0.0.1:{server.server_address[1]}/live/key"
        for names in (url, "out.mkv"), ("in.mkv", url):
            with pytest.raises(At2ffError, match="login was refused"):
                clean(*names, wait="forever")
        server.shutdown()
    assert server.verdicts == [is_right] * 2


@on_linux
@needs_compiler
@pytest.mark.slow
def test_a_loopback_device_gets_cleaned_frames_even_while_the_camera_is_away(webcam, start):
    def written():
        return Path("loopback").stat().st_size // (96 * 64 * 3 // 2) if Path("loopback").exists() else 0

    run = start("clean", 77, "/dev/video78", **webcam)
    wait_until(lambda: written() > 10)
    Path("unplugged").touch()
    run.hear("Lost")
    before = written()
    wait_until(lambda: written() > before + 10)
    assert run.end(signal.SIGINT) == 130
    got = np.fromfile("loopback", np.uint8).reshape(-1, 96, 96)
    assert Path("loopback.format").read_text() == "96x64 YU12"
    assert (set(np.unique(got[-1, :64])), set(np.unique(got[-1, 64:]))) == ({100}, {128})


@on_linux
@needs_compiler
@pytest.mark.parametrize(
    ("source", "device", "cause"),
    [("in.mkv", 77, "takes no video"), ("in.mkv", 79, "modprobe"), (77, 77, "the source too")],
)
def test_a_wrong_loopback_device(webcam, source, device, cause):
    noisy_clip()
    run = at2ff("clean", source, f"/dev/video{device}", **webcam)
    assert run.returncode > 0
    assert cause in run.stderr


def test_a_file_on_a_web_server_is_a_file(site):
    noisy_clip()
    report = clean(f"{site}/in.mkv", "out.mkv")
    assert (report.frames, report.complete, report.reconnects) == (10, True, 0)
    with pytest.raises(At2ffError, match="no such path"):
        clean(f"{site}/gone.mkv", "2.mkv")


@pytest.mark.parametrize(
    ("url", "shown", "full"),
    [
        ("rtsp://me:a@b#c@cam:554/x", "rtsp://me@cam:554/x", "rtsp://me:a%40b%23c@cam:554/x"),
        ("rtsp://me:a%40b@[::1]/x@y", "rtsp://me@[::1]/x@y", "rtsp://me:a%40b@[::1]/x@y"),
        ("rtsp://me:12/a?@cam/x", "rtsp://me@cam/x", "rtsp://me:12%2Fa%3F@cam/x"),
        ("http://cam/v?loginpas=a&p=b&c", "http://cam/v?loginpas=***&p=***&***", "http://cam/v?loginpas=a&p=b&c"),
        (
            "rtsp://cam/user=me&password=a&n=1",
            "rtsp://cam/user=me&password=***&n=1",
            "rtsp://cam/user=me&password=a&n=1",
        ),
        ("rtmp://host/live/key", "rtmp://host/live/***", "rtmp://host/live/key"),
    ],
)
def test_addresses(url, shown, full):
    address = Address.parse(url)
    assert (address.shown, address.full) == (shown, full)


def test_an_unknown_scheme_is_refused_without_its_password():
    with pytest.raises(SettingsError, match=r"cannot read rtps://me@127\.0\.0\.1/x: the URL must start"):
        clean("rtps://me:s3cr@127.0.0.1/x", "out.mkv")


@pytest.mark.parametrize("speed", [0.99, 1, 1.01])
def test_the_clock_follows_the_wall_through_drift_and_jumps(speed):
    clock, arrivals = LiveClock(), np.arange(0, 600, 0.04)
    stamps = arrivals * speed + np.select([arrivals > 400, arrivals > 200], [9000, -7000], 50)
    times = np.array(
        [clock.picture(stamp, 77 + now, backlog=False) for stamp, now in zip(stamps, arrivals, strict=True)]
    )
    assert np.diff(times).min() > 0
    assert np.abs(times - arrivals).max() < 1.1
    assert np.median(np.diff(times)) == pytest.approx(0.04, rel=0.02)
