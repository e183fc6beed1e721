"""The steps that improve filled pixels."""

import numpy as np

from at2ff_stream.backends.numpy.windows import NEIGHBOURS, Window, around, replaced, square
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import GuidedFill, GuidedRefine, Improvement, Narrow, Refine, Regress4, Widen

_PAIRS = [*NEIGHBOURS[:4], (2, 0), (0, 2)]


def widen(_: Widen, plane: Array) -> Array:
    return plane.astype(np.uint16) << 8


def narrow(_: Narrow, plane: Array) -> Array:
    return plane / 256


def _improved(plane: Array, flags: Array, values: Array, w: Window, own: Array) -> Array:
    """No value goes beyond the range of `own` and the samples within two of the pixel, along the four lines."""
    samples = [own, *(w(distance * dx, distance * dy) for distance in (1, 2) for dx, dy in NEIGHBOURS)]
    return replaced(plane, flags, np.clip(values, np.min(samples, axis=0), np.max(samples, axis=0)))


def _bend(w: Window, x: int, y: int, dx: int, dy: int) -> Array:
    """The second difference at (x, y) along (dx, dy)."""
    return np.asarray(w(x + dx, y + dy) + w(x - dx, y - dy) - 2 * w(x, y))


def _detail(w: Window, x: int, y: int) -> Array:
    return np.asarray(_bend(w, x, y, 1, 0) + _bend(w, x, y, 0, 1))


def _trust(step: Improvement, flag: Window, w: Window, unshared: Window) -> Array:
    """The share of a plane's detail around the pixel that a guide has too."""
    own, rest = (sum((1.2 - flag(x, y) / 255) * _detail(one, x, y) ** 2 for x, y in square(1)) for one in (w, unshared))
    return np.asarray(np.maximum(1 - rest / (own + 0.02 / step.per_level**2), 0))


def _directions(step: Refine, w: Window) -> Array:
    """The weights of the four lines through the pixel. Those along which the picture bends least count most."""
    weights = []
    for dx, dy in NEIGHBOURS[:4]:
        energy = np.mean([_bend(w, x, y, dx, dy) ** 2 for x, y in square(1)], axis=0) * step.per_level**2
        weights.append((0.5 if dx and dy else 1) / (1 + energy / 15) ** 2)
    return np.asarray(weights / np.sum(weights, axis=0))


def _refined(step: Refine, w: Window, directions: Array) -> Array:
    """By the moves that leave the least curvature, plus tension times slope, along each line."""
    pulls = [
        (2 + step.tension) * _bend(w, 0, 0, dx, dy) - _bend(w, dx, dy, dx, dy) - _bend(w, -dx, -dy, dx, dy)
        for dx, dy in NEIGHBOURS[:4]
    ]
    return np.asarray(w(0, 0) + step.stride * np.sum(directions * pulls, axis=0) / (6 + 2 * step.tension))


def refine(step: Refine, plane: Array, flags: Array) -> Array:
    w = around(plane, 2, flags)
    return _improved(plane, flags, _refined(step, w, _directions(step, w)), w, w(0, 0))


def guided_refine(step: GuidedRefine, plane: Array, flags: Array, guide: Array) -> Array:
    """Rebuilds the change from the guide too. Lost neighbours take the good ones' mean change."""
    w, flag, theirs = (around(one, 2, flags) for one in (plane, flags, guide))
    weights = np.array([(255 - flag(x, y)) * (0.25 if x and y else 1) for x, y in NEIGHBOURS])
    usual = np.sum(weights * [w(*at) - theirs(*at) for at in NEIGHBOURS], axis=0) / weights.sum(axis=0).clip(1e-20)

    def change(x: int, y: int) -> Array:
        return np.where(flag(x, y) > 0, usual, w(x, y) - theirs(x, y))

    directions = _directions(step, w)
    own, borrowed = _refined(step, w, directions), theirs(0, 0) + _refined(step, change, directions)
    return _improved(plane, flags, own + _trust(step, flag, w, change) * (borrowed - own), w, theirs(0, 0))


def regress(step: Regress4, plane: Array, flags: Array) -> Array:
    """Finds the mix of second differences, summing to 1, that is least around the pixel, and zeroes it there."""
    w, flag, count = around(plane, 5, flags), around(flags, 3, flags), step.pairs
    products = np.zeros((count, count, np.count_nonzero(flags)))
    for x, y in square(3):
        if 0 < x * x + y * y <= 12:
            bends = np.array([_bend(w, x, y, *pair) for pair in _PAIRS[:count]])
            products += bends[:, None] * (bends * (1 - step.doubt * flag(x, y) / 255))
    identity = np.eye(count)
    matrices = products.T * (1 + step.ridge * identity) + identity * 36 / step.per_level**2
    mix = np.linalg.solve(matrices, np.ones((len(matrices), count, 1)))[:, :, 0].T
    pull = np.sum(mix * [_bend(w, 0, 0, *pair) for pair in _PAIRS[:count]], axis=0) / mix.sum(axis=0)
    return _improved(plane, flags, w(0, 0) + step.stride * pull / 2, w, w(0, 0))


def guided_fill(step: GuidedFill, so_far: Array, flags: Array, rebuilt: Array, echo: Array, guide: Array) -> Array:
    """guide - echo is the detail that rebuilding misses. It is trusted as far as the two rebuilt planes agree."""
    flag, ours, theirs = around(flags, 1, flags), around(rebuilt, 2, flags), around(echo, 2, flags)
    trust = _trust(step, flag, ours, lambda x, y: ours(x, y) - theirs(x, y))
    before, borrowed = so_far[flags > 0], ours(0, 0) + guide[flags > 0] - theirs(0, 0)
    return _improved(so_far, flags, before + trust * (borrowed - before), ours, guide[flags > 0])
