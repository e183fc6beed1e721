"""What the networks are shown, and the classifier's features and layers.

A tensor has a row for each square patch: its positions in reading order, each with all its channels.
A position is 2x2 pixels, whose six samples are four of luma, then U and V.
"""

import itertools

import numpy as np

from at2ff_stream.backends.list_steps import GROUP, SAMPLES, Convolve, Features
from at2ff_stream.backends.numpy.proxy import split, squares
from at2ff_stream.backends.samples import Array


def fold(proxy: Array, patches: Array, side: int) -> Array:
    """Patches x rows x columns x six samples."""
    luma, *chroma = split(proxy)
    pixels = squares(luma, patches, 2 * side)
    four = [pixels[:, y::2, x::2] for y in (0, 1) for x in (0, 1)]
    return np.stack([*four, *(squares(plane, patches // 2, side) for plane in chroma)], axis=3)


def observations(side: int, patches: Array, proxy: Array, *others: Array) -> Array:
    """The 33 bytes that a position's features are made from, which is how training stores them."""
    *estimates, first, second, defects = others
    own = fold(proxy, patches, side)
    changes = [abs(fold(other, patches, side).astype(np.int16) - own)[..., :4].sum(axis=3) for other in (first, second)]
    extras = np.stack([*((change + 2) // 4 for change in changes), squares(defects, patches // 2, side) > 0], axis=3)
    return np.concatenate([own, *(fold(e, patches, side) for e in estimates), extras.astype(np.uint8)], axis=3)


def features(step: Features, patches: Array, *proxies: Array) -> Array:
    seen = observations(int(step.side), patches, *proxies).astype(np.float32)
    a, b, c, d, u, v = np.split(seen[..., :SAMPLES], SAMPLES, axis=3)
    offsets = seen[..., SAMPLES:30] - np.tile(seen[..., :SAMPLES], 4)
    raw = np.concatenate([offsets, seen[..., 30:32], (b + d - a - c) / 2, (c + d - a - b) / 2], axis=3)
    compressed = raw / (12 + 0.35 * abs(raw))  # what matters in a large difference is only that it is large
    plain = (a + b + c + d - 512) / 256, (u - 128) / 32, (v - 128) / 32, 2 * seen[..., 32:]
    return np.concatenate([compressed, *plain], axis=3).reshape(len(patches), -1)


def convolve(step: Convolve, tensor: Array, weights: Array, biases: Array, skip: Array) -> Array:
    side, taps, stride = map(int, (step.side, step.taps, step.stride))
    tensor, span = tensor.reshape(len(tensor), side, side, -1), side - (taps - 1)
    kernel = np.concatenate(weights.reshape(len(weights), taps, taps, -1, GROUP), axis=3)
    total = biases[0] + sum(
        tensor[:, v:, u:][:, :span:stride, :span:stride] @ kernel[v, u]
        for v, u in itertools.product(range(taps), repeat=2)
    )
    if outer := int(step.skip_side):
        middle = slice((outer - total.shape[1]) // 2, (outer + total.shape[1]) // 2)
        total += skip.reshape(len(skip), outer, outer, -1)[:, middle, middle]
    return np.asarray(np.maximum(total, 0) if step.rectify else total).reshape(len(tensor), -1)
