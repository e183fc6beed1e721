"""Taking scratches out of a picture, wherever they have wandered to within their tracks."""

from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends.list_steps import BAND, Descratch
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.evidence.lines import profiles
from at2ff_stream.filter.evidence.scratches import REACH, Ridge, Track, ridges
from at2ff_stream.filter.networks.proxy import Format
from at2ff_stream.filter.networks.view import View, as_list
from at2ff_stream.filter.tuning import SCRATCHES


def _flanks(ridge: Ridge, height: int) -> Array:
    """For each row that it crosses: the good columns on either side, and the row."""
    is_out = ridge.section < 0.15 * ridge.contrast
    left, right = (int(np.append(side, True).argmax()) + 1 for side in (is_out[REACH - 1 :: -1], is_out[REACH + 1 :]))
    # A ridge that ends near the picture's edge has only been lost in the scene there.
    top, bottom, spare = BAND * int(ridge.bands[0]), BAND * int(ridge.bands[-1] + 1), height // 6 + BAND
    rows = np.arange(top - BAND if top > spare else 0, bottom + BAND if height - bottom > spare else height)
    around = [np.interp(rows + step, BAND * (ridge.bands + 0.5), ridge.columns) for step in (-BAND, 0, BAND)]
    return np.column_stack(
        [np.floor(np.min(around, axis=0)) - left, np.ceil(np.max(around, axis=0)) + right, rows]
    ).astype(int)


def _runs(mask: Array) -> Array:
    """Likewise, of a mask. Scratches that touch become one."""
    rows, edges = np.nonzero(np.diff(mask, axis=1, prepend=False, append=False))
    return np.column_stack([edges[::2] - 1, edges[1::2], rows[::2]])


def descratch(
    lane: Lane, form: Format, view: View, tracks: Sequence[Track], outs: Sequence[Plane], certain: Array
) -> None:
    """Changes `outs`, and marks where in `certain`."""
    if view.shape[0] < 2 * BAND:
        return
    means, (height, width), found = profiles(lane, view.luma(view.proxy)), view.shape, []
    for track in tracks:
        left = max(track.left - REACH, 0)
        for ridge in ridges(means[:, left : track.right + REACH], track.sign, SCRATCHES.cover * 2 / 3):
            if not track.contrast or 1 / 3 < ridge.contrast / track.contrast < 3:
                found.append(np.add(_flanks(ridge, height), (left, left, 0)))
    if not found:
        return
    lefts, rights, rows = np.vstack(found).T
    entry, inward = np.nonzero(np.arange((rights - lefts).max()) < (rights - lefts - 1)[:, None])
    y, x = rows[entry], (lefts[entry] + 1 + inward).clip(0, width - 1)
    certain[y, x] = True
    for index, (out, (down, across)) in enumerate(zip(outs, form.shifts, strict=True)):
        # Only the columns that have scratches are gone through.
        columns = np.unique(np.r_[x >> across, (x >> across) + 1])
        mask = np.zeros((out.shape[0], len(columns)), bool)
        mask[np.minimum(y >> down, out.shape[0] - 1), columns.searchsorted(x >> across)] = True
        runs = _runs(mask)
        runs[:, 0], runs[:, 1] = columns[runs[:, 0] + 1] - 1, np.minimum(columns[runs[:, 1]], out.shape[1])
        lane.copy(out, before := lane.buffer(f"scratched {index}", out.shape, out.dtype))
        lane.run(Descratch(top=form.top), lane.upload("scratches", as_list(runs)), before, out=out)
