"""From a film scan to a small 8-bit picture of it, and that picture's repairs back."""

import itertools

import numpy as np

from at2ff_stream.backends.list_steps import Enlarge, Reduce, Tone
from at2ff_stream.backends.numpy.windows import narrow_to
from at2ff_stream.backends.samples import Array


def reduce(step: Reduce, plane: Array) -> Array:
    factor = int(step.factor)
    whole = np.pad(plane, [(0, -side % factor) for side in plane.shape], "edge")
    with np.errstate(invalid="ignore"):  # a neighbouring frame's infinities
        return np.asarray(whole.reshape(len(whole) // factor, factor, -1, factor).mean(axis=(1, 3), dtype=np.float64))


def tone(_: Tone, means: Array, curve: Array) -> Array:
    return np.asarray((curve[0, :-1] + curve[0, 1:]).searchsorted(2 * means, "right"))


def _between(small: Array, x: Array, y: Array) -> Array:
    x, y = x.clip(0, small.shape[1] - 1), y.clip(0, len(small) - 1)
    left, top = x.astype(int), y.astype(int)
    right, bottom = np.minimum(left + 1, small.shape[1] - 1), np.minimum(top + 1, len(small) - 1)
    upper, lower = (small[row, left] * (1 + left - x) + small[row, right] * (x - left) for row in (top, bottom))
    return np.asarray(upper + (y - top) * (lower - upper))


def enlarge(
    step: Enlarge, squares: Array, scan: Array, means: Array, before: Array, after: Array, curve: Array, *, out: Array
) -> None:
    """A faint repair is subtracted. Under a stark one the scan holds nothing, and it gets another square's grain."""
    factor = int(step.factor)
    n, v, u = np.indices((len(squares), *[int(step.side) * factor] * 2)).reshape(3, -1)
    places = squares[n] * factor + np.c_[u, v, 0 * u, 0 * v]
    x, y, across, down = places[(places[:, :2] < scan.shape[::-1]).all(axis=1)].T
    from_x, from_y = (x + across).clip(0, scan.shape[1] - 1), (y + down).clip(0, len(scan) - 1)
    here, there = ((np.array(place) + 0.5) / factor - 0.5 for place in ((x, y), (from_x, from_y)))

    size = _between(abs(after.astype(int) - before), *here)
    subtracted = scan[y, x] + _between(curve[0, after] - curve[0, before], *here)
    around = (_between(means, there[0] + dx, there[1] + dy) for dx, dy in itertools.product((-0.5, 0.5), repeat=2))
    replaced = _between(curve[0, after], *here) + scan[from_y, from_x] - sum(around) / 4
    result = subtracted + np.interp(size, (step.faint, step.stark), (0, 1)) * (replaced - subtracted)
    out[y, x] = np.where(size >= 0.499, narrow_to(result, step.top, out.dtype), out[y, x])
