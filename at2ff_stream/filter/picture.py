"""The planes of one picture, cleaned together: a frame, one field of it, or one colour of a mosaic."""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from at2ff_stream.backends.protocol import Plane
from at2ff_stream.filter.outcome import Outcome, gravest
from at2ff_stream.filter.plan import Noise, Plan
from at2ff_stream.filter.plane import PlaneFilter
from at2ff_stream.filter.scale import picture_scale
from at2ff_stream.filter.specks import Place, References, Specks
from at2ff_stream.filter.tuning import COST, LIGHT_CHANGE
from at2ff_stream.settings.fields import Settings

if TYPE_CHECKING:
    from at2ff_stream.filter.veto import Veto

_SMALLEST_SIDE = 16  # a smaller picture has no surroundings for the networks to judge by


class PictureFilter:
    def __init__(
        self, planes: list[PlaneFilter], regions: list[tuple[slice, slice]], model: str, settings: Settings
    ) -> None:
        self.planes, self._regions, self._model, self._settings = planes, regions, model, settings
        first, (rows, columns) = planes[0], regions[0]
        self.place = Place(columns.start, rows.start, rows.step, first.index)
        self._light_change = LIGHT_CHANGE * picture_scale(first.role.top).level
        self.specks: Specks | None = None  # where the networks apply
        shapes = [tuple(len(range(part.start, part.stop, part.step)) for part in region) for region in regions]
        if settings.uses_networks and first.role.may_hold_specks and min(shapes[0]) >= _SMALLEST_SIDE:
            self.specks = Specks(planes, self.place, shapes, model, settings, self.of)

    def of(self, frame: Sequence[Plane]) -> list[Plane]:
        """Its parts of a frame's planes."""
        return [frame[plane.index][region] for plane, region in zip(self.planes, self._regions, strict=True)]

    def finish(self, plan: Plan, references: References, allowance: float) -> Outcome:
        """Cleans the planes, which have been started. If that would cost more than `allowance`, it does the least."""
        noises, is_fast = [plane.obey(plan) for plane in self.planes], self._settings.preset == "fast"
        if not self._settings.surveys:
            self._repair(noises, is_light=False)
            return Outcome()
        specks = self.specks if plan.kinds else None
        costs = (plane.costs(noises[0] if self._model == "yuv" else None) for plane in self.planes)
        least, more = map(sum, zip(*costs, strict=True))
        restoring = specks.cost(plan) if specks else 0
        is_over = least + more + restoring > allowance and more + restoring > 0
        self._repair(noises, is_light=is_over or is_fast)
        smoothed = any(plane.smoothed for plane in self.planes)
        if specks:
            is_light = is_over or (is_fast and restoring > COST.fast_allowance)
            smoothed = specks.repair(plan, references, is_light, may_be_light=is_light or allowance < math.inf)
        noise = gravest("clean", *(noise.kind for noise in noises if noise))
        if noise == "clean" and (specks or plan.optics):
            is_everywhere = plan.optics.has_many_defects if plan.optics else plan.region != "sites"
            is_compressed = plan.has_soft_edges and "salt" in plan.damage
            noise = "isolated" if not is_everywhere else "compressed" if is_compressed else "outliers"
        is_untouched = not specks and all(plane.is_untouched for plane in self.planes)
        damage = frozenset() if is_untouched else plan.damage or frozenset(["defects"])
        cost = least + more + restoring
        return Outcome(noise, damage, smoothed * self._light_change, is_over, cost, is_untouched, plan.doubts)

    @functools.cached_property
    def veto(self) -> "Veto":
        from at2ff_stream.filter.veto import Veto  # SciPy takes a while to load

        level, watched = picture_scale(self.planes[0].role.top).level, int(self._model == "rgb")
        return Veto(level, self.place.pitch, watched, [plane.defects for plane in self.planes])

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
