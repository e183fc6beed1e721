"""Things that come and go over a scene, and that must survive. Each paints on frames x rows x columns x RGB."""

import cv2
import numpy as np
from PIL import Image, ImageDraw

from training.chance import Array, Chance, blurred
from training.drawings import font, points_of_light, words

_SUBPIXEL = 4  # bits of fraction in OpenCV's drawing


def paint(frame: Array, cover: Array, colour: Array | float) -> None:
    """`cover` is the share of each pixel that the colour covers."""
    frame += cover[..., None] * (colour - frame)


def _fly(chance: Chance, clip: Array, velocities: Array, radii: Array, colour: Array) -> None:
    side, count = clip.shape[1], len(radii)
    span = side + 40
    start, sway = chance.uniform(0, span, (count, 2)), chance.one_of([0, 0, 0.3, 1]) * chance.normal(0, 1, (count, 2))
    shutter, softness = chance.one_of([0, 0, 0.2, 0.5]), chance.one_of([0, 0, 0.5, 0.9])
    opacity = chance.uniform(chance.one_of([120, 255]), 255, count)
    edge = chance.one_of([cv2.LINE_AA, cv2.LINE_8])
    for time, frame in enumerate(clip):
        cover = np.zeros((side, side), np.uint8)
        heads = (start + time * velocities + sway * np.sin(time + start) * 2) % span - 20
        if edge == cv2.LINE_8:
            heads = heads.round()
        ends = (np.stack([heads, heads + shutter * velocities], axis=1) * 2**_SUBPIXEL).astype(int).tolist()
        for (head, tail), radius, ink in zip(ends, radii.tolist(), opacity.tolist(), strict=True):
            if shutter:
                cv2.line(cover, head, tail, ink, max(1, round(2 * radius)), edge, _SUBPIXEL)
            else:
                cv2.circle(
                    cover,
                    head,
                    int((round(radius) if edge == cv2.LINE_8 else radius) * 2**_SUBPIXEL),
                    ink,
                    -1,
                    edge,
                    _SUBPIXEL,
                )
        paint(frame, blurred(cover / np.float32(255), softness), colour)


def snow(chance: Chance, clip: Array) -> None:
    """Or rain, sparks, confetti, a flock."""
    count = int(clip.shape[1] ** 2 * chance.spread(0.0002, 0.004))
    speed, angle = chance.spread(1, 22), chance.normal(0, 0.3) if chance.maybe(0.8) else chance.uniform(0, 6.3)
    velocities = speed * (
        np.array([np.sin(angle), np.cos(angle)]) + chance.normal(0, chance.uniform(0, 0.3), (count, 2))
    )
    radii = chance.uniform(0.9, chance.uniform(1, 3.5), count)
    _fly(
        chance,
        clip,
        velocities,
        radii,
        np.full(3, chance.uniform(200, 255), np.float32) if chance.maybe(0.85) else chance.colour(),
    )


def balls(chance: Chance, clip: Array) -> None:
    for _ in range(chance.between(1, 3)):
        count = chance.between(1, 3)
        velocities = chance.normal(0, chance.spread(3, 20), (count, 2))
        _fly(chance, clip, velocities, chance.uniform(1.2, 7, count), chance.colour())


def _strokes(side: int, heads: Array, tails: Array, widths: Array, opacities: Array) -> Array:
    fine = np.zeros((2 * side, 2 * side), np.uint8)
    ends = (np.stack([heads, tails], axis=1) * 2 ** (_SUBPIXEL + 1)).astype(int).tolist()
    for (head, tail), width, opacity in zip(ends, widths.tolist(), opacities.clip(0, 1).tolist(), strict=True):
        cv2.line(fine, head, tail, int(255 * opacity), max(1, round(2 * width)), cv2.LINE_AA, _SUBPIXEL)
    return np.asarray(cv2.resize(fine, (side, side), interpolation=cv2.INTER_AREA)) / np.float32(255)


def rain(chance: Chance, clip: Array) -> None:
    """Streaks that fall too fast to follow."""
    side, angle = clip.shape[1], chance.normal(0, 0.25)
    rate, length, opacity = chance.spread(0.0001, 0.003), chance.spread(4, 45), chance.spread(0.08, 0.5)
    softness, colour = chance.uniform(0.3, 1), chance.uniform(170, 255)
    for frame in clip:
        count = chance.poisson(rate * side * side)
        heads, nearness = chance.uniform(-20, side, (count, 2)), np.exp(chance.normal(0, 0.4, count))
        angles = chance.normal(angle, 0.05, count)
        tails = heads + (length * nearness)[:, None] * np.c_[np.sin(angles), np.cos(angles)]
        cover = _strokes(side, heads, tails, nearness, opacity * chance.uniform(0.3, 1.5, count))
        paint(frame, blurred(cover, softness), colour)


