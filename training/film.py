"""Old film: real dirt, lifted from real prints or drawn from real outlines, and the look of a print."""

import itertools
import json
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from training.chance import Array, Chance, blurred

_SEED, _RIM = 9, 3  # levels beyond both neighbouring pictures: somewhere in a piece of dirt, and all over it
_REPEAT = 2.5  # the root mean square change under which a frame repeats the last


@dataclass(frozen=True)
class Dirt:
    layers: list[Array]  # a real picture's dirt: its opacity, which is negative where it is dark
    outlines: list[Array]  # x and y, about the centre, in pixels of a 4K scan


def read_outlines(path: Path) -> list[Array]:
    shapes = (json.loads(line) for line in path.read_text().splitlines())
    points = (np.array(shape["outline"], float) for shape in shapes if shape["kind"] != "scratch")
    return [outline - outline.mean(axis=0) for outline in points]


def _aligned(picture: Array, other: Array) -> Array:
    matcher = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    flow = matcher.calc(*(cv2.medianBlur(one, 5) for one in (picture, other)), None)  # type: ignore[call-overload]
    places = flow + np.dstack([*np.indices(picture.shape)[::-1]]).astype(np.float32)
    moved = cv2.remap(other.astype(np.float32), places, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(moved + blurred((picture - moved).clip(-15, 15), 12))


def lifted(frames: list[Array]) -> tuple[list[Array], list[Array]]:
    """Parts a grey film into its pictures without their dirt, and that dirt. The parting is model-labelled."""
    steps = (np.mean(cv2.blur(cv2.absdiff(a, b), (3, 3)) ** 2.0) ** 0.5 for a, b in itertools.pairwise(frames))
    pictures = [frame for frame, step in zip(frames[1:], steps, strict=True) if step > _REPEAT]
    cleaned, layers = [], []
    for before, picture, after in zip(pictures, pictures[1:], pictures[2:], strict=False):
        first, second = _aligned(picture, before), _aligned(picture, after)
        beyond = picture - np.clip(picture, np.minimum(first, second), np.maximum(first, second))
        local = picture.astype(np.float32) - cv2.medianBlur(picture, 21)
        excess = np.where(beyond * local > 0, np.minimum(abs(beyond), abs(local)), 0)
        _, labels = cv2.connectedComponents((excess > _RIM).view(np.uint8))
        seeds = labels[excess > np.maximum(_SEED, 2.5 * cv2.blur(abs(first - second), (7, 7)))]
        cover = blurred(np.isin(labels, seeds).astype(np.float32), 0.9) * 3
        change = beyond * cover.clip(0, 1)
        cleaned.append(ground := picture - change)
        layers.append((change / np.where(change > 0, 275 - ground, ground + 20)).astype(np.float32))
    return cleaned, layers


def _real_layer(chance: Chance, layers: list[Array], side: int, scale: float) -> Array:
    layer = chance.one_of(layers)[:: chance.one_of([1, -1]), :: chance.one_of([1, -1])]
    size = min(round(side / scale), *layer.shape)
    y, x = (chance.between(0, length - size) for length in layer.shape)
    method = cv2.INTER_CUBIC if size < side else cv2.INTER_AREA
    return np.asarray(cv2.resize(layer[y : y + size, x : x + size], (side, side), interpolation=method))


def outlined(chance: Chance, outlines: list[Array], side: int, opacities: Array, scale: float) -> Array:
    """One real shape for each opacity, `scale` times its size in a 4K scan."""
    fine = np.zeros((3 * side, 3 * side), np.uint8)
    for opacity in opacities:
        angle, size = chance.uniform(0, 6.28), 3 * scale * chance.spread(0.6, 1.8)
        turn = size * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        points = chance.one_of(outlines) @ turn + chance.uniform(0, 3 * side, 2)
        cv2.fillPoly(fine, [points.round().astype(np.int32)], int(255 * opacity))
    return np.asarray(cv2.resize(fine, (side, side), interpolation=cv2.INTER_AREA)) / np.float32(255)


def _drawn_layer(chance: Chance, dirt: Dirt, side: int, rate: float, scale: float, light: float) -> Array:
    layer = np.zeros((side, side), np.float32)
    for sign, share in (1, light), (-1, 1 - light):
        opacities = np.exp(chance.uniform(np.log(0.1), 0, chance.poisson(share * rate * side * side)))
        layer += sign * outlined(chance, dirt.outlines, side, opacities, 0.27 * scale)
        for _ in range(chance.poisson(0.06 * len(opacities))):  # a short scratch, along the film
            (x, y), length = chance.integers(0, side, 2), round(chance.spread(4, 50))
            layer[y : y + length, x : x + chance.one_of([1, 1, 2])] += sign * chance.spread(0.08, 0.6)
        if chance.maybe(0.04 * len(opacities)):  # a stain, out of focus
            stain = outlined(chance, dirt.outlines, side, chance.uniform(0.2, 0.9, 1), chance.uniform(0.5, 1.3))
            layer += sign * blurred(stain, chance.uniform(0.5, 2.5))
    return layer


def soiled(chance: Chance, clip: Array, rate: float | None = None, *, dirt: Dirt) -> Array:
    side, scale = clip.shape[1], chance.one_of([1, 1, chance.spread(0.7, 1.5), chance.spread(1, 3)])
    real, drawn = chance.weighted({(1, 0): 4, (0, 1): 3, (1, 1): 3})
    gain, is_negative = chance.spread(0.8, 2.2), chance.maybe(0.45)
    rate = rate or chance.spread(0.0001, 0.002) / scale
    light = chance.one_of([0.05, 0.5, 0.95, chance.random()])
    softness = chance.uniform(0.3, 1) * scale**0.7
    layers = np.zeros(clip.shape[:3], np.float32)
    for layer in layers:
        if real:
            layer += gain * (1 - 2 * is_negative) * _real_layer(chance, dirt.layers, side, scale)
        if drawn:
            layer += blurred(_drawn_layer(chance, dirt, side, rate, scale, light), softness)
    if chance.maybe(0.12):  # a transfer that blends pictures leaves a ghost of each in the next
        layers += chance.uniform(0.1, 0.4) * np.roll(layers, chance.one_of([1, -1]), axis=0)
    tint = chance.normal(0, chance.one_of([0, 0, 25]) * (np.ptp(clip[0].mean(axis=(0, 1))) > 5), 3).astype(np.float32)
    opacity = layers.clip(-1, 1)[..., None]
    return np.asarray(clip + opacity * np.where(opacity > 0, 250 - abs(tint) - clip, clip - abs(tint)))


def aged(chance: Chance, clip: Array) -> Array:
    """Soft, grainy, flickering and unsteady, and mostly without colour. Some scans have been steadied."""
    side, softness = clip.shape[1], chance.spread(0.3, 1.5)
    if chance.maybe(0.65):
        clip = clip.mean(axis=3, keepdims=True) * np.array([1, 1, 1] if chance.maybe(0.8) else [1.08, 1, 0.8], "f4")
    weave = chance.one_of([0, 0.3, chance.spread(0.3, 2.5)])
    flicker = chance.one_of([0, chance.spread(0.003, 0.06), chance.spread(0.01, 0.06)])
    grain, size, streaks = chance.spread(0.7, 7), chance.uniform(0.4, 1.3), chance.one_of([0, 0, chance.spread(0.5, 4)])
    frames = []
    for frame in clip:
        shift = np.c_[np.eye(2), chance.normal(0, weave, 2)]
        moved = cv2.warpAffine(frame, shift, (side, side), flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
        light = 1 + flicker * (chance.normal() + 0.6 * chance.clouds(side, chance.spread(40, 200)))
        noise = blurred(grain * (1 + 2 * size) * chance.noise(side, side, 1), size)
        lines = streaks * chance.noise(1, side, 1) * chance.clouds(side, 80).clip(0)
        frames.append(blurred(moved, softness * chance.uniform(0.85, 1.15)) * light + noise + lines)
    return np.stack(frames).astype(np.float32)
