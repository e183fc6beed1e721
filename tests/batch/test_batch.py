import json
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest
from PIL import Image

from tests.support import scenes
from tests.support.camera import wait_until
from tests.support.cluster import cluster
from tests.support.media import AT2FF, arrays, at2ff, noisy_clip, write_clip
from tests.support.pictures import psnr, salted, smooth


def tree(folder):
    return sorted(
        str(p.relative_to(folder)) for p in Path(folder).rglob("*") if p.is_file() and ".at2ff/" not in str(p)
    )


def batch(*arguments):
    """The exit code, and each file's status."""
    Path("stats.json").unlink(missing_ok=True)
    run = at2ff("batch", *arguments, "--stats", "stats.json")
    files = json.loads(Path("stats.json").read_text())["files"]
    return run, {file["name"]: file["status"] for file in files}


@pytest.fixture
def archive():
    Path("in/día 2/.cache").mkdir(parents=True)
    Image.fromarray(salted(smooth(), 0.05)).save("in/still.png")
    Path("in/notes.txt").write_text("not a video")
    noisy_clip("in/día 2/b.mkv"), noisy_clip("in/día 2/.cache/c.mkv")
    return noisy_clip("in/a.mkv")


@pytest.mark.slow
def test_the_tree_is_mirrored_and_a_bad_file_is_named(archive):
    Path("in/bad.mp4").write_text("not a video either")
    run, statuses = batch("in", "--out", "in/out", "--jobs", 2)
    assert (run.returncode, statuses.pop("bad.mp4"), set(statuses.values())) == (1, "failed", {"cleaned"})
    assert "failed: bad.mp4: " in run.stderr and "is not a video" in run.stderr
    assert "Files cleaned: 3. Up to date: 0. Failed: 1. Passed over 1 of other kinds." in run.stderr
    assert "passed over: notes.txt" in run.stderr
    assert json.loads(Path("stats.json").read_text())["passed_over"] == ["notes.txt"]
    assert tree("in/out") == ["a.mkv", "día 2/b.mkv", "still.png"]
    assert psnr(arrays("in/out/a.mkv"), archive) > 48
    assert len(batch("in", "--out", "in/out")[1]) == 4  # its own outputs are no inputs


@pytest.mark.slow
def test_a_second_run_redoes_only_what_it_must(archive):
    def redone(*options):
        run, statuses = batch("in", "--out", "out", *options)
        assert run.returncode == 0
        return sorted(name for name, status in statuses.items() if status == "cleaned")

    assert len(redone()) == 3
    assert redone("--threads", 1, "--preset", "balanced") == []
    Path("out/still.png").unlink()
    noisy_clip("in/a.mkv", frames=4)
    assert (redone(), len(arrays("out/a.mkv"))) == (["a.mkv", "still.png"], 4)
    Image.new("L", (64, 48)).save("map.png")
    assert len(redone("--defects", "map.png")) == 3
    Image.fromarray(np.eye(48, 64, dtype=bool)).save("map.png")
    assert len(redone("--defects", "map.png")) == 3


@pytest.mark.slow
def test_an_output_that_was_edited_is_kept_until_overwrite_is_given(archive):
    batch("in", "--out", "out")
    Path("out/a.mkv").write_text("retouched")
    for more in (), ("--preset", "fast"):
        run, statuses = batch("in", "--out", "out", *more)
        assert (run.returncode, statuses["a.mkv"], Path("out/a.mkv").read_text()) == (0, "kept", "retouched")
        assert "a.mkv: its output has been changed" in run.stderr
    assert batch("in", "--out", "out", "--overwrite")[1]["a.mkv"] == "cleaned"
    assert len(arrays("out/a.mkv")) == 10


@pytest.mark.slow
def test_numbered_frames_are_one_film_and_keep_their_names():
    truth, names = scenes.backdrop(), [f"f_{number:04d}.png" for number in range(98, 106)]
    Path("in").mkdir()
    for name, frame in zip(names, dusty := scenes.dusty(truth), strict=True):
        Image.fromarray(frame).save(f"in/{name}")
    Path("in/f_0106.png").write_text("not a picture")
    assert batch("in", "--out", "out")[1] == dict.fromkeys(names, "cleaned") | {"f_0106.png": "failed"}
    first = [arrays(f"out/{name}")[0] for name in names]
    assert tree("out") == names
    assert psnr(first, truth) > psnr(dusty, truth) + 8
    Path("out", names[3]).unlink()
    assert [name for name, status in batch("in", "--out", "out")[1].items() if status == "cleaned"] == [names[3]]
    assert np.array_equal(arrays(f"out/{names[3]}")[0], first[3])


def test_numbered_photographs_of_different_things_do_not_clean_each_other():
    Path("in").mkdir()
    shots = [getattr(scenes, name)()[0] for name in ("stars", "snow", "gravel", "cursor", "ball")]
    for number, shot in enumerate([*shots, *(shot[::-1] for shot in shots)]):
        Image.fromarray(shot).save(f"in/IMG_{number}.png")
    batch("in", "--out", "out")
    assert [file["report"]["repaired"] for file in json.loads(Path("stats.json").read_text())["files"]] == [0] * 10


