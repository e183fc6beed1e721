"""`--resume`, `--jobs` and `--scheduler` give the frames, times and sound of one unbroken run."""

import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest

from at2ff_stream import At2ffError, Interrupted, SettingsError, clean
from at2ff_stream.errors import DiskFullError
from at2ff_stream.media.sinks.packets import PacketWriter
from at2ff_stream.pipeline.long_job import making
from tests.support import scenes
from tests.support.camera import wait_until
from tests.support.media import AT2FF, arrays, decoded, ffmpeg, files_here, needs_ffmpeg, packets, write_clip
from tests.support.pictures import salted, textured

pytestmark = needs_ffmpeg
FRAMES = 520  # three reels


def source(kind="salt", name="in.mkv"):
    """With sound. Salt is repaired from earlier results, and dust from the pictures on both sides."""
    truth = np.array([textured(64, 96, 0.6 * n) for n in range(FRAMES)])
    if kind == "salt":
        clip = [salted(frame, 0.05, n) for n, frame in enumerate(truth)]
    else:
        clip = scenes.dusty(np.pad(truth, ((0, 0), (0, 128), (0, 160)), "reflect")[..., None].repeat(3, axis=3))[..., 0]
    write_clip("silent.mkv", clip, rate=25)
    ffmpeg(f"-i silent.mkv -f lavfi -i sine=d={FRAMES / 25} -c:v copy -c:a aac {name}")
    Path("silent.mkv").unlink()


def assert_alike(one, other, is_exact=True):
    first, second = ([frame.time for frame in decoded(path)] for path in (one, other))
    assert len(first) > 0
    assert first == second
    assert packets(one, "audio") == packets(other, "audio")
    assert np.abs(np.array(arrays(one), int) - arrays(other)).mean() <= (0 if is_exact else 2)


def workers_of(process):
    return [child for child in psutil.Process(process.pid).children() if "LokyProcess" in " ".join(child.cmdline())]


def stopped_after(monkeypatch, frames, error):
    """Pieces end after every 70 frames, and not by the clock."""
    real, count = PacketWriter.write, iter(range(10**6))

    def write(self, picture):
        if (number := next(count)) == frames:
            raise error
        monkeypatch.setattr(making, "SECONDS", 1e9 if (number + 1) % 70 else -1)
        real(self, picture)

    monkeypatch.setattr(PacketWriter, "write", write)


@pytest.mark.parametrize(
    ("kind", "output", "options"),
    [
        ("dust", "out.mp4", {"lossless": True}),
        ("salt", "out.mp4", {}),
        ("salt", "out.mkv", {"lossless": True, "start": 3.1, "duration": 14}),
    ],
    ids=["dust", "lossy", "excerpt"],
)
@pytest.mark.slow
def test_it_goes_on_after_a_full_disk(monkeypatch, kind, output, options):
    source(kind)
    whole = clean("in.mkv", one := f"one{Path(output).suffix}", **options)
    stopped_after(monkeypatch, 300, OSError(28, "No space left on device"))
    with pytest.raises(DiskFullError, match="--resume goes on"):
        clean("in.mkv", output, resume=True, **options)
    report = clean("in.mkv", output, resume=True, **options)
    assert "Going on from the 280 frames that are done." in report.notes
    assert (report.complete, report.frames, report.repaired) == (True, whole.frames, whole.repaired)
    assert whole.repaired > 0
    assert files_here() == sorted(["in.mkv", one, output])
    assert_alike(one, output, is_exact=bool(options))


@pytest.mark.slow
def test_work_of_another_source_or_other_settings_is_not_taken(monkeypatch):
    source()

    def interrupt(report):
        if report.frames > 20:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as caught:
        clean("in.mkv", "out.mkv", resume=True, progress=interrupt, backend="numpy")
    assert 20 < caught.value.report.frames < FRAMES
    with pytest.raises(At2ffError, match="with other settings"):
        clean("in.mkv", "out.mkv", resume=True, sensitivity=2)
    ffmpeg("-i in.mkv -c copy -t 9 other.mkv")
    with pytest.raises(At2ffError, match="with another source"):
        clean("other.mkv", "out.mkv", resume=True)
    assert clean("other.mkv", "out.mkv", resume=True, overwrite=True).frames == 225


@pytest.mark.slow
def test_processes_share_a_file_and_one_may_die_as_may_the_job():
    source()
    clean("in.mkv", "one.mkv", lossless=True)
    command = [*AT2FF, "clean", "in.mkv", "out.mkv", "--lossless", "--jobs", "2", "--resume"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as run:
        wait_until(lambda: workers_of(run))
        os.kill(workers_of(run)[0].pid, signal.SIGKILL)
        wait_until(lambda: list(Path().glob("*-work/*.piece")), 120)
        workers = psutil.Process(run.pid).children()
        run.kill()
    assert psutil.wait_procs(workers, 20)[1] == [] or all(
        one.status() == psutil.STATUS_ZOMBIE for one in workers if one.is_running()
    )
    assert "Going on from" in subprocess.run(command, check=True, capture_output=True, text=True).stderr
    assert_alike("one.mkv", "out.mkv")


@pytest.mark.slow
def test_a_cluster_shares_it_and_a_worker_may_die():
    from tests.support.cluster import cluster

    source()
    clean("in.mkv", "one.mkv", lossless=True)
    with cluster(2) as (address, workers):

        def kill_one(_):
            if list(Path().glob("*-work/run-*/????????")):
                workers[0].kill()

        report = clean("in.mkv", "out.mkv", lossless=True, scheduler=address, progress=kill_one)
    assert (report.frames, workers[0].poll()) == (FRAMES, -signal.SIGKILL)
    assert_alike("one.mkv", "out.mkv")


@pytest.mark.slow
def test_numbered_pictures_are_shared_too():
    source()
    clean("in.mkv", "one_%04d.png")
    clean("in.mkv", "out_%04d.png", jobs=2)
    one, out = (
        [(path.name[3:], path.read_bytes()) for path in sorted(Path().glob(f"{name}_*"))] for name in ("one", "out")
    )
    assert len(out) == FRAMES
    assert out == one


@pytest.mark.parametrize(("output", "options"), [("out.tif", {}), ("out.y4m", {}), ("out.mkv", {"mask": "mask.mkv"})])
def test_what_cannot_be_made_in_pieces_is_refused(output, options):
    write_clip("in.mkv", [textured()] * 3)
    with pytest.raises(SettingsError, match="need a video file or a sequence"):
        clean("in.mkv", output, resume=True, **options)
    assert files_here() == ["in.mkv"]
