import dataclasses
from pathlib import Path

import pytest

from at2ff_stream import Settings, SettingsError
from at2ff_stream.settings.config import profiles, resolve

TEXT = '# Caméra\nepsilon1 = 9\nencoder-option = { tune = "film", bf = 2 }\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_config_is_read_however_it_was_saved(encoding, newline):
    Path("my.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert resolve(None, {"config": "my.toml"}) == Settings(epsilon1=9, encoder_option={"tune": "film", "bf": "2"})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"thread = 2", "my.toml: there is no setting 'thread'. Did you mean 'threads'?"),
        (b"threads = 0", "threads must be a whole number from 1 to 1024, not 0"),
        (b"threads = ", "not valid TOML"),
        (b"\n# cam\xe9ra", "line 2: the text is not UTF-8"),
        (b"pixel-format = 'gray'\npixel_format = 'gray'", "twice"),
    ],
)
def test_a_wrong_config_names_its_fault(content, cause):
    Path("my.toml").write_bytes(content)
    with pytest.raises(SettingsError) as caught:
        resolve(None, {"config": "my.toml"})
    assert cause in str(caught.value)


def test_arguments_win_over_the_file():
    Path("my.toml").write_text("threads = 3\nepsilon2 = 4\nlossless = true")
    settings = resolve(None, {"config": "my.toml", "threads": 1, "crf": 20})
    assert (settings.threads, settings.epsilon2, settings.lossless) == (1, 4, False)


def test_profiles_load_by_name_and_a_missing_one_lists_them():
    assert all(resolve(None, {"config": name}) != Settings() for name in profiles())
    with pytest.raises(SettingsError, match="The profiles are archive"):
        resolve(None, {"config": "archiv"})


@pytest.mark.parametrize(
    "wrong",
    [
        {"preset": "nice"},
        {"threads": 1.5},
        {"threads": True},
        {"epsilon1": float("nan")},
        {"levels": "235,16"},
        {"lossless": "no"},
        {"rate": "1/0"},
        {"encoder_option": ["tune"]},
        {"backend": None},
        {"lossless": True, "crf": 3},
    ],
)
def test_wrong_values_are_refused_by_name(wrong):
    with pytest.raises(SettingsError, match=next(iter(wrong))):
        Settings(**wrong)


def test_settings_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Settings().threads = 2


def test_values_in_any_letter_case_and_times_as_on_a_clock():
    Path("my.toml").write_text(
        'preset = "BEST"\ncodec = "LibX265"\nsize = "1280X720"\nduration = 00:01:30\nsegment = "1:00:00.5"\n'
    )
    settings = resolve(None, {"config": "my.toml", "raw": "8X6:GRAY16LE", "timeout": "0:07", "bayer": "True"})
    assert (settings.preset, settings.codec, settings.size, settings.raw) == (
        "best",
        "libx265",
        (1280, 720),
        "8x6:gray16le",
    )
    assert (settings.duration, settings.segment, settings.timeout, settings.bayer) == (90, 3600.5, 7, True)
    assert resolve(None, {"config": "Archive"}).lossless
    for wrong in "1:75", "1:2:3:4", "-0:30", ":30":
        with pytest.raises(SettingsError, match="a time such as 00:01:30"):
            Settings(duration=wrong)
