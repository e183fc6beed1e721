import shutil
import sys
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from at2ff_stream.cli.flags import with_settings
from at2ff_stream.cli.terminal import count_of_frames, doubt, progress_bar
from at2ff_stream.report import NoiseLevel
from at2ff_stream.settings.damage_kinds import KINDS
from at2ff_stream.settings.fields import INPUT, SENSOR, SPEED, Settings

if TYPE_CHECKING:
    from at2ff_stream.pipeline.plan_file import Finding


@with_settings(
    SENSOR, SPEED, INPUT, also=("detect", "sensitivity", "polarity", "levels", "quiet"), without=("lookahead",)
)
def inspect(
    source: Annotated[str, typer.Argument(help="Anything that `clean` reads. A camera is watched for 10 seconds.")],
    settings: Settings,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the findings as JSON, which `clean --plan` can follow.")
    ] = False,
) -> None:
    """Say what is wrong with SOURCE, shot by shot, and change nothing."""
    from at2ff_stream.pipeline import inspection

    with progress_bar(settings.quiet) as show:
        found = inspection.inspect(source, settings, lambda done, total: show(done, total, ""))
    if as_json:
        sys.stdout.write(found.to_json())
        return
    width, number = shutil.get_terminal_size((120, 0)).columns, 0
    for shot in found.shots:
        is_new = shot.after_cut or not number
        number += is_new
        print(f"Shot {number}{', continued' * (not is_new)}: {_time(shot.start)} to {_time(shot.end or 0)}", end=", ")
        print(count_of_frames(shot.frames))
        for line in _told(shot):
            print(textwrap.fill(line, width, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False))


def _time(seconds: float) -> str:
    minutes, hundredths = divmod(round(100 * seconds), 6000)
    return f"{minutes}:{hundredths / 100:05.2f}"


def _amount(count: float) -> str:
    return f"about {float(f'{count:.2g}'):,.0f}" if count >= 1 else "under one"


def _told(shot: "Finding") -> Iterator[str]:
    found = [f"{KINDS[kind].words} ({_amount(count)} in a frame)" for kind, count in shot.damage.items()]
    if found:
        yield f"Found {', '.join(found)}."
    else:
        yield (
            "Found noise, and no other damage."
            if shot.noise_is_visible or shot.has_stripes
            else "Found nothing to repair."
        )
    yield shot.reason
    if shot.noise_level is not None:
        yield NoiseLevel(shot.noise_level, shot.noise_is_visible).told(is_reduced=False)
    if shot.has_stripes:
        yield "Its rows or columns have stripes. --destripe removes them."
    if shot.has_pulldown:
        yield "It has 3:2 pulldown, so its fields are cleaned apart, and each picture counts once."
    elif shot.repeated_share >= 0.1:
        yield f"{shot.repeated_share:.0%} of its frames repeat a picture, which counts once."
    yield from map(doubt, shot.doubts)
