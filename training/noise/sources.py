"""Ordinary noise, as cameras, instruments and film make it.

Each source takes a clip of frames x rows x columns x RGB from 0 to 255. It returns the clip as that source would give
it without noise, and with.
"""

from collections.abc import Callable

import cv2
import numpy as np

from training.cameras import AdaptiveCamera, convolved
from training.chance import Array, Chance, blurred

Source = Callable[[Chance, Array], tuple[Array, Array]]

_TENT = np.outer([0.5, 1, 0.5], [0.5, 1, 0.5])
_CROSS = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
_TO_GREY = np.tile([0.3, 0.59, 0.11], (3, 1))


def _read_noise(chance: Chance, shape: tuple[int, ...]) -> Array:
    """Noise of about unit size for frames x rows x columns x channels. It may have heavy tails, or vary by row."""
    noise = chance.noise(*shape)
    if chance.maybe(0.25):  # some samples are noisier than others: always the same ones, or others in each frame
        frames = chance.one_of([1, shape[0]])
        noise *= np.exp(chance.uniform(0.2, 0.6) * chance.noise(frames, *shape[1:3], 1))
    if chance.maybe(0.2):
        noise += chance.spread(0.05, 0.5) * chance.noise(*shape[:2], 1, 1)
    return noise


def _shot_noise(chance: Chance, electrons: Array) -> Array:
    """Poisson noise. From a few dozen electrons on it is drawn as normal, which is much faster."""
    if electrons.mean() < 30:
        return np.asarray(chance.poisson(electrons) - electrons, np.float32)
    return np.asarray(np.sqrt(electrons) * chance.noise(*electrons.shape))


def _gain_over_time(chance: Chance, frames: int) -> Array:
    """Mostly constant. Sometimes it jumps or drifts, as a camera's automatic gain does."""
    gains = np.ones((frames, 1, 1, 1), np.float32)
    if chance.maybe(0.1):
        gains[chance.between(0, frames - 1) :] = chance.spread(0.15, 6)
    elif chance.maybe(0.05):
        gains[:, 0, 0, 0] = np.geomspace(1, chance.spread(0.25, 4), frames)
    return gains


class _ColourPipeline:
    """What a camera does between its Bayer mosaic, in linear light, and its picture."""

    def __init__(self, chance: Chance, side: int, is_harsh: bool) -> None:
        self._adaptive = AdaptiveCamera(chance, side)
        self.sites = self._adaptive.sites
        self.gamma = chance.one_of([1.8, 2.2, 2.2, 2.4])
        self.white_balance = np.array([chance.uniform(1.1, 2.4), 1, chance.uniform(1.1, 2.4)], np.float32)
        self._demosaicer = chance.weighted({"bilinear": 4, "by differences": 3.5, "adaptive": 2.5})
        saturation = chance.uniform(1.3, 2.6) if is_harsh else chance.one_of([1, 1, chance.uniform(0.7, 1.7)])
        self._colour_matrix = saturation * np.eye(3) + (1 - saturation) / 3
        self._toe = chance.one_of([0, 0.001, 0.005])  # flattens the tone curve near black
        self._has_median = chance.maybe(0.07)
        # A camera's own noise filter flattens the small differences and leaves the large, which it then sharpens.
        self._flattened = chance.spread(4, 30) if chance.maybe(0.25) else 0
        self._sharpening = chance.one_of([0, chance.uniform(0, 2) if self._flattened else 0, chance.uniform(-0.8, 1.5)])
        self._radius = chance.uniform(0.7, 1.5)
        self._colour_blur = chance.one_of([0, 0, chance.uniform(0.5, 2.5)])

    def _demosaiced(self, mosaic: Array) -> Array:
        if self._demosaicer == "adaptive":
            return self._adaptive.demosaiced(mosaic)
        green = convolved(mosaic * self.sites[..., 1], _CROSS)
        base = green if self._demosaicer == "by differences" else 0
        red, blue = (base + convolved((mosaic - base) * self.sites[..., colour], _TENT) for colour in (0, 2))
        return np.dstack([red, green, blue])

    def develop(self, mosaic: Array) -> Array:
        linear = np.asarray(cv2.transform(self._demosaiced(mosaic), self._colour_matrix)).clip(0, 1)
        black = self._toe ** (1 / self.gamma)
        picture = (np.asarray(cv2.pow(linear + self._toe, 1 / self.gamma)) - black) * (255 / (1 - black))
        if self._has_median:
            picture = np.asarray(cv2.medianBlur(picture, 3))
        if self._flattened:
            picture = np.asarray(cv2.bilateralFilter(picture, 5, self._flattened, 2))
        if self._colour_blur:
            grey = np.asarray(cv2.transform(picture, _TO_GREY))
            picture = grey + blurred(picture - grey, self._colour_blur)
        if self._sharpening:
            picture = picture + self._sharpening * (picture - blurred(picture, self._radius))
        return np.asarray(picture.clip(0, 255))


