"""Repairing all that is sparse or wider than a sample, with the restorer."""

import math
from collections.abc import Sequence

from at2ff_stream.backends.list_steps import BLOCK, MARGIN
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import CELL
from at2ff_stream.filter.networks.restorer import Cover, Restorer, over_blocks
from at2ff_stream.filter.networks.view import View
from at2ff_stream.filter.plan import Plan
from at2ff_stream.filter.repairs.sites import Sites
from at2ff_stream.filter.tuning import COST, RESTORING
from at2ff_stream.settings.fields import Settings

_DEFECT, _SPECK = 8, 24  # the sides of the squares that are repaired around a site


class WideRepair:
    def __init__(self, restorer: Restorer, settings: Settings, may_smooth: bool) -> None:
        self._restorer, self._settings, self._may_smooth = restorer, settings, may_smooth and settings.smooths
        self._around: tuple[Sites, Cover] | None = None

    @staticmethod
    def cost(plan: Plan, sites: Sites, shape: tuple[int, ...]) -> float:
        share = {"sites": 0, "changes": COST.changed_share, "all": 1}[plan.region]
        return COST.block * share * math.prod(shape) / BLOCK**2 + COST.known_defect * len(sites.points)

    def __call__(self, plan: Plan, view: View, sites: Sites, planes: Sequence[tuple[Plane, Plane]]) -> bool:
        """Corrects the second of each pair, which is a copy of the first. Returns whether it smoothed too."""
        restorer, kinds, is_alone = self._restorer, list(plan.kinds), view.which == "none"
        smooths = self._may_smooth and plan.has_soft_edges and plan.region != "sites"
        smooths &= plan.kinds.get("film", 0) <= plan.kinds.get("dust", 0)  # film's grain is part of the picture
        blend, defects = restorer.blend(plan.has_soft_edges, smooths), restorer.no_defects if is_alone else sites.map()
        if len(sites.points) and plan.region != "all":
            if self._around is None or self._around[0] is not sites:
                side = _SPECK if plan.passing and is_alone else _DEFECT
                self._around = sites, restorer.around(view, sites.points, side)
            restorer.correct(view.alone(), self._around[1], kinds, blend, defects, planes)
        if plan.region == "all" or (plan.region == "changes" and not is_alone):
            view = view.deflickered() if "film" in kinds else view
            blocks = self._candidates(view, is_everywhere=smooths and plan.region == "all")
            blocks = view.unexplained(blocks) if plan.region == "changes" else blocks
            restorer.correct(view, over_blocks(blocks), kinds, blend, defects, planes)
        return smooths

    def _candidates(self, view: View, is_everywhere: bool) -> Array:
        """The blocks of the cells in which something stands out. An encoder leaves stray colour in the others too."""
        blocks, inner, across = view.no_blocks(), slice(MARGIN // BLOCK, -MARGIN // BLOCK), CELL // BLOCK
        if is_everywhere:
            blocks[inner, inner] = True
        else:
            cells = view.saliency.contrast >= RESTORING.least_contrast / self._settings.sensitivity
            blocks[inner, inner] = cells.repeat(across, axis=0).repeat(across, axis=1)
        return blocks
