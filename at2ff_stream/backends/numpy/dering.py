"""The steps that calm the ringing that compression leaves around impulses."""

import numpy as np

from at2ff_stream.backends.numpy.windows import (
    Window,
    around,
    midway,
    outside,
    per_pixel,
    ranked_neighbours,
    sample,
    span_of,
    square,
)
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import Dering, Despeckle, Energy, Removed, Soften


def despeckle(step: Despeckle, plane: Array, previous: Array) -> Array:
    """A line through the pixel crosses the outer ring twice, and so is spared."""
    w = around(plane, 2)
    own, inner, outer = w(0, 0), ranked_neighbours(w), ranked_neighbours(lambda dx, dy: w(2 * dx, 2 * dy))
    low, high = (outer[1], outer[6]) if step.has_previous else (outer[0], outer[7])
    size = outside(own, np.minimum(inner[2], low), np.maximum(inner[5], high), step.bright, step.dark)
    if step.has_previous:
        size = np.minimum(size, 2 * abs(own - previous))
    flag = np.clip((size - (outer[6] - outer[1]) - sample(step.floor, plane)) * step.ramp, 0, 1)
    return np.asarray(own + flag * (midway(inner[3], inner[4], plane) - own))


def removed(_: Removed, plane: Array, filled: Array) -> Array:
    return span_of(around(abs(plane.astype(np.float32) - filled), 2), [(x, 0) for x in range(-2, 3)])[1]


def energy(step: Energy, along_rows: Array, before: Array) -> Array:
    now = step.scale * span_of(around(along_rows, 2), [(0, y) for y in range(-2, 3)])[1]
    return np.asarray(now + step.keep * np.maximum(before - now, 0))


def soften(step: Soften, plane: Array, gate: Array) -> Array:
    w, most = around(plane, 1), sample(step.most, plane)
    own, ranked = w(0, 0), ranked_neighbours(w)
    drawn = np.clip(np.clip(own, ranked[3], ranked[4]), own - most, own + most)
    spanned = np.clip(drawn, ranked[0] if step.dark else -np.inf, ranked[7] if step.bright else np.inf)
    return np.where(per_pixel(gate, plane.shape), spanned, own)


def dering(step: Dering, plane: Array, energies: Array, previous: Array) -> Array:
    """A neighbour pulls by its offset, less as that nears a reach, and not at all beyond it."""
    w, near, before = around(plane, 2), around(energies, 3), around(previous, 1)

    def of_four(window: Window, *offsets: tuple[int, int]) -> Array:
        a, b, c, d = (window(*offset).astype(np.int32) for offset in offsets)
        return np.asarray(((a + b + 1) // 2 + (c + d + 1) // 2 + 1) // 2)

    sides, corners = ((-1, 0), (1, 0), (0, -1), (0, 1)), ((-1, -1), (1, 1), (1, -1), (-1, 1))
    ring = sum(of_four(lambda x, y: near(3 * x, 3 * y), *some) for some in (sides, corners))
    total = (int(step.base) + 4 * (near(0, 0) + ring)).astype(np.float32)
    reach = np.float32(step.reach) * total / (total + np.float32(step.half_energy))
    reach = np.minimum(np.floor(reach + 0.5), np.iinfo(plane.dtype).max // 4 - 1)
    own, most = w(0, 0), int(step.high / 9)
    centre = own + ((of_four(w, *sides) - own) * step.soften + 32) // 64

    pull = step.own * np.clip(own - centre, -most, most)
    for weight, some in (step.side, sides), (step.corner, corners), (step.far, 2 * np.array(sides)):
        for offset in (w(x, y) - centre for x, y in some):
            room = np.maximum(reach - abs(offset), 0)
            pull = pull + weight * np.clip(offset, -room, room)
    # The previous frame counts as far as it is like this one around the pixel.
    changes = np.array([np.clip(w(*offset) - before(*offset), -most, most) for offset in square(1)])
    drift, fine = changes.sum(axis=0), 64 if plane.itemsize == 1 else 4096
    room = np.maximum(8 * reach - (step.unlike * abs(changes).sum(axis=0) + step.drift * abs(drift)) // 8, 0)
    share = np.minimum(
        room * np.floor(np.float32(fine * step.past) / (reach + 0.25)) // (8 * fine), int(0.92 * step.past)
    )
    in_space, in_time = (pull + 8) // 16, 16 * np.clip(before(0, 0) - centre, -most, most) + step.follow * drift // 16
    moved = centre + (32 * in_space + share * (in_time - in_space) + 256) // 512
    made_from = [before(0, 0), *(w(x, y) for x, y in square(2) if x * x + y * y <= 4)]
    confined = np.clip(moved, np.min(made_from, axis=0), np.max(made_from, axis=0))
    return np.where((reach > 0) & (abs(moved - own) >= step.least), confined, own)
