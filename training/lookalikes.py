"""Subjects that pass for damage larger than a speck. Each paints on frames x rows x columns x RGB."""

import cv2
import numpy as np

from training.chance import Array, Chance, blurred
from training.passers import paint


def _paint_drawing(frame: Array, drawing: Array, colour: Array | float, softness: float = 0) -> None:
    """`drawing` is what OpenCV has drawn in white, on a black plane of bytes."""
    paint(frame, blurred(drawing / np.float32(255), softness), colour)


def markers(chance: Chance, clip: Array) -> None:
    """Crosshairs, rings and letters that keep their shape and jump about, as a thermal camera's do."""
    side = clip.shape[1]
    for _ in range(chance.between(1, 3)):
        size, thickness, colour = chance.between(5, 36), chance.between(1, 3), chance.colour()
        shape, jumpiness = chance.between(0, 8), chance.uniform(0.5, 1.2)
        place = chance.integers(0, side, 2).tolist()
        for frame in clip:
            place = chance.integers(0, side, 2).tolist() if chance.maybe(jumpiness) else place
            cover = np.zeros((side, side), np.uint8)
            if shape == 7:
                cv2.circle(cover, place, size // 2, 255, thickness, cv2.LINE_AA)
            elif shape == 8:
                cv2.putText(cover, "R", place, cv2.FONT_HERSHEY_SIMPLEX, size / 24, 255, thickness, cv2.LINE_AA)
            else:
                cv2.drawMarker(cover, place, 255, shape, size, thickness)
            _paint_drawing(frame, cover, colour)


def lightning(chance: Chance, clip: Array) -> None:
    """Forked bolts that last for a frame or two, and light the scene."""
    side, share_of_frames = clip.shape[1], chance.uniform(0.1, 0.6)
    for frame in clip:
        if chance.maybe(share_of_frames):
            cover = np.zeros((side, side), np.uint8)
            start = chance.uniform(0, (side, side / 3))
            for fork in range(chance.between(1, 5)):
                steps = chance.normal((chance.normal(0, 3), 4), 4, (chance.between(6, 40), 2))
                path = start + np.cumsum(steps, axis=0)
                cv2.polylines(cover, [path.astype(np.int32)], False, 255, 1 + (fork == 0), cv2.LINE_AA)
                start = chance.one_of(list(path))
            frame *= chance.uniform(1, 1.4)
            _paint_drawing(frame, cover, 255, chance.uniform(0.3, 1.2))


def masts(chance: Chance, clip: Array, may_pass_by: bool = True) -> None:
    """Thin upright things in front of the scene, which pass by or sway."""
    side = clip.shape[1]
    travel = chance.one_of([0, chance.spread(1, 8)]) * chance.one_of([1, -1]) * np.arange(len(clip)) * may_pass_by
    for _ in range(chance.between(1, 4)):
        start, lean, colour = chance.uniform(0, side), chance.normal(0, 2), chance.colour()
        thickness, sway, phase = chance.between(1, 4), chance.one_of([0, 0, 4]), chance.uniform(0, 6)
        for time, frame in enumerate(clip):
            foot = start + travel[time]
            ends = np.array([(foot + lean + sway * np.sin(phase + time / 3), -9), (foot, side + 9)])
            cover = np.zeros((side, side), np.uint8)
            cv2.polylines(cover, [(16 * ends).astype(np.int32)], False, 255, thickness, cv2.LINE_AA, shift=4)
            _paint_drawing(frame, cover, colour, 0.5)


def stripes(chance: Chance, clip: Array) -> None:
    """A sensor's offsets of columns and rows, partly fixed and partly new in each frame. They are noise, not damage."""
    frames, side = clip.shape[:2]
    for shape, share in ((1, side, 1), 1), ((side, 1, 1), chance.one_of([0, 1])):
        offsets = chance.normal(0, 1, shape) + chance.uniform(0, 0.8) * chance.normal(0, 1, (frames, *shape))
        clip += share * chance.spread(1.5, 8) * offsets


def ticks(chance: Chance, clip: Array) -> None:
    """A scale of evenly spaced dots or dashes that stays in place, as beside an ultrasound picture."""
    side = clip.shape[1]
    upright = clip if chance.maybe(0.6) else clip.swapaxes(1, 2)
    column, spacing = chance.between(4, side - 8), chance.between(6, 40)
    if chance.maybe(0.6):
        upright[:, :, max(column - 20, 0) : column + 20] = 0
    height, length, colour = chance.between(1, 2), chance.between(1, 5), chance.one_of([255, chance.colour()])
    for row in range(chance.between(2, spacing), side, spacing):
        upright[:, row : row + height, column : column + length] = colour
