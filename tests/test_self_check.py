"""`at2ff doctor --check`."""

import sys

import pytest

from at2ff_stream import At2ffError, self_check
from at2ff_stream.backends import nvidia
from at2ff_stream.backends.native import NativeBackend
from at2ff_stream.cli.doctor import doctor
from tests.support.media import at2ff


@pytest.mark.slow
def test_every_code_path_agrees():
    run = at2ff("doctor", "--check")
    assert run.returncode == 0
    assert "FAILED" not in run.stdout
    for simd in NativeBackend().instruction_sets:
        rows = [line for line in run.stdout.splitlines() if line.startswith(f"  native {simd}")]
        assert [row.endswith("ms  agrees") for row in rows] == [True] * 7


@pytest.mark.slow
def test_a_wrong_step_and_a_card_that_does_not_work_fail_it(monkeypatch, capsys):
    real = NativeBackend._run

    def run(backend, step, inputs, out):
        real(backend, step, inputs, out)
        if step.name == "Paper3" and backend.detail.startswith("portable"):
            out[:8] = inputs[0][:8]

    streams = list(self_check._streams())[1:3]
    monkeypatch.setattr(self_check, "_streams", lambda: streams)
    monkeypatch.setattr(NativeBackend, "_run", run)
    monkeypatch.setattr(nvidia, "cards", lambda: (nvidia.Card("Card", (6, 1), 13),))
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(At2ffError, match="failed on cuda and native portable"):
        doctor(check=True)
    failed = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines() if "FAILED" in line]
    assert [line.split("%")[0] for line in failed] == ["native portable 10", "cuda 10", "cuda 50"]
    assert "samples differ" in failed[0]
    assert "extra cuda12" in failed[1]