def test_state_of_version_1_still_opens():
    noisy_clip("a.mkv")
    Path("out/.at2ff").mkdir(parents=True)
    Path("out/a.mkv").write_text("done")
    for name in "a.mkv", "out/a.mkv":
        os.utime(name, ns=(7, 7))
    stored = {"version": 1, "output": "a.mkv", "source": str(Path("a.mkv").resolve()), "settings": {"levels": [1, 9]}}
    stored |= {"source_stamp": [Path("a.mkv").stat().st_size, 7], "output_stamp": [4, 7]}
    Path("out/.at2ff/b6433e76a56156718e923ccafa0e2e5a.json").write_text(json.dumps(stored))
    assert batch("a.mkv", "--out", "out", "--levels", "1,9")[1] == {"a.mkv": "up to date"}


@pytest.mark.slow
def test_two_inputs_never_claim_one_output():
    for folder in "x", "y":
        Path(folder).mkdir()
        noisy_clip(f"{folder}/a.mkv")
    write_clip("x/b.h264", [np.full((72, 64), 99, np.uint8)], "yuv420p", "libx264")
    noisy_clip("x/b.h264.mkv"), noisy_clip("x/A.mkv")
    run, statuses = batch("x", "y", "x/a.mkv", "gone/z.mkv", "--out", "out")
    assert tree("out") == ["x/A.mkv", "x/b.h264.mkv", "y/a.mkv"]
    assert [name for name, status in statuses.items() if status == "failed"] == [
        "gone/z.mkv",
        "x/a.mkv",
        "x/b.h264.mkv",
    ]
    assert "belongs to x/b.h264" in run.stderr

    assert batch("x/a.mkv", "--out", "flat")[0].returncode == 0
    assert "was made from" in batch("y/a.mkv", "--out", "flat")[0].stderr


@pytest.mark.slow
def test_a_file_that_is_not_ours_is_kept():
    noisy_clip("a.mkv")
    Path("out").mkdir()
    Path("out/a.mkv").write_text("precious")
    assert "not made by a batch" in batch("a.mkv", "--out", "out")[0].stderr
    assert Path("out/a.mkv").read_text() == "precious"
    assert "is an input" in batch("a.mkv", "--out", ".", "--overwrite")[0].stderr
    assert batch("a.mkv", "--out", "out", "--overwrite")[1] == {"a.mkv": "cleaned"}


@pytest.fixture
def poison(monkeypatch):
    """Any Python started from now on dies on opening a file named poison."""
    Path("hooks").mkdir()
    hook = "lambda event, what: event == 'open' and str(what[0]).endswith('poison.mkv') and os.kill(os.getpid(), 11)"
    Path("hooks/sitecustomize.py").write_text(f"import os, sys\nsys.addaudithook({hook})\n")
    Path("in").mkdir()
    for name, frames in ("a", 5), ("b", 5), ("poison", 20), ("y", 5), ("z", 5):
        noisy_clip(f"in/{name}.mkv", frames)
    monkeypatch.setenv("PYTHONPATH", str(Path("hooks").resolve()))
    return {f"{name}.mkv": "cleaned" for name in "abyz"} | {"poison.mkv": "failed"}


def test_a_file_that_crashes_the_process_fails_alone(poison):
    run, statuses = batch("in", "--out", "out")
    assert (run.returncode, statuses) == (1, poison)
    assert "poison.mkv: it crashed the process that was cleaning it (Segmentation fault" in run.stderr


@pytest.mark.slow
def test_files_that_waited_on_a_dead_worker_are_not_blamed(poison, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    with cluster(1, nanny=True) as (address, _):
        assert batch("in", "--out", "out", "--scheduler", address)[1] == poison


def slow_archive(files):
    Path("in").mkdir()
    for number in range(files):
        noisy_clip(f"in/{number}.mkv", 30 + number, 240, 320)
    return "batch", "in", "--backend", "numpy", "--detect", "exact"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_an_ended_batch_goes_on_where_it_was(number):
    command = [*slow_archive(2), "--out", "out"]
    with subprocess.Popen([*AT2FF, *command], stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: list(Path().glob("out/1.mkv.*")))
        process.send_signal(number)
    assert process.returncode == (130 if number == signal.SIGINT else -9)
    assert not (Path("out/1.mkv").exists())
    assert batch(*command[1:])[1] == {"0.mkv": "up to date", "1.mkv": "cleaned"}
    assert tree("out") == ["0.mkv", "1.mkv"]


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_mid_file():
    command = slow_archive(3)
    Path("in/bad.mkv").write_text("not a video")
    with cluster(2) as (address, workers):
        arguments = [*AT2FF, *command, "--out", "far", "--scheduler", address]
        with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
            victim = psutil.Process(workers[0].pid)
            wait_until(
                lambda: any(file.path.endswith(".at2ff-tmp") and ".mkv." in file.path for file in victim.open_files())
            )
            workers[0].kill()
            said = process.communicate(timeout=120)[1]
    assert process.returncode == 1
    assert "Files cleaned: 3. Up to date: 0. Failed: 1." in said
    assert "bad.mkv" in said
    at2ff(*command, "--out", "near")
    assert tree("far") == tree("near") == ["0.mkv", "1.mkv", "2.mkv"]
    assert all(np.array_equal(arrays(f"far/{name}"), arrays(f"near/{name}")) for name in tree("far"))
