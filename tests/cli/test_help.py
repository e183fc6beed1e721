import shlex
from typing import get_args

import typer

from at2ff_stream.cli import app, examples
from at2ff_stream.settings.fields import DETECTS, Detect
from tests.support.media import at2ff


def test_each_command_has_three_examples_that_it_accepts():
    for name, command in typer.main.get_command(app).commands.items():
        assert command.epilog.count(f"at2ff {name}") == 3
        for words in examples.EXAMPLES[name]:
            command.make_context(name, shlex.split(words.partition(">")[0]))


def test_each_detect_name_is_explained():
    assert list(DETECTS) == list(get_args(Detect))
    assert {"tape", "Examples:"} <= set(
        at2ff("clean", "--help").stdout.replace(";", " ").replace(".", " ").replace(",", " ").split()
    )
