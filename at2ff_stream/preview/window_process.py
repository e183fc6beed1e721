"""Shows the pictures that come on stdin, and prints what the user does. Run as a script, by `window`.

OpenCV's window hangs in a process that loaded PyAV first, and aborts one that has no display.
"""

import contextlib
import ctypes
import json
import os
import queue
import sys
import threading
from typing import Any, BinaryIO

import numpy as np

# The codes of X11, Windows and macOS.
_ARROWS = {
    **dict(zip((0xFF51, 0xFF52, 0xFF53, 0xFF54), ("left", "up", "right", "down"), strict=True)),
    **dict(zip((0x250000, 0x260000, 0x270000, 0x280000), ("left", "up", "right", "down"), strict=True)),
    **dict(zip((0xF702, 0xF700, 0xF703, 0xF701), ("left", "up", "right", "down"), strict=True)),
}
_SMALLEST = 160  # pixels; a window that is just opening reports less


def _tell(*event: object) -> None:
    print(json.dumps(event), flush=True)


def _moved_stdin() -> BinaryIO:
    """On Windows, loading a library hangs while a thread waits to read descriptor 0. So the pipe gets another."""
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    return pipe


def _receive(pipe: BinaryIO, pictures: "queue.Queue[Any]") -> None:
    for line in pipe:
        header = json.loads(line)
        pixels = pipe.read(size := int(np.prod(header["shape"])))
        if len(pixels) < size:
            break
        pictures.put((np.frombuffer(pixels, np.uint8).reshape(header["shape"]), header["resize"]))
    pictures.put(None)


def _follow_mouse(cv2: Any, title: str) -> None:
    last = [0, 0]

    def moved(event: int, x: int, y: int, flags: int, _: object) -> None:
        if event == cv2.EVENT_LBUTTONDOWN:
            _tell("click", x, y)
        elif event == cv2.EVENT_MOUSEMOVE and flags & cv2.EVENT_FLAG_LBUTTON:
            _tell("drag", x - last[0], y - last[1])
        last[:] = x, y

    cv2.setMouseCallback(title, moved)


def _prefer_the_system_x11() -> None:
    """OpenCV's wheel brings an old libX11-xcb, which cannot make libX11 1.7 or later leave the events to Qt.

    Xlib then swallows some, and a window that misses its own appearance stays blank for good.
    """
    with contextlib.suppress(OSError):
        ctypes.CDLL("libX11-xcb.so.1", ctypes.RTLD_GLOBAL)


def _screen_size() -> tuple[int, int]:
    """OpenCV cannot tell it. A laptop's, if the system does not either."""
    with contextlib.suppress(OSError, AttributeError):
        if sys.platform == "win32":
            return ctypes.windll.user32.GetSystemMetrics(0), ctypes.windll.user32.GetSystemMetrics(1)
        if sys.platform == "darwin":
            quartz = ctypes.CDLL("/System/Library/Frameworks/CoreGraphics.framework/CoreGraphics")
            return quartz.CGDisplayPixelsWide(main := quartz.CGMainDisplayID()), quartz.CGDisplayPixelsHigh(main)
        x11 = ctypes.CDLL("libX11.so.6")
        x11.XOpenDisplay.restype = ctypes.c_void_p
        if display := ctypes.c_void_p(x11.XOpenDisplay(None)):
            size = x11.XDisplayWidth(display, 0), x11.XDisplayHeight(display, 0)
            x11.XCloseDisplay(display)
            return size
    return 1366, 768


def main() -> None:
    _prefer_the_system_x11()
    pipe = _moved_stdin()
    title = json.loads(pipe.readline())["title"].encode("ascii", "replace").decode()
    try:
        import cv2

        cv2.namedWindow(title, cv2.WINDOW_NORMAL | cv2.WINDOW_GUI_NORMAL | cv2.WINDOW_FREERATIO)
    except ImportError as error:
        sys.exit(print(f"OpenCV does not load ({error}); on Debian, install libgl1 and libglib2.0-0"))
    except Exception:
        sys.exit(print("this OpenCV has no window support; install opencv-python in its place"))
    _follow_mouse(cv2, title)
    print("ready", *_screen_size(), flush=True)
    pictures: queue.Queue[Any] = queue.Queue(1)
    threading.Thread(target=_receive, args=(pipe, pictures), daemon=True).start()
    size = None
    while size is None or cv2.getWindowProperty(title, cv2.WND_PROP_VISIBLE) >= 1:
        if not pictures.empty():
            if (item := pictures.get()) is None:
                return
            image, resize = item
            cv2.imshow(title, image)
            if resize:
                cv2.resizeWindow(title, *(size := (image.shape[1], image.shape[0])))
        if (key := cv2.waitKeyEx(4)) in _ARROWS or 0 < key & 0xFFFF < 128:
            _tell("key", _ARROWS.get(key) or chr(key & 0xFFFF).lower())
        # Pictures are drawn at the window's own size, so that nothing scales them again.
        if size and (now := tuple(cv2.getWindowImageRect(title)[2:])) != size and min(now) >= _SMALLEST:
            _tell("size", *(size := (now[0], now[1])))


if __name__ == "__main__":
    main()
