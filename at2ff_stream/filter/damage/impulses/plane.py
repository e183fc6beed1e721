"""Choosing and running the repair of one plane's impulses, and keeping what that needs of the previous frame."""

import math
from typing import Literal

from at2ff_stream.backends.protocol import Plane
from at2ff_stream.filter.damage.effort import COST_OF_A_SAMPLE
from at2ff_stream.filter.damage.impulses.exact import ExactRepair
from at2ff_stream.filter.damage.impulses.located import ImpulseNoise, Located
from at2ff_stream.filter.damage.impulses.outliers import LastFrame, remove_outliers
from at2ff_stream.filter.damage.impulses.ringing import ChromaDeringer, Deringer, Energy, soften
from at2ff_stream.filter.damage.sensor.repair import Optics, SensorRepair
from at2ff_stream.filter.pictures.picture import WorkPicture
from at2ff_stream.filter.pictures.plane import WorkPlane

_Method = Literal["none", "exact", "sensor", "outliers", "soften", "dering", "dering chroma"]

# For each sample of a noisy plane; see `effort.py`.
_LIGHT_COST = 2e-9
_EXTRA_COST = {"compressed": 5e-9, "outliers": 1e-9}
_COST_OF_AN_EXACT_IMPULSE = 60e-9


class PlaneRepair:
    """`begin` starts each frame. `repair` then writes the plane's output, unless the plane has nothing to repair."""

    def __init__(self, picture: WorkPicture, plane: WorkPlane) -> None:
        self._picture = picture
        self.plane = plane
        self._settings = picture.settings
        self.begin(None, None)
        self.forget()

    def forget(self) -> None:
        self._last = LastFrame()
        self._start_method("none")

    def _start_method(self, method: _Method) -> None:
        self._method = method
        self._deringer = Deringer(self.plane, self._settings)
        self._chroma_deringer = ChromaDeringer(self.plane)

    def begin(self, located: Located | None, optics: Optics | None) -> None:
        """`optics` is for a measurement, whose defects and impulses are repaired together."""
        self.located = located
        self._optics = optics
        self._exact: ExactRepair | None = None

    @property
    def has_smoothed(self) -> bool:
        return self._method in ("soften", "dering", "dering chroma")

    @property
    def is_exact(self) -> bool:
        return self.located is not None and self.located.noise.form == "exact"

    def light_cost(self) -> float:
        return math.prod(self.plane.region.shape) * _LIGHT_COST if self.located else 0

    def extra_cost(self, luma: Located | None) -> float:
        """What full effort adds. `luma` is given if the picture is YUV."""
        size = math.prod(self.plane.region.shape)
        if self.located is None:
            return size * _EXTRA_COST["compressed"] if luma and luma.noise.form == "compressed" else 0
        if self.is_exact:
            return size * (_COST_OF_AN_EXACT_IMPULSE * self.located.rate + COST_OF_A_SAMPLE)
        return 0 if self.plane.role.is_measurement else size * _EXTRA_COST[self.located.noise.form]

    def draft(self) -> Plane | None:
        """The plane as far as it can be cleaned with no guide, if that is good enough to guide another colour."""
        if self.located is None:
            return self.plane.source
        if self._choose(None, is_light=False) != "exact":
            return None
        self._exact = ExactRepair(self.plane, self._settings, self.located, is_light=False)
        self._exact.write(self.plane.blank_output())
        return self.plane.output()

    def repair(self, is_light: bool, guide: Plane | None = None, luma: Energy | None = None) -> Energy | None:
        """`guide` is another colour, already cleaned. Returns the energy that it has removed, if it has de-rung."""
        method = self._choose(luma, is_light)
        if method != self._method:
            self._start_method(method)
        if is_light:
            self._last = LastFrame()
        energy = None if method == "none" else self._run(is_light, guide, luma, self.plane.blank_output())

        self._last = LastFrame()
        if method not in ("none", "sensor") and self._settings.temporal and not is_light:
            source = None if method == "exact" else self._kept("earlier", self.plane.source)
            self._last = LastFrame(self._kept("previous", self.plane.output()), source)
        return energy

    def _choose(self, luma: Energy | None, is_light: bool) -> _Method:
        if self.is_exact and self.plane.role.invalid is None:
            return "exact"
        if self._optics:
            return "sensor"
        if luma:
            return "dering chroma"
        if self.located is None:
            return "none"
        if self.located.noise.form == "compressed" and self._settings.dering:
            return "soften" if is_light else "dering"
        return "outliers"

    def _run(self, is_light: bool, guide: Plane | None, luma: Energy | None, out: Plane) -> Energy | None:
        plane, located = self.plane, self.located
        filled = plane.lane.scratch("filled", out.dtype)
        if self._method == "sensor":
            self._remove_defects(plane.source, out, is_crowded=located is not None and located.is_crowded)
        elif luma and self._method == "dering chroma":
            if located:
                self._remove_outliers(located, is_light, plane.source, filled)
            self._chroma_deringer(luma, filled if located else plane.source, self._last.output, out)
        elif located and self._method == "dering":
            self._remove_outliers(located, is_light, plane.source, self._deringer.room_for_the_fill())
            return self._deringer(located, self._last.output, out)
        elif located and self._method == "soften":
            self._remove_outliers(located, is_light, plane.source, filled)
            soften(plane, self._settings, located, filled, out)
        elif located and self._method == "exact":
            self._remove_exact(located, is_light, guide, out)
        elif located:
            self._remove_outliers(located, is_light, plane.source, out)
        return None

    def _remove_outliers(self, located: Located, is_light: bool, source: Plane, out: Plane) -> None:
        remove_outliers(self.plane, self._settings, located, self._last, is_light, source, out)

    def _remove_defects(self, source: Plane, out: Plane, is_crowded: bool = False) -> None:
        SensorRepair(self._picture, self.plane, self._optics or Optics())(source, out, is_crowded)

    def _remove_exact(self, located: Located, is_light: bool, guide: Plane | None, out: Plane) -> None:
        exact = self._exact or ExactRepair(self.plane, self._settings, located, is_light)
        guides = [plane for plane in (guide, self._last.output) if plane is not None]
        if not located.noise.has_strays:
            exact.write(out, guides)
            return
        with_strays = self.plane.lane.scratch("draft", out.dtype)
        exact.write(with_strays, guides)
        if self.plane.role.is_measurement:
            self._remove_defects(with_strays, out)
        else:
            strays = ImpulseNoise("outliers", heavy_grain=located.noise.heavy_grain)
            self._remove_outliers(Located(strays, located.gate), is_light, with_strays, out)

    def _kept(self, name: str, samples: Plane) -> Plane:
        copy = self.plane.lane.scratch(name, samples.dtype)
        self.plane.lane.copy(samples, copy)
        return copy
