"""A drawn harbour, with the fine lines and lettering that a median filter wipes out."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

WIDTH, HEIGHT, FRAMES = 480, 360, 50
_SCALE = 3  # drawn larger and reduced, for smooth edges
_SHORE = 250


def scene() -> Iterator[NDArray[np.uint8]]:
    """Yields the clip's RGB frames."""
    town = _town()
    for index in range(FRAMES):
        canvas = town.copy()
        _boat(ImageDraw.Draw(canvas), 90 + 2.3 * index, 305 + 1.5 * np.sin(index / 5))
        _gulls(ImageDraw.Draw(canvas), index)
        yield np.asarray(canvas.reduce(_SCALE))


def _at(*points: float) -> list[float]:
    return [value * _SCALE for value in points]


def _town() -> Image.Image:
    y, x = np.mgrid[: HEIGHT * _SCALE, : WIDTH * _SCALE][..., None] / _SCALE
    sky = np.array([60, 110, 190]) + y / _SHORE * np.array([175, 95, -20])
    ripples = np.sin(5200 / (np.abs(y - _SHORE) + 40) + 2 * np.sin(x / 17 + y / 3))
    sea = np.array([35, 80, 120]) + 16 * ripples
    canvas = Image.fromarray(np.where(y < _SHORE, sky, sea).astype(np.uint8))
    pen, random = ImageDraw.Draw(canvas), np.random.default_rng(7)
    pen.ellipse(_at(385, 40, 430, 85), (248, 230, 170))
    for left in range(0, WIDTH, 40):
        top = int(random.integers(135, 205))
        pen.rectangle(_at(left, top, left + 37, _SHORE), tuple(random.integers(70, 190, 3).tolist()))
        for row in range(top + 5, _SHORE - 5, 8):
            for column in range(left + 4, left + 33, 6):
                pen.rectangle(
                    _at(column, row, column + 3, row + 4), (240, 220, 150) if random.random() < 0.4 else (35, 40, 60)
                )
    for foot in range(20, 300, 14):
        pen.line(_at(160, 45, foot, 222), (238, 238, 232), _SCALE)
    pen.rectangle(_at(157, 38, 163, _SHORE), (180, 60, 45))
    pen.rectangle(_at(0, 220, WIDTH, 226), (180, 60, 45))
    pen.rectangle(_at(205, 92, 345, 130), (236, 232, 220))
    pen.text((211 * _SCALE, 95 * _SCALE), "HARBOUR FERRY", (30, 40, 70), ImageFont.load_default(15 * _SCALE))
    pen.text(
        (211 * _SCALE, 114 * _SCALE), "Every 20 minutes from pier 4", (30, 40, 70), ImageFont.load_default(10 * _SCALE)
    )
    return canvas


def _gulls(pen: ImageDraw.ImageDraw, time: int) -> None:
    """As small as the dust, and somewhere else in each frame."""
    for start, level in (352, 58), (385, 76), (420, 56), (452, 72):
        x, y = (start + 7 * time) % WIDTH, level + 5 * np.sin(time / 9 + start)
        pen.line(_at(x - 4, y - 2, x, y + 1, x + 4, y - 2), (25, 25, 35), 2 * _SCALE)


def _boat(pen: ImageDraw.ImageDraw, x: float, y: float) -> None:
    pen.polygon(_at(x - 45, y, x + 50, y, x + 34, y + 17, x - 36, y + 17), (150, 45, 40))
    pen.polygon(_at(x + 3, y - 66, x + 42, y - 5, x + 3, y - 5), (240, 236, 226))
    pen.polygon(_at(x - 3, y - 56, x - 32, y - 5, x - 3, y - 5), (226, 196, 110))
    pen.line(_at(x, y - 70, x, y), (40, 30, 25), 2 * _SCALE)
