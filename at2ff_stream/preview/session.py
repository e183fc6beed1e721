"""`at2ff preview`: a source, its viewers, and any recording or restream beside them."""

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING

from at2ff_stream import extras
from at2ff_stream.errors import At2ffError
from at2ff_stream.media.sinks.base import Sink
from at2ff_stream.media.sinks.broadcast import BroadcastSink
from at2ff_stream.media.sinks.holding import HoldingSink
from at2ff_stream.media.sources.base import Source
from at2ff_stream.notices import Notices, log
from at2ff_stream.pipeline.video import assemble, run_to_the_end
from at2ff_stream.preview.access import Access
from at2ff_stream.preview.controls import Controls, LiveControls, flags_of
from at2ff_stream.preview.player import Player
from at2ff_stream.preview.screen import Screen
from at2ff_stream.preview.window import Window
from at2ff_stream.report import Report
from at2ff_stream.settings.fields import Settings

if TYPE_CHECKING:
    from at2ff_stream.preview.web import WebServer


def preview(
    name: str,
    outputs: list[str],
    window: bool,
    access: Access | None,
    settings: Settings,
    progress: Callable[[Report], None],
) -> Report:
    is_only_watched = not (outputs or access or settings.mask or settings.stats)
    if is_only_watched and not settings.is_noise_reduction_named:
        settings = settings.replace(noise_reduction="medium")
    screen = Screen()
    broadcast: BroadcastSink | None = None
    stream: Sink | None = None

    def is_played(source: Source) -> bool:
        """What is written must run straight through."""
        return bool(source.again and (window or access)) and not (outputs or settings.mask)

    def open_viewers(source: Source) -> list[Sink]:
        nonlocal broadcast, stream
        if access:
            origin = source.filtered or source
            stream = HoldingSink(broadcast := BroadcastSink(origin, Notices()), origin)
        return [] if is_played(source) else [screen, *filter(None, [stream])]

    pipeline = assemble(name, outputs, settings, open_viewers)
    controls = Player(name, pipeline, screen, stream) if is_played(pipeline.source) else LiveControls(screen, pipeline)
    with contextlib.ExitStack() as viewers:
        try:
            if window:
                viewers.callback(Window(controls).close)
            if access and broadcast:
                viewers.callback(_serve(access, controls, broadcast).close)
        except BaseException:
            pipeline.abandon()
            raise
        try:
            return run_to_the_end(controls, settings, progress)
        finally:
            if controls.settings != settings:
                log.info("The last settings were: %s", flags_of(controls.settings))


def _serve(access: Access, controls: Controls, broadcast: BroadcastSink) -> "WebServer":
    try:
        from at2ff_stream.preview.routes import Routes
        from at2ff_stream.preview.web import WebServer
    except ImportError as error:
        raise At2ffError(f"--web needs aiohttp. {extras.advice('web')}") from error
    server = WebServer(access, routes := Routes(controls, broadcast))
    controls.screen.listeners.append(lambda: server.call(routes.announce))
    log.info("Watch at %s%s", server.url, "?token=YOUR_TOKEN" if access.token else "")
    return server
