"""Bad columns and rows as a kind of damage. Their repair replaces a plane's source, so it comes before all others."""

import collections
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.case import Case, Feature, Features, Proposal, Suspicion, log_of
from at2ff_stream.filter.damage.columns.find import find_lines, has_shoulders_in
from at2ff_stream.filter.damage.columns.line import Line, mark_lines
from at2ff_stream.filter.damage.columns.repair import LineRepair
from at2ff_stream.filter.damage.effort import Budget
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.damage.kind import Damage, InSteps, Look, Repaired, at_once
from at2ff_stream.filter.pictures.picture import WorkPicture
from at2ff_stream.filter.pictures.plane import WorkPlane
from at2ff_stream.filter.pictures.regions import Region
from at2ff_stream.filter.timeline import References
from at2ff_stream.settings.fields import Settings

Lines = Mapping[Region, Sequence[Line]]  # by the plane that they are in

_RECENT_LOOKS = 4  # that stand for the present of a stream
_MOST_LISTED = 8


class LineFeatures(NamedTuple):
    lines: Lines
    is_from_a_sensor: bool  # straight from it, so that nothing in the picture was drawn


class LastingLine(NamedTuple):
    """A line that is in over half of the frames that were looked at."""

    region: Region
    line: Line
    ground_change: float  # beside it, from the first of those frames to the last, in standard deviations of the noise
    is_from_a_sensor: bool


class Columns(Damage[LineFeatures, Lines]):
    def __init__(self, picture: WorkPicture) -> None:
        super().__init__(picture)
        self._planes = picture.planes[:1] if picture.model == "yuv" else picture.planes
        self._repairs = [LineRepair(plane.lane, "lines", plane.role.top) for plane in self._planes]
        self._marked: tuple[Lines, Array] | None = None

    @classmethod
    def applies_to(cls, picture: WorkPicture) -> bool:
        is_a_depth_map = picture.role.invalid is not None  # in which a pole is as sharp as a bad column
        return picture.has_sensor_samples and not is_a_depth_map

    def measure(self, look: Look) -> LineFeatures:
        return at_once(self.measure_in_steps(look))

    def measure_in_steps(self, look: Look) -> InSteps[LineFeatures]:
        picture = self.picture
        is_from_a_sensor = picture.role.is_measurement and (picture.model == "grey" or self.settings.detect == "sensor")
        lines = {}
        for plane in self._planes:
            lines[plane.region] = yield from self._lines_in(plane)
        return LineFeatures(lines, is_from_a_sensor)

    def _lines_in(self, plane: WorkPlane) -> InSteps[list[Line]]:
        noise = plane.scale.noise / self.settings.sensitivity
        lines = yield from find_lines(plane.lane, plane.source, noise, is_picture=not plane.role.is_measurement)
        return [line for line in lines if line.is_whole or not self._shows_in_other_colours(line, plane)]

    def _shows_in_other_colours(self, line: Line, plane: WorkPlane) -> bool:
        """Whether the colour of a mosaic that lies beside the line has its shoulders, so that optics drew it."""
        for other in self.picture.mosaic_planes:
            right, down = other.region.left - plane.region.left, other.region.top - plane.region.top
            across, along = (down, right) if line.is_row else (right, down)
            if across and not along and has_shoulders_in(line, other.lane, other.source, is_after=across > 0):
                return True
        return False

    @classmethod
    def suspicions(cls, evidence: Evidence) -> Iterator[Suspicion]:
        """A row in a picture for the eye raises none, as it is just as often a caption's rule."""
        lasting = [one for one in lasting_lines(evidence) if not (one.is_from_a_sensor or one.line.is_row)]
        looks = len(evidence.looks(cls, _RECENT_LOOKS))
        for one in lasting:
            # Only a whole column with a moving scene behind it cannot have been drawn.
            can_be_proven = one.line.is_whole and one.line.width == 1 and looks > 1
            yield Suspicion(
                "columns", ["columns"], _features_of(one, len(lasting)), looks, one, can_be_proven=can_be_proven
            )

    @classmethod
    def propose(cls, case: Case) -> Proposal | None:
        """In a sensor's own data nothing is drawn, so every line there is repaired."""
        is_named = case.settings.detect == "columns"
        certain = [one for one in lasting_lines(case.evidence) if is_named or one.is_from_a_sensor]
        lines = collections.defaultdict(list)
        for one in certain or case.proven_subjects("columns"):
            lines[one.region].append(one.line)
        return Proposal(dict(lines), frozenset(["columns"]), comes_before_copies=True) if lines else None

    def repair(self, references: References, finding: Lines, budget: Budget) -> Repaired | None:
        own = {plane.region: finding[plane.region] for plane in self._planes if plane.region in finding}
        if not own:
            return None
        for plane, repair in zip(self._planes, self._repairs, strict=True):
            if plane.region in own:
                plane.replace_source(repair(own[plane.region], plane.source, plane.scale.noise))
        return Repaired(certain=self._mask_of(own))

    def mark_fixed_defects(self, finding: Lines, repaired: Array, known: Array) -> None:
        for plane in self._planes:
            mark_lines(finding.get(plane.region, ()), known)

    def _mask_of(self, lines: Lines) -> Array:
        if self._marked is None or self._marked[0] != lines:
            mask = np.zeros(self.picture.shape, bool)
            for of_a_plane in lines.values():
                mark_lines(of_a_plane, mask)
            self._marked = lines, mask
        return self._marked[1]

    @classmethod
    def needs_watching(cls, evidence: Evidence) -> bool:
        return any(any(features.lines.values()) for features in evidence.pictures(cls, _RECENT_LOOKS))

    @classmethod
    def amounts(cls, evidence: Evidence, finding: Lines) -> dict[str, float]:
        return {"columns": len(_places_in_the_frame(finding))}

    @classmethod
    def reason(cls, evidence: Evidence, finding: Lines, settings: Settings) -> str:
        places = _places_in_the_frame(finding)
        listed = ", ".join(places[:_MOST_LISTED])
        if len(places) > _MOST_LISTED:
            listed += f" and {len(places) - _MOST_LISTED} more"
        return f"These lines stay in place, and are sharper than a lens could make them: {listed}."


