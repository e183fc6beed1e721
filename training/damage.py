"""Damage to learn from. It ranges far wider than benchmarks/damage.py, in size, strength, colour and rate.

Each kind takes a clean clip and returns a damaged copy. `rate`, the marks for each pixel, is drawn if not given.
"""

import functools
from collections.abc import Callable

import cv2
import numpy as np

from training.cameras import any_camera, convolved
from training.chance import Array, Chance, blurred, resized
from training.film import Dirt, outlined, soiled


def _defects(chance: Chance, side: int, rate: float) -> Array:
    """Mostly hot, some dead."""
    charge, count = np.zeros((side, side), np.float32), 1 + chance.poisson(rate * side * side)
    least = chance.spread(0.02, 0.5)
    strength = np.exp(chance.uniform(np.log(least), np.log(1.5), count))
    dead = chance.random(count) < chance.one_of([0, 0, 0.15, 0.5])
    charge[tuple(chance.integers(0, side, (2, count)))] = np.where(dead, -strength, strength)
    return charge


def hot(chance: Chance, clip: Array, rate: float | None = None) -> Array:
    camera, flicker = any_camera(chance, clip.shape[1]), chance.one_of([0, 0.08, 0.2])
    charge = _defects(chance, clip.shape[1], rate or chance.spread(0.00003, 0.007))
    if rate is None and chance.maybe(0.15):  # a warm sensor at high gain: a crowd of weak ones under the strong
        charge += chance.spread(0.004, 0.04) * _defects(chance, clip.shape[1], chance.spread(0.02, 0.15)).clip(0)
    return np.stack([camera(frame, charge * (1 + flicker * chance.noise(*charge.shape))) for frame in clip])


def stuck(chance: Chance, clip: Array, rate: float | None = None) -> Array:
    """A sensor with no mosaic: single samples, and a few small clusters."""
    charge = _defects(chance, clip.shape[1], rate or chance.spread(0.00003, 0.006)) * chance.uniform(100, 255)
    if chance.maybe(0.3):
        charge += np.roll(charge * (chance.random(charge.shape) < 0.3), 1, chance.between(0, 1))
    if chance.maybe(0.3):
        values = np.where(chance.maybe(0.5), 255 * (charge > 0), chance.uniform(0, 255, charge.shape))
        return np.where(charge[..., None] != 0, values[..., None].astype(np.float32), clip)
    return np.asarray(clip + charge[..., None])


def radiation(chance: Chance, clip: Array, rate: float | None = None) -> Array:
    side, rate = clip.shape[1], rate or chance.spread(0.00015, 0.009)
    camera, has_mosaic = any_camera(chance, side), chance.maybe(0.75)
    strength, softness, tracks = chance.spread(0.3, 1.5), chance.uniform(0.2, 0.65), chance.uniform(0.03, 0.25)
    damaged = []
    for frame in clip:
        charge, count = np.zeros((side, side), np.float32), chance.poisson(rate * side * side)
        starts = chance.integers(0, side, (count, 2))
        ends = starts + (chance.normal(0, 1, (count, 2)) * np.where(chance.random((count, 1)) < tracks, 5, 0.7)).astype(
            int
        )
        for start, end, power in zip(starts.tolist(), ends.tolist(), np.exp(chance.normal(0, 0.8, count)), strict=True):
            cv2.line(charge, start, end, strength * power)
        charge = blurred(charge, softness)
        damaged.append(camera(frame, charge) if has_mosaic else frame + 200 * charge[..., None])
    return np.stack(damaged)


def sparkles(chance: Chance, clip: Array, rate: float | None = None) -> Array:
    damaged, side = clip.copy(), clip.shape[1]
    rate, length = rate or chance.spread(0.0001, 0.005), chance.one_of([5, 5, chance.spread(0.5, 12)])
    shortest, whites = chance.one_of([2, 3, 3]), chance.one_of([0.65, 0.5, 1, chance.random()])
    hold, tint = chance.one_of([1.8, 1.8, 1, 30]), chance.one_of([0, 0, 0, 70])
    thickness, opacity = chance.one_of([1, 1, 1, 1, 2]), chance.one_of([1, 1, chance.uniform(0.3, 1)])
    for frame in damaged[:, :, :: chance.one_of([1, 1, 1, 1, -1])]:
        for x, y in chance.integers(0, side, (chance.poisson(rate * side * side), 2)).tolist():
            dash = frame[
                y : y + thickness, x : x + int(shortest + chance.exponential(length * (6 if chance.maybe(0.05) else 1)))
            ]
            cover = opacity * np.minimum(1, hold * (1 - np.arange(dash.shape[1]) / dash.shape[1]))[:, None]
            dash += cover * ((255 * chance.maybe(whites) + chance.normal(0, tint, 3)).clip(0, 255) - dash)
    if chance.maybe(0.25):  # the link's limited bandwidth
        return np.asarray(
            clip + np.stack([convolved(change, np.array([[0.2, 0.6, 0.2]])) for change in damaged - clip])
        )
    return damaged


