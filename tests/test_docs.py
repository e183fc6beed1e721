"""Runs the docs' `sh` and `python` examples. `console` blocks install things, and are left to .ci/installed."""

import dataclasses
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import at2ff_stream
from at2ff_stream.settings.fields import NAMES
from tests.support import scenes
from tests.support.camera import PASSWORD, frames_in, like_the_camera, needs_server, wait_until
from tests.support.media import arrays, at2ff, ffmpeg, needs_ffmpeg, packets, probe, with_flat_chroma, write_clip
from tests.support.pictures import salted, smooth

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page.read_text() for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
EXAMPLES = {name: re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL) for name, text in PAGES.items()}
# Live examples run for a second, a review until it has a plan, and any window goes to Xvfb.
SHELL = """set -euo pipefail
at2ff() {{
  case "$*" in
    review*) {python} -m at2ff_stream "$@" --no-open &
      until [ -f in.plan.json ]; do kill -0 $!; sleep 0.2; done
      kill $!; wait $! || [ $? = 130 ]; return;;
    preview*|*rtsp://*) set -- "$@" --duration 1;;
  esac
  {python} -m at2ff_stream "$@"
}}
"""


def old_film():
    """With dust and flicker."""
    random, scene = np.random.default_rng(0), scenes.backdrop(frames=1)[0]
    flickering = [scene * random.uniform(0.8, 1) for _ in range(24)]
    scenes.stored("film.mkv", scenes.dusty(np.array(flickering, np.uint8)))


def old_tape():
    ffmpeg(
        "-f lavfi -i testsrc2=s=180x144:r=50:d=0.4 -f lavfi -i sine=d=0.4 -vf noise=alls=8:allf=t,interlace "
        "-flags +ildct+ilme -pix_fmt yuv422p -c:v ffv1 -c:a aac tape.mkv"
    )


def run_the_recipe(source):
    (line,) = re.findall(rf"^at2ff (clean {source} .*)", PAGES["recipes.md"], re.MULTILINE)
    run = at2ff(*shlex.split(line))
    assert run.returncode == 0, run.stderr
    assert "warning" not in run.stderr


@pytest.mark.slow
def test_the_recipe_for_a_film_lessens_flicker_and_dust():
    old_film()
    run_the_recipe("film.mkv")

    def faults(name, inset):
        clip = np.array(arrays(name, "gray"), float)[:, inset:-inset, inset:-inset]
        levels = clip.mean(axis=(1, 2))
        changes = abs(np.diff(clip / levels[:, None, None], axis=0))
        return {"flicker": abs(np.diff(levels)).mean(), "dust": np.mean(changes > 0.4)}

    before, after = faults("film.mkv", 16), faults("restored.mkv", 8)
    for fault in before:
        assert after[fault] < 0.6 * before[fault], fault


@needs_ffmpeg
@pytest.mark.slow
def test_the_recipe_for_a_tape_gives_progressive_video_with_its_sound():
    old_tape()
    run_the_recipe("tape.mkv")
    video = probe("tape.mp4")["streams"][0]
    wanted = {"width": 164, "height": 136, "r_frame_rate": "50/1", "nb_frames": "20", "display_aspect_ratio": "4:3"}
    assert {key: video[key] for key in wanted} == wanted
    assert video["field_order"] == "progressive"
    assert [data for data, _ in packets("tape.mp4", "audio")] == [data for data, _ in packets("tape.mkv", "audio")]


def make_inputs():
    Path("archive").mkdir()
    for name in "in.mp4", "archive/in.mp4":
        write_clip(name, [with_flat_chroma(salted(smooth(), 0.02, n)) for n in range(5)], "yuv420p", "libx264")
    old_film(), old_tape()
    stack = np.random.default_rng(0).integers(1000, 1020, (10, 48, 64)).astype(np.uint16)
    stack[:, 7, 9] = 9000
    np.save("stack.npy", stack), np.save("dark.npy", stack), tifffile.imwrite("stack.tif", stack)
    np.full((3, 122, 160), 6300, np.uint16).tofile("thermal.raw")
    Path("packed.raw").write_bytes(bytes([60]) * 96 * 48)


@needs_ffmpeg
@needs_server
@pytest.mark.needs("Xvfb", "xvfb")
@pytest.mark.parametrize("page", [name for name, examples in EXAMPLES.items() if examples])
@pytest.mark.slow
def test_the_examples_run(page, camera, display, webcam):
    make_inputs()
    login = f"user:{PASSWORD}"
    camera.start("basic")
    stand_ins = {
        "rtsp://user:pass@camera/stream": f"'{camera.url(login=login)}'",
        "rtsp://user:pass@server/cleaned": f"'{camera.url('in', login)}'",
        "preview 0": "preview 77",
        "--web 8080": "--web 0",
    }
    for language, code in EXAMPLES[page]:
        for written, here in stand_ins.items():
            code = code.replace(written, here)
        assert not re.search(r"://(?!\S*127\.0\.0\.1)", code), "an example would leave this machine"
        command = (
            ["bash", "-c", SHELL.format(python=sys.executable) + code]
            if language == "sh"
            else [sys.executable, "-c", code]
        )
        environment = {**os.environ, **webcam["env"], "DISPLAY": display}
        run = subprocess.run(
            command, capture_output=True, text=True, env=environment, stdin=subprocess.DEVNULL, timeout=300
        )
        assert run.returncode == 0, code + run.stderr


