"""Fixtures: stand-ins for cameras and a screen, and the command in the background."""

import os
import queue
import re
import subprocess
import threading
from pathlib import Path

import pytest

from tests.support.camera import Camera
from tests.support.media import AT2FF
from tests.support.web import chromium, firefox, needs_chromium, needs_firefox


@pytest.fixture
def camera():
    yield (camera := Camera())
    camera.kill()


def preloading(name):
    subprocess.run(["gcc", "-shared", "-fPIC", Path(__file__).with_name(name), "-o", "stand-in.so", "-ldl"], check=True)
    return {"env": {**os.environ, "LD_PRELOAD": str(Path("stand-in.so").resolve())}}


@pytest.fixture
def webcam():
    return preloading("fake_v4l2.c")


@pytest.fixture
def small_disk():
    Path("disk").mkdir()
    return preloading("full_disk.c")


@pytest.fixture
def display():
    # Without -noreset it restarts whenever its last client leaves, and turns away one that is just arriving.
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "800x700x24", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        yield f":{int(server.stdout.readline())}"
        server.terminate()


class Running:
    """The command in the background, with its stderr readable as it comes."""

    def __init__(self, arguments, options):
        self.process = subprocess.Popen([*AT2FF, *map(str, arguments)], stderr=subprocess.PIPE, text=True, **options)
        self.said, self._lines = "", queue.Queue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self.process.stderr:
            for line in self.process.stderr:
                self.said += line
                self._lines.put(line)
        self._lines.put(None)

    def hear(self, text):
        while text not in (line := self._lines.get(timeout=30) or pytest.fail(f"it ended: {self.said}")):
            pass
        return line

    def end(self, signal=None):
        if signal:
            self.process.send_signal(signal)
        code = self.process.wait(30)
        self._reader.join()
        return code


@pytest.fixture
def serve(start):
    """Starts a web preview, and returns it with its port."""

    def serve(*arguments, **options):
        run = start("preview", *arguments, "--web", "0", **options)
        return run, int(re.search(r"127\.0\.0\.1:(\d+)", run.hear("Watch at"))[1])

    return serve


@pytest.fixture
def start():
    started = []
    yield lambda *arguments, **options: started.append(Running(arguments, options)) or started[-1]
    for running in started:
        running.process.kill()
        running.process.wait()


@pytest.fixture(params=[pytest.param(chromium, marks=needs_chromium), pytest.param(firefox, marks=needs_firefox)])
def open_browser(request):
    return request.param
