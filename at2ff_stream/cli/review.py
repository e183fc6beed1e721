from typing import Annotated

import typer

from at2ff_stream.cli.flags import with_settings
from at2ff_stream.settings.fields import FILTER, OUTPUT, SENSOR, SPEED, Settings


@with_settings(
    FILTER,
    SENSOR,
    SPEED,
    OUTPUT,
    also=("raw", "stride", "dataset", "rate", "quiet"),
    without=("segment", "keep", "overwrite", "vf"),
)
def review(
    source: Annotated[str, typer.Argument(help="A video file, a sequence such as in_%04d.png, or a picture.")],
    settings: Settings,
    plan: Annotated[
        str | None,
        typer.Option(metavar="FILE.json", help="Where corrections are saved. The default is NAME.plan.json."),
    ] = None,
    web: Annotated[str, typer.Option(metavar="[HOST:]PORT", help="Where to serve the page. 0 is any free port.")] = "0",
    token: Annotated[str | None, typer.Option(help="A password for the page. Or set AT2FF_TOKEN.")] = None,
    opens: Annotated[bool, typer.Option("--open/--no-open", help="Open the page in a browser.")] = True,
) -> None:
    """Go through the repairs of SOURCE in a browser, correct them, and save a plan file."""
    from at2ff_stream.preview.access import Access
    from at2ff_stream.review import serving

    serving.review(source, plan or settings.plan, Access.parse(web, token), opens, settings.replace(plan=None))