def test_every_setting_public_name_and_stats_key_is_described():
    assert re.findall(r"^\| `([a-z]\w+)` \|", PAGES["settings.md"], re.MULTILINE) == list(NAMES)
    assert [name for name in at2ff_stream.__all__ if name not in PAGES["python.md"]] == []
    assert [f.name for f in dataclasses.fields(at2ff_stream.Report) if f"`{f.name}`" not in PAGES["command.md"]] == []


def test_links_lead_somewhere():
    for name, text in PAGES.items():
        folder = ROOT if name == "README.md" else ROOT / "docs"
        links = re.findall(r"\]\((?!https:)([^)#]+)", text)
        assert [link for link in links if not (folder / link).exists()] == [], name
        for page, anchor in re.findall(r"\]\((?:docs/)?([\w-]+\.md)?#([^)]+)\)", text):
            headings = re.findall(r"^#+ (.*)", PAGES[page or name], re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            assert anchor in anchors, f"{name} links to {page}#{anchor}"


@needs_server
@pytest.mark.needs("systemd-analyze", "systemd")
@pytest.mark.slow
def test_the_service_is_valid_and_its_command_records(camera, start, monkeypatch):
    unit = re.search(r"```ini\n(.*?)```", PAGES["recipes.md"], re.DOTALL)[1]
    Path("at2ff.service").write_text(unit.replace("/usr/local/bin/at2ff", sys.executable))
    verdict = subprocess.run(["systemd-analyze", "verify", "at2ff.service"], capture_output=True, text=True)
    assert verdict.returncode == 0, verdict.stderr
    assert "at2ff.service" not in verdict.stderr, verdict.stderr
    line = re.search(r"ExecStart=\S+ (.*)", unit.replace("\\\n", ""))[1].replace("%%", "%").replace("8080", "0")
    monkeypatch.setenv("AT2FF_PASSWORD", PASSWORD)
    run = start(*line.replace("rtsp://user@camera/stream", camera.start("basic").url(login="user")).split())
    wait_until(lambda: any(path.stat().st_size > 5000 for path in Path().glob("20*/cam_*.mp4")))
    assert run.end(signal.SIGTERM) == int(re.search(r"SuccessExitStatus=(\d+)", unit)[1])


@needs_ffmpeg
@needs_server
@pytest.mark.slow
def test_the_recipes_for_a_player_and_for_frigate(camera, serve, monkeypatch):
    text, token = PAGES["recipes.md"], "open-sesame"
    line = re.search(r"\$ at2ff preview (.*)", text)[1].replace(" --web 8080", "")
    monkeypatch.setenv("AT2FF_TOKEN", token)
    _, port = serve(*line.replace("rtsp://user@camera/stream", camera.start().url("sound")).split())

    player = re.search(r"\$ (ffplay .*)", text)[1].replace("8080", str(port)) + f"?token={token} -t 1 -autoexit"
    unseen = {**os.environ, "SDL_VIDEODRIVER": "dummy", "SDL_AUDIODRIVER": "dummy"}
    with subprocess.Popen(player.split(), env=unseen, stderr=subprocess.PIPE, text=True) as playing:
        assert any("Video: h264" in said for said in playing.stderr)
        playing.kill()

    host, path = re.search(r"path: http://(\S+?)(/\S+)", text).groups()
    command = ["ffmpeg", "-v", "error", "-nostdin", "-headers", f"Host: {host}\r\n"]
    command += [*re.search(r"input_args: (.*)", text)[1].split(), "-t", "2"]
    command += ["-i", f"http://127.0.0.1:{port}{path.replace('YOUR_TOKEN', token)}"]
    record = "-f segment -segment_time 10 -segment_format mp4 -reset_timestamps 1 -strftime 1 -c:v copy -c:a aac"
    detect = "-r 5 -vf fps=5,scale=160:120 -threads 2 -f rawvideo -pix_fmt yuv420p pipe:"
    raw = subprocess.check_output([*command, *f"{record} cleaned@%Y%m%d%H%M%S%z.mp4 {detect}".split()], timeout=60)
    detected = np.frombuffer(raw, np.uint8).reshape(-1, 180, 160)
    assert len(detected) >= 8
    assert like_the_camera(detected[-1, :120]) > 33
    assert frames_in(next(Path().glob("cleaned@*.mp4"))) > 20
