import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from at2ff_stream.cli.flags import with_settings
from at2ff_stream.cli.terminal import progress_bar, say
from at2ff_stream.settings.fields import FILTER, SPEED, Settings


@with_settings(FILTER, SPEED, also=("overwrite", "quiet"))
def demo(
    settings: Settings,
    clip: Annotated[str | None, typer.Argument(help="A clean clip of yours. Without one, a scene is drawn.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the video and the still go.")] = Path("at2ff-demo"),
    noise: Annotated[float, typer.Option(min=0.0001, max=0.99, help="The share of samples to damage.")] = 0.2,
) -> None:
    """Make a noisy clip, clean it, and show before and after with figures."""
    from at2ff_stream.demo.comparison import compare

    with progress_bar(settings.quiet) as show:
        result = compare(clip, out, noise, settings, lambda done, total: show(done, total, ""))
    for damage, panels in result.psnr.items():
        print(f"PSNR against the clean clip, with {damage}:")
        for name, decibels in panels.items():
            print(f"  {name:<12}{decibels:5.1f} dB")
    if not settings.quiet:
        say(f"Wrote {result.video} and {result.still}")
    if sys.stdout.isatty() and (sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)):
        typer.launch(str(result.still))
