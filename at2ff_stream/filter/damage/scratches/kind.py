"""Scratches as a kind of damage."""

from collections.abc import Iterator, Sequence

import numpy as np

from at2ff_stream.backends.list_steps import BAND, Descratch
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.case import Case, Proposal, Suspicion
from at2ff_stream.filter.damage.effort import Budget
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.kind import Damage, Look, Repaired
from at2ff_stream.filter.damage.profiles import profiles
from at2ff_stream.filter.damage.scratches.features import features_of, features_of_a_standing
from at2ff_stream.filter.damage.scratches.ridges import LEAST_COVER, REACH, Ridge, find_ridges
from at2ff_stream.filter.damage.scratches.sightings import Sighting, sightings_in
from at2ff_stream.filter.damage.scratches.tracks import ANYWHERE, Track, follow_lines
from at2ff_stream.filter.damage.specks.pooled import votes_of
from at2ff_stream.filter.pictures.view import View, as_list
from at2ff_stream.filter.timeline import References
from at2ff_stream.settings.fields import Settings

_RECENT_LOOKS = 8  # that stand for the present of a stream
_LOOKS_FOR_SIGNS = 3
_STANDING = 1  # columns within which a line that stands still stays
_FLANK = 0.15  # the share of a ridge's contrast under which it has ended


class Scratches(Damage[Sequence[Sighting], Sequence[Track]]):
    def measure(self, look: Look) -> Sequence[Sighting] | None:
        return sightings_in(self.picture.view(look.references))

    @classmethod
    def suspicions(cls, evidence: Evidence) -> Iterator[Suspicion]:
        pictures = _first_pictures(evidence)
        for line in follow_lines(pictures):
            features = features_of(line, len(pictures), lines=sum(map(len, pictures)) / len(pictures))
            yield Suspicion("scratches", ["scratches"], features, len(pictures), line)
            if line.span < _STANDING:  # it may as well be a pole that the camera is fixed to
                features = features_of_a_standing(line, len(pictures))
                yield Suspicion("standing lines", ["scratches"], features, len(pictures), can_be_proven=False)

    @classmethod
    def propose(cls, case: Case) -> Proposal | None:
        tracks = [] if case.is_hidden else [line.track() for line in case.proven_subjects("scratches")]
        if case.settings.detect == "scratches" and votes_of(case.evidence).pictures:
            tracks = list(ANYWHERE)
        return Proposal(tracks, frozenset(["scratches"])) if tracks else None

    def repair(self, references: References, finding: Sequence[Track], budget: Budget) -> Repaired:
        """Takes out the scratches, wherever they have wandered to within their tracks."""
        view = self.picture.view(references)
        spans = _spans_of_scratches(view, finding)
        if not spans:
            return Repaired()
        y, x = _pixels_between(np.vstack(spans), view.shape[1])
        for index, halvings in enumerate(self.picture.proxy_format.subsamplings):
            self._descratch(index, y >> halvings.down, x >> halvings.across)
        certain = np.zeros(view.shape, bool)
        certain[y, x] = True
        return Repaired(certain)

    def _descratch(self, index: int, y: Array, x: Array) -> None:
        """Repairs those samples of one plane. Scratches that touch become one."""
        lane, out = self.picture.lane, self.picture.planes[index].output()
        height, width = out.shape
        # The mask has only the columns with scratches, and the one after each.
        columns = np.unique(np.r_[x, x + 1])
        mask = np.zeros((height, len(columns)), bool)
        mask[np.minimum(y, height - 1), columns.searchsorted(x)] = True
        rows, edges = np.nonzero(np.diff(mask, axis=1, prepend=False, append=False))
        spans = np.column_stack([columns[edges[::2]] - 1, np.minimum(columns[edges[1::2]], width), rows[::2]])

        scratched = lane.buffer(f"scratched {index}", out.shape, out.dtype)
        lane.copy(out, scratched)
        lane.run(Descratch(top=self.picture.role.top), lane.upload("scratches", as_list(spans)), scratched, out=out)

    @classmethod
    def needs_watching(cls, evidence: Evidence) -> bool:
        recent = [sighting for picture in evidence.pictures(cls, _LOOKS_FOR_SIGNS) for sighting in picture]
        return any(sighting.slip > abs(sighting.speed) / 2 for sighting in recent)

    @classmethod
    def amounts(cls, evidence: Evidence, finding: Sequence[Track]) -> dict[str, float]:
        pictures = _first_pictures(evidence)
        seen = round(sum(map(len, pictures)) / max(len(pictures), 1))
        return {"scratches": max(sum(track.contrast > 0 for track in finding), seen)}

    @classmethod
    def reason(cls, evidence: Evidence, finding: Sequence[Track], settings: Settings) -> str:
        return "Thin vertical lines last from frame to frame, and do not move with the scene."


def _first_pictures(evidence: Evidence) -> list[Sequence[Sighting]]:
    """One field of a frame is enough."""
    return [look[0] for look in evidence.looks(Scratches, _RECENT_LOOKS)]


def _spans_of_scratches(view: View, tracks: Sequence[Track]) -> list[Array]:
    """For each scratch, a row for each row that it crosses: the good column on either side of it, and the row."""
    height = view.shape[0]
    if height < 2 * BAND:
        return []
    means = profiles(view.lane, view.luma_of(view.proxy))
    spans = []
    for track in tracks:
        left = max(track.left - REACH, 0)
        for ridge in find_ridges(means[:, left : track.right + REACH], track.sign, LEAST_COVER * 2 / 3):
            if not track.contrast or 1 / 3 < ridge.contrast / track.contrast < 3:
                spans.append(np.add(_spans_of(ridge, height), (left, left, 0)))
    return spans


def _spans_of(ridge: Ridge, height: int) -> Array:
    has_ended = ridge.section < _FLANK * ridge.contrast
    to_the_left = int(np.append(has_ended[REACH - 1 :: -1], True).argmax()) + 1
    to_the_right = int(np.append(has_ended[REACH + 1 :], True).argmax()) + 1

    # A ridge that ends near the picture's edge has only been lost in the scene there.
    top, bottom = BAND * int(ridge.bands[0]), BAND * int(ridge.bands[-1] + 1)
    near_the_edge = height // 6 + BAND
    first_row = top - BAND if top > near_the_edge else 0
    end_row = bottom + BAND if height - bottom > near_the_edge else height
    rows = np.arange(first_row, end_row)

    middles = [np.interp(rows + step, BAND * (ridge.bands + 0.5), ridge.columns) for step in (-BAND, 0, BAND)]
    lefts, rights = np.floor(np.min(middles, axis=0)) - to_the_left, np.ceil(np.max(middles, axis=0)) + to_the_right
    return np.column_stack([lefts, rights, rows]).astype(int)


def _pixels_between(spans: Array, width: int) -> tuple[Array, Array]:
    """The y and x of every pixel between the two good columns of each span."""
    lefts, rights, rows = spans.T
    span, inward = np.nonzero(np.arange((rights - lefts).max()) < (rights - lefts - 1)[:, None])
    return rows[span], (lefts[span] + 1 + inward).clip(0, width - 1)
