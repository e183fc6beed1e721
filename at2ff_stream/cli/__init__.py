"""The `at2ff` command. Each command imports its work only when it runs, so that help is quick."""

import gc
import logging
import os
import signal
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from at2ff_stream import At2ffError, SettingsError, __version__
from at2ff_stream.cli import batch, calibrate, clean, demo, doctor, examples, inspect, preview, review, terminal
from at2ff_stream.media.address import hide


def _without_types(parameters: list[Any]) -> list[Any]:
    """A switch takes no value, so its help is to show none."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


app = typer.Typer(
    cls=_Group,
    help="Remove noise, hot pixels, film dirt and other damage from video, with nothing to tune.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    inspect.inspect,
    review.review,
    clean.clean,
    preview.preview,
    calibrate.calibrate,
    batch.batch,
    demo.demo,
    doctor.doctor,
):
    app.command(cls=_Command, epilog=examples.epilog(_command.__name__))(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"at2ff-stream {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
    traceback: Annotated[bool, typer.Option("--traceback", help="Show Python's traceback for an error.")] = False,
) -> None:
    terminal.show_tracebacks = traceback


def _hang_up(*_: object) -> None:
    """As Ctrl-C, but only once, since a closing terminal and its shell each send one; and it takes no more output."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        os.write(2, b"")
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    raise KeyboardInterrupt


def main() -> None:
    logging.getLogger("at2ff_stream").addHandler(terminal.NoticeHandler())
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, _hang_up)
    try:
        app([hide(argument) for argument in sys.argv[1:]], prog_name="at2ff")  # usage errors quote arguments
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        terminal.show_error(error, expected=isinstance(error, At2ffError))
        sys.exit(2 if isinstance(error, SettingsError) else 1)
    finally:
        gc.freeze()  # or leaving would take a tenth of a short run
