"""`at2ff review`: a session, and its page."""

import contextlib
import threading
import time
import webbrowser

from at2ff_stream import extras
from at2ff_stream.errors import At2ffError
from at2ff_stream.notices import log
from at2ff_stream.preview.access import Access
from at2ff_stream.review.session import Session
from at2ff_stream.settings.fields import PathLike, Settings


def review(name: str, path: PathLike | None, access: Access, opens: bool, settings: Settings) -> None:
    """Serves until Ctrl-C."""
    try:
        from at2ff_stream.preview.web import WebServer
        from at2ff_stream.review.routes import Routes
    except ImportError as error:
        raise At2ffError(f"review needs aiohttp. {extras.advice('web')}") from error
    with (
        contextlib.closing(Session(name, path, settings)) as session,
        contextlib.closing(WebServer(access, Routes(session, access.is_local))) as server,
    ):
        log.info("Review at %s%s", server.url, "?token=YOUR_TOKEN" if access.token else "")
        log.info("The plan is saved in %s as you go. Ctrl-C ends this.", session.editor.path)
        if opens and not access.token:  # others could read the token on the browser's command line
            threading.Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
        with contextlib.suppress(KeyboardInterrupt):
            while True:  # on Windows, Ctrl-C does not end a wait that has no limit
                time.sleep(1)
