"""Blotches as a kind of damage."""

import math
from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends.list_steps import BLOCK, MARGIN, Compensate, Infill
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.blotches.find import Blotch, find_blotches
from at2ff_stream.filter.damage.blotches.seam import lighting_for
from at2ff_stream.filter.damage.counted import CountedDamage, MarkCount, Proven
from at2ff_stream.filter.damage.effort import Budget
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.infill import corners_touched, fill_hole, upload_blocks
from at2ff_stream.filter.damage.kind import Look, Repaired
from at2ff_stream.filter.damage.replays import NO_GLIMPSE, glimpse_of
from at2ff_stream.filter.damage.specks.pooled import votes_of
from at2ff_stream.filter.pictures.view import View, as_list
from at2ff_stream.filter.timeline import References

_MOST_COVERED = 1 / 3  # the share of a picture that its blotches may cover
_EARLY_SAMPLES = 6  # of a shot, between which blotches are always sought


class Blotches(CountedDamage):
    why = "Large marks appear for one frame, with nothing like them before or after."

    def is_likely(self, evidence: Evidence) -> bool:
        """They come with dirt."""
        is_early = sum(not sample.is_glance for sample in evidence.samples) < _EARLY_SAMPLES
        return is_early or self.settings.names_film_damage or votes_of(evidence).hints_at_dirt

    def measure(self, look: Look) -> MarkCount:
        view = self.picture.view(look.references)
        found = find_blotches(view, only_plain=True)
        plain = [blotch for blotch in found.blotches if blotch.is_plain]
        light = [blotch for blotch in plain if blotch.is_light]
        return MarkCount(
            found=len(found.blotches),
            votes=len(plain),
            lookalikes=found.lookalikes,
            light_votes=len(light),
            bolt_votes=sum(blotch.is_curled for blotch in light),
            glimpse=glimpse_of(view) if plain else NO_GLIMPSE,
        )

    def repair(self, references: References, finding: Proven, budget: Budget) -> Repaired:
        """At light effort they are left."""
        view = self.picture.view(references)
        blotches = [] if budget.is_exceeded else find_blotches(view, only_plain=False).blotches
        if not blotches:
            return Repaired()
        if sum(np.count_nonzero(blotch.mask) for blotch in blotches) > _MOST_COVERED * math.prod(view.shape):
            return Repaired(is_withheld=True)
        self._fill(view, blotches)
        return Repaired(certain=_mask_of([blotch for blotch in blotches if blotch.is_sure], view.shape))

    def _fill(self, view: View, blotches: Sequence[Blotch]) -> None:
        """From the neighbouring pictures, each moved as the ring around the blotch has."""
        top = min(blotch.aligned.box.rows.start for blotch in blotches)
        bottom = max(blotch.aligned.box.rows.stop for blotch in blotches)
        mask = np.zeros((bottom - top, view.proxy.shape[1]), np.uint8)
        lighting = np.zeros_like(mask)
        by_corner = {}
        for blotch in reversed(blotches):  # where two meet, the starker has its way
            rows, columns = blotch.aligned.box
            box = np.s_[rows.start - top : rows.stop - top, columns]
            np.copyto(mask[box], blotch.mask, where=blotch.mask > 0)
            quarters = (128.5 + 4 * lighting_for(blotch.aligned.lumas, blotch.mask)).clip(0, 255).astype(np.uint8)
            np.copyto(lighting[box], quarters, where=blotch.mask > 0)
            for x, y in corners_touched(blotch.mask).tolist():
                by_corner[columns.start + x, rows.start + y] = blotch.aligned

        levels = np.array([(*aligned.offsets, *aligned.range) for aligned in by_corner.values()])
        blocks = upload_blocks(view, np.array(list(by_corner)), levels)
        moved = [view.lane.buffer(f"moved {n}", view.proxy.shape, np.uint8) for n in (0, 1)]
        for n, reference in enumerate(view.unaligned):
            for_each_quarter = np.tile([aligned.vectors[n] for aligned in by_corner.values()], 4)
            vectors = view.lane.upload("ring's vectors", as_list(for_each_quarter))
            view.lane.run(Compensate(), blocks, vectors, reference, out=moved[n])

        by_block = np.array([lighting[y - top :, x:][:BLOCK, :BLOCK].ravel() for x, y in by_corner])
        fill_hole(self.picture, view, Infill(top=top, reach=0, has_references=1), blocks, moved, mask, by_block)


def _mask_of(blotches: Sequence[Blotch], shape: tuple[int, ...]) -> Array:
    """A mask over the picture."""
    mask = np.zeros(shape, bool)
    for blotch in blotches:
        rows, columns = blotch.aligned.box
        inside = mask[rows.start - MARGIN : rows.stop - MARGIN, columns.start - MARGIN : columns.stop - MARGIN]
        inside |= blotch.mask[: inside.shape[0], : inside.shape[1]] > 0
    return mask
