"""Gives a command one flag for each setting."""

import dataclasses
import inspect
import logging
from collections.abc import Callable
from typing import Annotated, Any

import typer

from at2ff_stream.settings import values
from at2ff_stream.settings.config import resolve
from at2ff_stream.settings.damage_kinds import detect_choices
from at2ff_stream.settings.fields import Settings

Command = Callable[..., None]
# They are flags of their own, and hidden, since two names in one row of the help are cut short on a narrow screen.
_SHORT_FLAGS = {"nr": "noise_reduction"}


def with_settings(
    *groups: str, also: tuple[str, ...] = (), without: tuple[str, ...] = ()
) -> Callable[[Command], Command]:
    """Replaces a command's `settings` parameter by --config and the flags of these groups."""
    fields = [
        field
        for field in dataclasses.fields(Settings)
        if (field.metadata["group"] in groups or field.name in also) and field.name not in without
    ]
    config = typer.Option(
        metavar="FILE_OR_PROFILE", help="Read settings from a TOML file or a built-in profile. Flags override it."
    )
    flags = [_parameter("config", str, config), *map(_flag, fields)]
    shorts = [short for short, name in _SHORT_FLAGS.items() if any(field.name == name for field in fields)]
    flags = [*(_parameter(short, str, typer.Option(f"--{short}", hidden=True)) for short in shorts), *flags]

    def decorate(command: Command) -> Command:
        def run(**arguments: Any) -> None:
            given = {flag.name: arguments.pop(flag.name) for flag in flags}
            settings = resolve(
                None, {_SHORT_FLAGS.get(name, name): value for name, value in given.items() if value is not None}
            )
            logging.getLogger("at2ff_stream").setLevel(logging.WARNING if settings.quiet else logging.INFO)
            command(**arguments, settings=settings)

        own = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for parameter in inspect.signature(command).parameters.values()
            if parameter.name != "settings"
        ]
        run.__name__, run.__doc__ = command.__name__, command.__doc__
        run.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *flags]}
        return run

    return decorate


def _flag(field: "dataclasses.Field[Any]") -> inspect.Parameter:
    kind, name = field.metadata["kind"], field.name.replace("_", "-")
    shown = {"help": field.metadata["help"], "rich_help_panel": field.metadata["group"]}
    if kind is values.SWITCH:
        return _parameter(field.name, bool, typer.Option(f"--{name}/--no-{name}", show_default=False, **shown))
    if field.name == "detect":
        shown["help"] += "".join(f" [bold]{name}[/]: {meaning}." for name, meaning in detect_choices().items())
    elif len(kind.metavar) > 16:  # a long list of choices would squeeze every description
        shown["help"] += f" {kind.expected.capitalize()}."
    metavar = kind.metavar if len(kind.metavar) <= 16 else "NAME"
    default = False if field.default is None else str(field.default)
    option = typer.Option(f"--{name}", metavar=metavar, show_default=default, **shown)
    return _parameter(field.name, list[str] if kind is values.PAIRS else str, option)


def _parameter(name: str, kind: Any, option: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
    )
