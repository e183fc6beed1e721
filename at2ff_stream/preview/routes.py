"""What the web preview answers."""

import asyncio
import contextlib
import io
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from aiohttp import web
from PIL import Image

from at2ff_stream.errors import At2ffError
from at2ff_stream.media.sinks.base import Cleaned
from at2ff_stream.media.sinks.broadcast import BroadcastSink
from at2ff_stream.preview.controls import Controls
from at2ff_stream.preview.drawing import compose
from at2ff_stream.preview.screen import displayed

MOST_CLIENTS = 8
_PATIENCE = 10  # seconds, for a new frame or for a client to take one
_REPEAT = 0.5  # seconds without a new frame, after which the held one, or the figures, are sent again
_STALE = 8  # seconds without a new frame, after which /health fails
_MOST_BEHIND = 1000  # pieces of the transport stream, which is some ten seconds
_SWITCH = {"true": True, "false": False}


@dataclass(frozen=True)
class _Form:
    """How a frame is sent."""

    with_original: bool = False  # above the cleaned picture: one image, so the two are always of one frame
    widest: int | None = 1920
    is_exact: bool = False
    is_mask: bool = False  # in place of the cleaned picture

    @property
    def mime(self) -> str:
        return "image/png" if self.is_exact else "image/jpeg"

    def encode(self, frame: Cleaned) -> bytes:
        pictures = (frame.original, frame.picture) if self.with_original else (frame.picture,)
        arrays = [displayed(picture, frame.picture, self.widest) for picture in pictures]
        image = Image.fromarray(np.vstack([arrays[0], compose(frame, "mask")] if self.is_mask else arrays))
        file = io.BytesIO()
        if self.is_exact:
            image.save(file, "PNG", compress_level=1)
        else:
            image.save(file, "JPEG", quality=88 if self.widest else 95, subsampling=2 if self.widest else 0)
        return file.getvalue()


def _number(request: web.Request, name: str) -> int:
    text = request.query.get(name, "")
    return int(text) if text.isdecimal() and len(text) < 19 else -1


