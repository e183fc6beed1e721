"""Where a picture is lost outright, under a blotch or a dropout."""

import numpy as np

from at2ff_stream.backends.list_steps import BLOCK, MARGIN, Infill, Streaks
from at2ff_stream.backends.numpy.proxy import split, stored
from at2ff_stream.backends.samples import Array


def streaks(step: Streaks, proxy: Array, one: Array, other: Array) -> Array:
    """Its rows and columns are those of the proxy without its margin."""
    height, width = np.subtract(split(proxy)[0].shape, 2 * MARGIN)

    def rows(array: Array, down: int = 0) -> Array:
        return array[MARGIN + down :, MARGIN:][:height, :width].astype(np.int16)

    def off(a: Array, b: Array) -> Array:
        return np.asarray(abs(rows(proxy) - rows(proxy).clip(np.minimum(a, b), np.maximum(a, b))))

    strengths = off(rows(proxy, -1), rows(proxy, 1))
    if step.has_references:
        strengths = np.minimum(np.maximum(strengths, off(rows(proxy, -3), rows(proxy, 3))), off(rows(one), rows(other)))
    return np.asarray(strengths.reshape(height, -1, BLOCK).sum(axis=2) // BLOCK)


def infill(step: Infill, blocks: Array, proxy: Array, one: Array, other: Array, mask: Array, light: Array) -> Array:
    corrections = []
    for index, planes in enumerate(zip(*map(split, (proxy, one, other)), strict=True)):
        size = 2 if index else 1
        n, v, u = np.indices((len(blocks), BLOCK // size, BLOCK // size))
        lost = np.zeros(planes[0].shape, int)
        own = np.maximum(mask[::size, ::size], mask[size - 1 :: size, size - 1 :: size])
        lost[int(step.top) // size :][: len(own)] = own
        y, x = blocks[n, 1] // size + v, blocks[n, 0] // size + u
        estimate = _estimate(step, planes, lost, y, x)
        if index == 0 and not step.reach:
            first_offset, second_offset, low, high = np.moveaxis(blocks[n, 2:], -1, 0)
            estimate += first_offset + (lost[y, x] - 1) / 254 * (second_offset - first_offset)
            estimate = (estimate + light[n, BLOCK * v + u] / 4 - 32).clip(low, high)
        changes = (lost[y, x] > 0) * (estimate - planes[0][y, x])
        halves = changes.reshape(len(blocks), BLOCK // 2, 2 // size, BLOCK // 2, 2 // size)
        corrections.append(halves.swapaxes(2, 3).reshape(len(blocks), BLOCK // 2, BLOCK // 2, -1))
    return stored(np.concatenate(corrections, axis=3))


def _estimate(step: Infill, planes: tuple[Array, ...], lost: Array, y: Array, x: Array) -> Array:
    def at(rows: Array) -> tuple[Array, Array, Array]:
        own, one, other = (plane[rows, x].astype(np.float64) for plane in planes)
        return own, (one + other) / 2, abs(one - other)

    (_, both, apart), is_lost, share = at(y), lost > 0, (lost[y, x] - 1) / 254
    estimate = (1 - share) * planes[1][y, x] + share * planes[2][y, x]
    if step.reach:
        up, down = y - 1, y + 1
        for _ in range(int(step.reach) - 1):
            up, down = up - is_lost[up, x], down + is_lost[down, x]
        share, (above, both_above, _), (below, both_below, _) = (y - up) / (down - up), at(up), at(down)
        # The references add their detail, as far as they agree with each other and with those rows.
        mismatch = abs(above - both_above - below + both_below) + apart / 2
        detail = both - both_above - share * (both_below - both_above)
        estimate = above + share * (below - above) + step.has_references * detail / (1 + (mismatch / 24) ** 2)
        estimate = estimate.clip(np.min([above, below, both], axis=0), np.max([above, below, both], axis=0))
    return np.asarray(estimate)
