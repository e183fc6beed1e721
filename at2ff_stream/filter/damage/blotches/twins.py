"""Looking for a blotch's exact shape elsewhere in the references. Dirt has no twin, but a jumping marker has."""

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import GRID, dilate, true_places
from at2ff_stream.filter.damage.blotches.outline import Shape
from at2ff_stream.filter.damage.blotches.seeds import LEAST_CONTRAST, Thumbnails
from at2ff_stream.filter.pictures.view import View

_MOST_PIXELS = 48  # that are compared, of the shape and of its ring
_MOST_PLACES = 400  # that are tried in a reference's thumbnail
_BEST_PLACES = 3  # of those, which are then tried pixel by pixel
_NUDGES = np.mgrid[-GRID : GRID + 1, -GRID : GRID + 1].reshape(2, -1).T
_TOLERANCE = 0.25  # the share of the shape's contrast by which a twin's pixels may differ
_LEAST_MATCH = 0.8  # the share of the shape's pixels that a twin has too, less the share of the ring that it covers


def count_twins(view: View, thumbnails: Thumbnails, shape: Shape) -> int:
    """How many of the references have a twin of the shape."""
    lumas = shape.sign * shape.aligned.lumas
    excess = (lumas[0] - lumas[1:].min(axis=0)) * shape.mask
    contrast = np.percentile(excess[shape.mask], 90)
    is_stark = excess > contrast / 2
    ring = dilate(is_stark, 3) & ~dilate(is_stark)
    if not (is_stark.any() and ring.any()):
        return 0
    inside, around = (_some_of(np.column_stack(shape.aligned.box.pixels_of(mask))) for mask in (is_stark, ring))
    own, *references = view.host_lumas
    values = own[inside[:, 0], inside[:, 1]].astype(np.int16)

    twins = 0
    for reference, new_in_it in zip(references, thumbnails.excess_of_references(shape.sign), strict=True):
        moves = (GRID * _likely_moves(new_in_it, inside // GRID, around // GRID)[:, None] + _NUDGES).reshape(-1, 2)
        has_the_shape = abs(_moved(reference, inside, moves) - values) < _TOLERANCE * contrast
        covers_the_ring = abs(_moved(reference, around, moves) - np.median(values)) < _TOLERANCE * contrast
        twins += bool((has_the_shape.mean(axis=1) - covers_the_ring.mean(axis=1) > _LEAST_MATCH).any())
    return twins


def _some_of(pixels: Array) -> Array:
    return pixels[:: len(pixels) // _MOST_PIXELS + 1]


def _likely_moves(excess: Array, inside: Array, around: Array) -> Array:
    """The moves that best lay the shape over what is new in a reference's thumbnail, and its ring over what is not."""
    places = np.column_stack(true_places(excess > LEAST_CONTRAST / 2))
    starkest = places[np.argsort(-excess[places[:, 0], places[:, 1]], kind="stable")[:_MOST_PLACES]]
    moves = starkest - inside[len(inside) // 2]
    fits = _moved(excess, inside, moves).mean(axis=1) - _moved(excess, around, moves).mean(axis=1)
    return np.asarray(moves[np.argsort(-fits, kind="stable")[:_BEST_PLACES]])


def _moved(plane: Array, pixels: Array, moves: Array) -> Array:
    """A row for each move, with the samples that the pixels then lie on. Both have a y and an x in each row."""
    strides = np.array([plane.shape[1], 1])
    numbers: Array = (moves @ strides)[:, None] + pixels @ strides
    return np.asarray(plane.take(numbers, mode="clip"), np.int16)
