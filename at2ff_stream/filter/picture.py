"""The planes of one picture, cleaned together: a frame, one field of it, or one colour of a mosaic."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from at2ff_stream.backends.protocol import Backend, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.check import Check
from at2ff_stream.filter.defects import shrunk
from at2ff_stream.filter.outcome import Outcome, gravest
from at2ff_stream.filter.plan import Noise, Plan
from at2ff_stream.filter.plane import PlaneFilter
from at2ff_stream.filter.scale import picture_scale
from at2ff_stream.filter.scan import Scan
from at2ff_stream.filter.specks import Place, References, Specks
from at2ff_stream.filter.tuning import COST, LIGHT_CHANGE, SCAN
from at2ff_stream.settings.fields import Settings

if TYPE_CHECKING:
    from at2ff_stream.filter.veto import Veto

_SMALLEST_SIDE = 16  # a smaller picture has no surroundings for the networks to judge by


class PictureFilter:
    def __init__(
        self,
        planes: list[PlaneFilter],
        regions: list[tuple[slice, slice]],
        model: str,
        settings: Settings,
        backend: Backend,
    ) -> None:
        self.planes, self.regions, self._model, self._settings = planes, regions, model, settings
        first, (rows, columns) = planes[0], regions[0]
        self.place = Place(columns.start, rows.start, rows.step, first.index)
        self._level = picture_scale(first.role.top).level
        self.specks: Specks | None = None  # where the networks apply
        self.scan: Scan | None = None  # where they may do better on a small picture of it
        shapes = [tuple(len(range(part.start, part.stop, part.step)) for part in region) for region in regions]
        if settings.uses_networks and min(shapes[0]) >= _SMALLEST_SIDE:
            if first.role.may_hold_specks:
                self.specks = Specks(planes, self.place, shapes, model, settings, self._load)
            is_beyond_them = first.role.measured or max(shapes[0]) > SCAN.widest
            if first.role.may_be_film and is_beyond_them and "blotches" in settings.flaws:
                self.scan = Scan(
                    planes, lambda shape: backend.lane(shape, np.uint8), shapes, model, settings, self._load
                )
        self._vetoes: dict[bool, Veto] = {}  # for the picture itself, and for a scan's small one
        self._certain: Array | None = None
        self._small: tuple[Array, Array] | None = None

    def of(self, frame: Sequence[Plane]) -> list[Plane]:
        """Its parts of a frame's planes."""
        return [frame[plane.index][region] for plane, region in zip(self.planes, self.regions, strict=True)]

    def _load(self, frame: Sequence[Plane]) -> list[Plane]:
        """Likewise, from the host to the lane."""
        return [own.lane.ahead(plane) for own, plane in zip(self.planes, self.of(frame), strict=True)]

    def finish(self, plan: Plan, references: References, allowance: float) -> Outcome:
        """Cleans the planes, which have been told the plan. If that costs over `allowance`, it does the least."""
        noises, is_fast = [plane.noise for plane in self.planes], self._settings.preset == "fast"
        if not self._settings.surveys:
            self._repair(noises, is_light=False)
            return Outcome()
        scan = self.scan if plan.is_scan else None
        specks = (scan.specks if scan else self.specks) if plan.kinds or plan.flaws.need_a_view else None
        costs = (plane.costs(noises[0] if self._model == "yuv" else None) for plane in self.planes)
        least, more = map(sum, zip(*costs, strict=True))
        restoring = specks.cost(plan) if specks else 0
        is_over = least + more + restoring > allowance and more + restoring > 0
        self._repair(noises, is_light=is_over or is_fast)
        smoothed, self._certain, self._small = any(plane.smoothed for plane in self.planes), None, None
        is_light = is_over or (is_fast and restoring > COST.fast_allowance)
        if scan:
            self._small = scan.repair(plan, references, is_light, may_be_light=is_light or allowance < math.inf)
        elif specks:
            smoothed = specks.repair(plan, references, is_light, may_be_light=is_light or allowance < math.inf)
            self._certain = specks.fill(plan, references, is_hurried=is_over)
            if plan.has_stray_colour and self._model == "yuv" and self._settings.smooths and not (is_over or is_fast):
                for plane in self.planes[1:]:
                    plane.smooth_colour()
                    smoothed = True
        noise = gravest("clean", *(noise.kind for noise in noises if noise))
        if noise == "clean" and (specks or plan.optics):
            is_everywhere = plan.optics.has_many_defects if plan.optics else plan.region != "sites"
            is_compressed = plan.has_soft_edges and "salt" in plan.damage
            noise = "isolated" if not is_everywhere else "compressed" if is_compressed else "outliers"
        is_untouched = not specks and all(plane.is_untouched for plane in self.planes)
        damage = frozenset() if is_untouched else plan.damage or frozenset(["defects"])
        light_change, cost = smoothed * LIGHT_CHANGE * self._level, least + more + restoring
        return Outcome(noise, damage, light_change, is_over, cost, is_untouched, plan.doubts)

    def check(self, plan: Plan, number: int, sources: Sequence[Plane], targets: Sequence[Plane]) -> Check | None:
        """For the picture that was finished last, if the veto has a say in it."""
        if not (plan.passing and self._settings.temporal and (self.specks or self._small)):
            return None
        from at2ff_stream.filter.veto import Veto  # SciPy takes a while to load

        if (veto := self._vetoes.get(plan.is_scan)) is None:
            veto = self._vetoes[plan.is_scan] = Veto(1 if self._small else self._level, self.place.pitch)
        certain = [_either(plane.known(), self._certain) for plane in self.planes]
        watched, factor = int(self._model == "rgb"), self.scan.factor if self.scan and self._small else 1
        return Check(veto, number, plan, self.of(sources), self.of(targets), watched, certain, self._small, factor)

    def _repair(self, noises: Sequence[Noise | None], is_light: bool) -> None:
        planes = self.planes
        if self._model == "rgb" and len(planes) == 3 and self._settings.preset != "paper" and not is_light:
            red, green, blue = planes
            green.finish(guide=red.draft() if noises[1] and noises[1].kind == "exact" else None)
            red.finish(guide=green.out)
            blue.finish(guide=green.out)
        else:
            luma = planes[0].finish(is_light=is_light)
            for plane in planes[1:]:
                plane.finish(luma=luma if self._model == "yuv" else None, is_light=is_light)


def _either(own: Array | None, finer: Array | None) -> Array | None:
    if own is None or finer is None:
        return finer if own is None else own
    return np.asarray(np.logical_or(own, shrunk(finer, own.shape)))
