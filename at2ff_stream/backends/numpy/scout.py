"""The scout, which tells the blocks that are worth restoring. It judges each square of 4x4 pixels by a few figures."""

import numpy as np

from at2ff_stream.backends.layers import SCOUT_LAYERS
from at2ff_stream.backends.list_steps import BLOCK, Scout
from at2ff_stream.backends.numpy.proxy import split, squares
from at2ff_stream.backends.numpy.restore import companded, through
from at2ff_stream.backends.numpy.windows import NEIGHBOURS, outside, span_of
from at2ff_stream.backends.samples import Array

_REACH = 5
# The last is for dashes and hairs.
_RINGS = (
    [(2 * x, 2 * y) for x, y in NEIGHBOURS],
    [(_REACH * x, _REACH * y) for x, y in NEIGHBOURS],
    [(1, 0), (-1, 0), (0, 1), (0, -1)],
    [(0, -2), (0, 2)],
)


def _by_square(values: Array) -> Array:
    side = values.shape[1] // 4
    return values.reshape(-1, 4, side, 4, side).transpose(2, 4, 0, 1, 3).reshape(side * side, -1, 4, 4)


def _most(values: Array) -> Array:
    return np.asarray(_by_square(values).max(axis=0))


def _mean(values: Array) -> Array:
    return np.asarray(_by_square(values).sum(axis=0) // 16)


def _change(own: Array, first: Array, second: Array) -> Array:
    return outside(own, np.minimum(first, second), np.maximum(first, second))


def scout_features(blocks: Array, *proxies: Array) -> Array:
    """Blocks x 4 x 4 x figures. The proxies are the picture, two aligned references, and those as they were."""
    own, first, second, *unaligned = (squares(one, blocks, BLOCK).astype(np.int16) for one in proxies)
    around = squares(proxies[0], blocks - _REACH, BLOCK + 2 * _REACH).astype(np.int16)
    spans = [span_of(lambda x, y: around[:, _REACH + y :, _REACH + x :][:, :BLOCK, :BLOCK], ring) for ring in _RINGS]
    stands = [outside(own, low, high) for low, high in spans]
    calm = [out - (high - low) for out, (low, high) in zip(stands, spans, strict=True)]
    change, unrest = _change(own, first, second), abs(first - second)
    u, v = (
        _change(*(squares(split(one)[plane], blocks // 2, BLOCK // 2).astype(np.int16) for one in proxies[:3]))
        for plane in (1, 2)
    )
    top, bottom, high, low = (
        _most(own),
        -_most(-own),
        _most(np.maximum(first, second)),
        -_most(-np.minimum(first, second)),
    )
    pooled = [_most(np.minimum(change, _change(own, *unaligned))), _most(unrest), top - bottom, _most(np.maximum(u, v))]
    figures = [
        *(_most(change), _mean(change), *(_most(np.minimum(change, one)) for one in stands[:2] + calm)),
        *(_most(change - unrest), _mean(unrest), top - high, low - bottom),
        *pooled,
        *(one.sum(axis=(1, 2), keepdims=True) // 16 for one in pooled),
        *(top - high.max(axis=(1, 2), keepdims=True), low.min(axis=(1, 2), keepdims=True) - bottom, high - low, top),
    ]
    return companded(np.stack(np.broadcast_arrays(*figures), axis=3).clip(0))


def scout(step: Scout, blocks: Array, weights: Array, *proxies: Array) -> Array:
    is_kept = blocks[:, 0] >= 0
    if is_kept.any():
        said = through(SCOUT_LAYERS, weights, scout_features(blocks[is_kept], *proxies))
        is_kept[is_kept] = said[..., 0].max(axis=(1, 2)) >= step.least
    return np.where(is_kept[:, None], blocks, -1)
