"""What users of the last release rely on. It wrote the files in released/, but for the folder in their paths."""

import dataclasses
import inspect
import json
import os
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer

import at2ff_stream
from at2ff_stream import Denoiser, Settings, denoise
from at2ff_stream.cli import app
from tests.support.media import at2ff, noisy_clip
from tests.support.web import figures, status

RELEASED = Path(__file__).with_name("released")
INTERFACE = tomllib.loads((RELEASED / "interface.toml").read_text())


@pytest.fixture
def stored():
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)


def read(name):
    return json.loads(Path(name).read_text())


@pytest.mark.parametrize(("name", "flags"), INTERFACE["flags"].items(), ids=INTERFACE["flags"])
def test_commands_and_flags(name, flags):
    group = typer.main.get_command(app)
    parameters = (group if name == "at2ff" else group.commands[name]).params
    assert set(flags.split()) <= {flag for one in parameters for flag in (*one.opts, *one.secondary_opts)}


def test_public_names_and_their_arguments():
    for name, members in INTERFACE["members"].items():
        thing = getattr(at2ff_stream, name)
        fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        assert name in at2ff_stream.__all__
        assert set(members.split()) <= {*dir(thing), *fields}, name
    for name, arguments in INTERFACE["positional"].items():
        signature = inspect.signature(getattr(at2ff_stream, name))
        assert list(signature.bind(*arguments.split()).arguments) == arguments.split()


def test_defaults_choices_and_profiles():
    assert {name: getattr(Settings(), name) for name in INTERFACE["defaults"]} == INTERFACE["defaults"]
    for name, choices in INTERFACE["choices"].items():
        for choice in choices.split():
            settings = Denoiser(config=choice).settings if name == "config" else Settings(**{name: choice})
            assert settings != Settings() if name == "config" else getattr(settings, name) == choice


@pytest.mark.slow
def test_exit_codes():
    noisy_clip(frames=1)
    lines = "clean in.mkv out.mkv", "clean absent.mkv new.mkv", "clean in.mkv new.mkv --preset nice"
    assert [at2ff(*line.split()).returncode for line in lines] == [0, 1, 2]


@pytest.mark.slow
def test_routes(serve):
    noisy_clip(frames=300)
    _, port = serve("in.mkv")
    assert {status(port, path) for path in ("/", *INTERFACE["web"]["pictures"].split())} == {200}
    assert status(port, "/preset", "fast") == 204
    assert set(INTERFACE["web"]["figures"].split()) <= set(figures(port))


def test_a_config_file_with_every_setting(stored):
    settings = Denoiser(config="config.toml").settings
    now = json.loads(json.dumps({name: getattr(settings, name) for name in read("config.json")}, default=dict))
    assert now == read("config.json")


def test_a_defect_map(stored):
    frame = np.random.default_rng(0).integers(1000, 1020, (48, 64)).astype(np.uint16)
    frame[7, 9] = frame[30, 41] = frame[20, 20] = 9000
    assert np.argwhere(denoise(frame, defects="defects.png", detect="off") != frame).tolist() == [[7, 9], [30, 41]]


def test_stats_keep_their_keys_and_meanings(stored):
    at2ff("clean", "archive/picture.png", "out.png", "--stats", "now.json", check=True)
    then, now = read("stats.json"), read("now.json")
    del then["expected_frames"]  # unknown then
    assert {key: type(now[key]) for key in then} == {key: type(value) for key, value in then.items()}
    assert {key for key in then if now[key] != then[key]} <= {"seconds", "fps", "backend"}


def test_a_batch_goes_on_from_its_records(stored):
    record = read(next(Path("cleaned/.at2ff").iterdir()))
    for folder, stamp in ("archive", "source_stamp"), ("cleaned", "output_stamp"):  # git keeps no times
        os.utime(f"{folder}/picture.png", ns=(record[stamp][1],) * 2)
    line = "batch archive --out cleaned --preset best --levels 0,255 --roi 2,2,28x20 --stats now.json"
    assert "Up to date: 1" in at2ff(*line.split(), check=True).stderr
    then, now = read("batch-stats.json"), read("now.json")
    assert now["version"] == then["version"]
    assert set(then["files"][0]) <= set(now["files"][0])
