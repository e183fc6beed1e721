"""Cameras that ask for a login that FFmpeg cannot give, and a stream whose sound comes late."""

import contextlib
import socketserver
import threading
import time

import numpy as np
import pytest

from at2ff_stream import At2ffError, clean
from tests.support.media import ffmpeg, needs_ffmpeg


@contextlib.contextmanager
def answering(answer):
    """`answer` is called with each request's lines, and the connection's file."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            with contextlib.suppress(OSError):
                while lines := list(iter(lambda: self.rfile.readline().decode().strip(), "")):
                    answer(lines, self.wfile)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


@pytest.mark.parametrize("scheme", ["rtsp", "http"])
@pytest.mark.parametrize(
    ("algorithms", "advice"),
    [
        (["SHA-256"], "Digest login with SHA-256.*turn MD5 on"),
        (["MD5", "SHA-256"], "Digest login with SHA-256.*leave only MD5 on"),
        (["SHA-256", "MD5"], "Check the user and password"),
    ],
)
def test_a_refused_login_names_its_cause(scheme, algorithms, advice):
    def refuse(lines, connection):
        status = f"{lines[0].split()[-1]} 401 Unauthorized"
        sequence = [line for line in lines if line.startswith("CSeq")]
        challenges = [f'WWW-Authenticate: Digest realm="camera", nonce="1", algorithm={one}' for one in algorithms]
        connection.write("\r\n".join([status, *sequence, *challenges, "Content-Length: 0", "", ""]).encode())

    with answering(refuse) as place, pytest.raises(At2ffError, match=advice):
        clean(f"{scheme}://user:secret@{place}/video", "out.mp4")


@needs_ffmpeg
@pytest.mark.slow
def test_sound_that_begins_late_in_a_live_stream_is_recorded():
    tracks = "-f lavfi -i smptebars=s=64x48:d=6 -itsoffset 2.5 -f lavfi -i sine=d=3.5"
    data = ffmpeg(f"{tracks} -c:v libx264 -tune zerolatency -c:a aac -muxrate 300k -f mpegts -")

    def send(_, connection):
        connection.write(b"HTTP/1.0 200 OK\r\n\r\n")
        began, step = time.monotonic(), 188 * 4
        for start in range(0, len(data), step):
            time.sleep(max(0, began + 6 * start / len(data) - time.monotonic()))
            connection.write(data[start : start + step])

    with answering(send) as place:
        clean(f"http://{place}/live", "out.mp4", duration=4, detect="off")
    sound = np.frombuffer(ffmpeg("-i out.mp4 -vn -ac 1 -ar 8000 -f s16le -"), np.int16)
    assert np.abs(sound[:4000]).max() == 0
    assert np.abs(sound[-4000:]).max() > 1000
