"""Damage larger than a speck, for measurement. The networks never learn from this file.

Each kind takes RGB frames (N, H, W, 3; float32, 0 to 255) and a generator. It returns the damaged frames, and a label
for each pixel: 0, or the number of the flaw that covers it in that frame.
"""

import functools
from collections.abc import Callable, Iterator

import cv2
import numpy as np

from benchmarks.common import Array

Flaw = Callable[[Array, np.random.Generator], tuple[Array, Array]]
Layer = tuple[Array, Array | float]  # how much of each pixel it covers, and its level
_SPARE, _STEPS, _TINT = 200, 60000, (0.9, 0.85, 0.75)  # grain beyond a scan's size; its steps up to a print's white
_PRINTED = np.arange(65536) / _STEPS


def _laid(frames: Array, layers: Callable[[int], Iterator[Layer]]) -> tuple[Array, Array]:
    damaged, labels = frames.astype(np.float32), np.zeros(frames.shape[:3], np.uint8)
    for time, frame in enumerate(damaged):
        for number, (cover, level) in enumerate(layers(time), 1):
            frame += cover[..., None] * (np.asarray(level, np.float32)[..., None] - frame)
            labels[time][cover > cover.max() / 2] = number
    return damaged, labels


def _level(rng: np.random.Generator) -> float:
    return rng.uniform(0, 30) if rng.random() < 0.6 else rng.uniform(225, 255)


