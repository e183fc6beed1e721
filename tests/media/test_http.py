"""Files on a web server that stalls, drops the connection, or has a certificate of its own."""

import contextlib
import http.server
import ssl
import subprocess
import threading
from pathlib import Path

import av
import numpy as np
import pytest

from at2ff_stream import At2ffError, clean
from tests.support.media import arrays, at2ff, decoded, ffmpeg, needs_ffmpeg, write_clip

VERIFIES_BY_ITSELF = av.library_versions["libavformat"][0] >= 63


@pytest.fixture
def clip():
    frames = np.random.default_rng(0).integers(100, 120, (40, 120, 160), np.uint8)
    write_clip("in.mkv", frames)
    return frames


@contextlib.contextmanager
def serving(stall=0.0, drops=0, ranges=True, certificate=None):
    """Halfway through the file it waits for `stall` seconds, once; or hangs up, `drops` times."""
    data, over = Path("in.mkv").read_bytes(), threading.Event()
    troubles = ["stall"] * bool(stall) + ["drop"] * drops

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            start = int(self.headers.get("Range", "bytes=0-")[6:].split("-")[0]) if ranges else 0
            self.send_response(206 if ranges else 200)
            if ranges:
                self.send_header("Content-Range", f"bytes {start}-{len(data) - 1}/{len(data)}")
            self.send_header("Content-Length", len(data) - start)
            self.end_headers()
            middle = max(start, len(data) // 2)
            with contextlib.suppress(OSError):
                self.wfile.write(data[start:middle])
                if start <= len(data) // 2 and troubles and (troubles.pop() == "drop" or over.wait(stall)):
                    return
                self.wfile.write(data[middle:])

        def log_message(self, *_):
            pass

    with listening(Handler, certificate) as address:
        try:
            yield f"{address}/in.mkv"
        finally:
            over.set()


@contextlib.contextmanager
def listening(handler, certificate):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate, f"{certificate}.key")
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"{'https://localhost' if certificate else 'http://127.0.0.1'}:{server.server_port}"
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    ("trouble", "options"),
    [({"stall": 3, "ranges": False}, {}), ({"stall": 60}, {"timeout": 1}), ({"drops": 1}, {})],
    ids=["a short stall", "a long one", "a drop"],
)
@pytest.mark.slow
def test_it_goes_on_where_it_was(clip, trouble, options):
    with serving(**trouble) as url:
        report = clean(url, "out.mkv", detect="off", **options)
    assert (report.complete, report.warnings) == (True, ())
    assert np.array_equal(arrays("out.mkv"), clip)


@pytest.mark.parametrize(
    "trouble", [{"stall": 60, "ranges": False}, {"drops": 1, "ranges": False}, {"drops": 99}], ids=str
)
@pytest.mark.slow
def test_or_it_fails_and_keeps_what_it_has(clip, trouble):
    with (
        serving(**trouble) as url,
        pytest.raises(At2ffError, match=r"to its end.*What was done is in out\.partial\.mkv"),
    ):
        clean(url, "out.mkv", detect="off", timeout=1)
    assert not (Path("out.mkv").exists())
    assert len(decoded("out.partial.mkv")) > 5


def certify(name):
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=localhost"
    subprocess.run(
        f"{request} -addext subjectAltName=DNS:localhost -keyout {name}.key -out {name}".split(),
        check=True,
        capture_output=True,
    )


@pytest.mark.needs("openssl", "openssl")
@pytest.mark.slow
def test_certificates(clip, monkeypatch):
    certify("own.pem")
    with serving(certificate="own.pem") as url:

        def run(*flags):
            done = at2ff("clean", url, "out.mkv", "--overwrite", "--quiet", "--detect", "off", *flags)
            return done.returncode, done.stderr

        code, said = run()
        assert (code, "--ca-file" in said, "is not checked" in said) == (
            (1, True, False) if VERIFIES_BY_ITSELF else (0, False, True)
        )
        code, said = run("--tls-verify")
        assert code == 1
        assert "certificate" in said
        assert run("--no-tls-verify") == run("--ca-file", "own.pem") == (0, "")
        assert "no such file" in run("--ca-file", "gone.pem")[1]
        monkeypatch.setenv("SSL_CERT_FILE", str(Path("own.pem").resolve()))  # stands for the system's store
        assert run("--tls-verify") == (0, "")


@needs_ffmpeg
@pytest.mark.needs("openssl", "openssl")
@pytest.mark.parametrize("list_is_secure", [True, False])
@pytest.mark.slow
def test_the_segments_of_a_playlist_are_held_to_the_same_certificates(list_is_secure):
    certify("own.pem"), certify("other.pem")
    Path("both.pem").write_text(Path("own.pem").read_text() + Path("other.pem").read_text())
    files = http.server.SimpleHTTPRequestHandler
    with listening(files, "own.pem" * list_is_secure) as lists, listening(files, "other.pem") as segments:
        ffmpeg(f"-f lavfi -i smptebars=s=64x48:d=2 -c:v libx264 -g 25 -hls_time 1 -hls_base_url {segments}/ in.m3u8")

        def run(*flags):
            done = at2ff("clean", f"{lists}/in.m3u8", "out.mkv", "--overwrite", "--detect", "off", *flags)
            return len(decoded("out.mkv")) if done.returncode == 0 else done.stderr

        assert run("--ca-file", "both.pem") == run("--no-tls-verify") == 50
        assert "certificate" in run("--ca-file", "own.pem")
