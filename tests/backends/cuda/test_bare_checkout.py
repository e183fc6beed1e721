"""Someone with a card can run the GPU's tests and its benchmark with nothing built, and with no PyAV."""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.backends import needs_compiler

pytestmark = [needs_compiler, pytest.mark.slow]
CHECKOUT = Path(__file__).parents[3]
PACKAGES = "numpy", "scipy", "pytest", "_pytest", "py", "pluggy", "iniconfig", "packaging", "pygments"

# It stands in for a card, and for CuPy.
A_CARD = """
import sys, types
from scipy import ndimage
from at2ff_stream.backends import nvidia
from tests.backends.cuda import fake_cupy

nvidia.cards = lambda: (nvidia.Card("Emulation", (8, 9), 13),)
sys.modules["cupy"] = sys.modules["cupyx"] = fake_cupy
median = lambda array, size: fake_cupy.asarray(ndimage.median_filter(array.get(), size))
sys.modules["cupyx.scipy.ndimage"] = types.SimpleNamespace(median_filter=median)
"""


@pytest.fixture
def bare_python():
    """Runs Python in the checkout, with none of the installed packages but those few."""
    (site := Path("site").resolve()).mkdir()
    for name in PACKAGES:
        origin = Path(importlib.util.find_spec(name).origin)
        path = origin.parent if origin.name == "__init__.py" else origin
        for part in path, path.with_name(f"{name}.libs"):
            (site / part.name).symlink_to(part)
    (site / "a_card.py").write_text(A_CARD)

    def run(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(site), "XDG_CACHE_HOME": str(site)}
        done = subprocess.run(
            [sys.executable, "-S", *arguments], cwd=CHECKOUT, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stdout

    return run


def test_the_gpus_tests_pass(bare_python):
    """The emulation runs all of them elsewhere. Here one case of each shows that it needs nothing more."""
    options = "-m", "pytest", "-m", "gpu", "-q", "-p", "a_card", "-p", "no:cacheprovider"
    cases = re.findall(r"^tests/.*", bare_python(*options, "--collect-only"), re.MULTILINE)
    one_of_each = {case.partition("[")[0]: case for case in cases}
    assert len(one_of_each) >= 12
    assert f"{len(one_of_each)} passed" in bare_python(*options, *one_of_each.values())


def test_the_benchmark_prints_its_table(bare_python):
    small = (
        "import a_card; from benchmarks import gpu; gpu.SHAPE, gpu.FRAMES, gpu.SETTLING = (32, 48), 2, 2; gpu.main()"
    )
    printed = bare_python("-c", small)
    assert "One plane of 48x32 on Emulation" in printed
    assert len(re.findall(r"\| \d+\.\d+ \(", printed)) == 2 * 6