def blotches(frames: Array, rng: np.random.Generator, count: float = 1.5) -> tuple[Array, Array]:
    """Ragged blobs and curled hairs, 20 to 150 pixels long. A blob lets some of the picture through, unevenly."""
    height, width = frames.shape[1:3]

    def layers(_: int) -> Iterator[Layer]:
        for _ in range(rng.poisson(count)):
            cover, size = np.zeros((height, width), np.uint8), np.exp(rng.uniform(np.log(20), np.log(150)))
            centre, turns = rng.uniform(0, (width, height)), np.linspace(0, 2 * np.pi, 90)
            if rng.random() < 0.35:
                angles = rng.uniform(0, 7) + np.cumsum(rng.normal(rng.normal(0, 0.03), 0.06, 90))
                hair = centre + np.cumsum(np.c_[np.cos(angles), np.sin(angles)], axis=0) * size / 90
                cv2.polylines(cover, [hair.astype(np.int32)], False, 255, int(rng.integers(1, 3)), cv2.LINE_AA)
            else:
                radii = 1 + sum(rng.normal(0, 0.3 / n) * np.cos(n * turns + rng.uniform(0, 7)) for n in range(2, 12))
                blob = np.c_[np.cos(turns), np.sin(turns)] * (radii * size / 2.6)[:, None] * (1, rng.uniform(0.5, 1))
                cv2.fillPoly(cover, [(centre + blob).astype(np.int32)], 255, cv2.LINE_AA)
            clouds = cv2.resize(rng.random((height // 24, width // 24), np.float32), (width, height))
            opacity = 1 - rng.uniform(0, 0.5) * (0.6 + 0.4 * clouds)
            yield cv2.GaussianBlur(cover / np.float32(255), (0, 0), rng.uniform(0.5, 1.5)) * opacity, _level(rng)

    return _laid(frames, layers)


def scratches(frames: Array, rng: np.random.Generator, count: int = 3, wander: float = 1) -> tuple[Array, Array]:
    """Grooves of 1 to 4 pixels that run on from frame to frame, and wander as the film does in the gate."""
    length, height, width = frames.shape[:3]
    along, columns = np.arange(length * height).reshape(length, height) / height, np.arange(width)
    places = (np.arange(count) + rng.uniform(0.2, 0.8, count)) * width / count
    paths = [
        x
        + wander * sum(rng.uniform(0.3, 1) * p / 9 * np.sin(2 * np.pi * along / p + rng.uniform(0, 7)) for p in (9, 37))
        for x in places
    ]
    looks = [(rng.uniform(0.45, 1.5), rng.uniform(0.25, 0.7), _level(rng)) for _ in paths]

    def layers(time: int) -> Iterator[Layer]:
        for path, (sigma, depth, level) in zip(paths, looks, strict=True):
            depths = depth * (1 + 0.15 * np.sin(11 * along[time] + path[0, 0]))
            yield depths[:, None] * np.exp(-(((columns - path[time][:, None]) / sigma) ** 2) / 2), level

    return _laid(frames, layers)


def dropouts(frames: Array, rng: np.random.Generator, count: float = 2) -> tuple[Array, Array]:
    """One to three lines of one field, from 20 pixels to the whole width: white, black, or the tape's noise."""
    height, width = frames.shape[1:3]

    def layers(_: int) -> Iterator[Layer]:
        for _ in range(rng.poisson(count)):
            cover, length = (
                np.zeros((height, width), np.float32),
                int(np.exp(rng.uniform(np.log(20), np.log(1.5 * width)))),
            )
            x, y = rng.integers(0, max(width - length, 0) + 1), rng.integers(0, height)
            cover[y : y + 2 * rng.integers(1, 4) : 2, x : x + length] = 1
            noise = cv2.blur(rng.uniform(-60, 315, (height, width)), (3, 1)).clip(0, 255)
            yield cover, noise if rng.random() < 0.25 else _level(rng)

    return _laid(frames, layers)


def poles(frames: Array, rng: np.random.Generator) -> Array:
    """No damage: the first frame with thin poles and a door frame, from a hand-held camera, and a rope that swings."""
    height, width = frames.shape[1:3]
    scene, places = frames[0].astype(np.float32), (np.arange(5) + rng.uniform(0.2, 0.8, 5)) * width / 5
    for x, thickness in zip(places[:4], (1, 2, 3, 5), strict=True):
        cv2.line(scene, (int(x), 0), (int(x + rng.normal(0, 2)), height), [_level(rng)] * 3, thickness, cv2.LINE_AA)
    clip = []
    for time, (dx, dy) in enumerate(np.cumsum(rng.normal(0, 0.8, (len(frames), 2)), axis=0)):
        frame, ends = scene.copy(), 16 * np.array([(places[4], -20), (places[4] + 6 * np.sin(time / 3), height)])
        cv2.polylines(frame, [ends.astype(np.int32)], False, (30, 25, 20), 2, cv2.LINE_AA, shift=4)
        clip.append(
            cv2.warpAffine(frame, np.array([[1, 0, dx], [0, 1, dy]]), (width, height), borderMode=cv2.BORDER_REFLECT)
        )
    return np.stack(clip)


def captioned(frames: Array) -> Array:
    """No damage: rules that stay, come and go, grow, and roll up the picture, with lettering."""
    clip, (height, width) = frames.astype(np.uint8), frames.shape[1:3]
    for time, frame in enumerate(clip):
        frame[height - 30 : height - 28] = frame[20, 40 : 60 + 12 * time] = 240
        frame[height - 60, 30:-30] = frame[height - 62, 30:-30] = 20 if 5 <= time < 12 else frame[height - 60, 30:-30]
        frame[height - 80 - 5 * time, width // 3 : -width // 3] = 250
        cv2.putText(
            frame, "THE END - 1974", (width // 3, height - 88 - 5 * time), cv2.FONT_HERSHEY_SIMPLEX, 0.6, [250] * 3
        )
    return clip


def _coded(light: Array, coding: str) -> Array:
    """Linear, or as Cineon's printing density."""
    return np.asarray(
        light if coding == "linear" else (685 + 300 * np.log10(0.0108 + 0.9892 * light)) / 1023, np.float32
    )


@functools.lru_cache(1)
def _grain(height: int, width: int) -> Array:
    noise = np.random.default_rng(0).standard_normal((height + _SPARE, width + _SPARE, 3), np.float32)
    return np.asarray(0.03 * cv2.GaussianBlur(noise, (0, 0), 0.7))


def scanned(picture: Array, width: int, coding: str, rng: np.random.Generator) -> Array:
    """An 8-bit grey picture as a film scanner would write it: enlarged, tinted, with grain, and `log` or `linear`."""
    height, (y, x) = round(width * picture.shape[0] / picture.shape[1] / 2) * 2, rng.integers(0, _SPARE, 2)
    large = cv2.resize(picture.astype(np.float32) / 255, (width, height), interpolation=cv2.INTER_CUBIC)
    steps = ((cv2.merge([large] * 3) + _grain(height, width)[y : y + height, x : x + width]) * _STEPS).clip(0, 65535)
    curves = _coded(_PRINTED[:, None] ** 2.2 * _TINT, coding)
    return np.asarray(curves.take(np.add(steps.astype(np.int32) * np.int32(3), np.arange(3, dtype=np.int32))))


def as_printed(scan: Array, shape: tuple[int, ...], coding: str) -> Array:
    """The way back, from green."""
    back = np.interp(np.linspace(0, 1.25, 1 << 18), _coded(_PRINTED**2.2 * _TINT[1], coding), _PRINTED).astype(
        np.float32
    )
    large = back.take((scan[..., 1] * np.float32((1 << 18) / 1.25)).astype(np.int32), mode="clip")
    return np.asarray(
        (255 * cv2.resize(large, shape[::-1], interpolation=cv2.INTER_AREA)).round().clip(0, 255), np.uint8
    )
