"""The damage that the demo adds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFilter

# Events for each pixel.
_SPARKLES, _DUST, _HOT = 0.0005, 0.0002, 0.0004
_ELECTRONS, _READ_NOISE, _GAMMA = 150, 0.7, 2.2  # so many electrons make white: a street at night
_DEMOSAICED = np.outer([0.5, 1, 0.5], [0.5, 1, 0.5]), np.array([[0, 0.4, 0], [0.4, 1, 0.4], [0, 0.4, 0]])


def salt_and_pepper(image: NDArray[Any], density: float, random: np.random.Generator) -> NDArray[Any]:
    draw, noisy = random.random(image.shape), image.copy()
    noisy[draw < density] = np.iinfo(image.dtype).max
    noisy[draw < density / 2] = 0
    return noisy


def at_night(image: NDArray[Any]) -> NDArray[np.uint8]:
    """Takes 8-bit RGB. All but the brightest things get dark, and a little blue."""
    return np.asarray((18 + 237 * (image / 255) ** 2 * (0.9, 0.92, 1)).round(), np.uint8)


def camera_noise(image: NDArray[Any], random: np.random.Generator) -> NDArray[np.uint8]:
    """Takes 8-bit RGB. Adds shot noise and read noise in linear light, spread a little as demosaicing does."""
    electrons = _ELECTRONS * (image / 255) ** _GAMMA
    noise = random.poisson(electrons) - electrons + random.normal(0, _READ_NOISE, image.shape)
    for axis in -3, -2:
        noise = 0.9 * noise + 0.3 * (np.roll(noise, 1, axis) + np.roll(noise, -1, axis))
    return np.asarray((255 * ((electrons + noise) / _ELECTRONS).clip(0, 1) ** (1 / _GAMMA)).round(), np.uint8)


def wear_and_tear(image: NDArray[Any], random: np.random.Generator, sparkles: float = _SPARKLES) -> NDArray[np.uint8]:
    """Takes 8-bit RGB. Adds a camera's hot pixels, the same in every frame, then film's dust and tape's sparkles."""
    height, width = image.shape[:2]
    damaged = image.astype(np.float32)

    def places(rate: float, source: np.random.Generator) -> list[list[int]]:
        return list(source.integers((width, height), size=(round(rate * width * height), 2)).tolist())

    for x, y in places(_HOT, np.random.default_rng(0)):
        colour = x % 2 + y % 2
        spot = damaged[y : y + 3, x : x + 3, colour]
        spot += _DEMOSAICED[colour % 2][: spot.shape[0], : spot.shape[1]] * (255 - spot)
    for level in 15, 240:
        cover = Image.new("L", (width, height))
        for x, y in places(_DUST / 2, random):
            across, down = 2 + random.exponential(2.5, 2)
            ImageDraw.Draw(cover).ellipse((x, y, x + across, y + down), int(random.integers(160, 256)))
        damaged += np.asarray(cover.filter(ImageFilter.GaussianBlur(0.7)))[..., None] / 255 * (level - damaged)
    for x, y in places(sparkles, random):
        dash = damaged[y, x : x + int(4 + random.exponential(6))]
        dash += np.minimum(np.linspace(1.8, 0.2, len(dash)), 1)[:, None] * (255 * (random.random() < 0.65) - dash)
    return damaged.round().astype(np.uint8)
