"""Shows the pictures that come on stdin, and prints the keys pressed. Run as a script, by `window`.

OpenCV's window hangs in a process that loaded PyAV first, and aborts one that has no display.
"""

import json
import queue
import sys
import threading
from typing import Any

import numpy as np

_NARROWEST = 640  # room for the captions


def _receive(pictures: "queue.Queue[Any]") -> None:
    for line in sys.stdin.buffer:
        header = json.loads(line)
        pixels = sys.stdin.buffer.read(size := int(np.prod(header["shape"])))
        if len(pixels) < size:
            break
        pictures.put((np.frombuffer(pixels, np.uint8).reshape(header["shape"]), header["lines"]))
    pictures.put(None)


def _captioned(cv2: Any, rgb: Any, lines: list[str]) -> Any:
    zoom = -(-_NARROWEST // rgb.shape[1])
    image = cv2.resize(cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR), None, fx=zoom, fy=zoom, interpolation=cv2.INTER_NEAREST)
    scale = max(0.45, image.shape[1] / 2200)
    height = round(48 * scale)
    for text, top in zip(lines, (0, max(0, image.shape[0] - height)), strict=True):
        image[top : top + height] //= 4
        cv2.putText(
            image, text, (8, top + height * 7 // 10), cv2.FONT_HERSHEY_SIMPLEX, scale, (255,) * 3, 1, cv2.LINE_AA
        )
    return image


def main() -> None:
    title = json.loads(sys.stdin.buffer.readline())["title"].encode("ascii", "replace").decode()
    try:
        import cv2

        cv2.namedWindow(title, cv2.WINDOW_NORMAL | cv2.WINDOW_GUI_NORMAL)
    except ImportError as error:
        sys.exit(print(f"OpenCV does not load ({error}); on Debian, install libgl1 and libglib2.0-0"))
    except Exception:
        sys.exit(print("this OpenCV has no window support; install opencv-python in its place"))
    print("ready", flush=True)
    pictures: queue.Queue[Any] = queue.Queue(1)
    threading.Thread(target=_receive, args=(pictures,), daemon=True).start()
    shape = None
    while shape is None or cv2.getWindowProperty(title, cv2.WND_PROP_VISIBLE) >= 1:
        if not pictures.empty():
            if (item := pictures.get()) is None:
                return
            image = _captioned(cv2, *item)
            cv2.imshow(title, image)
            if image.shape != shape:
                shape, fit = image.shape, min(1, 1280 / image.shape[1], 900 / image.shape[0])
                cv2.resizeWindow(title, round(shape[1] * fit), round(shape[0] * fit))
        if 0 < (key := cv2.waitKey(4)) < 128:
            print(chr(key), flush=True)


if __name__ == "__main__":
    main()
