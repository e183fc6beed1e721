"""The two networks that repair. They count in whole numbers, so every backend gives their layers the same result."""

import itertools
from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends import layers
from at2ff_stream.backends.layers import HALO, ONE, TOP
from at2ff_stream.backends.list_steps import BLOCK, FILLED, FINE, SAMPLES, Confine, FillDefects, Restore
from at2ff_stream.backends.numpy.network import fold, observations
from at2ff_stream.backends.numpy.proxy import split, squares, stored
from at2ff_stream.backends.samples import Array

_AT_ONCE = 200  # blocks
_RING = [16 * y + x for y, x in itertools.product((2, 6, 11), repeat=2) if (y, x) != (6, 6)]
_CHROMA_RING = [8 * y + x for y, x in itertools.product((0, 3, 6), repeat=2) if (y, x) != (3, 3)]


def companded(difference: Array) -> Array:
    """What matters in a large difference is only that it is large."""
    size = np.arange(256)
    table = np.min([2 * size, size + 6, size // 2 + 15, size // 8 + 38, 0 * size + 63], axis=0)
    return np.asarray(np.r_[64 - table[:0:-1], 64 + table].astype(np.uint8)[difference + 255])


def restorer_features(observed: Array) -> Array:
    """From `observations`."""
    seen = observed.astype(np.int16)
    a, b, c, d, u, v = np.split(seen[..., :SAMPLES], SAMPLES, axis=3)
    offsets = seen[..., SAMPLES:30] - np.tile(seen[..., :SAMPLES], 4)
    luma_first = np.argsort(np.arange(24) % SAMPLES >= 4, kind="stable")
    slopes = (b + d) // 2 - (a + c) // 2, (c + d) // 2 - (a + b) // 2
    differences = companded(np.concatenate([offsets[..., luma_first], seen[..., 30:32], *slopes], axis=3))
    plain = np.concatenate([(a + b + c + d) // 8, u - 64, v - 64, 64 + 63 * seen[..., 32:]], axis=3)
    return np.concatenate([differences, plain.clip(0, TOP).astype(np.uint8)], axis=3)


def mirrored(patches: Array, pixels: Array) -> Array:
    """Such that these pixels, from 0 to 3, come first in a position. The patches are of samples, or of positions."""
    for axis in 1, 2:
        flipped = np.flip(patches, axis)
        if patches.ndim == 4:
            flipped = flipped[..., [*np.arange(4) ^ (3 - axis), 4, 5]]
        patches = np.where((pixels & (3 - axis)).reshape(-1, *[1] * (patches.ndim - 1)), flipped, patches)
    return patches


def surroundings(patches: Array, pixels: Array, proxy: Array) -> Array:
    """The bytes that the filler sees: a position more than it fills on each side. Rows are padded with zeros."""
    luma, *chroma = split(proxy)
    planes = squares(luma, patches - 2, 14), *(squares(one, patches // 2 - 1, 7) for one in chroma)
    padded = (np.pad(mirrored(one, pixels), ((0, 0), (0, 0), (0, one.shape[2] // 7))) for one in planes)
    return np.hstack([one.reshape(len(one), -1) for one in padded])


def filler_features(observed: Array) -> tuple[Array, Array]:
    """From `surroundings`. Also returns the level of the ground, for each of a position's samples."""
    planes = np.split(observed.astype(np.int16), [14 * 16, 14 * 16 + 7 * 8], axis=1)
    rings = zip(planes, (_RING, _CHROMA_RING, _CHROMA_RING), strict=True)
    y, u, v = ((plane[:, ring].sum(axis=1, keepdims=True) + 4) // 8 for plane, ring in rings)
    features = np.hstack([companded(plane - ground) for plane, ground in zip(planes, (y, u, v), strict=True)])
    return features[:, None, None], np.hstack([y, y, y, y, u, v])[:, None, None]


def through(table: Sequence[layers.Layer], weights: Array, features: Array) -> Array:
    """Tensors are patches x rows x columns x channels. Single precision holds the sums exactly."""
    tensors = {"features": features}
    for layer, whole in zip(table, layers.unpacked(weights, table, {"features": features.shape[3]}), strict=True):
        source = tensors[layer.source].astype(np.float32)
        side, apart = layer.side(source.shape[1]), layer.dilation
        sums = sum(
            source[:, v * apart :, u * apart :][:, :side, :side] @ whole.weight[:, v, u].T.astype(np.float32)
            for v, u in itertools.product(range(layer.taps), repeat=2)
        )
        total = np.asarray(sums, np.int32) * whole.scale + whole.bias
        if layer.skip:
            start = (tensors[layer.skip].shape[1] - side) // 2
            total += tensors[layer.skip][:, start : start + side, start : start + side] * whole.carry
        tensors[layer.name] = (total // ONE).clip(0, TOP)
    return np.asarray(total.astype(np.float32) * np.float32(layers.LAST_STEP / ONE))


def _allowed(step: Restore | FillDefects, change: Array) -> Array:
    luma = change[..., :4].sum(axis=3, keepdims=True)
    wanted = np.where(np.concatenate([change[..., :4], luma, luma], axis=3) < 0, step.bright, step.dark)
    return np.where(abs(change) < step.least, 0, wanted * change)


def _membership(logits: Array) -> Array:
    """Two to that power, but straight between the whole ones."""
    whole, part = np.divmod(logits.clip(-20, 20), 1)
    return np.asarray(np.exp2(whole) * (1 + part))


def _blend(step: Restore, observed: Array, unaligned: list[Array], said: Array) -> Array:
    """AT-2FF's blend, with learned memberships: a sample's flag is their share of a total in which it counts 1."""
    seen = observed[:, HALO:-HALO, HALO:-HALO].astype(np.float32)
    offsets = seen[..., SAMPLES:30].reshape(*seen.shape[:3], 4, SAMPLES) - seen[..., None, :SAMPLES]
    logits, residual, gate = np.split(said, [24, 30], axis=3)
    memberships = _membership(logits + step.eagerness).reshape(offsets.shape)
    change = (memberships * offsets).sum(axis=3) / (1 + memberships.sum(axis=3)) + residual
    free = change.clip(-step.free_chroma, step.free_chroma) * (0, 0, 0, 0, 1, 1)
    change = free + (change - free) * np.clip((gate[..., :1] - step.gate_floor) * step.gate_ramp, 0, 1)
    most = step.lasting + 4 * abs(np.array(unaligned) - seen[..., :SAMPLES]).max(axis=0)[..., :4]
    change[..., :4] = change[..., :4].clip(-most, most)
    return _allowed(step, change)


def restore(step: Restore, blocks: Array, weights: Array, *proxies: Array, out: Array) -> None:
    wanted = np.flatnonzero(blocks[:, 0] >= 0)
    for start in range(0, len(wanted), _AT_ONCE):
        rows = wanted[start : start + _AT_ONCE]
        observed = observations(BLOCK // 2 + 2 * HALO, blocks[rows] - 2 * HALO, *proxies)
        said = through(layers.RESTORER_LAYERS, weights, restorer_features(observed))
        out[rows] = stored(_blend(step, observed, [fold(one, blocks[rows], BLOCK // 2) for one in proxies[5:7]], said))


def fill_defects(step: FillDefects, sites: Array, weights: Array, proxy: Array) -> Array:
    features, ground = filler_features(surroundings(sites[:, :2], sites[:, 3], proxy))
    said = through(layers.FILLER_LAYERS, weights, features).reshape(len(sites), FILLED, FILLED, SAMPLES, 2)
    flags = 1 - 1 / (1 + _membership(said[..., 0] / 2))
    estimates = mirrored(ground + 4 * said[..., 1], sites[:, 3])
    change = mirrored(flags, sites[:, 3]) * (estimates - fold(proxy, sites[:, :2], FILLED))
    is_own = sites[:, 2:3] >> np.arange(FILLED**2) & 1
    return stored(_allowed(step, change) * is_own.reshape(-1, FILLED, FILLED, 1))


def confine(step: Confine, patches: Array, proxy: Array, *references: Array, out: Array) -> None:
    wanted, start = np.flatnonzero(patches[:, 0] >= 0), 0
    planes = zip(*map(split, [proxy, *references] if step.has_references else [proxy]), strict=True)
    for (own, *others), size in zip(planes, (2, 1, 1), strict=True):  # the samples across one position
        corners, side = patches[wanted, :2] * size // 2, int(step.side) * size
        around = np.array([squares(plane, corners - size, side + 2 * size) for plane in (own, *others)], np.int16)
        low, high = (extreme(around, axis=(0, 2, 3))[:, None] for extreme in (np.min, np.max))
        samples, columns = squares(own, corners, side).reshape(len(wanted), side**2), slice(start, start + side**2)
        out[wanted, columns] = out[wanted, columns].clip(FINE * (low - samples), FINE * (high - samples))
        start += side**2
