"""Colour sensors, and what their demosaicing and sharpening make of a stray charge.

OpenCV's demosaicers are left out, so that the benchmark can tell how the networks fare on ones they have not met.
"""

import cv2
import numpy as np

from training.chance import Array, Chance, blurred

_TENT, _CROSS = np.outer([0.5, 1, 0.5], [0.5, 1, 0.5]), np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
_LAPLACIAN = np.array([[0, 0, -1, 0, 0], [0] * 5, [-1, 0, 4, 0, -1], [0] * 5, [0, 0, -1, 0, 0]]) / 4
_AXES, _DIAGONALS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)]), np.array([(1, 1), (-1, -1), (1, -1), (-1, 1)])


def convolved(image: Array, kernel: Array) -> Array:
    return np.asarray(cv2.filter2D(image, -1, kernel))


def _neighbours(plane: Array, steps: Array) -> Array:
    padded, side = np.pad(plane, 2, "reflect"), len(plane)
    return np.stack([padded[2 + y :, 2 + x :][:side, :side] for y, x in steps])


class _Sensor:
    def __init__(self, chance: Chance, side: int) -> None:
        y, x = (np.indices((side, side)) + chance.integers(0, 2, (2, 1, 1))) % 2
        self.sites = np.dstack([y + x == colour for colour in range(3)]).astype(np.float32)
        self._gamma = chance.one_of([1, 1.8, 2.2, 2.2, 2.2])
        self._mixing = np.eye(3) + chance.one_of([0, 0, chance.uniform(-0.7, 0.4)]) * (np.eye(3) - 1 / 3)
        self._sharpening = chance.one_of([0, chance.uniform(-0.6, 1.5), chance.uniform(0.2, 1.2)])
        self._radius = chance.uniform(0.7, 1.4)
        self._colour_blur = chance.one_of([0, 0, 0, chance.uniform(0.5, 1.3)])

    def _finished(self, frame: Array, change: Array) -> Array:
        if self._colour_blur:
            grey = np.asarray(cv2.transform(change, np.tile([0.3, 0.59, 0.11], (3, 1))))
            change = grey + blurred(change - grey, self._colour_blur)
        return np.asarray(frame + change + self._sharpening * (change - blurred(change, self._radius)))


class LinearCamera(_Sensor):
    """Spreads every charge in the same way. Charge is in units of full scale, and may be negative."""

    def __init__(self, chance: Chance, side: int) -> None:
        super().__init__(chance, side)
        # How much of one colour's detail the others borrow: none is bilinear, and more draws crosses.
        self._borrowed = chance.one_of([0, 0, chance.uniform(0.2, 1)])
        arms = chance.one_of([(1, 1), (1, 1), (1, 0), (0, 1)]) * np.array(chance.uniform(0.25, 0.7))
        star = np.array([[0, arms[0], 0], [arms[1], 1, arms[1]], [0, arms[0], 0]])
        self._star = chance.maybe(0.3) * chance.uniform(0.2, 0.9) * star

    def __call__(self, frame: Array, charge: Array) -> Array:
        linear = np.asarray(cv2.pow(frame / 255, self._gamma))
        added = np.clip(charge[..., None], -linear, 1 - linear) * self.sites
        change = np.dstack([convolved(added[..., n], kernel) for n, kernel in enumerate((_TENT, _CROSS, _TENT))])
        if self._star.any():
            change = (1 - self._star[1, 1]) * change + convolved(added.sum(axis=2), self._star)[..., None]
            change = change.astype(np.float32)
        elif self._borrowed:
            detail = convolved(added.sum(axis=2), _LAPLACIAN)
            change += self._borrowed * detail[..., None] * (1 - self.sites)
            green = convolved(added[..., 1], _CROSS) - added[..., 1]
            change += self._borrowed * green[..., None] * np.array([1, 0, 1], np.float32)
        change = 255 * cv2.pow((linear + cv2.transform(change, self._mixing)).clip(0, 1), 1 / self._gamma) - frame
        return self._finished(frame, change)


class AdaptiveCamera(_Sensor):
    """Interpolates green along edges, and the other colours by their difference from it.

    The draws span the families of Hamilton and Adams, of Kimmel, and of Freeman's median.
    """

    def __init__(self, chance: Chance, side: int) -> None:
        super().__init__(chance, side)
        self._choosiness = chance.one_of([1, 2, 4, 8])  # how strongly the calmest direction is preferred
        self._is_paired = chance.maybe(0.5)  # whether opposite directions are judged together
        self._curvature = chance.one_of([0, 0.5, 1, 1, 2])  # how much of a site's own detail its green gets
        self._constancy = chance.one_of([0, 1, 1, 1, chance.random()])  # of the colours' differences
        self._has_median, self._is_linear = chance.maybe(0.2), chance.maybe(0.4)

    def _weights(self, gradients: Array) -> Array:
        gradients = gradients + gradients[[1, 0, 3, 2]] if self._is_paired else gradients
        weights = ((gradients.min(axis=0) + 0.01) / (gradients + 0.01)) ** self._choosiness
        return np.asarray(weights / weights.sum(axis=0))

    def demosaiced(self, mosaic: Array) -> Array:
        near, far = _neighbours(mosaic, _AXES), _neighbours(mosaic, 2 * _AXES)
        weights = self._weights(abs(near - near[[1, 0, 3, 2]]) + abs(mosaic - far))
        is_green = self.sites[..., 1] > 0
        green = np.where(is_green, mosaic, (weights * (near + self._curvature / 2 * (mosaic - far))).sum(axis=0))
        base, colours = self._constancy * green, []
        slanted = _neighbours(mosaic - base, _DIAGONALS)
        across = (self._weights(abs(slanted - slanted[[1, 0, 3, 2]]) + abs(mosaic - base - slanted)) * slanted).sum(0)
        for colour in 0, 2:
            known = np.where(self.sites[..., colour] > 0, mosaic - base, across)
            difference = np.where(is_green, (weights * _neighbours(known, _AXES)).sum(axis=0), known)
            colours.append(base + (cv2.medianBlur(difference, 3) if self._has_median else difference))
        return np.dstack([colours[0], green, colours[1]]).astype(np.float32)

    def developed(self, frame: Array, charge: Array | float = 0) -> Array:
        linear = (cv2.pow((frame * self.sites).sum(axis=2).clip(0) / 255, self._gamma) + charge).clip(0, 1)
        if self._is_linear:
            return np.asarray(255 * cv2.pow(self.demosaiced(linear).clip(0, 1), 1 / self._gamma))
        return np.asarray(255 * self.demosaiced(np.asarray(cv2.pow(linear, 1 / self._gamma))).clip(0, 1))

    def __call__(self, frame: Array, charge: Array) -> Array:
        change = self.developed(frame, charge) - self.developed(frame)
        return self._finished(frame, np.asarray(cv2.transform(change, self._mixing)))


def any_camera(chance: Chance, side: int) -> LinearCamera | AdaptiveCamera:
    return (AdaptiveCamera if chance.maybe(0.5) else LinearCamera)(chance, side)