def splashes(chance: Chance, clip: Array) -> None:
    """Or glints on water and leaves: short-lived, and in part of the picture."""
    side, life, stretch = clip.shape[1], chance.one_of([1, 2, 2, 3]), chance.one_of([0.5, 2, 5])
    count = int(chance.spread(0.0004, 0.008) * side * side * (len(clip) + life) / life)
    places, births = chance.uniform(0, side, (count, 2)), chance.uniform(-life, len(clip), count)
    region = (3 * chance.clouds(side, 120)[..., 0] + chance.uniform(-1, 2)).clip(0, 1)
    widths, opacities = chance.uniform(0.6, 2.2, count), chance.spread(0.12, 0.6) * chance.uniform(0.2, 1.3, count)
    spans = chance.normal(0, (stretch, chance.one_of([0.3, 0.3, 2])), (count, 2))
    softness, colour = chance.uniform(0.4, 1), chance.uniform(200, 255) if chance.maybe(0.85) else 30
    for time, frame in enumerate(clip):
        age = (time - births) / life
        seen = (age >= 0) & (age < 1)
        reach = spans[seen] * (0.5 + age[seen, None])
        cover = _strokes(side, places[seen] - reach, places[seen] + reach, widths[seen], opacities[seen])
        paint(frame, region * blurred(cover, softness), colour)


