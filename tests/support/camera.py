"""A network camera that can be killed, frozen and restarted. The live benchmark uses it too."""

import functools
import json
import signal
import socket
import subprocess
import time
from fractions import Fraction
from pathlib import Path

import av
import pytest

from tests.support.media import with_flat_chroma
from tests.support.pictures import psnr, salted, smooth

PASSWORD = "s3cr@t#:/x"
DEBIAN_PYTHON = "/usr/bin/python3"


@functools.cache
def has_server():
    check = "import gi; gi.require_version('GstRtspServer', '1.0')"
    return (
        Path(DEBIAN_PYTHON).exists()
        and not subprocess.run([DEBIAN_PYTHON, "-c", check], capture_output=True).returncode
    )


needs_server = pytest.mark.needs(has_server, "gir1.2-gst-rtsp-server-1.0")


def write_units(folder, arrays, rate, options):
    Path(folder).mkdir()
    encoder = av.CodecContext.create("libx264", "w")
    encoder.height, encoder.width, encoder.pix_fmt = arrays[0].shape[0] * 2 // 3, arrays[0].shape[1], "yuv420p"
    encoder.time_base, encoder.framerate = Fraction(1, rate), Fraction(rate)
    encoder.options = {"tune": "zerolatency", "preset": "veryfast", **options}
    frames = [av.VideoFrame.from_ndarray(array, format="yuv420p") for array in arrays]
    for number, packet in enumerate(packet for frame in [*frames, None] for packet in encoder.encode(frame)):
        Path(folder, f"{number:04d}").write_bytes(bytes(packet))


class Camera:
    def __init__(self):
        self.port, self._process = 0, None

    def start(self, login=None, size=(120, 160), units=None, rate=25, password=PASSWORD):
        if units is None and not Path(units := f"units{size[0]}").exists():
            clip = [with_flat_chroma(salted(smooth(*size, 2 * n), 0.01, n)) for n in range(10)]
            write_units(units, clip, rate, {"crf": "18", "slices": "3"})
        config = {"port": self.port, "units": str(units), "rate": rate, "login": login, "password": password}
        script = Path(__file__).with_name("rtsp_server.py")
        self._process = subprocess.Popen([DEBIAN_PYTHON, script, json.dumps(config)], stdout=subprocess.PIPE)
        self.port = int(self._process.stdout.readline())
        return self

    def url(self, path="camera", login=""):
        return f"rtsp://{login and login + '@'}127.0.0.1:{self.port}/{path}"

    def wait_for_clients(self, count):
        """Returns once so many have connected since the start."""
        for _ in range(count):
            assert self._process.stdout.readline() == b"a client\n"

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.communicate()
        self._process = None


def like_the_camera(grey):
    """PSNR against its nearest frame."""
    return max(psnr(grey, smooth(120, 160, 2 * n)) for n in range(10))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


def is_listening(place):
    """Whether a TCP or UDP socket is bound to that "host:port". It does not connect, as a server may take only one."""
    port = f":{int(place.split(':')[1]):04X}"
    sockets = [line.split() for table in ("tcp", "udp") for line in Path("/proc/net", table).read_text().splitlines()]
    listening, unconnected = "0A", "07"
    return any(local.endswith(port) and state in (listening, unconnected) for _, local, _, state, *_ in sockets)


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


def frames_in(path):
    """Of a file that may be half written."""
    count = 0
    try:
        with av.open(str(path)) as container:
            for _ in container.decode(video=0):
                count += 1
    except (av.FFmpegError, IndexError):
        pass
    return count
