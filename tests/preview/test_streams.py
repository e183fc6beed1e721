"""The web preview's streams, read by ffmpeg, also through an outage."""

import json
import signal
import subprocess

import av
import numpy as np
import psutil
import pytest
from PIL import Image

from tests.support.camera import free_port, like_the_camera, needs_server, wait_until
from tests.support.media import arrays, decoded, ffmpeg, needs_ffmpeg, probe
from tests.support.web import ask, figures, status

pytestmark = needs_ffmpeg


def loudness(path):
    with av.open(path) as container:
        return float(np.median([np.abs(frame.to_ndarray()).max() for frame in container.decode(audio=0)]))


@needs_server
@pytest.mark.slow
def test_streams_go_on_through_an_outage(camera, serve):
    camera.port = free_port()
    run, port = serve(camera.url("sound"), "--wait", "forever", "--preset", "balanced")
    waiting = figures(port)
    assert waiting["connected"] is False
    assert "connection was refused" in waiting["last_error"]
    assert status(port, "/snapshot.jpg") == status(port, "/health") == 503
    camera.start()
    wait_until(lambda: status(port, "/health") == 200)

    def read(name):
        line = f"-xerror -rw_timeout 4000000 -analyzeduration 300000 -i http://127.0.0.1:{port}/stream.ts"
        ffmpeg(f"{line} -t 1.5 -c copy {name}")

    with ask(port, "/stream.ts") as first:  # so that the next joins a stream that is under way
        first.read(20000)
        read("up.mkv")
    assert [(s["codec_name"], s.get("pix_fmt")) for s in probe("up.mkv")["streams"]] == [
        ("h264", "yuv420p"),
        ("aac", None),
    ]
    assert min(like_the_camera(frame[:120]) for frame in arrays("up.mkv")) > 33
    assert loudness("up.mkv") > 0.5

    camera.kill()
    wait_until(lambda: figures(port)["lost_seconds"] > waiting["lost_seconds"] and not figures(port)["connected"])
    read("down.mkv")
    assert like_the_camera(arrays("down.mkv")[-1][:120]) > 33
    with ask(port, "/stream.mjpg") as response:
        assert response.read(40000).count(b"--frame") >= 3
    assert loudness("down.mkv") < 0.01
    with ask(port, "/snapshot.jpg") as response:
        assert (Image.open(response).size, json.loads(response.headers["X-Figures"])["connected"]) == (
            (160, 120),
            False,
        )
        assert float(response.headers["X-Picture-Age"]) > 1
    down = figures(port)
    assert status(port, "/health") == 503
    assert status(port, "/status") == 200
    assert down["age_seconds"] > 1
    assert down["fps"] == 0
    assert down["lost_seconds"] > 2

    across = f"ffmpeg -v quiet -nostdin -analyzeduration 300000 -i http://127.0.0.1:{port}/stream.ts -c copy across.mkv"
    with subprocess.Popen(across.split()) as reader:
        camera.start()
        wait_until(lambda: figures(port)["frame"] > down["frame"] + 50)
        run.end(signal.SIGINT)
        reader.wait(10)
    assert np.diff([frame.time for frame in decoded("across.mkv")]).min() > 0
    assert like_the_camera(arrays("across.mkv")[-1][:120]) > 33


@needs_server
@pytest.mark.slow
def test_health_fails_for_a_camera_that_is_silent_however_long_the_timeout(camera, serve):
    _, port = serve(camera.start().url(), "--timeout", 100)
    wait_until(lambda: status(port, "/health") == 200)
    camera.freeze()
    wait_until(lambda: status(port, "/health") == 503)
    assert figures(port)["connected"] is True
    assert figures(port)["age_seconds"] < 10


@pytest.mark.slow
def test_a_file_is_encoded_with_its_sound_and_only_while_it_is_read(serve):
    ffmpeg("-f lavfi -i testsrc=s=161x121:r=10:d=60 -f lavfi -i sine=d=60,volume=6 -c:v ffv1 -c:a flac in.mkv")
    run, port = serve("in.mkv", "--detect", "off", "--backend", "numpy")

    def threads():
        return psutil.Process(run.process.pid).num_threads()

    figures(port)
    idle = threads()
    with ask(port, "/stream.ts") as one, ask(port, "/stream.ts") as two:
        assert two.read(5000)[-2000:] in one.read(60000)  # the same bytes, so from one encoder
        busy = threads()
    wait_until(lambda: threads() < busy)
    assert busy > idle
    ffmpeg(f"-analyzeduration 300000 -i http://127.0.0.1:{port}/stream.ts -t 1 -c copy got.mkv")
    assert (arrays("got.mkv", "gray")[0].shape, loudness("got.mkv")) == ((120, 160), pytest.approx(0.75, abs=0.1))
