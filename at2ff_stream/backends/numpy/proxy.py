"""From a frame's planes to its proxy, and corrections back."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from at2ff_stream.backends.list_steps import (
    FINE,
    MARGIN,
    THUMBNAIL_BORDER,
    Correct,
    FieldThumbnails,
    Proxy,
    Relight,
    Thumbnail,
    proxy_shape,
)
from at2ff_stream.backends.numpy.windows import narrow
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL


def split(proxy: Array) -> tuple[Array, Array, Array]:
    """Views of Y, U and V."""
    rows, half = proxy.shape[0] // 3 * 2, proxy.shape[1] // 2
    return proxy[:rows], proxy[rows:, :half], proxy[rows:, half:]


def squares(plane: Array, corners: Array, side: int) -> Array:
    """A copy of the square at each x and y."""
    return np.asarray(sliding_window_view(plane, (side, side))[corners[..., 1], corners[..., 0]])


def put_squares(plane: Array, corners: Array, values: Array) -> None:
    steps = np.arange(values.shape[1])
    plane[corners[:, 1, None, None] + steps[:, None], corners[:, 0, None, None] + steps] = values


def proxy(step: Proxy, *planes: Array) -> Array:
    bits, (first, second, third) = int(step.extra_bits), (plane.astype(np.int32) for plane in planes)

    def rounded(total: Array, shift: int) -> Array:
        return np.asarray(np.clip((total + (1 << shift >> 1)) >> shift, 0, 255))

    def sum_of_four(plane: Array) -> Array:
        for axis, shift in enumerate((int(step.shift_y), int(step.shift_x))):
            length = plane.shape[axis]
            even = 2 * np.arange(max((length << shift) // 2, 1))
            plane = plane.take(even >> shift, axis) + plane.take(np.minimum((even + 1) >> shift, length - 1), axis)
        return plane

    if step.is_rgb:
        red, green, blue = map(sum_of_four, (first, second, third))
        differences = -43 * red - 85 * green + 128 * blue, 128 * red - 107 * green - 21 * blue
        luma = rounded(77 * first + 150 * second + 29 * third, 8 + bits)
        chroma = [rounded(difference + (128 << (10 + bits)), 10 + bits) for difference in differences]
    else:
        luma = rounded(first, bits)
        chroma = [rounded(sum_of_four(p), 2 + bits) if step.has_colour else np.array([[128]]) for p in (second, third)]

    out = np.empty(proxy_shape(first.shape), np.uint8)
    for view, values, margin in zip(split(out), (luma, *chroma), (MARGIN, MARGIN // 2, MARGIN // 2), strict=True):
        view[...] = np.pad(values, [(margin, n - margin) for n in np.subtract(view.shape, values.shape)], "reflect")
    return out


def thumbnail(_: Thumbnail, proxy: Array) -> Array:
    luma = split(proxy)[0]
    small = (luma.reshape(len(luma) // 4, 4, -1, 4).sum(axis=(1, 3)) + 8) >> 4
    border = THUMBNAIL_BORDER, THUMBNAIL_BORDER
    return np.pad(np.pad(small, (border, (0, 0)), "edge"), ((0, 0), border), "reflect")


def field_thumbnails(step: FieldThumbnails, plane: Array) -> Array:
    rows, columns = plane.shape[0] // 8, plane.shape[1] // 4
    sums = plane[: 8 * rows, : 4 * columns].reshape(rows, 4, 2, columns, 4).sum(axis=(1, 4))
    return np.asarray(np.minimum(sums >> 4 + int(step.extra_bits), 255).reshape(2 * rows, columns))


def relight(_: Relight, proxy: Array, offsets: Array) -> Array:
    out, share = proxy.astype(np.int32), np.arange(CELL)[:, None]
    for _axis in range(2):
        offsets = (offsets[:-1, None] * (CELL - share) + offsets[1:, None] * share).reshape(-1, offsets.shape[1]).T
    split(out)[0][...] += (offsets + CELL**2 // 2) // CELL**2
    return np.asarray(out.clip(0, 255))


def stored(changes: Array) -> Array:
    """Corrections as `Correct` takes them, from patches x rows x columns x six samples."""
    count, side = changes.shape[:2]
    luma = changes[..., :4].reshape(count, side, side, 2, 2).swapaxes(2, 3)
    rows = np.hstack([part.reshape(count, -1) for part in (luma, changes[..., 4], changes[..., 5])])
    return np.asarray((FINE * rows.clip(-255, 255)).astype(np.int16))


def correct(step: Correct, patches: Array, corrections: Array, proxy: Array, plane: Array, *, out: Array) -> None:
    side, across, down = int(step.side), int(step.shift_x), int(step.shift_y)
    # Each of the plane's samples in a patch: where it lies in the patch, in the proxy, and in the plane.
    wanted = np.flatnonzero(patches[:, 0] >= 0)
    n, v, u = np.mgrid[: len(wanted), : 2 * side : 1 << down, : 2 * side : 1 << across]
    n = wanted[n]
    v, u = v + -patches[n, 1] % (1 << down), u + -patches[n, 0] % (1 << across)
    y, x = patches[n, 1] + v, patches[n, 0] + u
    place = (y - MARGIN) >> down, (x - MARGIN) >> across
    inside = (np.minimum(*place) >= 0) & (place[0] < plane.shape[0]) & (place[1] < plane.shape[1])
    n, v, u, y, x, *at = (index[inside & (np.maximum(u, v) < 2 * side)] for index in (n, v, u, y, x, *place))
    place, coarse = (at[0], at[1]), v // 2 * side + u // 2

    dy, du, dv = (corrections[n, i] / FINE for i in (2 * side * v + u, coarse + 4 * side**2, coarse + 5 * side**2))
    change, own = step.level * (step.of_y * dy + step.of_u * du + step.of_v * dv), plane[place]
    if step.is_finer:  # colour finer than the proxy's is damage too, where much was corrected
        ys, us, vs = split(proxy)
        chroma = step.of_u * (us[y // 2, x // 2] - 128.0) + step.of_v * (vs[y // 2, x // 2] - 128.0)
        coarse = float(step.of_y) * ys[y, x] + chroma + step.offset
        share = np.clip(abs(dy) / 32 + (abs(du) + abs(dv)) / 8 - 0.25, 0, 1)
        change = change + share * (step.level * coarse - own)
    out[at[0][change != 0], at[1][change != 0]] = narrow(np.minimum(own + change, step.top), plane.dtype)[change != 0]
