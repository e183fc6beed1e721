"""The steps that replace flagged pixels from good ones."""

import numpy as np

from at2ff_stream.backends.numpy.paper import fuzzy_mean
from at2ff_stream.backends.numpy.windows import (
    LARGEST_HALF,
    NEIGHBOURS,
    around,
    clipped_windows,
    replaced,
    sample,
    square,
    steps_to,
)
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import Fill3, KeepStrokes, Seed

_VOTING_HALF = 15


def fill(step: Fill3, plane: Array, flags: Array) -> Array:
    goodness = 1 - flags / 255
    usable = np.where(flags < 255, plane, 0).astype(np.float64)  # a lost sample may be NaN
    estimate = np.full(plane.shape, step.fallback, np.float64)

    # The first window is mirrored at the plane's edge, and leaves the pixel itself out.
    offsets = [offset for offset in square(step.half) if offset != (0, 0)]
    nearness = np.array([step.corner if dx * dx + dy * dy == 2 else 1 / (dx * dx + dy * dy) for dx, dy in offsets])
    everywhere = around(flags, step.half)
    served = (flags > 0) & np.any([everywhere(*offset) < 255 for offset in offsets], axis=0)
    if served.any():
        w, good = around(usable, step.half, served), around(goodness, step.half, served)
        samples, weights = (np.stack([of(*offset) for offset in offsets], axis=1) for of in (w, good))
        estimate[served] = fuzzy_mean(samples, weights * nearness, 1e9 if isinstance(step, Seed) else step.epsilon)

    # A larger one is clipped there, and stops growing at the first ring with a good sample.
    pending, nearest = (flags > 0) & ~served, steps_to(flags < 255)
    for half in range(step.half + 1, min(int(step.reach), LARGEST_HALF) + 1):
        due = pending & (nearest <= half)
        if not due.any():
            continue
        nearness = np.array([1 / (dx * dx + dy * dy or np.inf) for dx, dy in square(half)])
        batches = zip(clipped_windows(usable, due, half), clipped_windows(goodness, due, half), strict=True)
        for (y, x, samples), (_, _, weights) in batches:
            weights = np.nan_to_num(weights) * nearness
            if (found := weights.any(axis=1)).any():
                estimate[y[found], x[found]] = fuzzy_mean(samples[found], weights[found], step.epsilon)
                pending[y[found], x[found]] = False

    if step.vote and pending.any():
        # So wide a region with no good sample is truly black or white: the commoner level tells which.
        votes = 1.0 * (plane == sample(step.salt, plane)) - (plane == sample(step.pepper, plane))
        for y, x, windows in clipped_windows(votes, pending, _VOTING_HALF):
            lead = np.nansum(windows, axis=1)
            estimate[y, x] = np.select([lead > 0, lead < 0], [step.salt, step.pepper], plane[y, x].astype(np.float64))
    blend = np.where(pending, estimate, estimate + goodness * (usable - estimate))
    return replaced(plane, flags, blend[flags > 0])


def keep_strokes(step: KeepStrokes, filled: Array, flags: Array, plane: Array, earlier: Array) -> Array:
    now, before = around(plane, 2, flags), around(earlier, 2, flags)
    own, fill = now(0, 0), filled[flags > 0]
    tolerance = np.minimum(3 * np.float32(step.tolerance), abs(own - fill))
    was = {offset: 3 * abs(before(*offset) - own) < tolerance for offset in square(2)}
    like = {offset: was[offset] & (3 * abs(now(*offset) - own) < tolerance) for offset in square(2)}
    is_joined, company = np.any([like[offset] for offset in NEIGHBOURS], axis=0), sum(like.values()) - 1
    stale = sum(was.values()) - sum(like.values())
    is_stroke = like[0, 0] & is_joined & (company >= step.company) & (stale <= company)
    return replaced(filled, flags, np.where(is_stroke, own, fill))
