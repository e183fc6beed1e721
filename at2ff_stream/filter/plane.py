"""One plane of a stream: its figures, the repair that a plan has for it, and what it remembers between frames."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from at2ff_stream.backends.protocol import Lane, Later, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL
from at2ff_stream.filter.evidence import lines, peaks, spikes
from at2ff_stream.filter.plan import Noise, Optics, Plan
from at2ff_stream.filter.repairs.base import Copy, Energy, Repair, Task
from at2ff_stream.filter.repairs.candidates import Candidates
from at2ff_stream.filter.repairs.exact import ExactRepair
from at2ff_stream.filter.repairs.lines import LineRepair, mark
from at2ff_stream.filter.repairs.outliers import OutlierRepair
from at2ff_stream.filter.repairs.paper import PaperRepair
from at2ff_stream.filter.repairs.ringing import ChromaBleedRepair, RingingRepair, SofteningRepair, StrayColourRepair
from at2ff_stream.filter.repairs.sensor import KnownDefectRepair, SensorRepair
from at2ff_stream.filter.role import Role
from at2ff_stream.filter.scale import Scale, picture_scale, sensor_scale
from at2ff_stream.filter.tuning import COST
from at2ff_stream.settings.fields import Settings

_NONE = Candidates(Noise("outliers"), np.zeros((0, 0), np.uint8))


class PlaneFilter:
    """A frame goes through each stage on all its planes, so that they can help each other and share a GPU's waits."""

    def __init__(self, lane: Lane, settings: Settings, role: Role, part: lines.Part, defects: Array | None) -> None:
        self.lane, self._settings, self.role, self.part, self.index = lane, settings, role, part, part.plane
        self._defects, self._mapped_lines = defects, [] if defects is None else lines.in_map(defects)
        self._mend_mapped, self._mend = (LineRepair(lane, name, role.top) for name in ("mapped lines", "lines"))
        self._lines: list[lines.Line] = []
        self._certain = defects
        mapped = None if defects is None else lane.upload("defects", defects)
        self._known = KnownDefectRepair(lane, settings, role, mapped)
        self._repair: Repair = Copy(lane, settings, role)  # the last one used, which keeps its own memory
        self._previous: Plane | None = None
        self._earlier: Plane | None = None
        self._stray: list[StrayColourRepair | None] = [None, None]  # of the last frame, and of this one
        self.scale = picture_scale(role.top)

    def forget(self) -> None:
        """What it remembers of earlier results, each of which bears on the next without end."""
        self._repair, self._previous, self._earlier = Copy(self.lane, self._settings, self.role), None, None
        self._stray = [None, None]

    def gauge(self, source: Plane) -> Callable[[], Scale]:
        """For `start`."""
        if self.role.measured and (self._settings.preset != "paper" or self._known.applies_to(source)):
            return sensor_scale(self.lane, source)
        return lambda: self.scale

    def start(self, source: Plane, out: Plane, scale: Scale | None = None) -> None:
        """Repairs the known defects, which no figure is to count."""
        self.source, self.out, self._candidates, self.scale = source, out, _NONE, scale or self.scale
        self.is_altered = self._known.applies_to(source)
        self._counts: Later | None = None
        if self.is_altered:
            self.source = self.lane.scratch("known", source.dtype)
            self._known(Task(source, _NONE, self.scale), self.source)
            self.source = self._mend_mapped(self._mapped_lines, self.source, self.scale.noise)

    def count_spikes(self) -> Later:
        self._counts = self._counts or functools.cache(spikes.count(self.lane, self.source, self.scale))
        return self._counts

    @property
    def spike_counts(self) -> Array:
        return self.count_spikes()()

    def spikes(self) -> spikes.Spikes:
        return spikes.measure(self.lane, self.source, self.spike_counts, self.scale, self.role, self._settings.sides)

    def bad_lines(self, sites: Sequence["PlaneFilter"]) -> list[lines.Line]:
        """`sites` are all those of its mosaic, if it is one."""
        noise, own = self.scale.noise / self._settings.sensitivity, self.part
        found = lines.find(self.lane, self.source, noise, is_picture=not self.role.measured)

        def is_subject(line: lines.Line, other: "PlaneFilter") -> bool:
            right, down = other.part.left - own.left, other.part.top - own.top
            across, along = (down, right) if line.is_row else (right, down)
            return bool(across and not along and lines.shows_beside(line, other.lane, other.source, across > 0))

        return [one for one in found if one.is_whole or not any(is_subject(one, other) for other in sites)]

    def peaks(self, bad: Sequence[lines.Line]) -> peaks.Peaks:
        """But for those of these lines, which would pass for the subject's."""
        return peaks.measure(self.lane.peek(self._mend(bad, self.source, self.scale.noise)), self.scale)

    def known(self) -> Array | None:
        """Where this frame has defects that are certain."""
        return self._certain

    def mend(self, plan: Plan) -> None:
        """The plan's lines."""
        found = [one for one in plan.flaws.lines.get(self.part, ()) if one.fits(self.source.shape)]
        if found != self._lines:
            self._lines, self._certain = found, self._defects
            if found:
                self._certain = np.zeros(self.source.shape, bool) if self._defects is None else self._defects > 0
                mark(found, self._certain)
        if found:
            self.source, self.is_altered = self._mend(found, self.source, self.scale.noise), True
        if self.index in plan.noise:
            self.count_spikes()

    def obey(self, plan: Plan) -> None:
        """Finds the plan's noise in this frame."""
        self._optics, noise = plan.optics if self.role.measured else None, plan.noise.get(self.index)
        is_named, lane, source = self._settings.detect in ("exact", "outliers"), self.lane, self.source
        if noise and (is_named or self.spike_counts.any()):
            found = Candidates.among(self.spike_counts, math.prod(source.shape), noise, is_everywhere=is_named)
            if noise.kind == "compressed":
                ringing = spikes.ringing(lane, source, self.spike_counts, self.scale)
                sparse = lane.fetch(source[::CELL, ::CELL])
                found = dataclasses.replace(found, ringing=functools.cache(ringing), sparse=sparse)
            elif noise.kind == "exact":
                found = dataclasses.replace(found, at_levels=spikes.at_levels(lane, source, noise.levels, self.scale))
            self._candidates = found

    @property
    def noise(self) -> Noise | None:
        return None if self._candidates is _NONE else self._candidates.noise

    def draft(self) -> Plane | None:
        """The plane as far as it can be cleaned now, if that can guide another colour."""
        if isinstance(repair := self._repair_for(None, is_light=False), ExactRepair):
            repair.draft(Task(self.source, self._candidates, self.scale), self.out)
            return self.out
        return None if self.noise else self.source

    def costs(self, luma: Noise | None) -> tuple[float, float]:
        """Of a frame at light effort, and what full effort adds. `luma` is None outside YUV."""
        size, noise = self.source.shape[0] * self.source.shape[1], self.noise
        if noise is None:
            return size * COST.sample, size * COST.full_repair["compressed"] * bool(luma and luma.kind == "compressed")
        if noise.kind == "exact":
            full = COST.impulse * self._candidates.rate + COST.sample
        else:
            full = COST.full_repair[noise.kind] * (not self.role.measured)
        return size * (COST.sample + COST.light_repair), size * full

    def finish(self, guide: Plane | None = None, luma: Energy | None = None, is_light: bool = False) -> Energy | None:
        repair, settings, optics = self._repair_for(luma, is_light), self._settings, self._optics or Optics()
        if is_light:
            self._previous = self._earlier = None
        task = Task(
            self.source, self._candidates, self.scale, self._previous, self._earlier, guide, luma, optics, is_light
        )
        if settings.spot_size and settings.surveys and not isinstance(repair, ExactRepair | SensorRepair):
            spotless = self.lane.scratch("spotless", self.source.dtype)
            SensorRepair(self.lane, settings, self.role)(task, spotless)
            task, self.is_altered = dataclasses.replace(task, source=spotless), True
        energy, self._stray = repair(task, self.out), [self._stray[1], None]

        self._previous = self._earlier = None
        remembers = isinstance(repair, ExactRepair | OutlierRepair) or repair.smooths
        if remembers and settings.temporal and not is_light:
            self._previous = self._kept("previous", self.out)
            self._earlier = None if isinstance(repair, ExactRepair) else self._kept("earlier", self.source)
        return energy

    def smooth_colour(self) -> None:
        """After every other repair."""
        self._stray[1] = repair = self._stray[0] or StrayColourRepair(self.lane, self._settings, self.role)
        repair(Task(self.out, _NONE, self.scale), self.out)

    def _kept(self, name: str, plane: Plane) -> Plane:
        self.lane.copy(plane, copy := self.lane.scratch(name, plane.dtype))
        return copy

    @property
    def is_untouched(self) -> bool:
        return isinstance(self._repair, Copy) and not self.is_altered

    @property
    def smoothed(self) -> bool:
        return self._repair.smooths

    def _repair_for(self, luma: Energy | None, is_light: bool) -> Repair:
        if type(self._repair) is not (kind := self._kind_of_repair(luma, is_light)):
            self._repair = kind(self.lane, self._settings, self.role)
        return self._repair

    def _kind_of_repair(self, luma: Energy | None, is_light: bool) -> type[Repair]:
        settings, noise = self._settings, self.noise
        if not settings.surveys:
            return Copy if settings.detect == "off" else PaperRepair
        if noise and noise.kind == "exact" and self.role.invalid is None:
            return ExactRepair
        if self._optics:
            return SensorRepair
        if luma:
            return ChromaBleedRepair
        if noise and noise.kind == "compressed" and settings.dering:
            return SofteningRepair if is_light else RingingRepair
        return OutlierRepair if noise else Copy
