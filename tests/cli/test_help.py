import shlex

import typer

from at2ff_stream.cli import app, examples
from at2ff_stream.settings.damage_kinds import detect_choices
from tests.support.media import at2ff


def test_each_command_has_three_examples_that_it_accepts():
    for name, command in typer.main.get_command(app).commands.items():
        assert command.epilog.count(f"at2ff {name}") == 3
        for words in examples.EXAMPLES[name]:
            command.make_context(name, shlex.split(words.partition(">")[0]))


def test_each_detect_name_is_explained():
    text = " ".join(at2ff("clean", "--help").stdout.replace("│", " ").split())
    assert [name for name, meaning in detect_choices().items() if f"{name}: {meaning}." not in text] == []
    assert "Examples:" in text