def colour_camera(chance: Chance, clip: Array, is_harsh: bool = False) -> tuple[Array, Array]:
    """Shot and read noise on a Bayer mosaic, which is then developed.

    A camera that `is_harsh` has very little light and strong colours, so each colour has a noise of its own.
    """
    side = clip.shape[1]
    pipeline = _ColourPipeline(chance, side, is_harsh)
    exposure, flare = chance.one_of([1, 0.8, chance.uniform(0.25, 1)]), chance.uniform(0, 0.08)
    mosaics = (flare + (clip * pipeline.sites).sum(axis=3, keepdims=True) * exposure / 255) ** pipeline.gamma
    gains = (pipeline.sites @ pipeline.white_balance)[..., None] * _gain_over_time(chance, len(clip))
    if chance.maybe(0.1):  # the lens's shading is corrected
        gains = gains * np.exp(0.3 * chance.clouds(side, side))
    full_well = (chance.spread(15, 500) if is_harsh else chance.spread(25, 8000)) / gains
    noise = _shot_noise(chance, mosaics * full_well) + chance.spread(0.6, 5) * _read_noise(chance, mosaics.shape)
    clean = np.stack([pipeline.develop(mosaic[..., 0]) for mosaic in mosaics])
    noisy = np.stack([pipeline.develop(mosaic[..., 0]) for mosaic in mosaics + noise / full_well])
    return clean, noisy


def photon_counter(chance: Chance, clip: Array) -> tuple[Array, Array]:
    """A monochrome sensor whose samples are linear in the light, as on a microscope."""
    light = (clip.mean(axis=3, keepdims=True) / 255) ** chance.uniform(1, 2.5)
    full_well = chance.spread(4, 3000) / _gain_over_time(chance, len(clip))
    noise = _shot_noise(chance, light * full_well) + chance.spread(0.2, 4) * _read_noise(chance, light.shape)
    black, span = chance.one_of([0, 20, 50]), chance.uniform(60, 200)
    clean, noisy = black + span * light, black + span * (light + noise / full_well)
    return clean.repeat(3, axis=3), noisy.repeat(3, axis=3)


def grain(chance: Chance, clip: Array) -> tuple[Array, Array]:
    """Noise that is added to the finished picture: white, as wide as film grain, or smeared along analogue lines."""
    noise = _read_noise(chance, clip.shape)
    colourfulness = chance.one_of([0, 1, 1, chance.random()])
    noise = colourfulness * noise + (1 - colourfulness) * noise[..., :1]
    width = chance.one_of([0, 0, chance.uniform(0.4, 1.3)])
    smear = chance.uniform(0.6, 2) if chance.maybe(0.2) else 0
    if width or smear:
        sigmas = {"sigmaX": max(width, smear), "sigmaY": max(width, 0.1)}
        noise = np.stack([cv2.GaussianBlur(frame, (0, 0), **sigmas) for frame in noise])  # type: ignore[call-overload]
    if chance.maybe(0.3):  # it comes in patches, which are new in each frame
        contrast, patch = chance.uniform(0.3, 0.8), chance.spread(3, 14)
        noise = noise * np.exp(contrast * np.stack([chance.clouds(clip.shape[1], patch) for _ in clip]))
    by_brightness = np.exp(chance.one_of([0, chance.normal(0, 1)]) * (clip.mean(axis=3, keepdims=True) / 255 - 0.5))
    size = chance.spread(0.7, 30) * np.sqrt(_gain_over_time(chance, len(clip)))
    return clip, clip + noise / noise.std() * size * by_brightness


def none(_: Chance, clip: Array) -> tuple[Array, Array]:
    return clip, clip


SOURCES: dict[Source, float] = {colour_camera: 10, photon_counter: 2, grain: 4.5, none: 2}
