"""Noisy clips with their clean originals, in YUV as the product meets them."""

import functools
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from training import drawings, passers
from training.chance import Array, Chance, blurred, resized
from training.examples import TO_LIMITED_YUV, TO_YUV, Planes, compressed
from training.noise import sources
from training.scenes import Library, scene

SIDE = 192
_LONGEST = 40  # frames
# Of every twelve clips, these show what is hard to get right and rare in the footage.
_LESSONS = {0: "fine texture", 4: "glows", 6: "still texture", 8: "harsh colours", 10: "still texture"}
_SCENES = {
    "footage": 12,
    "small things": 0.7,
    "photograph": 6,
    "gravel": 0.4,
    "skyline": 0.3,
    "night_sky": 0.4,
    "screenshot": 0.4,
    "desktop": 0.2,
}
_CODECS = {"none": 9, "libx264": 7, "mjpeg": 2.5, "libx265": 0.8, "mpeg4": 0.5}


@dataclass(frozen=True)
class Clip:
    clean: list[Planes]
    noisy: list[Planes]
    step: float  # between the noisy samples' possible values


def open_library(folder: Path) -> Library:
    return Library(folder, run_length=_LONGEST, footage=("clips", "everyday"))


def _still_texture(chance: Chance, frames: int) -> tuple[Array, Array]:
    """Texture that is stronger than the noise, and the same in every frame, as a codec's frozen noise is too."""
    texture, velocity = drawings.fine_texture(chance, SIDE), chance.one_of([0, 1]) * chance.integers(-4, 5, 2)
    clean = np.stack([np.roll(texture, time * velocity, (0, 1)) for time in range(frames)])
    _, grainy = sources.grain(chance, clean)
    size = chance.one_of([0, 1, 1]) * chance.spread(0.05, 0.6) * np.diff(texture, axis=1).std()
    return clean, clean + (grainy - clean) * (size / (grainy - clean).std())


def _shot(chance: Chance, library: Library, frames: int, lesson: str | None = None) -> tuple[Array, Array]:
    """A scene without noise and with it, as RGB."""
    if lesson == "still texture":
        return _still_texture(chance, frames)
    source = chance.weighted(sources.SOURCES)
    enlargement = chance.one_of([chance.uniform(0.75, 1), chance.uniform(1, 2.2)]) if chance.maybe(0.18) else 1
    side = round(SIDE / enlargement / 2) * 2
    kind = chance.weighted({name: weight for name, weight in _SCENES.items() if library.runs.get(name) != []})
    if lesson == "fine texture":
        kind = "fine_texture"
    elif lesson == "harsh colours":
        kind, source = chance.one_of([kind, "colour_patches"]), functools.partial(sources.colour_camera, is_harsh=True)
    clip = scene(chance, library, side, frames, kind, hurry=0.02, is_old=False, is_noiseless=source is not sources.none)
    if chance.maybe(0.3):  # a small part of a large frame has little fine detail
        softness = chance.spread(0.6, 2.5)
        clip = np.stack([blurred(frame, softness) for frame in clip])
    if lesson == "glows":
        passers.glows(chance, clip)
        clip = clip.clip(0, 255)
    if chance.maybe(0.06):  # a fade, in or out
        light = np.linspace(1, chance.uniform(0, 0.7), frames, dtype=np.float32)[:: chance.one_of([1, -1])]
        clip *= light[:, None, None, None]
    clean, noisy = source(chance, clip)
    if chance.maybe(0.08):  # the camera averages over time already, so its noise lingers
        noise, memory = noisy - clean, chance.uniform(0.2, 0.7)
        for time in range(1, frames):
            noise[time] += memory * (noise[time - 1] - noise[time])
        noisy = clean + noise
    if side != SIDE:
        method = chance.one_of([cv2.INTER_LINEAR, cv2.INTER_CUBIC, cv2.INTER_AREA])
        clean, noisy = (np.stack([resized(frame, SIDE, method) for frame in one]) for one in (clean, noisy))
    if chance.maybe(0.08):  # black bars, or a caption's box, which have no noise
        box = np.s_[:, : chance.between(8, 60), chance.one_of([0, chance.between(0, SIDE // 2)]) :]
        clean[box] = noisy[box] = chance.one_of([0, 0, chance.uniform(0, 255)])
    return clean, noisy


def _planes(clip: Array, matrix: Array, chroma_side: int) -> list[Planes]:
    frames = (cv2.split(cv2.transform(frame.astype(np.float32), matrix)) for frame in clip.clip(0, 255))
    return [[y, resized(u, chroma_side), resized(v, chroma_side)] for y, u, v in frames]


def _with_the_noises_bias(clean: list[Planes], noisy: list[Planes]) -> list[Planes]:
    """Clipping and tone curves make noise shift the mean. The product keeps the mean, so the target has that shift."""
    bins = (np.stack([frame[0] for frame in clean]) / 8).astype(int)
    errors = np.stack([seen[0] - truth[0] for seen, truth in zip(noisy, clean, strict=True)])
    shifts = np.bincount(bins.ravel(), errors.ravel(), 33) / (np.bincount(bins.ravel(), minlength=33) + 200)
    centres = 8 * np.arange(33) + 4
    return [[(y + np.interp(y, centres, shifts)).astype(np.float32), u, v] for y, u, v in clean]


def noisy_clip(seed: int, number: int, library: Library) -> Clip:
    chance, lesson = Chance(seed, number), _LESSONS.get(number % 12)
    frames = chance.weighted({8: 3, 14: 4, 24: 2, _LONGEST: 1})
    clean, noisy = _shot(chance, library, frames, lesson)
    if chance.maybe(0.15):  # a cut, to another camera
        cut = chance.between(1, frames - 2)
        clean, noisy = (
            np.concatenate([one[:cut], other])
            for one, other in zip((clean, noisy), _shot(chance, library, frames - cut), strict=True)
        )
    if chance.maybe(0.05):  # a camera that repeats frames, as a webcam does in poor light
        shown = (np.arange(frames) / chance.one_of([1.25, 2, 2, 3])).astype(int)
        clean, noisy = clean[shown], noisy[shown]

    codec = "none" if lesson == "still texture" and chance.maybe(0.6) else chance.weighted(_CODECS)
    matrix = TO_LIMITED_YUV if chance.maybe(0.7) else TO_YUV
    chroma_side = SIDE if codec == "none" and chance.maybe(0.25) else SIDE // 2
    is_clean = np.array_equal(clean, noisy)
    truth, seen = _planes(clean, matrix, chroma_side), _planes(noisy, matrix, chroma_side)
    if lesson == "harsh colours" and codec == "none" and chance.maybe(0.6):  # stored as RGB, after being 4:2:0
        truth, seen = (
            [[y, *(resized(one, SIDE, cv2.INTER_LINEAR) for one in uv)] for y, *uv in clip] for clip in (truth, seen)
        )
    truth = _with_the_noises_bias(truth, seen)
    if codec == "none" and chance.maybe(0.2):  # deep samples
        return Clip(truth, seen, step=1 / chance.one_of([4, 16, 256]))
    seen = compressed(chance, [[cv2.convertScaleAbs(plane) for plane in frame] for frame in seen], codec)
    return Clip(seen if is_clean else truth, seen, step=1)
