"""From a picture's planes to an estimate, and from that to smaller ones."""

import numpy as np

from at2ff_stream.backends.noise_steps import (
    DETAIL_SHARE,
    MEAN,
    MEAN_SHARE,
    MISMATCH,
    SIDE,
    Coarsen,
    LoadEstimate,
    whole_parts,
)
from at2ff_stream.backends.numpy.noise.blocks import blocks_of
from at2ff_stream.backends.samples import Array

# By BT.601: luma, and the differences of blue and red from it.
_FROM_RGB = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]], np.float32)


def is_usable(samples: Array, gain: float) -> Array:
    """Whether each float is a number that is small enough to work with, once it is multiplied by `gain`."""
    return np.asarray(abs(samples) <= np.float32(min(1e16 / gain, 3e38)))


def fill_mirrored(target: Array, picture: Array, margin: int) -> None:
    """Puts a picture at that distance from the target's corner, and its mirror images all around."""
    pads = [(margin, whole - margin - own) for whole, own in zip(target.shape, picture.shape, strict=True)]
    target[...] = np.pad(picture, pads, "reflect")


def square_means(samples: Array, width: int, height: int, factor: int) -> Array:
    """Of the picture in a padded plane."""
    rows, columns = whole_parts(height, factor), whole_parts(width, factor)
    picture = samples[SIDE : SIDE + factor * rows, SIDE : SIDE + factor * columns]
    return np.asarray(picture.reshape(rows, factor, columns, factor).mean(axis=(1, 3)))


def _loaded(plane: Array, gain: float) -> Array:
    if plane.dtype.kind != "f":
        return plane.astype(np.float32)
    return np.asarray(np.where(is_usable(plane, gain), plane, 0) * np.float32(gain))


def load_estimate(step: LoadEstimate, *planes: Array, out: Array) -> None:
    pictures = [_loaded(plane, step.gain) for plane in planes]
    if step.is_rgb:
        pictures = list(np.tensordot(_FROM_RGB, pictures, axes=1))
    for plane, picture in zip(step.geometry.planes, pictures, strict=False):
        fill_mirrored(plane.samples(out), picture, SIDE)
        maps = plane.maps(out)
        maps[MEAN_SHARE] = maps[DETAIL_SHARE] = 1
        maps[MISMATCH] = 0
        maps[MEAN] = blocks_of(plane.samples(out)).mean(axis=(2, 3), dtype=float)


def coarsen(step: Coarsen, estimate: Array, *, out: Array) -> None:
    for large, small in zip(step.geometry.planes, step.geometry.shrunk(step.factor).planes, strict=True):
        means = square_means(large.samples(estimate), large.width, large.height, step.factor)
        fill_mirrored(small.samples(out), means, SIDE)