def lasting_lines(evidence: Evidence) -> Iterator[LastingLine]:
    """Pools the lines that were seen in a shot. Each gets the median of its extents and of its gains."""
    looks = evidence.looks(Columns, _RECENT_LOOKS)
    sightings: dict[tuple[Region, bool, int, int], list[Line]] = collections.defaultdict(list)
    for features in evidence.pictures(Columns, _RECENT_LOOKS):
        for region, lines in features.lines.items():
            for line in lines:
                sightings[region, line.is_row, line.place, line.width].append(line)

    for (region, *_), seen in sightings.items():
        if 2 * len(seen) > len(looks):
            typical = sorted(seen, key=lambda line: line.gain)[(len(seen) - 1) // 2]
            start = round(np.median([line.start for line in seen]))
            stop = round(np.median([line.stop for line in seen]))
            ground_change = float(np.median(abs(seen[0].ground - seen[-1].ground)))
            line = dataclasses.replace(typical, start=start, stop=stop)
            yield LastingLine(region, line, ground_change, looks[-1][0].is_from_a_sensor)


def _features_of(lasting: LastingLine, lines_in_the_shot: int) -> Features:
    line = lasting.line
    ground_change = log_of(lasting.ground_change, 0.3)
    return {
        "whole": Feature(line.is_whole, 1, "the line runs from edge to edge", "the line is short"),
        "width": Feature(line.width, -1, "the line is two pixels wide", "the line is one pixel wide"),
        "excess": Feature(log_of(abs(line.excess), 1), 0, "the line is stark", "the line is faint"),
        "ground change": Feature(ground_change, 1, "the scene moves behind it", "the scene behind it stands still"),
        "lines": Feature(log_of(lines_in_the_shot, 2), -1, "the scene is full of lines", "there are few such lines"),
    }


def _places_in_the_frame(lines: Lines) -> list[str]:
    columns, rows = set(), set()
    for region, of_a_plane in lines.items():
        for line in of_a_plane:
            places = range(line.place, line.place + line.width)
            if line.is_row:
                rows |= {region.top + region.row_step * place for place in places}
            else:
                columns |= {region.left + region.column_step * place for place in places}
    return [f"column {place}" for place in sorted(columns)] + [f"row {place}" for place in sorted(rows)]
