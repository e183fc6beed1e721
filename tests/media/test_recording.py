"""Recording with nobody there: waiting, outages, full disks, old segments and hang-ups."""

import datetime
import json
import os
import re
import signal
import time
from pathlib import Path

import pytest

from at2ff_stream import At2ffError, Settings, SettingsError, clean
from at2ff_stream.media.sinks import segments
from at2ff_stream.media.sinks.retention import Retention
from at2ff_stream.notices import Notices
from at2ff_stream.settings.values import age_or_size
from tests.support.backends import needs_compiler
from tests.support.camera import PASSWORD, frames_in, free_port, needs_server, wait_until
from tests.support.media import decoded, probe
from tests.support.web import figures


@needs_server
@pytest.mark.slow
def test_it_waits_for_a_camera_says_each_cause_once_and_closes_on_a_hang_up(camera, start):
    camera.port = free_port()
    url = camera.url("sound", f"user:{PASSWORD}")
    run = start("clean", url, "out.mkv", "--wait", "forever", "--stats", "stats.json")
    run.hear("Waiting")
    camera.start("basic")
    wait_until(lambda: frames_in("out.mkv"))
    camera.kill()
    run.hear("Still trying")
    lost_at = time.monotonic()
    camera.start("basic", password="changed")
    run.hear("the login was refused")
    camera.wait_for_clients(4)
    camera.kill()
    before, outage = frames_in("out.mkv"), time.monotonic() - lost_at
    camera.start("basic")
    run.hear("is back")
    wait_until(lambda: frames_in("out.mkv") > before + 15)
    assert run.end(signal.SIGHUP) == 130

    stats, written = json.loads(Path("stats.json").read_text()), probe("out.mkv")
    assert (run.said.count("warning: Still trying"), stats["reconnects"], stats["connected"]) in [
        (n, 1, True) for n in (2, 3)
    ]
    assert len(re.findall("warning.*login was refused", run.said)) == 1
    assert outage < stats["lost_seconds"] < stats["seconds"]  # the wait before the file began counts too
    assert f"Time lost without the source: {stats['lost_seconds']:.1f} s" in run.said
    assert [stream["codec_type"] for stream in written["streams"]] == ["video", "audio"]
    assert float(written["format"]["duration"]) > outage  # only a closed file states it
    assert all(re.match(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d ", line) for line in run.said.splitlines())


@needs_server
def test_waiting_ends_at_a_wrong_password_or_when_its_time_is_up(camera):
    with pytest.raises(At2ffError, match="login was refused"):
        clean(camera.start("basic").url(login="user:wrong"), "out.mkv", wait="forever")
    camera.kill()
    began = time.monotonic()
    with pytest.raises(At2ffError, match="connection was refused"):
        clean(camera.url(), "out.mkv", wait=1)
    assert time.monotonic() - began >= 1
    assert not Path("out.mkv").exists()


@needs_compiler
def test_it_waits_for_a_webcam(webcam, start):
    Path("unplugged").touch()
    run = start("clean", 77, "out.mkv", "--wait", 60, "--duration", 0.5, **webcam)
    run.hear("no such camera")
    Path("unplugged").unlink()
    assert run.end() == 0
    assert frames_in("out.mkv") > 5


@needs_server
@needs_compiler
@pytest.mark.parametrize(("name", "more"), [("cam.mp4", ()), ("cam.mkv", ("--segment", 1))])
@pytest.mark.slow
def test_a_full_disk_stops_only_the_recording_and_only_for_a_time(camera, serve, small_disk, name, more):
    def recorded():
        return sorted(Path("disk").glob("cam*"))

    arguments = "--record", f"disk/{name}", "--stats", "disk/stats.json", *more
    run, port = serve(camera.start().url("sound"), *arguments, **small_disk)
    wait_until(lambda: sum(map(frames_in, recorded())) > 30)
    Path("full").touch()
    run.hear("stops until there is room")
    before, shown = recorded(), figures(port)["frame"]
    wait_until(lambda: figures(port)["frame"] > shown + 40)
    assert recorded() == before
    Path("full").unlink()
    wait_until(lambda: len(recorded()) > len(before) and frames_in(next(iter({*recorded()} - {*before}))))
    Path("full").touch()
    run.hear("stops until there is room")
    assert run.end(signal.SIGTERM) == 130
    assert min(map(frames_in, recorded())) > 0
    stats = json.loads(Path("disk/stats.json").read_text())
    assert stats["complete"] is False
    assert "No space left" in stats["warnings"][0]


@needs_server
@needs_compiler
@pytest.mark.parametrize("name", ["cam.mp4", "cam.y4m"])
@pytest.mark.slow
def test_a_run_that_ends_on_a_full_disk_fails_and_leaves_no_empty_file(camera, serve, small_disk, name):
    Path("full").touch()
    run, _ = serve(
        camera.start().url(), "--record", f"disk/{name}", "--duration", 1.5, "--stats", "s.json", **small_disk
    )
    assert (run.end(), list(Path("disk").iterdir())) == (1, [])
    assert json.loads(Path("s.json").read_text())["frames"] > 25
    assert "error: cannot write disk/cam" in run.said


@needs_server
@pytest.mark.slow
def test_dated_segments_and_keep(camera):
    today = Path(f"{datetime.date.today()}")
    today.mkdir()
    (foreign := today / "cam_000000.mp4").write_bytes(b"someone else's")
    os.utime(foreign, (0, 0))
    report = clean(camera.start().url(), "%Y-%m-%d/cam_%H%M%S.mp4", segment=1, keep="1s", duration=5)
    kept = sorted({*Path().glob("*/cam*")} - {foreign})
    assert foreign.exists()
    assert 1 <= len(kept) <= 3
    assert str(kept[-1]) == report.output
    assert all(re.fullmatch(r"\d{4}-\d\d-\d\d/cam_\d{6}(_2)?\.mp4", str(path)) and decoded(path) for path in kept)
    with pytest.raises(SettingsError, match="needs segment"):
        clean(camera.url(), "out.mp4", keep="7d")


def test_keep_goes_on_after_a_restart_and_spares_what_it_did_not_make():
    def record(retention, name, is_closed=True):
        (path := Path(name)).parent.mkdir(exist_ok=True)
        path.touch()
        retention.opened(path, 60)
        path.write_bytes(bytes(1000))
        if is_closed:
            retention.closed()

    def run(pattern="%F/a_%H.mp4"):
        return Retention(Path(pattern), "3.5k", Notices())

    first = run()
    record(first, "1/a_1.mp4"), record(first, "2/a_2.mp4"), record(first, "2/a_3.mp4", is_closed=False)
    record(run("%F/b_%H.mp4"), "2/b_1.mp4")
    Path("2/a_2.mp4").write_bytes(b"edited")
    second = run()
    for number in 4, 5, 6:
        record(second, f"3/a_{number}.mp4")
    assert sorted(path.name for path in Path().glob("*/*")) == [f"{n}.mp4" for n in ("a_2", "a_4", "a_5", "a_6", "b_1")]
    assert not Path("1").exists()


def test_what_keep_takes():
    assert [age_or_size(text)[0] for text in ("7d", "12H", "30min")] == [604800, 43200, 1800]
    assert [age_or_size(text)[1] for text in ("200G", "1.5 TB", "500M", "2gib")] == [2e11, 1.5e12, 5e8, 2**31]
    for wrong in "30m", "7", "0d", "-1d", 7:
        with pytest.raises(SettingsError, match="keep must be an age"):
            Settings(keep=wrong)


@pytest.mark.parametrize(
    ("name", "made"),
    [
        ("cam_%d.mp4", r"cam_1\.mp4"),
        ("100%Sure.mp4", r"100%Sure-\d{8}-\d{6}\.mp4"),
        ("%Y%m%d_%04d.mp4", r"20\d{6}_0001\.mp4"),
        ("%F/%H.mkv", r"20\d\d-\d\d-\d\d/\d\d\.mkv"),
    ],
)
def test_the_names_of_segments(name, made):
    assert re.fullmatch(made, str(segments.next_segment(Path(name))))
