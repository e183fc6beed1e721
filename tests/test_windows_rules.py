"""Windows' rules, simulated on Linux: a file that is open or mapped can be neither deleted nor renamed."""

import contextlib
import gc
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from at2ff_stream import clean
from tests.support.counts import COUNTS
from tests.support.media import files_here, noisy_clip

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")


def held_files():
    held = {line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text().splitlines()}
    for descriptor in Path("/proc/self/fd").iterdir():
        with contextlib.suppress(OSError):
            held.add(str(descriptor.readlink()))
    return held


@pytest.fixture
def refusals(monkeypatch):
    """The files that Windows would have refused to delete, rename or replace. Only locks may be."""
    refused = []

    def guarded(operation, count):
        def call(*arguments, **options):
            folder = Path(f"/proc/self/fd/{options['dir_fd']}") if options.get("dir_fd") is not None else Path()
            for name in arguments[:count]:
                path = (folder / name).resolve()
                if any(Path(held).is_relative_to(path) for held in held_files()) and "lock" not in path.name:
                    refused.append(path.name)
                    raise PermissionError(13, "The file is being used by another process", str(name))
            return operation(*arguments, **options)

        return call

    for name, count in ("unlink", 1), ("rename", 2), ("replace", 2):
        monkeypatch.setattr(os, name, guarded(getattr(os, name), count))
    gc.disable()  # so that no file is closed by luck
    yield refused
    gc.enable()


def test_the_simulation_refuses_a_mapped_file(refusals):
    np.save("held.npy", COUNTS)
    mapped = np.load("held.npy", mmap_mode="r")
    with pytest.raises(PermissionError):
        Path("held.npy").unlink()
    del mapped
    Path("held.npy").unlink()
    assert refusals == ["held.npy"]


@pytest.mark.parametrize("suffix", ["ser", "mrc", "h5", "zarr", "fits", "tif", "npy", "mkv", "mp4", "y4m"])
def test_outputs_are_closed_before_they_get_their_names(refusals, suffix):
    np.save("stack.npy", COUNTS.astype("u2"))
    clean("stack.npy", f"in.{suffix}", detect="off")
    for _ in "new", "over the last":
        clean(f"in.{suffix}", f"out.{suffix}", overwrite=True, stats="stats.json")
    assert refusals == []
    assert files_here() == sorted([f"in.{suffix}", f"out.{suffix}", "stack.npy", "stats.json"])
    assert [name for name in held_files() if name.startswith(str(Path("out").resolve()))] == []


@pytest.mark.parametrize("output", ["out.mkv", "%03d.png"])
def test_a_long_job_closes_its_work_before_it_clears_it_away(refusals, output):
    noisy_clip()
    clean("in.mkv", output, resume=True)
    assert refusals == []
    assert [name for name in files_here() if "at2ff" in name] == []


def test_a_piped_input_moves_off_descriptor_0():
    """There, a thread that waits on descriptor 0 would stall every library that is loaded later."""
    script = (
        "import os, sys; from at2ff_stream.media.pipes import Inlet; sys.platform = 'win32'; "
        "inlet = Inlet('-'); print(os.read(0, 9), inlet.read(9))"
    )
    run = subprocess.run([sys.executable, "-c", script], input="frames", capture_output=True, text=True)
    assert run.stdout == "b'' b'frames'\n"
