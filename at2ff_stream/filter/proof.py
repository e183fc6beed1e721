"""What a shot's evidence proves of the damage that is larger than a speck. `plan.decide` asks."""

import collections
import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from at2ff_stream.filter.evidence.lines import Line, Part
from at2ff_stream.filter.evidence.scratches import REACH, Sighting, Track
from at2ff_stream.filter.evidence.shot import Evidence
from at2ff_stream.filter.tuning import DECISION, LINES, SCRATCHES, STILL_DIRT

_SHORT = 6  # pictures looked at, under which a shot takes the film's word
_ANYWHERE = Track(1, 0, 1 << 16), Track(-1, 0, 1 << 16)


@dataclass(frozen=True)
class Flaws:
    lines: Mapping[Part, Sequence[Line]] = field(default_factory=dict)
    scratches: Sequence[Track] = ()
    holes: frozenset[str] = frozenset()  # blotches, dropouts, or a still's dust: each picture is searched for them
    doubts: frozenset[str] = frozenset()

    @property
    def need_a_view(self) -> bool:
        return bool(self.holes or self.scratches)

    @property
    def names(self) -> frozenset[str]:
        return self.holes | {name for name, found in (("columns", self.lines), ("scratches", self.scratches)) if found}


def flaws(evidence: Evidence, named: str, context: Flaws) -> Flaws:
    lines, holes, doubts = collections.defaultdict(list), set(), set()
    scratches = list(_ANYWHERE) if named == "scratches" and evidence.pictures else []
    for part, line, is_sure in _lines(evidence):
        if is_sure or named == "columns":
            lines[part].append(line)
        elif not line.is_row:  # those are as often rules
            doubts.add("columns")
    for track, is_sure in _scratches(evidence) if not scratches else ():
        if is_sure:
            scratches.append(track)
        else:
            doubts.add("scratches")
    for name, share in _holes(evidence).items():
        is_short = len(evidence.holes(name)) < _SHORT
        goes_on = name in context.holes and (share >= DECISION.hysteresis or is_short)
        if share >= 1 or goes_on or (name == named and evidence.pictures):
            holes.add(name)
        elif share >= 2 * DECISION.hysteresis:
            doubts.add(name)
    if evidence.is_still and len(counts := evidence.holes("dust")[:, 2]):
        holes |= {"dust"} if named == "dust" else set()
        doubts |= {"dust"} if counts.mean() >= STILL_DIRT.hint else set()
    found = Flaws(dict(lines), scratches, frozenset(holes))
    return dataclasses.replace(found, doubts=frozenset(doubts) - found.names)


def _lines(evidence: Evidence) -> Iterator[tuple[Part, Line, bool]]:
    """Those that stay in place. In a picture a line may be drawn, unless it is a column with a moving scene behind."""
    samples, sightings = evidence.lines, collections.defaultdict(list)
    for sample in samples:
        for part, lines in sample.items():
            for line in lines:
                sightings[part, line.is_row, line.place, line.width].append(line)
    for (part, *_), seen in sightings.items():
        if 2 * len(seen) > len(samples):
            start, stop = (round(np.median([getattr(one, end) for one in seen])) for end in ("start", "stop"))
            line = dataclasses.replace(
                sorted(seen, key=lambda one: one.gain)[(len(seen) - 1) // 2], start=start, stop=stop
            )
            has_moved = np.median(abs(seen[0].ground - seen[-1].ground)) > LINES.moving
            is_column = line.is_whole and line.width == 1 and not line.is_row
            yield part, line, evidence.samples[-1].is_raw or bool(is_column and has_moved)


def _scratches(evidence: Evidence) -> Iterator[tuple[Track, bool]]:
    """The lines that last, and slip against the scene. They are sure if they wander as one piece, and stay about."""
    tracks: list[list[Sighting]] = []
    for picture in evidence.scratches:
        free = list(tracks)
        for one in picture:
            like = [
                track for track in free if track[-1].sign == one.sign and 0.4 < track[-1].contrast / one.contrast < 2.5
            ]
            nearest = min(like, key=lambda track: abs(track[-1].place - one.place), default=None)
            if nearest and abs(nearest[-1].place - one.place) < SCRATCHES.roam:
                free = [track for track in free if track is not nearest]
                nearest.append(one)
            else:
                tracks.append([one])
    for track in (one for one in tracks if len(one) >= 3 and not _is_a_halo(one, evidence.scratches)):
        _, places, contrasts, speeds, swings, slips = np.array([dataclasses.astuple(one) for one in track]).T
        speed, span = abs(speeds).mean(), np.ptp(places)
        slip = np.nan_to_num(slips).clip(max=2 * speed + 0.2).mean()
        if slip < 0.05 + 0.4 * speed or span > 2 * SCRATCHES.roam:
            continue
        wanders = span > SCRATCHES.wander and abs(swings).mean() < 0.1 + 0.4 * min(speed, slip)
        stays = span < SCRATCHES.roam / 2 or abs(places[-1] - places[0]) < 0.9 * span or speeds.min() < 0 < speeds.max()
        room = 4 + span / 2 + 4 * speed
        left, right = int(places.min() - room), int(places.max() + room) + 1
        often_slips = np.count_nonzero(slips > 0.08 + 0.4 * abs(speeds)) >= max(2, len(track) / 3)
        yield Track(track[0].sign, left, right, float(np.median(contrasts))), bool(stays and wanders and often_slips)


def _is_a_halo(track: Sequence[Sighting], pictures: Sequence[Sequence[Sighting]]) -> bool:
    """Whether it runs beside a starker line of the other sign, as sharpening draws it."""
    beside = (
        other.sign != one.sign and abs(other.place - one.place) < REACH and other.contrast > one.contrast
        for picture in pictures
        for one, other in itertools.product(picture, repeat=2)
        if one in track
    )
    return 2 * sum(beside) >= len(track)


def _holes(evidence: Evidence) -> dict[str, float]:
    """For each kind, its votes over those that prove it. What one picture of a film shows alone is a flash."""
    shares = {}
    for name in "blotches", "dropouts":
        votes, lookalikes, _ = evidence.holes(name).T
        needed = DECISION.holes + DECISION.holes_by_chance * len(votes)
        if evidence.is_still:  # a lookalike is then a doubt
            shares[name] = max(float(votes.sum() / needed), 2 * DECISION.hysteresis * float(lookalikes.any()))
        else:
            shares[name] = float(np.minimum(votes, 1.5).sum() / (needed + lookalikes.sum() / 2))
    return shares
