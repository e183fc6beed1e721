"""Finding the blotches of one picture: each seed is grown into a shape, and the shape is judged."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.list_steps import BLOCK
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import GRID, dilate, label
from at2ff_stream.filter.damage.blotches.outline import Aligned, Shape, box_around, grow
from at2ff_stream.filter.damage.blotches.seeds import BOTH_AGREE, LEAST_CONTRAST, Seed, Thumbnails
from at2ff_stream.filter.damage.blotches.twins import count_twins
from at2ff_stream.filter.pictures.view import View

_MOST_GROWN, _MOST_PLAIN_GROWN = 24, 3  # seeds in a picture
_SHORTEST = 20  # pixels. What is shorter is a speck
_ONE_AGREES = 0.85  # the share of the ring around it that one reference or the other must explain
_UNEVEN = 0.17  # its usual distance from its own level, over its contrast, from which it is uneven
_GOES_ON = 0.3  # the share of the ring that is at its own level, from which it has no vote. At twice that it is subject
_NEW, _PLAINLY_NEW = 0.5, 0.7  # the share of it that both references lack. A stream asks for the second
_CURLED = 0.35  # the share of its ellipse that a hair fills


class Blotch(NamedTuple):
    aligned: Aligned
    mask: Array  # over its box, as `list_steps.Infill` takes it
    is_sure: bool  # if not, its repair may be taken back
    is_plain: bool  # it could hardly be anything else, and has a vote
    is_light: bool
    is_curled: bool  # like a hair, or like a bolt of lightning


@dataclass
class Found:
    blotches: list[Blotch] = field(default_factory=list)
    lookalikes: float = 0  # the plain shapes that had only moved, and half of those that were streaks


def find_blotches(view: View, only_plain: bool) -> Found:
    """With `only_plain` it takes far less time, and finds most of those that have a vote."""
    found = Found()
    if len(view.references) < 2:
        return found
    thumbnails = Thumbnails(view)
    seeds = thumbnails.seeds(only_plain)
    if not seeds:
        return found
    motion = _motion_around(view, seeds)

    is_taken = np.zeros(thumbnails.shape, bool)
    left = _MOST_PLAIN_GROWN if only_plain else _MOST_GROWN
    for seed in seeds:
        if not left or is_taken[seed.y, seed.x].mean() >= 0.5:
            continue
        left -= 1
        shape = grow(seed, view, motion)
        if shape and (blotch := _judge(shape, view, thumbnails, found)):
            found.blotches.append(blotch)
            rows, columns = (slice(side.start // GRID, side.stop // GRID) for side in blotch.aligned.box)
            is_taken[rows, columns] |= blotch.mask[2::GRID, 2::GRID] > 0
    return found


def _motion_around(view: View, seeds: list[Seed]) -> list[Array]:
    """Each reference's field, searched around all the seeds at once, so that a GPU is waited for only once."""
    blocks = view.no_blocks()
    for seed in seeds:
        rows, columns = box_around(GRID * seed.y, GRID * seed.x, view.shape)
        blocks[rows.start // BLOCK : rows.stop // BLOCK, columns.start // BLOCK : columns.stop // BLOCK] = True
    fields = view.ask_for_motion(blocks)
    view.host_lumas  # noqa: B018 (they come with the same wait)
    return fields()


class _Appearance(NamedTuple):
    """How a shape stands to the references, and to the ring around it."""

    contrast: float
    new_share: float  # of the shape, that both references lack
    goes_on: float  # the share of the ring that is at the shape's level
    one_agrees: float  # the share of the ring that one reference or the other explains
    both_agree: float
    is_uneven: bool
    is_very_even: bool


def _appearance(shape: Shape, lumas: Array, ring: Array) -> _Appearance | None:
    """None if the shape is too faint. In `lumas` it is light."""
    own, excess = lumas[0], lumas[0] - lumas[1:]
    contrast = float(np.median(excess.max(axis=0)[shape.mask]))
    if not ring.any() or contrast < LEAST_CONTRAST:
        return None
    one_agrees, both_agree = np.mean(np.sort(abs(excess[:, ring]), axis=0) < contrast / 4, axis=1)
    unevenness = np.median(abs(own[shape.mask] - shape.level)) / contrast
    return _Appearance(
        contrast=contrast,
        new_share=float(np.mean(excess.min(axis=0)[shape.mask] > contrast / 3)),
        goes_on=float(np.mean(own[ring] > shape.level - contrast / 3)),
        one_agrees=one_agrees,
        both_agree=both_agree,
        is_uneven=bool(unevenness > _UNEVEN),
        is_very_even=bool(unevenness < _UNEVEN / 2),
    )


def _may_be_a_blotch(seen: _Appearance, view: View) -> bool:
    """It is new, closed, and on ground that the references explain. Beside an even one, one of them may not."""
    is_calm = seen.one_agrees > _ONE_AGREES and seen.both_agree > (BOTH_AGREE / 2 if seen.is_very_even else BOTH_AGREE)
    is_new = seen.new_share > (_NEW if view.arrangement == "either side" else _PLAINLY_NEW)
    return is_calm and is_new and seen.goes_on < 2 * _GOES_ON


def _is_stark_and_closed(seen: _Appearance) -> bool:
    return seen.new_share > _PLAINLY_NEW and seen.goes_on < _GOES_ON and seen.contrast > 2 * LEAST_CONTRAST


class _Form(NamedTuple):
    is_curled: bool  # like a hair
    is_streak: bool  # something small that flies draws a straight streak, and a glow fades outwards


def _form(y: Array, x: Array, is_uneven: bool) -> _Form:
    narrow, wide = np.sqrt(np.linalg.eigvalsh(np.cov(y, x)).clip(0) + 1 / 12)
    is_curled = bool(len(y) < _CURLED * 4 * math.pi * narrow * wide)
    return _Form(is_curled, not is_curled and bool(wide > 3 * narrow or (is_uneven and narrow < 6)))


def _judge(shape: Shape, view: View, thumbnails: Thumbnails, found: Found) -> Blotch | None:
    """The shape as a blotch, if it is one. If it only looks like one, that is counted in `found`."""
    lumas = shape.sign * shape.aligned.lumas
    hole = dilate(shape.mask, 2)
    ring = dilate(hole, 3) & ~hole
    seen = _appearance(shape, lumas, ring)
    if seen is None or not _may_be_a_blotch(seen, view):
        return None

    y, x = shape.aligned.box.pixels_of(shape.mask)
    form = _form(y, x, seen.is_uneven)
    is_large = bool(seen.both_agree > BOTH_AGREE and max(np.ptp(y), np.ptp(x)) >= _SHORTEST)
    looks_plain = is_large and _is_stark_and_closed(seen)
    twins_needed = 1 if form.is_curled else 2  # two blobs may be alike by chance, and any two streaks are
    has_moved = thumbnails.has_moved(shape.sign, shape.level, seen.contrast, y, x)
    if has_moved or (not form.is_streak and count_twins(view, thumbnails, shape) >= twins_needed):
        found.lookalikes += looks_plain
        return None
    if looks_plain and form.is_streak and seen.is_uneven:
        found.lookalikes += 0.5

    is_sure = is_large and not form.is_streak
    is_plain = is_sure and looks_plain and (form.is_curled or not seen.is_uneven)
    mask = _mix_of_references(lumas, hole, ring, seen.contrast)
    return Blotch(shape.aligned, mask, is_sure, is_plain, is_light=shape.sign > 0, is_curled=form.is_curled)


def _mix_of_references(lumas: Array, hole: Array, ring: Array, contrast: float) -> Array:
    """The mask for `Infill`: in the hole, 1 for the first reference alone, 128 for both, and 255 for the second.

    Where the two differ, one has a blotch of its own or is matched wrongly. The one more like the ring then counts.
    """
    own, first, second = lumas
    ground = np.median(lumas[1:, ring])
    first_cost, second_cost = (abs(other - ground) + abs(own - other)[ring].mean() for other in (first, second))
    disputes, count = label(dilate(abs(first - second) > contrast / 2) & hole)
    prefers_second = np.bincount(disputes.ravel(), (first_cost - second_cost).ravel(), count + 1) > 0
    mix = np.where(disputes == 0, 128, np.where(prefers_second[disputes], 255, 1))
    return np.asarray(hole * mix, np.uint8)
