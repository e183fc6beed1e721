"""Drawn pictures with the kinds of detail that look like damage and are not. Each is square RGB, float32, 0 to 255."""

import functools
import string

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from training.chance import Array, Chance, blurred, resized

_LETTERS = list(3 * string.ascii_lowercase + string.ascii_uppercase + string.digits + 14 * " " + 3 * ".,:;il'!-_")
_BAYER = np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]]) / 16


@functools.cache
def font(size: int) -> ImageFont.ImageFont | ImageFont.FreeTypeFont:
    """Only the fonts that come with Pillow, so that every machine draws the same. Size 0 is its bitmap font."""
    return ImageFont.load_default(size) if size else ImageFont.load_default_imagefont()


def words(chance: Chance, length: int) -> str:
    return "".join(chance.choice(_LETTERS, length))


def _ink(chance: Chance) -> tuple[int, ...]:
    return tuple(chance.colour().astype(int).tolist())


def _floats(image: Image.Image) -> Array:
    return np.asarray(image.convert("RGB"), np.float32)


def _write_page(chance: Chance, pen: ImageDraw.ImageDraw, box: tuple[int, ...], paper: tuple[int, ...]) -> None:
    size, ink = chance.one_of([0, 0, 7, 8, 9, 10, 11, 12, 14, 18]), _ink(chance)
    if abs(sum(ink) - sum(paper)) < 200:
        ink = (0, 0, 0) if sum(paper) > 380 else (255, 255, 255)
    pen.fontmode = chance.one_of(["1", "L"])
    pitch = int((size or 10) * chance.uniform(1.1, 2.2))
    for y in range(box[1] + 2, box[3] - 8, pitch):
        line = words(chance, max(1, int((box[2] - box[0]) / (0.5 * size or 6) * chance.uniform(0.4, 1))))
        pen.text((box[0] + 3, y), line + " . . . . ." * chance.maybe(0.1), ink, font(size))


