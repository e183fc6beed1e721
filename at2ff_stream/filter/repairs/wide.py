"""Repairing all that is sparse or wider than a sample, with the restorer and the filler."""

import math

import numpy as np

from at2ff_stream.backends.list_steps import BLOCK, MARGIN
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.filter.networks.proxy import Planes
from at2ff_stream.filter.networks.restorer import Restorer
from at2ff_stream.filter.networks.view import View, mark_squares
from at2ff_stream.filter.plan import Plan
from at2ff_stream.filter.repairs.sites import Sites
from at2ff_stream.filter.tuning import COST, RESTORING
from at2ff_stream.settings.fields import Settings

_DEFECT, _SPECK = 8, 24  # the sides of the squares that are repaired around a site of a picture on its own
_INNER = np.s_[MARGIN // BLOCK : -MARGIN // BLOCK]


class WideRepair:
    def __init__(self, restorer: Restorer, settings: Settings, may_smooth: bool) -> None:
        self._restorer, self._settings, self._may_smooth = restorer, settings, may_smooth and settings.smooths
        self._whole: Plane | None = None

    @staticmethod
    def cost(plan: Plan, shape: tuple[int, ...]) -> float:
        """Beyond that of filling the sites, which every effort does."""
        share = {"sites": 0, "changes": COST.changed_share, "widespread": COST.widespread_share, "all": 1}[plan.region]
        return COST.block * share * math.prod(shape) / BLOCK**2

    def fill(self, plan: Plan, view: View, sites: Sites, planes: Planes) -> None:
        if len(sites.points):
            self._restorer.fill(view.proxy, sites.patches, plan.has_soft_edges, planes)

    def __call__(self, plan: Plan, view: View, sites: Sites, planes: Planes) -> bool:
        """Returns whether it smoothed too."""
        restorer, kinds, is_alone = self._restorer, list(plan.kinds), not view.references
        smooths = self._may_smooth and plan.has_soft_edges and plan.region != "sites"
        smooths &= plan.kinds.get("film", 0) <= plan.kinds.get("dust", 0)  # film's grain is part of the picture
        view = view.deflickered() if "film" in kinds else view
        if plan.region == "all" or (is_alone and plan.region == "widespread"):
            # An encoder leaves stray colour even where nothing stands out.
            least = RESTORING.least_contrast / self._settings.sensitivity
            grid = view.prepared(self._everywhere(view) if smooths else view.stark(least))
        elif is_alone:
            if not len(sites.points):
                return smooths
            grid = view.prepared(_around(view, sites, _SPECK if plan.passing else _DEFECT))
        else:
            self.fill(plan, view, sites, planes)
            if plan.region == "sites":
                return False
            grid = restorer.scout(view, view.changed(self._everywhere(view)), kinds, plan.prior)
        step = restorer.step(plan.has_soft_edges, smooths, only_passing=not (is_alone or plan.has_fixed_defects))
        restorer.correct(view, grid, kinds, step, restorer.no_defects if is_alone else sites.map, planes)
        return smooths

    def _everywhere(self, view: View) -> Plane:
        if self._whole is None:
            (blocks := view.no_blocks())[_INNER, _INNER] = True
            self._whole = view.grid(blocks, "everywhere")
        return self._whole


def _around(view: View, sites: Sites, side: int) -> Plane:
    mark_squares(blocks := view.no_blocks(), sites.points - side // 2, side)
    return view.grid(np.pad(blocks[_INNER, _INNER], _INNER.start), "around sites")
