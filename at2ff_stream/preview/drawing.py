"""What the window looks like."""

import functools
import textwrap
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from at2ff_stream.media.sinks.base import REPAIRED, SMOOTHED, Cleaned
from at2ff_stream.preview.screen import displayed
from at2ff_stream.preview.viewport import Size, Viewport

VIEWS = ("split", "cleaned", "original", "mask")
LINE = 19  # pixels
ABOVE, BELOW = LINE + 4, 2 * LINE + 2  # the captions' room. The first line below is a file's timeline
_KEYS = (
    *("v    next view", "n    noise reduction", "p    next preset", "[ ]    sensitivity"),
    *("+ - 1 0    zoom; drag to pan", "space    pause", "s    save the view", "h    hide these", "q    quit"),
)
_KEYS_OF_A_FILE = ", .    a frame back or on", "left right    seek", "l    loop"
_BACKGROUND, _TEXT, _ACCENT, _ALARM = "#15171c", "#e6e8ec", "#7db4ff", "#ffc857"


def compose(frame: Cleaned, view: str, viewport: Viewport | None = None) -> NDArray[np.uint8]:
    """The whole frame at its own size, or what the viewport shows of it."""

    def seen(array: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return viewport.cut(Image.fromarray(array)) if viewport else array

    if view == "mask" and frame.unfiltered:  # the repairs were made before any filters
        size = frame.picture.width, frame.picture.height
        return seen(np.array(Image.fromarray(compose(frame.unfiltered, view)).resize(size, Image.Resampling.BOX)))
    image = seen(displayed(frame.original if view == "original" else frame.picture, frame.picture))
    middle = image.shape[1] // 2
    if view == "split":
        image[:, :middle] = seen(displayed(frame.original, frame.picture))[:, :middle]
        image[:, middle] = 255
    elif view == "mask":
        image //= 3
        marks = frame.changes()
        for least, colour in (SMOOTHED, (40, 70, 130)), (REPAIRED, (255, 200, 0)):
            image[seen((marks >= least) * np.uint8(255)) > 0] = colour
    return image


@functools.cache
def _font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(13)


@functools.lru_cache(32)
def _line(text: str, colour: str, width: int) -> Image.Image:
    image = Image.new("RGB", (width, LINE), _BACKGROUND)
    ImageDraw.Draw(image).text((8, 2), text, colour, _font())
    return image


def _clock(seconds: float) -> str:
    return f"{int(seconds // 60)}:{seconds % 60:05.2f}"


def _status(figures: dict[str, Any], view: str, scale: float) -> str:
    parts = [view, f"{scale:.0%}"]
    if playback := figures["playback"]:
        parts.append(f"{_clock(playback['position'])} of {_clock(playback['last'])}" + ", looping" * playback["loop"])
    if not figures["connected"] or "frame" not in figures:
        return "    ".join(parts)
    if figures["busy"] or figures["paused"]:
        parts.append("working..." if figures["busy"] else "ended" if playback and playback["ended"] else "paused")
    else:
        live = "" if playback else "    {delay_ms} ms    {dropped} dropped"
        parts.append(("{fps:.1f} fps" + live).format_map(figures))
    return "    ".join([*parts, "{found}, {repaired_percent:.2f}% repaired".format_map(figures)])


def window_image(
    size: Size, picture: NDArray[np.uint8] | None, figures: dict[str, Any], view: str, scale: float, with_keys: bool
) -> Image.Image:
    (width, height), playback = size, figures["playback"]
    canvas, bottom = Image.new("RGB", size, _BACKGROUND), height - BELOW
    if picture is not None:
        place = (width - picture.shape[1]) // 2, (ABOVE + bottom - picture.shape[0]) // 2
        canvas.paste(Image.fromarray(picture if figures["connected"] else picture // 3), place)
    canvas.paste(_line(_status(figures, view, scale), _TEXT, width), (0, 2))
    canvas.paste(_line(f"h for keys      {figures['flags']}", _ACCENT, width), (0, bottom + LINE))
    for row, text in enumerate((*_KEYS, *_KEYS_OF_A_FILE * bool(playback)) * with_keys):
        canvas.paste(_line(text, _TEXT, 220), (0, ABOVE + row * LINE))
    if playback:
        pen, span = ImageDraw.Draw(canvas), max(playback["last"] - playback["first"], 1e-9)
        for share, colour in (1, "#3a404c"), (min(1, max(0, playback["position"] - playback["first"]) / span), _ACCENT):
            pen.rectangle((0, bottom + 7, width * share, bottom + 12), colour)
    lost = f"{'SOURCE LOST' if 'frame' in figures else 'WAITING FOR THE SOURCE'}: {figures['last_error']}"
    if alarm := figures["warning"] if figures["connected"] else lost:
        for row, text in enumerate(textwrap.wrap(alarm, max(20, width // 7))):
            canvas.paste(_line(text, _ALARM, width), (0, ABOVE + row * LINE))
    return canvas
