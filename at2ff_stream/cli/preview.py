from typing import Annotated

import typer

from at2ff_stream.cli import terminal
from at2ff_stream.cli.flags import with_settings
from at2ff_stream.cli.terminal import run_with_summary
from at2ff_stream.settings.fields import FILTER, INPUT, OUTPUT, REPORT, SENSOR, SPEED, Settings


@with_settings(FILTER, SENSOR, SPEED, INPUT, OUTPUT, REPORT)
def preview(
    source: Annotated[str, typer.Argument(help="A camera's number or device, a URL, or a file.")],
    settings: Settings,
    web: Annotated[str | None, typer.Option(metavar="[HOST:]PORT", help="Serve a page instead of a window.")] = None,
    token: Annotated[str | None, typer.Option(help="A password for the web page. Or set AT2FF_TOKEN.")] = None,
    window: Annotated[bool | None, typer.Option(help="Open a window. The default, without --web.")] = None,
    record: Annotated[str | None, typer.Option(metavar="FILE", help="Also record to this file.")] = None,
    publish: Annotated[
        str | None, typer.Option(metavar="URL", help="Also publish: RTSP, RTMP, SRT, UDP or a loopback device.")
    ] = None,
) -> None:
    """Watch SOURCE being cleaned, in a window or a browser."""
    from at2ff_stream.media.names import is_live_name
    from at2ff_stream.preview import session
    from at2ff_stream.preview.access import Access

    access = Access.parse(web, token) if web else None
    outputs, windowed = [name for name in (record, publish) if name], web is None if window is None else window
    terminal.show_times = any(map(is_live_name, [source, *outputs]))
    run_with_summary(lambda show: session.preview(source, outputs, windowed, access, settings, show), settings.quiet)
