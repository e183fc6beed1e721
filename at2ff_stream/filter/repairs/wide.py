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
        self._everywhere: Plane | None = None

    @staticmethod
    def cost(plan: Plan, shape: tuple[int, ...]) -> float:
        """Beyond that of filling the sites, which every effort does."""
        share = {"sites": 0, "changes": COST.changed_share, "all": 1}[plan.region]
        return COST.block * share * math.prod(shape) / BLOCK**2

    def fill(self, plan: Plan, view: View, sites: Sites, planes: Planes) -> None:
        if len(sites.points):
            self._restorer.fill(view.proxy, sites.patches, plan.has_soft_edges, planes)

    def __call__(self, plan: Plan, view: View, sites: Sites, planes: Planes) -> bool:
        """Returns whether it smoothed too."""
        restorer, kinds, is_alone = self._restorer, list(plan.kinds), view.which == "none"
        smooths = self._may_smooth and plan.has_soft_edges and plan.region != "sites"
        smooths &= plan.kinds.get("film", 0) <= plan.kinds.get("dust", 0)  # film's grain is part of the picture
        if plan.region != "all" and not is_alone:
            self.fill(plan, view, sites, planes)
        if plan.region != "all" and not (len(sites.points) if is_alone else plan.region == "changes"):
            return smooths
        view = view.deflickered() if "film" in kinds else view
        grid = self._candidates(plan, view, sites, smooths)
        if plan.region == "changes" and not is_alone:
            grid = view.unexplained(grid)
        else:
            view.prepare(view.grown(grid))
        step = restorer.step(plan.has_soft_edges, smooths, only_passing=not (is_alone or plan.has_fixed_defects))
        restorer.correct(view, grid, kinds, step, restorer.no_defects if is_alone else sites.map, planes)
        return smooths

    def _candidates(self, plan: Plan, view: View, sites: Sites, smooths: bool) -> Plane:
        """A grid of the cells in which something stands out. An encoder leaves stray colour in the others too."""
        blocks = view.no_blocks()
        if plan.region != "all" and view.which == "none":
            side = _SPECK if plan.passing else _DEFECT
            mark_squares(blocks, sites.points - side // 2, side)
            return view.grid(np.pad(blocks[_INNER, _INNER], _INNER.start), "around sites")
        if not (smooths and plan.region == "all"):
            return view.stark(RESTORING.least_contrast / self._settings.sensitivity)
        if self._everywhere is None:
            blocks[_INNER, _INNER] = True
            self._everywhere = view.grid(blocks, "everywhere")
        return self._everywhere
