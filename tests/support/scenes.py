"""Drawn clips, as frames x rows x columns x RGB, that hold what looks like damage and is not."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from tests.support.media import write_clip
from tests.support.pictures import smooth, textured

HEIGHT, WIDTH, FRAMES = 192, 256, 8


def stored(path, clip):
    """Losslessly."""
    return write_clip(path, clip, "rgb24", "libx264rgb", {"qp": "0", "preset": "ultrafast"})


def backdrop(speed=0.7, frames=FRAMES):
    def frame(shift):
        return np.dstack(
            [textured(HEIGHT, WIDTH, shift) // 2 + smooth(HEIGHT, WIDTH, shift + n) // 3 for n in (0, 9, 20)]
        )

    return np.stack([frame(speed * time) for time in range(frames)])


def painted(clip, draw, colour=255):
    """`draw(pen, time)` draws at four times the size."""
    frames = []
    for time, frame in enumerate(clip):
        cover = Image.new("L", (4 * WIDTH, 4 * HEIGHT))
        draw(ImageDraw.Draw(cover), time)
        frames.append(frame + np.asarray(cover.reduce(4))[..., None] / 255 * (np.float32(colour) - frame))
    return np.round(frames).astype(np.uint8)


def ball():
    return painted(
        backdrop(), lambda pen, t: pen.circle((60 + 110 * t, 600 - 120 * t + 9 * t * t), 13, 255), (250, 240, 90)
    )


def snow():
    random = np.random.default_rng(0)
    starts, radii = random.uniform(0, 4 * WIDTH, (120, 2)), random.uniform(4.5, 9, 120)
    velocities = random.normal((5, 26), (4, 6), (120, 2))

    def draw(pen, time):
        for place, radius in zip((starts + time * velocities) % (4 * WIDTH), radii, strict=True):
            pen.circle(tuple(place), radius, 255)

    return painted(backdrop(speed=0), draw, 245)


def dusty(clip, specks=12, seed=0):
    """Dark blobs, somewhere else in each frame."""
    random = np.random.default_rng(seed)

    def draw(pen, _):
        for x, y in random.uniform(40, (4 * WIDTH - 40, 4 * HEIGHT - 40), (specks, 2)):
            for dx, dy in random.normal(0, 4, (3, 2)):
                pen.circle((x + dx, y + dy), random.uniform(4, 9), 230)

    return painted(clip, draw, 15)


def page(font=None):
    image = Image.new("RGB", (WIDTH, HEIGHT), "white")
    pen = ImageDraw.Draw(image)
    pen.fontmode = "1"
    for y in range(2, HEIGHT - 24, 12):
        pen.text(
            (3, y),
            f"{y}. Minimi, i.e. lil' tittles: it is; 3.14159 ... fin.",
            "black",
            font or ImageFont.load_default(10),
        )
    return np.asarray(image)


def cursor():
    clip = np.stack([page()] * FRAMES)
    clip[1::2, -18:-5, 30] = 0
    return clip


def flash():
    clip = backdrop()
    clip[4] = np.minimum(clip[4] * 1.6 + 40, 255)
    return clip


def stars():
    random = np.random.default_rng(0)
    y, x = np.mgrid[:HEIGHT, :WIDTH]
    places, powers = random.uniform(0, (WIDTH, HEIGHT), (70, 2)), np.exp(random.normal(4.6, 0.7, 70))
    frames = [
        14
        + sum(
            p * np.exp(-((x - u - 0.2 * t) ** 2 + (y - v) ** 2) / (2 * 0.9**2))
            for (u, v), p in zip(places, powers, strict=True)
        )
        for t in range(FRAMES)
    ]
    return (
        (np.stack([frames] * 3, axis=3) + random.normal(0, 1.5, (FRAMES, HEIGHT, WIDTH, 1)))
        .clip(0, 255)
        .astype(np.uint8)
    )


def gravel():
    """Grain at the scale of a pixel, which moves with the scene."""
    stones = np.random.default_rng(0).normal(0, 1, (HEIGHT + 1, WIDTH + 20))
    stones = stones[1:, 1:] + 0.4 * (stones[:-1, 1:] + stones[1:, :-1])
    ground = (110 + 16 * stones * abs(stones) ** 0.5).clip(0, 255)[..., None] * (1, 0.95, 0.85)
    return np.stack([ground[:, 2 * time :][:, :WIDTH] for time in range(FRAMES)]).astype(np.uint8)


def timestamped(clip):
    """The clip with a clock on it, and where the clock's ink is."""
    inks = []
    for time in range(len(clip)):
        ink = Image.new("1", (WIDTH, HEIGHT))
        ImageDraw.Draw(ink).text((8, 8), f"20.12.2026 01:15:{43 + time // 3} Cam 1", 1, ImageFont.load_default(14))
        inks.append(np.asarray(ink))
    return np.where(np.array(inks)[..., None], np.uint8(250), clip), np.array(inks)
