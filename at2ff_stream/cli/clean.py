from typing import Annotated

import typer

from at2ff_stream.cli import terminal
from at2ff_stream.cli.flags import with_settings
from at2ff_stream.cli.terminal import run_with_summary
from at2ff_stream.settings.fields import FILTER, INPUT, JOB, OUTPUT, REPORT, SENSOR, SPEED, Settings


@with_settings(FILTER, SENSOR, SPEED, INPUT, OUTPUT, JOB, REPORT)
def clean(
    source: Annotated[
        str, typer.Argument(help="A video, picture, sequence such as in_%04d.png, camera, URL, or - for stdin.")
    ],
    output: Annotated[
        str,
        typer.Argument(help="A video, picture, sequence such as out_%04d.png, URL, loopback device, or - for stdout."),
    ],
    settings: Settings,
) -> None:
    """Clean SOURCE and write the result to OUTPUT."""
    from at2ff_stream.media.names import is_live_name
    from at2ff_stream.pipeline import video

    terminal.show_times = is_live_name(source) or is_live_name(output)
    run_with_summary(lambda progress: video.clean(source, output, settings, progress=progress), settings.quiet)
