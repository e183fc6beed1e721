from typing import Annotated

import typer

from at2ff_stream.cli.flags import with_settings
from at2ff_stream.cli.terminal import progress_bar, say
from at2ff_stream.settings.fields import INPUT, Settings


@with_settings(INPUT, also=("bayer", "roi", "overwrite", "quiet"), without=("lookahead",))
def calibrate(
    source: Annotated[str, typer.Argument(help="A capped-lens recording, moving footage, or a camera.")],
    output: Annotated[str, typer.Argument(metavar="MAP", help="The PNG to write, for --defects.")],
    settings: Settings,
) -> None:
    """Find a sensor's hot, dead and stuck pixels, and its bad columns and rows."""
    from at2ff_stream.pipeline import calibration

    with progress_bar(settings.quiet) as show:
        found = calibration.calibrate(source, output, settings, progress=lambda done, total: show(done, total, ""))
    if not settings.quiet:
        say(f"Marked {found.defects:,} pixels, from {found.frames} frames of a {found.scene} scene.")
        if found.scene == "still":
            say("Those are bad columns and rows. For single pixels too, record with the lens capped.")
        say(f"Wrote {output}. Use it with --defects {output}")