def sparks(chance: Chance, clip: Array, haste: float = 1) -> None:
    """They fly from a source whose glare flickers, as from a welder, a grinder or a firework.

    `haste` makes them so many times faster, and the exposure as much shorter.
    """
    side, source = clip.shape[1], chance.uniform(-0.4, 1.4, 2) * clip.shape[1]
    count, speed, shutter = chance.between(20, 400), chance.spread(6, 70), chance.one_of([0.1, 0.3, 0.5, 1])
    speed, shutter = speed * haste, shutter / haste
    angles, births = chance.uniform(0, 6.28, count), chance.uniform(-8, len(clip), count)
    velocities = (speed * np.exp(chance.normal(0, 0.5, count)))[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    widths, glows = chance.spread(0.8, 3) * chance.uniform(0.5, 1.5, count), chance.uniform(0.2, 1.3, count)
    colour = np.array(chance.one_of([(255, 255, 255), (255, 225, 150), (255, 170, 70), (230, 240, 255)]), np.float32)
    softness, flicker, fading = chance.spread(0.4, 2), chance.one_of([0, 0.2, 0.6]), chance.spread(2, 12)
    glare = np.exp(-np.hypot(*(np.indices((side, side))[::-1] - source[:, None, None])) / chance.spread(20, 150))
    for time, frame in enumerate(clip):
        age = (time - births)[seen := births < time, None]
        heads = source + age * velocities[seen] + age**2 * (0, 0.03 * speed)
        opacities = glows[seen] * np.exp(-age[:, 0] / fading)
        cover = _strokes(side, heads, heads + shutter * velocities[seen], widths[seen], opacities)
        paint(frame, (glare * np.exp(chance.normal(0, flicker))).clip(0, 1).astype(np.float32), colour)
        paint(frame, blurred(cover, softness), colour)


def creatures(chance: Chance, clip: Array) -> None:
    """Birds, fish and insects: limbs that beat about a body, which darts."""
    side, count, size = clip.shape[1], chance.between(1, 10), chance.spread(2, 28)
    places, velocities = chance.uniform(0, side, (count, 2)), chance.normal(0, chance.spread(1, 14), (count, 2))
    spreads = chance.one_of([(np.pi,), (np.pi,), (1.4, -1.4)])  # a tail, or wings
    phases, beat, stoutness = chance.uniform(0, 6.28, count), chance.uniform(0.5, 3), chance.uniform(0.1, 0.3)
    colour = chance.uniform(0, 70) if chance.maybe(0.8) else chance.colour()
    opacity, softness, darting = chance.uniform(0.6, 1), chance.uniform(0.3, 1.2), chance.one_of([0, 0.1, 0.4])
    for time, frame in enumerate(clip):
        velocities += darting * abs(velocities).mean() * chance.normal(0, 1, velocities.shape)
        places += velocities
        cover = np.zeros((side, side), np.float32)
        for spread in spreads:
            joints, headings = places, np.arctan2(velocities[:, 1], velocities[:, 0]) + spread
            for joint in range(4):
                angles = headings + np.sign(spread) * 0.25 * joint * np.sin(phases + beat * time - joint)
                starts, joints = joints, joints + size / 4 * np.c_[np.cos(angles), np.sin(angles)]
                widths = np.full(count, size * stoutness * (1 - joint / 4))
                opacities = np.full(count, opacity * (1 - 0.15 * joint))
                cover = np.maximum(cover, _strokes(side, starts, joints, widths, opacities))
        paint(frame, blurred(cover, softness), colour)


def drifting_stars(chance: Chance, clip: Array) -> None:
    """They pass behind a still foreground, and may be as sharp as a pixel."""
    side, angle = clip.shape[1], chance.uniform(0, 6.28)
    velocity = chance.uniform(0.7, 3.5) * np.array([np.cos(angle), np.sin(angle)])
    count, least_blur = int(side * side * chance.spread(0.0003, 0.004)), chance.one_of([0.26, 0.4, 0.6])
    stars = points_of_light(chance, side, count, least_blur, most_blur=least_blur + 0.4)
    twinkle = chance.one_of([0, 0.1, 0.25])
    for time, frame in enumerate(clip):
        shift = np.c_[np.eye(2), (time * velocity).round() if least_blur < 0.3 else time * velocity]
        moved = cv2.warpAffine(stars, shift, (side, side), borderMode=cv2.BORDER_WRAP)
        frame += 130 * moved * (1 + twinkle * chance.clouds(side, 4))


def timestamp(chance: Chance, clip: Array) -> None:
    """Lettering that stays put, with digits that change."""
    side = clip.shape[1]
    for _ in range(chance.between(1, 3)):
        place, typeface = (
            (chance.between(-10, side // 2), chance.between(0, side - 12)),
            font(chance.one_of([0, 0, 9, 11, 13, 16, 22])),
        )
        label, mode, ink = words(chance, chance.between(0, 8)), chance.one_of(["1", "L"]), chance.colour()
        start, pace, backing = chance.between(0, 999), chance.one_of([0, 0.3, 1, 40]), chance.between(0, 2)
        date = "{:02}{mark}{:02}{mark}{:02} ".format(*chance.integers(0, 60, 3), mark=chance.one_of(":.-/"))
        for time, frame in enumerate(clip):
            image = Image.new("L", (side, side))
            pen = ImageDraw.Draw(image)
            pen.fontmode = mode
            pen.text(place, f"{date}.{int(start + pace * time):03} {label}", 255, typeface)
            cover = np.asarray(image) / np.float32(255)
            if backing == 1:
                paint(frame, np.asarray(cv2.dilate(cover, np.ones((3, 3)))), 255 - ink)
            paint(frame, cover, ink)


def blinkers(chance: Chance, clip: Array) -> None:
    """A cursor, or an indicator lamp."""
    for _ in range(chance.between(1, 3)):
        x, y = chance.integers(0, clip.shape[1], 2)
        across, down = chance.one_of([(1, 12), (2, 16), (1, 18), (7, 13), (8, 2), (5, 5)])
        period, phase, ink = chance.one_of([1, 2, 3, 5, 9]), chance.between(0, 17), chance.colour()
        for time, frame in enumerate(clip):
            if (time + phase) // period % 2:
                frame[y : y + down, x : x + across] = ink


def flash(chance: Chance, clip: Array) -> None:
    frame = clip[chance.between(0, len(clip) - 1)]
    glow = 1 if chance.maybe(0.6) else chance.clouds(len(frame), 60).clip(0, 1)
    frame += glow * (frame * chance.uniform(0, 1.2) + chance.uniform(0, 80))


def glows(chance: Chance, clip: Array) -> None:
    """Soft light that flickers or sweeps by, as from a flame, a torch or headlamps."""
    places = np.indices(clip.shape[1:3], np.float32)
    for _ in range(chance.between(1, 5)):
        start, velocity = chance.uniform(0, clip.shape[1], 2), chance.normal(0, chance.one_of([0, 2, 8]), 2)
        radius, colour = chance.spread(6, 50), chance.spread(8, 120) * chance.uniform(0.7, 1, 3)
        for time, (frame, power) in enumerate(
            zip(clip, chance.random(len(clip)) ** chance.one_of([0.3, 1, 4]), strict=True)
        ):
            middle = start + (time - len(clip) / 2) * velocity
            distances = ((places - middle[:, None, None]) ** 2).sum(axis=0) / radius**2
            frame += (power / (1 + distances) ** 2)[..., None] * colour


def bars(chance: Chance, clip: Array) -> None:
    depth = chance.between(4, clip.shape[1] // 3)
    (clip if chance.maybe(0.6) else clip.swapaxes(1, 2))[:, :depth] = 0