def _draw_dirt(chance: Chance, cover: Array, size: float, ink: int) -> None:
    centre, shape = chance.integers(0, len(cover), 2), chance.weighted({"hair": 1.3, "blotch": 2, "speck": 7})
    axes = np.minimum(0.6 + 0.4 * size / 1.3 + chance.exponential(size, 2), 15)
    if shape == "hair":
        path = centre + np.cumsum(chance.normal(0, 1.5, 2) + chance.normal(0, 1.5, (chance.between(3, 10), 2)), axis=0)
        cv2.polylines(cover, [path.astype(np.int32)], False, ink, 1, cv2.LINE_AA)
    elif shape == "blotch":
        angles = np.linspace(0, 6.28, 8, endpoint=False)
        outline = centre + np.c_[np.cos(angles), np.sin(angles)] * axes * chance.uniform(0.4, 1.4, (8, 1))
        cv2.fillPoly(cover, [outline.round().astype(np.int32)], ink, cv2.LINE_AA)
    else:
        cv2.ellipse(
            cover, centre.tolist(), axes.astype(int).tolist(), chance.uniform(0, 180), 0, 360, ink, -1, cv2.LINE_AA
        )


def dust(chance: Chance, clip: Array, rate: float | None = None, *, dirt: Dirt) -> Array:
    damaged, side = clip.copy(), clip.shape[1]
    size, softness = chance.one_of([1.3, 1.3, chance.spread(0.3, 3.5)]), chance.uniform(0.4, 1.1)
    rate = rate or chance.spread(0.00004, 0.001) * min(1.3 / size, 3)
    dark, faintest = chance.one_of([0.6, 0.6, 0.9, 0.15, chance.random()]), chance.one_of([140, 140, 140, 70])
    inks = [chance.uniform(*ends) + chance.normal(0, chance.one_of([0, 0, 15]), 3) for ends in ((0, 30), (215, 255))]
    has_real_shapes = chance.maybe(0.35)
    for frame in damaged:
        for ink, share in zip(inks, (dark, 1 - dark), strict=True):
            opacities = np.array([chance.spread(faintest, 255) for _ in range(chance.poisson(share * rate * side**2))])
            cover = np.zeros((side, side), np.uint8)
            for opacity in () if has_real_shapes else opacities:
                _draw_dirt(chance, cover, size, int(opacity))
            real = outlined(chance, dirt.outlines, side, opacities / 255, 0.3 * size) if has_real_shapes else 0
            frame += blurred(cover / np.float32(255) + real, softness)[..., None] * (ink.astype(np.float32) - frame)
    return damaged


def impulses(chance: Chance, clip: Array, rate: float, levels: tuple[float, float] = (0, 255)) -> Array:
    """Single samples: the same in every channel or in each apart; at two levels, at one, or at any."""
    shape = *clip.shape[:3], chance.one_of([1, 1, clip.shape[3]])
    draw = chance.random(shape, np.float32)
    whites = chance.one_of([0.5, 0.5, 0.5, 0.5, 0, 1, chance.random()])
    values = np.where(draw < whites * rate, np.float32(levels[1]), np.float32(levels[0]))
    if chance.maybe(0.25):
        values = 255 * draw / np.float32(rate)
    elif chance.maybe(0.15):  # some way off the picture, rather than at a level
        values = clip + (values - 128) * chance.uniform(0.2, 0.8) * chance.random(shape, np.float32)
    if chance.maybe(0.15):  # in bursts
        draw = draw + (chance.clouds(shape[1], 60) < 0)
    return np.where(draw < rate, values, clip)


def salt(chance: Chance, clip: Array, rate: float | None = None) -> Array:
    return impulses(chance, clip, rate or chance.spread(0.0002, 0.06))


def rescaled(chance: Chance, clip: Array, rate: float | None = None) -> Array:
    side, factor = clip.shape[1], chance.one_of([1.5, chance.spread(1.1, 2.3), chance.spread(0.65, 3)])
    method = chance.weighted({cv2.INTER_CUBIC: 4, cv2.INTER_LANCZOS4: 2, cv2.INTER_LINEAR: 2, cv2.INTER_NEAREST: 0.5})
    small = np.stack([resized(frame, round(side / factor)) for frame in clip])
    change = impulses(chance, small, rate or chance.spread(0.0008, 0.06)) - small
    return np.asarray(clip + np.stack([resized(frame, side, method) for frame in change]))


def kinds(dirt: Dirt) -> dict[str, Callable[..., Array]]:
    made_up = {kind.__name__: kind for kind in (hot, stuck, radiation, sparkles, rescaled, salt)}
    return {**made_up, "dust": functools.partial(dust, dirt=dirt), "film": functools.partial(soiled, dirt=dirt)}
