"""Dropouts as a kind of damage."""

import functools

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.counted import CountedDamage, MarkCount, Proven
from at2ff_stream.filter.damage.dropouts.lines import Piece, cells_of, fill_pieces, find_pieces, streaks_in
from at2ff_stream.filter.damage.dropouts.strips import Strip, fill_strips, find_strips
from at2ff_stream.filter.damage.effort import Budget
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.kind import Look, Repaired
from at2ff_stream.filter.damage.replays import glimpse_of
from at2ff_stream.filter.damage.specks.kind import interval_of_glances_at_specks
from at2ff_stream.filter.pictures.view import View
from at2ff_stream.filter.timeline import References

_TAPE_LINES = 608  # of the tallest capture


class Dropouts(CountedDamage):
    why = "Pieces of scan line, or strips of random data, differ from the lines around them and from the other frames."
    needs_full_size = True

    def is_likely(self, evidence: Evidence) -> bool:
        return self.picture.shape[0] * self.picture.region.row_step <= _TAPE_LINES

    @classmethod
    def needs_watching(cls, evidence: Evidence) -> bool:
        """Even once they are proven. In a sample that did not measure them, they would be voted sparkles."""
        return cls._is_suspected(evidence)

    def glance_interval(self, evidence: Evidence) -> int | None:
        """Suspected dropouts are measured whenever specks are. Otherwise their pieces would be voted sparkles."""
        with_specks = interval_of_glances_at_specks(evidence) if self._is_suspected(evidence) else None
        return super().glance_interval(evidence) or with_specks

    def measure(self, look: Look) -> MarkCount:
        """Each row of a strip has a vote."""
        view = self.picture.view(look.references)
        strips, streaks = _strips_and_other_streaks(view)
        found = find_pieces(view, streaks, only_plain=True)
        if not (found.votes or strips):
            return MarkCount(len(found.pieces), 0, found.lookalikes)

        found = find_pieces(view, streaks)
        rows = [Piece(row, 0, view.shape[1]) for strip in strips for row in range(strip.rows.start, strip.rows.stop)]
        pieces = found.pieces + rows
        cells = cells_of(pieces, view.shape)  # where a dropout's pieces would be voted sparkles
        return MarkCount(len(pieces), found.votes + len(rows), found.lookalikes, cells, glimpse=glimpse_of(view))

    def repair(self, references: References, finding: Proven, budget: Budget) -> Repaired:
        view = self.picture.view(references)
        strips, streaks = _strips_and_other_streaks(view)
        pieces = find_pieces(view, streaks, is_named=finding.is_named).pieces
        masks = [fill_strips(self.picture, view, strips)] if strips else []
        masks += [fill_pieces(self.picture, view, pieces)] if pieces else []
        return Repaired(certain=functools.reduce(np.logical_or, masks) if masks else None)


def _strips_and_other_streaks(view: View) -> tuple[list[Strip], Array]:
    streaks = streaks_in(view)
    strips = find_strips(view, streaks)
    for strip in strips:
        streaks[strip.rows] = 0
    return strips, streaks
