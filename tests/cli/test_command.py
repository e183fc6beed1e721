import json
import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.support.media import AT2FF, at2ff, decoded, noisy_clip, write_clip
from tests.support.pictures import smooth
from tests.support.web import status


def test_clean_reports_on_stderr_and_as_json():
    noisy_clip()
    Path("my.toml").write_text('backend = "numpy"\npreset = "paper"\nquiet = true')
    run = at2ff(
        "clean", "in.mkv", "out.mkv", "--config", "my.toml", "--backend", "native", "--no-quiet", "--stats", "s.json"
    )
    assert (run.returncode, run.stdout) == (0, "")
    assert re.search(r"Cleaned 10 frames .* fps.*preset paper, backend native", run.stderr)
    stats = json.loads(Path("s.json").read_text())
    assert (stats["version"], stats["frames"], stats["backend"], stats["complete"]) == (1, 10, "native", True)
    assert stats["repaired_share"] == pytest.approx(0.05, abs=0.005)
    assert f"{stats['repaired_share']:.3%}" in run.stderr


def test_quiet_says_nothing():
    noisy_clip()
    run = at2ff("clean", "in.mkv", "out.mp4", "--quiet", "--encoder-option", "bf=0", "--encoder-option", "g=2")
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")
    assert sum(frame.key_frame for frame in decoded("out.mp4")) == 5


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar():
    noisy_clip(frames=60, height=240, width=320)
    ours, theirs = pty.openpty()
    command = [*AT2FF, "clean", "in.mkv", "out.mkv", "--backend", "numpy", "--detect", "exact"]
    with subprocess.Popen(command, stderr=theirs, env={**os.environ, "TERM": "xterm"}):
        os.close(theirs)
        shown = b""
        while b"Wrote" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert re.search(rb"\d+/60.*fps.*\d:\d\d.*left", shown)


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [(["gone.mp4", "out.mp4"], 1, "gone.mp4 does not exist"), (["a", "b", "--threads", "0"], 2, "threads must be")],
)
def test_an_error_is_one_line_and_an_exit_code(arguments, code, cause):
    run = at2ff("clean", *arguments)
    assert (run.returncode, len(run.stderr.splitlines())) == (code, 1)
    assert cause in run.stderr
    assert "Traceback" in at2ff("--traceback", "clean", *arguments).stderr


@pytest.mark.parametrize("arguments", [["--help"], ["clean", "--help"]])
def test_help_loads_nothing_heavy(arguments):
    run = subprocess.run([sys.executable, "-X", "importtime", *AT2FF[1:], *arguments], capture_output=True, text=True)
    loaded = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "Usage" in run.stdout
    assert "typer" in loaded
    assert not loaded & {"av", "cv2", "cupy", "numpy"}


def test_doctor():
    run = at2ff("doctor")
    assert run.returncode == 0
    assert re.search(r"native +ready", run.stdout)
    assert re.search(r"libx264 +ready", run.stdout)


@pytest.mark.parametrize("own_clip", [False, True])
@pytest.mark.slow
def test_demo(own_clip):
    clip = [write_clip("in.mkv", [smooth(49, 65, shift) for shift in range(5)])] if own_clip else []
    run = at2ff("demo", *clip)
    night, salt, wear = np.array(re.findall(r"([\d.]+) dB", run.stdout), float).reshape(3, 3)
    (noisy, median, ours), (worn, worn_median, worn_ours) = salt, wear
    assert max(night[:2]) < night[2] - 3
    assert noisy + 5 < median < ours - 3
    assert own_clip or max(worn, worn_median) < worn_ours - 3
    video = decoded("at2ff-demo/before-after.mp4")
    assert len(video) == (5 if own_clip else 50)
    assert Image.open("at2ff-demo/before-after.png").width == video[0].width == 3 * (64 if own_clip else 480)


def test_help_shows_no_type_for_a_switch():
    for command in [], ["clean"], ["preview"]:
        assert "bool" not in at2ff(*command, "--help").stdout.lower()


def test_a_terminal_gets_whole_words():
    Path("in.mp4").write_text("not a video")
    whole = at2ff("clean", "in.mp4", "out.mp4").stderr
    narrow = at2ff(
        "clean", "in.mp4", "out.mp4", env={**os.environ, "TTY_COMPATIBLE": "1", "FORCE_COLOR": "1", "COLUMNS": "60"}
    )
    after_the_bar = narrow.stderr.rpartition("\x1b[2K")[2]
    lines = re.sub(r"\x1b\[[?\d;]*[a-zA-Z]", "", after_the_bar).strip().splitlines()
    assert len(whole.splitlines()) == 1
    assert max(map(len, lines)) <= 60
    assert " ".join(lines) == whole.strip()


@pytest.mark.slow
def test_a_server_without_libgl_cleans_batches_and_serves(monkeypatch, serve):
    Path("cv2.py").write_text('raise ImportError("libGL.so.1: cannot open shared object file")')
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
    Path("archive").mkdir()
    noisy_clip("archive/in.mkv")
    lines = "clean archive/in.mkv out.mp4", "batch archive --out cleaned", "doctor"
    assert [at2ff(*line.split()).returncode for line in lines] == [0, 0, 0]
    _, port = serve("archive/in.mkv")
    assert {status(port, path) for path in ("/pair.jpg", "/snapshot.jpg", "/stream.mjpg", "/stream.ts")} == {200}