class Routes:
    """Used in the server's thread alone."""

    page, is_live = "index.html", True

    def __init__(self, controls: Controls, broadcast: BroadcastSink) -> None:
        self._controls, self._screen, self._broadcast = controls, controls.screen, broadcast
        self._clients, self._news = 0, asyncio.Event()
        self._encoded: dict[_Form, tuple[Cleaned, asyncio.Future[bytes]]] = {}
        self._commands: dict[str, Callable[[str], None]] = {
            "/preset": lambda text: controls.adjust(preset=text),
            "/detect": lambda text: controls.adjust(detect=text),
            "/sensitivity": lambda text: controls.adjust(sensitivity=text),
            "/noise_reduction": lambda text: controls.adjust(noise_reduction=text),
            "/pause": lambda text: controls.pause(_SWITCH[text]),
            "/loop": lambda text: controls.loop(_SWITCH[text]),
            "/seek": lambda text: controls.seek(float(text)),
            "/step": lambda text: controls.step(int(text[:9])),
        }

    def table(self) -> list[web.RouteDef]:
        pictures = {"/view": self._view, "/pair.jpg": self._pair, "/snapshot.jpg": self._snapshot}
        others = {"/stream.mjpg": self._mjpeg, "/stream.ts": self._transport_stream, "/status": self._status}
        gets = pictures | others | {"/health": self._health}
        return [*(web.get(*route) for route in gets.items()), *(web.post(p, self._command) for p in self._commands)]

    def announce(self) -> None:
        self._news.set()
        self._news = asyncio.Event()

    async def _until(self, condition: Callable[[], Any], seconds: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not condition():
                    await self._news.wait()

    async def _newest(self, other_than: int = -1) -> Cleaned | None:
        await self._until(lambda: self._screen.newest and self._screen.newest.index != other_than, _PATIENCE)
        return frame if (frame := self._screen.newest) and frame.index != other_than else None

    @contextlib.contextmanager
    def _seat(self) -> Iterator[None]:
        if self._clients >= MOST_CLIENTS:
            raise web.HTTPServiceUnavailable(text=f"{MOST_CLIENTS} viewers are watching already.")
        self._clients += 1
        try:
            yield
        finally:
            self._clients -= 1

    async def _encode(self, frame: Cleaned, form: _Form) -> bytes:
        """Once for all the clients that want this frame."""
        if form not in self._encoded or self._encoded[form][0] is not frame:
            self._encoded[form] = frame, asyncio.get_running_loop().run_in_executor(None, form.encode, frame)
        try:
            return await asyncio.shield(self._encoded[form][1])
        except At2ffError as error:
            raise web.HTTPNotImplemented(text=f"This cannot be shown: {error}") from None

    async def _picture(self, frame: Cleaned, form: _Form, **more: Any) -> web.Response:
        figures = self._controls.figures(frame) | more
        headers = {"X-Figures": json.dumps(figures), "X-Picture-Age": str(figures["age_seconds"])}
        return web.Response(body=await self._encode(frame, form), content_type=form.mime, headers=headers)

    async def _view(self, request: web.Request) -> web.Response:
        """The page's own: what is on the screen, exactly when that stands still; or only the figures."""
        after = _number(request, "after")
        with self._seat():
            await self._until(lambda: self._screen.shown[1] and self._screen.shown[0] != after, _REPEAT)
            serial, frame = self._screen.shown
            if frame is None or serial == after:
                return web.Response(status=204, headers={"X-Figures": json.dumps(self._controls.figures(frame))})
            is_still = self._controls.is_paused
            is_whole = is_still or "full" in request.query or "mask" in request.query
            form = _Form(True, None, is_still, "mask" in request.query) if is_whole else _Form(True)
            return await self._picture(frame, form, serial=serial, exact=is_still)

    async def _pair(self, request: web.Request) -> web.Response:
        with self._seat():
            frame = await self._newest(other_than=_number(request, "after"))
            return await self._picture(frame, _Form(with_original=True)) if frame else web.Response(status=204)

    async def _snapshot(self, _: web.Request) -> web.Response:
        with self._seat():
            if self._screen.newest is None and not (self._controls.report().connected and await self._newest()):
                raise web.HTTPServiceUnavailable(text="The source has given no picture yet.")
            assert self._screen.newest is not None
            return await self._picture(self._screen.newest, _Form(widest=None))

    async def _mjpeg(self, request: web.Request) -> web.StreamResponse:
        response = web.StreamResponse(headers={"Content-Type": "multipart/x-mixed-replace; boundary=frame"})
        sent: Cleaned | None = None
        with self._seat(), contextlib.suppress(ConnectionError, TimeoutError):
            await response.prepare(request)
            while request.method == "GET":
                await self._until(lambda: self._screen.newest is not sent, _REPEAT)
                if sent := self._screen.newest:
                    jpeg = await self._encode(sent, _Form())
                    head = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
                    await asyncio.wait_for(response.write(head + jpeg + b"\r\n"), _PATIENCE)
        return response

    async def _transport_stream(self, request: web.Request) -> web.StreamResponse:
        """A reader that falls behind is cut off, since a stream with holes would not play."""
        response, loop = web.StreamResponse(headers={"Content-Type": "video/mp2t"}), asyncio.get_running_loop()
        pieces: asyncio.Queue[bytes] = asyncio.Queue()

        def reader(piece: bytes) -> None:
            loop.call_soon_threadsafe(pieces.put_nowait, piece)

        with self._seat(), contextlib.suppress(ConnectionError, TimeoutError), contextlib.ExitStack() as stack:
            await response.prepare(request)
            if request.method == "GET":
                self._broadcast.join(reader)
                stack.callback(self._broadcast.leave, reader)
                while (piece := await pieces.get()) and pieces.qsize() < _MOST_BEHIND:
                    await asyncio.wait_for(response.write(piece), _PATIENCE)
        return response

    async def _status(self, _: web.Request) -> web.Response:
        is_connected = self._controls.report().connected
        frame = await self._newest() if is_connected else self._screen.newest
        return (
            web.Response(status=204) if is_connected and not frame else web.json_response(self._controls.figures(frame))
        )

    async def _health(self, _: web.Request) -> web.Response:
        figures = self._controls.figures(self._screen.newest)
        told = {name: figures.get(name) for name in ("connected", "age_seconds", "last_error")}
        is_healthy = figures["connected"] and figures.get("age_seconds", _STALE) < _STALE
        return web.json_response({"healthy": is_healthy, **told}, status=200 if is_healthy else 503)

    async def _command(self, request: web.Request) -> web.Response:
        text = (await request.read()).decode(errors="replace").strip()
        try:
            await asyncio.get_running_loop().run_in_executor(None, self._commands[request.path], text)
        except At2ffError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        except (KeyError, ValueError):
            wanted = "a number" if request.path in ("/seek", "/step") else "true or false"
            raise web.HTTPBadRequest(text=f"the body must be {wanted}.") from None
        return web.Response(status=204)
