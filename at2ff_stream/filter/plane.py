"""The order of the steps for one plane of a stream, and what it remembers between frames."""

import dataclasses

import numpy as np

from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter import outliers
from at2ff_stream.filter.exact import ExactRepair
from at2ff_stream.filter.layout import Role
from at2ff_stream.filter.paper import run_paper
from at2ff_stream.filter.scale import picture_scale, sensor_scale
from at2ff_stream.filter.sensor import SensorRepair
from at2ff_stream.filter.settings import Settings
from at2ff_stream.filter.survey import Finding, Survey


class PlaneFilter:
    """A frame is `start`ed on all its planes, then `finish`ed on all, so that they can help each other."""

    def __init__(self, lane: Lane, settings: Settings, role: Role, defects: Array | None) -> None:
        self.lane, self._settings, self._role = lane, settings, role
        self._survey = Survey(lane, settings, role.levels)
        mapped = None if defects is None else lane.upload("defects", defects)
        self._sensor = SensorRepair(lane, settings, role.invalid, mapped)
        self._remembers = settings.temporal and settings.preset != "fast"
        self._previous: Plane | None = None
        self._frames = 0
        self._scale = picture_scale(role.top)
        self._exact: ExactRepair | None = None
        self._energy: Plane | None = None
        self.finding: Finding | None = None

    def start(self, source: Plane, out: Plane) -> None:
        lane, settings = self.lane, self._settings
        self._frames += 1
        self.out, self._exact = out, None
        has_known = self._sensor.has_known(source)
        if self._role.measured and (settings.preset != "paper" or has_known):
            self._scale = sensor_scale(lane, source)
        if has_known:
            source, raw = lane.scratch("known", source.dtype), source
            self._sensor.repair_known(self._scale, raw, source)
        self._source = source
        if settings.detect == "off" or settings.preset == "paper":
            return
        # A sensor's defects are steady and its frames come fast, so a finding there serves for three.
        steady = self._role.measured and settings.temporal and self._frames % 3 != 1
        if not (steady and self.finding and self.finding.kind == "outliers"):
            self.finding = self._survey(source, self._scale, may_ring=not self._role.measured)
        if self.finding and self.finding.kind == "exact" and self._role.invalid is None:
            scale, (pepper, salt) = self._scale, self._survey.levels
            if self._role.measured:  # the sample that the scale comes from may lack the ends
                scale = dataclasses.replace(scale, black=min(scale.black, pepper), white=max(scale.white, salt))
            self._exact = ExactRepair(lane, settings, self._survey, self.finding, scale, source)

    @property
    def wants_guide(self) -> bool:
        return self._exact is not None

    def draft(self) -> Plane | None:
        """The plane as far as it is cleaned, if that can guide another colour."""
        if self._exact:
            self._exact.write(self.out)
            return self.out
        return self._source if self.finding and not self.finding.is_noisy else None

    def finish(self, guide: Plane | None = None, luma: "PlaneFilter | None" = None) -> None:
        """`guide` is another colour of this frame; `luma` is the finished luma of this chroma."""
        lane, finding, source, out = self.lane, self.finding, self._source, self.out
        energy_before, self._energy = self._energy, None
        worked = finding is not None and finding.is_noisy
        if finding is None and self._settings.detect != "off":
            run_paper(lane, self._settings, self._role.levels[0], source, out)
        elif finding is None:
            lane.copy(source, out)
        elif self._exact:
            self._finish_exact(self._exact, finding, guide)
        elif luma and self._is_stained_by(luma):
            self._remove_stains(finding, luma)
            worked = True
        elif finding.kind == "compressed" and self._settings.dering and self._settings.preset != "fast":
            filled = lane.scratch("filled", source.dtype)
            self._repair(finding, source, filled)
            self._energy = lane.scratch(f"energy {self._frames % 2}", np.uint8)
            before = energy_before if self._remembers else None
            outliers.measure_energy(lane, self._scale, source, filled, before, self._energy)
            outliers.dering(lane, outliers.for_luma(finding), self._scale, filled, self._energy, self._previous, out)
        else:
            self._repair(finding, source, out)

        self._previous = None
        if worked and self._remembers and (self._exact or not self._role.measured):
            self._previous = lane.scratch("previous", out.dtype)
            lane.copy(out, self._previous)

    def _finish_exact(self, repair: ExactRepair, finding: Finding, guide: Plane | None) -> None:
        guides = [plane for plane in (guide, self._previous) if plane is not None]
        result = self.lane.scratch("draft", self.out.dtype) if finding.has_strays else self.out
        repair.write(result, guides)
        if finding.has_strays:
            self._repair(Finding("outliers", finding.gate), result, self.out)

    def _repair(self, finding: Finding, source: Plane, out: Plane) -> None:
        lane, settings, scale = self.lane, self._settings, self._scale
        if self._role.measured:
            self._sensor.repair_found(finding, scale, settings.spot_size or self._role.spot_size, source, out)
            return
        if settings.spot_size:
            source, spotted = lane.scratch("spotless", source.dtype), source
            self._sensor.repair_found(finding, scale, settings.spot_size, spotted, source)
        if finding.kind == "clean":
            lane.copy(source, out)
        elif finding.kind == "isolated":
            outliers.repair_lone(lane, settings, finding, scale, source, out)
        else:
            outliers.repair_outliers(lane, settings, finding, scale, source, self._previous, out)

    @staticmethod
    def _is_stained_by(luma: "PlaneFilter") -> bool:
        """Impulses short of black and white were born in one colour, and left a smear in chroma too."""
        return luma._energy is not None and luma.finding is not None and not luma.finding.at_ends

    def _remove_stains(self, finding: Finding, luma: "PlaneFilter") -> None:
        """The smears are too faint to find, so luma's energy says where they are."""
        assert luma._energy is not None and luma.finding is not None
        lane, scale = self.lane, self._scale
        filled, energy = lane.scratch("filled", self._source.dtype), lane.scratch("luma's energy", np.uint8)
        self._repair(finding, self._source, filled)
        down, across = (-(-whole // part) for whole, part in zip(luma._energy.shape, energy.shape, strict=True))
        shrunk = luma._energy[::down, ::across]
        if shrunk.shape != energy.shape:  # a field of a very few rows
            lane.copy(filled, self.out)
            return
        lane.copy(shrunk, energy)
        outliers.dering(lane, outliers.for_chroma(luma.finding), scale, filled, energy, self._previous, self.out)
