"""Crowds of very small things on paths, which must survive. Each paints on frames x rows x columns x RGB.

They are drawn at twice the size and then reduced, so that they are as sharp as in a video that was made smaller.
"""

import cv2
import numpy as np

from training.chance import Array, Chance, blurred, resized

_SUBPIXEL = 4  # bits of fraction in OpenCV's drawing
_OUTSIDE = 20  # pixels around the picture, through which things come in and leave


def _any_reduction(chance: Chance) -> int:
    """The second and the third draw a halo around a speck."""
    return chance.one_of([cv2.INTER_AREA, cv2.INTER_CUBIC, cv2.INTER_LANCZOS4])


def _drifting(chance: Chance, clip: Array, count: int, speed: float) -> Array:
    """Frames x things x (x, y), for things that one wind carries and stirs."""
    span, angle = clip.shape[1] + 2 * _OUTSIDE, chance.normal(0, 0.4) if chance.maybe(0.6) else chance.uniform(0, 6.3)
    velocities = np.array([np.sin(angle), np.cos(angle)]) + chance.normal(0, chance.uniform(0.05, 0.7), (count, 2))
    gusts = np.cumsum(chance.normal(0, chance.one_of([0, 0.05, 0.15]), (len(clip), count, 2)), axis=0)
    travelled = np.cumsum(speed * (velocities + gusts), axis=0)
    return np.asarray((chance.uniform(0, span, (count, 2)) + travelled) % span - _OUTSIDE)


def _points(side: int, places: Array, powers: Array, blur: float, reduction: int) -> Array:
    """Rows x columns x channels. `powers` has a row for each point, with about its peak in each channel."""
    fine = np.zeros((2 * side, 2 * side, powers.shape[1]), np.float32)
    x, y = (2 * places).round().astype(int).T
    is_inside = (np.minimum(x, y) >= 0) & (np.maximum(x, y) < 2 * side)
    fine[y[is_inside], x[is_inside]] = 25 * blur**2 * powers[is_inside]
    return resized(blurred(fine, 2 * blur), side, reduction).reshape(side, side, -1)


def flurries(chance: Chance, clip: Array) -> None:
    """Fine snow, motes or gnats, of which there may be only a few."""
    side, blur, reduction = clip.shape[1], chance.spread(0.45, 1.3), _any_reduction(chance)
    count = 2 + int(side * side * chance.spread(0.00005, 0.003))
    opacities = chance.spread(0.3, 1.6) * chance.uniform(0.4, 1, (count, 1))
    colour = chance.uniform(200, 255) if chance.maybe(0.75) else chance.uniform(0, 60)
    for frame, places in zip(clip, _drifting(chance, clip, count, chance.spread(1.5, 16)), strict=True):
        cover = _points(side, places, opacities * chance.normal(1, 0.1, (count, 1)), blur, reduction)
        frame += cover.clip(-0.2, 1) * (colour - frame)


def confetti(chance: Chance, clip: Array) -> None:
    """Scraps of many colours that tumble, so that each shows its edge now and then."""
    side, reduction = clip.shape[1], _any_reduction(chance)
    count = int(side * side * chance.spread(0.0005, 0.008))
    colours = (255 * chance.random((count, 3)) ** chance.one_of([0.5, 1, 2])).tolist()
    radii = chance.spread(1, 4) * chance.uniform(0.4, 1.2, count)
    phases, rates = chance.uniform(0, 6.28, (2, count)), chance.normal(0, chance.spread(0.2, 1.5), (2, count))
    if chance.maybe(0.3):  # rendered for keying
        clip[...] = 255 * (chance.random(3) < 0.4)
    paths = _drifting(chance, clip, count, chance.spread(1, 14))
    for time, (frame, places) in enumerate(zip(clip, paths, strict=True)):
        tilts, headings = phases + time * rates
        axes = np.c_[radii, radii * abs(np.cos(tilts))]
        outlines = (2 * 2**_SUBPIXEL * np.stack([places, axes], axis=1)).astype(int).tolist()
        fine = resized(frame, 2 * side, cv2.INTER_LINEAR).clip(0, 255).astype(np.uint8)
        bare = fine.astype(np.float32)
        for (middle, half_axes), heading, colour in zip(outlines, np.degrees(headings).tolist(), colours, strict=True):
            cv2.ellipse(fine, middle, half_axes, heading, 0, 360, colour, -1, cv2.LINE_AA, _SUBPIXEL)
        frame += resized(fine - bare, side, reduction)


def fireworks(chance: Chance, clip: Array) -> None:
    """Bursts of coloured stars that fly apart and twinkle, mostly at night."""
    side, blur, reduction = clip.shape[1], chance.spread(0.45, 1.1), _any_reduction(chance)
    if chance.maybe(0.75):
        clip *= chance.uniform(0, 0.3)
    for _ in range(chance.between(1, 3)):
        count, centre, radius = chance.between(40, 500), chance.uniform(0, side, 2), chance.spread(0.15, 0.9) * side
        directions = chance.normal(0, 1, (count, 3))
        directions = (directions / np.linalg.norm(directions, axis=1, keepdims=True))[:, :2]
        speed, sinking, twinkle = chance.spread(0.7, 9), chance.uniform(0, 2), chance.one_of([0.1, 0.4, 0.9])
        colour = chance.spread(60, 400) * chance.uniform(chance.one_of([0.15, 0.7]), 1, 3)
        brightness = np.exp(chance.normal(0, 0.4, (count, 1)))
        for time, frame in enumerate(clip):
            places = centre + (radius + speed * time) * directions + (0, sinking * time)
            powers = colour * brightness * np.exp(chance.normal(0, twinkle, (count, 1)))
            frame += _points(side, places, powers, blur, reduction)
