import importlib.util
import os
import shutil
import threading
import time
from pathlib import Path

import pytest

# A bare checkout has only NumPy, SciPy, CuPy and pytest, and nothing is built. It can run these tests of the GPU.
IS_BARE = importlib.util.find_spec("av") is None
FOR_A_BARE_CHECKOUT = "test_conformance.py", "test_noise_conformance.py", "test_backend.py"

pytest_plugins = ["tests.support.backends"] if IS_BARE else ["tests.support.backends", "tests.support.fixtures"]

DATA = Path(os.environ.get("AT2FF_DATA", Path(__file__).parents[2] / "shared" / "data"))


def pytest_ignore_collect(collection_path):
    if IS_BARE and collection_path.name.startswith("test_") and collection_path.name not in FOR_A_BARE_CHECKOUT:
        return True
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests on real footage are slow, and so are those that compile and emulate the CUDA kernels."""
    for item in items:
        if {"data", "emulated"} & {*item.fixturenames} or "emulated" in item.name:
            item.add_marker(pytest.mark.slow)


def pytest_runtest_setup(item):
    """`@pytest.mark.needs("program", "debian-package")` skips without it, or fails if AT2FF_NEEDS_ALL is set."""
    for mark in item.iter_markers("needs"):
        probe, package = mark.args
        if not (probe() if callable(probe) else shutil.which(probe)):
            (pytest.fail if os.environ.get("AT2FF_NEEDS_ALL") else pytest.skip)(f"needs the Debian package {package}")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def no_leaked_threads():
    yield
    deadline = time.monotonic() + 10
    while leaked := [thread.name for thread in threading.enumerate() if thread.name.startswith("at2ff-")]:
        assert time.monotonic() < deadline, f"threads left running: {leaked}"
        time.sleep(0.02)


@pytest.fixture
def data():
    if not DATA.is_dir():
        pytest.skip("needs the measurement data: set AT2FF_DATA to its folder")
    return DATA