def desktop(chance: Chance, side: int) -> Array:
    """Windows with lettering, rules, dotted lines, patterns and icons."""
    paper = _ink(chance)
    image = Image.new("RGB", (side, side), paper)
    pen = ImageDraw.Draw(image)
    if chance.maybe(0.6):
        _write_page(chance, pen, (0, 0, side, side), paper)
    for _ in range(chance.between(0, 6)):
        x, y, paper = chance.between(-20, side), chance.between(-20, side), _ink(chance)
        box = x, y, x + chance.between(20, side), y + chance.between(12, side // 2)
        pen.rectangle(box, paper, _ink(chance))
        _write_page(chance, pen, box, paper)
    for _ in range(chance.between(0, 14)):
        x, y, ink, pitch = chance.between(0, side), chance.between(0, side), _ink(chance), chance.between(2, 9)
        across, down = chance.one_of([(90, 1), (1, 90), (chance.between(4, 60), chance.between(4, 40))])
        if chance.maybe(0.35):
            stagger = chance.between(0, 1) * pitch // 2
            rows = enumerate(range(y, y + down, chance.one_of([pitch, max(1, pitch // 2)])))
            pen.point([(u + n % 2 * stagger, v) for n, v in rows for u in range(x, x + across, pitch)], ink)
        elif chance.maybe(0.5):
            pen.line((x, y, x + across - 1, y + down - 1), ink)
        else:
            icon = np.array([_ink(chance) for _ in range(3)], np.uint8)[
                (chance.clouds(16, 2.5)[..., 0] + 1.5).clip(0, 2).astype(int)
            ]
            image.paste(Image.fromarray(icon), (x, y))
    picture = _floats(image)
    if chance.maybe(0.2):  # lettering smoothed by colour, as on a flat panel
        for channel, weights in (0, [0.35, 0.65, 0]), (2, [0, 0.65, 0.35]):
            picture[..., channel] = cv2.filter2D(picture[..., channel], -1, np.array([weights]))
    return picture


def points_of_light(chance: Chance, side: int, count: int, least_blur: float = 0.6, most_blur: float = 1.8) -> Array:
    """Linear light from points seen through one lens, on black."""
    fine = np.zeros((2 * side, 2 * side, 3), np.float32)
    sigma, tint = chance.spread(least_blur, most_blur), chance.one_of([0, 0.05, 0.15, 0.3])
    power = np.exp(chance.normal(0, chance.uniform(0.2, 1.2), (count, 1))) * chance.uniform(0.2, 1) * 25 * sigma**2
    warmth = chance.normal(0, tint, (count, 1)) * np.array([1, 0, -1.3])
    fine[tuple(chance.integers(0, 2 * side, (2, count)))] = power * np.exp(warmth)
    return resized(blurred(fine, 2 * (sigma**2 - 0.06) ** 0.5), side)


def night_sky(chance: Chance, side: int) -> Array:
    sky = chance.uniform(0, 45) * (chance.uniform(0.6, 1, 3) + chance.uniform(0, 0.2) * chance.clouds(side, 90))
    stars = points_of_light(chance, side, int(side * side * chance.spread(0.0002, 0.01)))
    gamma = chance.one_of([1, 1, 1.5, 2.2])
    return np.asarray(255 * ((sky.clip(0) / 255) ** gamma + stars).clip(0, 1) ** (1 / gamma), np.float32)


def gravel(chance: Chance, side: int) -> Array:
    """Overlapping things of every size: stones, leaves, foam, lit windows."""
    image = np.full((2 * side, 2 * side, 3), chance.uniform(0, 200), np.float32)
    base, tint, least = chance.uniform(0.5, 1, 3), chance.uniform(0, 0.25), chance.uniform(1, 3)
    count = int(side * side * chance.spread(0.01, 0.08))
    colours = (
        base * chance.uniform(0, 1, (count, 1)) ** chance.spread(0.7, 4) * chance.normal(255, 255 * tint, (count, 3))
    )
    radii, places = np.minimum(least / chance.random(count) ** 0.5, 30), chance.integers(0, 2 * side, (count, 2))
    for colour, radius, place in zip(colours.tolist(), radii.tolist(), places.tolist(), strict=True):
        cv2.circle(image, place, int(radius), colour, -1)
    cover = (chance.clouds(side, 100) * 6 + chance.uniform(0, 6)).clip(0, 1)
    return np.asarray(cover * resized(image, side).clip(0, 255) + (1 - cover) * chance.colour())


def fine_texture(chance: Chance, side: int) -> Array:
    """Asphalt, sand, carpet or a lawn. In any one picture it looks like noise, but it moves with the scene."""
    specks = chance.noise(side, side, 1) + chance.one_of([0, 0.2, 0.6]) * chance.noise(side, side, 3)
    specks = blurred(specks, chance.one_of([0, chance.uniform(0.4, 1.3)]))
    specks *= abs(specks) ** chance.one_of([0, 0, 0.5])
    contrast = chance.spread(3, 30) * np.exp(chance.one_of([0, 0.3]) * chance.clouds(side, 60))
    ground = chance.uniform(50, 190) * chance.uniform(0.7, 1, 3) + chance.uniform(0, 25) * chance.clouds(side, 80)
    return np.asarray((ground + contrast * specks / specks.std()).clip(0, 255), np.float32)


def colour_patches(chance: Chance, side: int) -> Array:
    """Large flat things in strong colours, such as signs, toys or a test chart."""
    image = np.full((side, side, 3), chance.uniform(0, 60), np.float32)
    for _ in range(chance.between(6, 40)):
        (x, y), (width, height) = chance.integers(-20, side, 2).tolist(), chance.integers(15, 80, 2).tolist()
        colour = 255 * chance.random(3) ** chance.one_of([1, 2])
        cv2.rectangle(image, (x, y), (x + width, y + height), colour.tolist(), -1)
    return blurred(image, chance.uniform(0.5, 1.5))


def skyline(chance: Chance, side: int) -> Array:
    """Wires, masts, twigs and leaves against the sky, or marks on a road."""
    ground, ink = (chance.uniform(*ends) * chance.uniform(0.85, 1, 3) for ends in ((110, 255), (0, 70)))
    if chance.maybe(0.2):
        ground, ink = ink, ground
    cover = np.zeros((2 * side, 2 * side), np.uint8)
    for _ in range(chance.between(1, 9)):
        heading = chance.uniform(0, 6.28) + np.cumsum(chance.normal(0, chance.one_of([0, 0.05, 0.3]), 12))
        path = chance.uniform(0, 2 * side, 2) + np.cumsum(
            chance.spread(6, 50) * np.c_[np.cos(heading), np.sin(heading)], axis=0
        )
        cv2.polylines(cover, [path.astype(np.int32)], False, 255, round(chance.spread(1, 10)), cv2.LINE_AA)
    leaves = chance.clouds(side, chance.spread(2.5, 8)) + 2 * chance.clouds(side, 70) + chance.uniform(-5, 3)
    shade = np.maximum(resized(cover, side)[..., None] / 255, (2 * leaves).clip(0, 1))
    return blurred(
        (ground + (ink - ground) * shade + 3 * chance.clouds(side, 40)).astype(np.float32), chance.uniform(0, 1)
    )


def waves(chance: Chance, side: int) -> Array:
    """Test patterns: flat ground, ramps, stripes and rings."""
    y, x = np.mgrid[:side, :side].astype(np.float32)
    image = np.zeros((side, side, 3), np.float32) + chance.uniform(20, 230, chance.one_of([1, 3])).astype(np.float32)
    for _ in range(chance.between(0, 4)):
        a, b = chance.normal(0, 1, 2)
        along = np.hypot(x - side * a, y - side * b) if chance.maybe(0.3) else a * x + b * y
        wave = np.tanh(chance.spread(0.5, 20) * np.sin(along / chance.spread(1.5, 50)))
        image += wave[..., None] * chance.normal(0, 28, chance.one_of([1, 3]))
    return image.clip(0, 255)


def fractal(chance: Chance, side: int) -> Array:
    """A rendering with no smoothing, whose detail is finer than its pixels."""
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j] * chance.spread(0.3, 1.6)
    turn = np.exp(1j * chance.uniform(0, 6.28))
    z, c = (x + 1j * y).astype(np.complex64), np.complex64((turn / 2 - turn * turn / 4) * chance.uniform(1, 1.05))
    steps = np.zeros((side, side), np.float32)
    for _ in range(50):
        steps += (inside := abs(z) < 4)
        z = np.where(inside, z * z + c, z)
    return np.asarray(127 + 127 * np.sin(steps[..., None] * chance.uniform(0.03, 0.5, 3)), np.float32)


def pebbled(chance: Chance, picture: Array) -> Array:
    """With small things that lie still: pebbles, seeds, rivets, far lamps, drops."""
    side = len(picture)
    count, colour = 1 + int(side * side * chance.spread(0.00005, 0.003)), chance.one_of([255, 255, 0, 0, None])
    cover = points_of_light(chance, side, count, 0.55, 1.3).mean(axis=2, keepdims=True) * chance.spread(0.2, 1)
    ink = chance.uniform(0.55, 1, 3).astype(np.float32) * 255 if colour is None else colour
    return np.asarray(picture + cover.clip(0, 1) * (ink - picture))


def halftone(chance: Chance, picture: Array) -> Array:
    """A printer's screen of dots, in one ink or three, as a file holds it or as a scanner saw it."""
    side, pitch, angle = len(picture), chance.spread(2.5, 10), chance.one_of([0, 0.785, 0.785, chance.random()])
    y, x = np.mgrid[:side, :side] * 6.28 / pitch
    tones = picture if chance.maybe(0.25) else picture.mean(axis=2, keepdims=True)
    turns = angle + 0.52 * np.arange(tones.shape[2])
    screen = np.dstack([np.cos(x * np.cos(a) + y * np.sin(a)) + np.cos(y * np.cos(a) - x * np.sin(a)) for a in turns])
    tones = blurred(tones, 1) / 255 + chance.one_of([0, 0.03, 0.08]) * chance.noise(side, side, 1)
    printed = (tones > 0.5 + screen / 4) * np.full(3, 255, np.float32)
    if chance.maybe(0.5):
        return np.asarray(printed)
    ink, paper = chance.uniform(0, 60), chance.uniform(190, 255)
    return np.asarray(ink + blurred(printed, chance.uniform(0, 0.9)) * (paper - ink) / 255, np.float32)


def dithered(chance: Chance, picture: Array) -> Array:
    """As a palette or a printer leaves it."""
    image, side = Image.fromarray(picture.clip(0, 255).astype(np.uint8)), len(picture)
    if chance.maybe(0.3):
        step = 255 / chance.between(1, 5)
        threshold = np.tile(_BAYER, (side // 4 + 1, side // 4 + 1))[:side, :side, None]
        return np.asarray(np.floor(picture / step + threshold) * step, np.float32).clip(0, 255)
    if chance.maybe(0.3):
        return _floats(image.convert("1"))
    return _floats(
        image.convert("P") if chance.maybe(0.4) else image.quantize(palette=image.quantize(chance.between(4, 48)))
    )
