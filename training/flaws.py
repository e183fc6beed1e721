"""Damage larger than a speck, for fitting the decision. It is drawn apart from benchmarks/flaws.py, and ranges wider.

Each function takes a clean clip of square RGB frames, and returns a damaged copy.
"""

import cv2
import numpy as np

from training.chance import Array, Chance, blurred
from training.film import Dirt


def _ink(chance: Chance) -> float:
    return chance.uniform(0, 35) if chance.maybe(0.55) else chance.uniform(215, 255)


def _blotch_outline(chance: Chance, dirt: Dirt, size: float) -> Array:
    """A real piece of dirt, enlarged to that many pixels across."""
    outline = chance.one_of(dirt.outlines)
    return np.asarray(outline * size / max(np.ptp(outline, axis=0).max(), 1))


def _hair(chance: Chance, size: float) -> Array:
    bends = np.repeat(chance.normal(0, 0.09, 4), 12)
    headings = chance.uniform(0, 2 * np.pi) + np.cumsum(bends)
    return np.asarray(np.cumsum(np.c_[np.cos(headings), np.sin(headings)], axis=0) * size / len(bends))


def blotches(chance: Chance, clip: Array, dirt: Dirt) -> Array:
    damaged, side = clip.copy(), clip.shape[1]
    rate, largest, share_of_hairs = chance.spread(0.4, 4), chance.uniform(60, 170), chance.uniform(0, 0.5)
    for frame in damaged:
        for _ in range(chance.poisson(rate)):
            cover, size = np.zeros((side, side), np.uint8), chance.spread(20, largest)
            centre = chance.uniform(0, side, 2)
            if chance.maybe(share_of_hairs):
                points = (centre + _hair(chance, 1.5 * size)).astype(np.int32)
                cv2.polylines(cover, [points], False, 255, chance.between(1, 3), cv2.LINE_AA)
            else:
                cv2.fillPoly(cover, [(centre + _blotch_outline(chance, dirt, size)).astype(np.int32)], 255, cv2.LINE_AA)
            opacity = (chance.uniform(0.55, 1.1) + 0.05 * chance.clouds(side, 20)).clip(0, 1)
            frame += (
                blurred(cover[..., None] / np.float32(255), chance.uniform(0.4, 1.6)) * opacity * (_ink(chance) - frame)
            )
    return damaged


def scratches(chance: Chance, clip: Array) -> Array:
    """Each runs on from the foot of one frame to the head of the next, and drifts about its place."""
    damaged, frames, side = clip.copy(), len(clip), clip.shape[1]
    drift, film_length = chance.spread(1, 8), np.arange(frames * side) / side
    for _ in range(chance.between(1, 4)):
        periods, phases = np.exp(chance.uniform(np.log(6), np.log(60), 3)), chance.uniform(0, 2 * np.pi, 3)
        waves = np.sin(2 * np.pi * film_length[:, None] / periods + phases) @ (periods / periods.max())
        path = (chance.uniform(0.06, 0.94) * side + drift * waves).reshape(frames, side, 1)
        width, depth, ink = chance.uniform(0.4, 1.7), chance.uniform(0.2, 0.8), _ink(chance)
        for frame, columns in zip(damaged, path, strict=True):
            cover = depth * chance.uniform(0.85, 1.15) * np.exp(-(((np.arange(side) - columns) / width) ** 2) / 2)
            frame += (cover[..., None] * (ink - frame)).astype(np.float32)
    return damaged


def dropouts(chance: Chance, clip: Array) -> Array:
    damaged, side = clip.copy(), clip.shape[1]
    rate, row_step, share_of_noise = chance.spread(0.4, 6), chance.one_of([1, 2, 2]), chance.uniform(0, 0.4)
    for frame in damaged:
        for _ in range(chance.poisson(rate)):
            length = round(chance.spread(18, 1.3 * side))
            left, top = chance.between(0, max(side - length, 0)), chance.between(0, side - 1)
            lost = frame[top : top + row_step * chance.between(1, 3) : row_step, left : left + length]
            is_noise = chance.maybe(share_of_noise)
            lost[...] = 128 + 70 * chance.noise(*lost.shape[:2], 1) if is_noise else _ink(chance)
    return damaged


def columns(chance: Chance, clip: Array) -> Array:
    """A sensor's bad columns: dead, hot, or with another gain."""
    damaged = clip.copy()
    for _ in range(chance.between(1, 3)):
        gain, offset = chance.one_of([(0, 0), (0, 255), (1, chance.uniform(20, 70)), (chance.uniform(0.4, 0.8), 0)])
        column = chance.between(4, clip.shape[1] - 5)
        damaged[:, :, column] = gain * clip[:, :, column] + offset
    return damaged
