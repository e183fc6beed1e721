"""The window's keys and mouse. The window itself is another process: see `window_process`."""

import contextlib
import datetime
import io
import json
import os
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any, get_args

from PIL import Image

from at2ff_stream.ctrl_c import APART_FROM_CTRL_C
from at2ff_stream.errors import At2ffError
from at2ff_stream.notices import log
from at2ff_stream.outputs import write_whole
from at2ff_stream.preview.controls import Controls
from at2ff_stream.preview.drawing import ABOVE, BELOW, LINE, VIEWS, compose, window_image
from at2ff_stream.preview.viewport import Size, Viewport
from at2ff_stream.settings.fields import NOISE_STRENGTHS, Preset

_INSTEAD = "Use --web PORT to watch in a browser instead."
_SENSITIVITIES = (0.25, 0.35, 0.5, 0.7, 1, 1.4, 2, 2.8, 4)
_ARROWS = {"left": (-1, 0), "right": (1, 0), "up": (0, -1), "down": (0, 1)}
_SEEK, _PAN = 5, 80  # seconds, and screen pixels, for an arrow key
_NARROWEST, _FILLS = 640, 0.85  # when the window opens: its pixels, and the most of the screen


def _first_size(width: int, height: int, screen: Size) -> Size:
    across, down = (int(_FILLS * side) for side in screen)
    scale = min(-(-_NARROWEST // width), across / width, (down - ABOVE - BELOW) / height)
    return max(min(_NARROWEST, across), round(width * scale)), round(height * scale) + ABOVE + BELOW


class Window:
    def __init__(self, controls: Controls) -> None:
        if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
            raise At2ffError(f"there is no display to open a window on. {_INSTEAD}")
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("window_process.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            **APART_FROM_CTRL_C,
        )
        assert self._process.stdin and self._process.stdout
        self._to_window, self._from_window = self._process.stdin, self._process.stdout
        self._controls, self._view, self._viewport = controls, VIEWS[0], Viewport()
        self._shows_keys = False
        self._sized_for: bool | None = None  # whether there was a picture when the window was last given a size
        self._is_stale, self._is_over = threading.Event(), False
        self._threads: list[threading.Thread] = []
        self._send({"title": f"at2ff: {controls.report().source}"})
        if (greeting := self._from_window.readline().decode().strip()).split()[:1] != ["ready"]:
            self.close()
            raise At2ffError(f"cannot open a window: {greeting or 'the display does not answer'}. {_INSTEAD}")
        self._screen = int(greeting.split()[1]), int(greeting.split()[2])
        self._size = _first_size(640, 360, self._screen)
        controls.screen.listeners.append(self._is_stale.set)
        for work in self._draw, self._listen:
            self._threads.append(threading.Thread(target=work, name="at2ff-window", daemon=True))
            self._threads[-1].start()

    def _send(self, header: dict[str, object], pixels: bytes = b"") -> None:
        with contextlib.suppress(OSError, ValueError):  # `_listen` notices a window that has gone
            self._to_window.write(json.dumps(header).encode() + b"\n" + pixels)
            self._to_window.flush()

    def _draw(self) -> None:
        while not self._is_over:
            self._is_stale.wait(0.5)  # redrawn now and then even so, to show an outage or a growing delay
            self._is_stale.clear()
            frame, picture = self._controls.screen.shown[1], None
            figures = self._controls.figures(frame)
            if self._is_over or (frame is None and figures["connected"]):
                continue
            if resize := self._sized_for != bool(frame):
                self._sized_for = bool(frame)
                self._size = (
                    _first_size(frame.picture.width, frame.picture.height, self._screen) if frame else self._size
                )
            width, height = self._size
            if frame:
                self._viewport.room = width, max(1, height - ABOVE - BELOW)
                self._viewport.picture = frame.picture.width, frame.picture.height
                try:
                    picture = compose(frame, self._view, self._viewport)
                except At2ffError as error:
                    figures["warning"] = f"This cannot be shown: {error}"
            image = window_image((width, height), picture, figures, self._view, self._viewport.scale, self._shows_keys)
            self._send({"shape": (height, width, 3), "resize": resize}, image.tobytes("raw", "BGR"))

    def _listen(self) -> None:
        for line in self._from_window:
            event, *details = json.loads(line)
            if event == "key" and details[0] in ("q", "\x1b"):
                break
            self._handle(event, details)
            self._is_stale.set()
        if not self._is_over:
            self._controls.stop()

    def _handle(self, event: str, details: list[Any]) -> None:
        playback = self._controls.playback()
        if event == "size":
            self._size = details[0], details[1]
        elif event == "drag":
            self._viewport.pan(-details[0], -details[1])
        elif event == "click" and playback and 0 <= details[1] - (self._size[1] - BELOW) < LINE:
            self._controls.seek(playback["first"] + details[0] / self._size[0] * (playback["last"] - playback["first"]))
        elif event == "key":
            self._look(details[0])
            self._tune(details[0])
            if playback:
                self._move(details[0], playback)

    def _look(self, key: str) -> None:
        if key == "v":
            self._view = VIEWS[(VIEWS.index(self._view) + 1) % len(VIEWS)]
        elif key in ("+", "=", "-"):
            self._viewport.zoom_by(-1 if key == "-" else 1)
        elif key in ("0", "1"):
            self._viewport.zoom = int(key) or None
        elif key in _ARROWS:
            self._viewport.pan(*(_PAN * way for way in _ARROWS[key]))
        elif key == " ":
            self._controls.pause(not self._controls.is_paused)
        elif key == "h":
            self._shows_keys = not self._shows_keys
        elif key == "s":
            self._save()

    def _tune(self, key: str) -> None:
        settings, presets = self._controls.settings, get_args(Preset)
        if key == "p":
            self._controls.adjust(preset=presets[(presets.index(settings.preset) + 1) % len(presets)])
        elif key == "n":
            stronger = (name for name, strength in NOISE_STRENGTHS.items() if strength > settings.noise_strength)
            self._controls.adjust(noise_reduction=next(stronger, "off"))
        elif key == "]" and (higher := [step for step in _SENSITIVITIES if step > settings.sensitivity]):
            self._controls.adjust(sensitivity=higher[0])
        elif key == "[" and (lower := [step for step in _SENSITIVITIES if step < settings.sensitivity]):
            self._controls.adjust(sensitivity=lower[-1])

    def _move(self, key: str, playback: dict[str, Any]) -> None:
        if key in (",", "."):
            self._controls.step(1 if key == "." else -1)
        elif key in ("left", "right") and not self._viewport.zoom:
            self._controls.seek(playback["position"] + _SEEK * _ARROWS[key][0])
        elif key == "l":
            self._controls.loop(not playback["loop"])

    def _save(self) -> None:
        if frame := self._controls.screen.shown[1]:
            path, png = Path(f"at2ff-{datetime.datetime.now():%Y%m%d-%H%M%S-%f}.png"), io.BytesIO()
            try:
                Image.fromarray(compose(frame, self._view)).save(png, "PNG")
                write_whole(path, png.getvalue(), overwrite=False)
                log.info("Saved %s", path)
            except At2ffError as error:
                log.warning("%s", error)

    def close(self) -> None:
        self._is_over = True
        self._is_stale.set()
        self._process.kill()
        self._process.wait()
        for thread in self._threads:
            thread.join()
        for pipe in self._to_window, self._from_window:
            with contextlib.suppress(OSError):
                pipe.close()
