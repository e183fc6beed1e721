"""The server of the live page and of the review page."""

import asyncio
import contextlib
import socket
import threading
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Protocol

from aiohttp import web

from at2ff_stream.errors import At2ffError
from at2ff_stream.preview.access import Access

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; media-src blob:; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_PAGES = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_PARTS = {f"/{path.name}" for path in _PAGES.iterdir() if path.suffix in (".js", ".css")}
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Site(Protocol):
    page: str  # its file in page/
    is_live: bool

    def table(self) -> list[web.RouteDef]: ...


class WebServer:
    def __init__(self, access: Access, site: Site) -> None:
        self._access, self._site, self._over = access, site, asyncio.Event()
        try:
            family = socket.AF_INET6 if ":" in access.host else socket.AF_INET
            listener = socket.create_server((access.host, access.port), family=family)
        except OSError as error:
            raise At2ffError(
                f"cannot serve on {access.host}:{access.port}: {error.strerror}. Choose another port."
            ) from error
        if site.is_live:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 16)  # what is queued there is delay
        self.url = f"http://{f'[{access.host}]' if ':' in access.host else access.host}:{listener.getsockname()[1]}/"
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, args=(listener,), name="at2ff-web", daemon=True)
        self._thread.start()

    def call(self, work: Callable[[], None]) -> None:
        """In the server's thread."""
        with contextlib.suppress(RuntimeError):  # it has closed
            self._loop.call_soon_threadsafe(work)

    def close(self) -> None:
        self.call(self._over.set)
        self._thread.join()

    def _run(self, listener: socket.socket) -> None:
        with listener, asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve(listener))

    async def _serve(self, listener: socket.socket) -> None:
        @web.middleware
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            self._admit(request)
            return await handler(request)

        async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
            response.headers.update(_HEADERS)

        app = web.Application(middlewares=[guard], client_max_size=1024)
        app.on_response_prepare.append(add_headers)
        app.add_routes([*(web.get(path, self._page) for path in ("/", *_PARTS)), *self._site.table()])
        runner = web.AppRunner(app, access_log=None, handler_cancellation=True, shutdown_timeout=0.2)
        await runner.setup()
        await web.SockSite(runner, listener).start()
        await self._over.wait()
        await runner.cleanup()

    async def _page(self, request: web.Request) -> web.Response:
        path = _PAGES / (request.path[1:] or self._site.page)
        return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")

    def _admit(self, request: web.Request) -> None:
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        offered = request.query.get("token") or request.headers.get("Authorization", "").removeprefix("Bearer ")
        # The scripts and style sheet hold nothing private, and the page cannot add a token to their names.
        is_let_in = request.path in _PARTS or self._access.accepts(offered)
        # A hostile page can choose the name, but does not know the token.
        if not (self._access.knows_host(host) or (self._access.token and is_let_in)):
            raise web.HTTPForbidden(text="Unknown Host. Use this machine's address or name, or give the token.")
        if origin is not None and origin.partition("://")[2].lower() != host.lower():
            raise web.HTTPForbidden(text="Other sites' pages may not use this server.")
        if not is_let_in:
            raise web.HTTPUnauthorized(text="Add ?token=... to the address.")
