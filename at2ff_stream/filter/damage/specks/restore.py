"""Repairing specks at full effort: choosing the blocks to restore, and running the networks on them."""

import math

import numpy as np

from at2ff_stream.backends import list_steps
from at2ff_stream.backends.list_steps import BLOCK
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.specks.finding import Extent, SpeckFinding
from at2ff_stream.filter.damage.specks.sites import DrawnSites
from at2ff_stream.filter.damage.specks.whole_marks import make_marks_whole
from at2ff_stream.filter.networks.restorer import Restorer
from at2ff_stream.filter.pictures.picture import WorkPicture
from at2ff_stream.filter.pictures.view import View, mark_squares

_LEAST_CONTRAST = 6  # levels, for a cell to be restored where everything is
_RESIDUAL_FLOOR, _LEAST_RESIDUAL = 8, 8  # levels; see `list_steps.Residual`
_AROUND_A_DEFECT, _AROUND_A_SPECK = 8, 24  # the sides of the squares that are restored in a single picture

# What is added to the scout's log odds. Chosen on the training's held-out blocks, and on the benchmark's clips.
_SCOUT_BASE = 0.8
_SCOUT_SLOPE = 0.5  # times the log odds of transient damage in a cell
_SCOUT_SPARSEST = 0.02  # the least share of the cells that this goes by
_SCOUT_FOR_FILM = 3  # if all votes are for film's dirt. Most of that is faint, and the scout learned from errors

_COST_OF_A_BLOCK = 10e-6  # see `effort.py`
_SHARE_OF_BLOCKS: dict[Extent, float] = {"sites": 0, "changes": 0.3, "widespread": 0.7, "all": 1}


def restoring_cost(finding: SpeckFinding, shape: tuple[int, ...]) -> float:
    """Beyond that of filling the known sites, which every effort does."""
    return _COST_OF_A_BLOCK * _SHARE_OF_BLOCKS[finding.extent] * math.prod(shape) / BLOCK**2


def _scout_prior(finding: SpeckFinding) -> float:
    density = min(max(finding.density, _SCOUT_SPARSEST), 1 - _SCOUT_SPARSEST)
    return _SCOUT_BASE + _SCOUT_SLOPE * math.log(density / (1 - density)) + _SCOUT_FOR_FILM * finding.share_of("film")


class SpeckRestorer:
    def __init__(self, picture: WorkPicture) -> None:
        self._picture = picture
        self._restorer = Restorer(picture.lane, picture.settings, picture.proxy_format)
        self._all_blocks: Plane | None = None
        self._drawn: tuple[Array, DrawnSites] | None = None

    def _sites(self, finding: SpeckFinding) -> DrawnSites:
        if self._drawn is None or not np.array_equal(self._drawn[0], finding.sites):
            points = self._picture.from_frame(finding.sites)
            self._drawn = finding.sites, DrawnSites(self._picture.lane, self._picture.shape, points)
        return self._drawn[1]

    def fill_sites(self, view: View, finding: SpeckFinding) -> None:
        """Repairs the known defects, each from the pixels around it."""
        sites = self._sites(finding)
        if len(sites.points):
            self._restorer.fill(view.proxy, sites.patches, finding.has_soft_edges, self._picture.plane_pairs())

    def restore(self, view: View, finding: SpeckFinding, extent: Extent) -> bool:
        """Repairs all the finding's specks within that extent. Returns whether it has also smoothed around them."""
        unlit = view  # deflickering changes the references, whose own range the corrections are held to
        classes, smooths = list(finding.rates), self._smooths(finding, extent)
        if extent == "all" or (extent == "widespread" and not view.references):
            view = self._steady(view, finding)
            grid = self._everywhere(view) if smooths else self._stark_blocks(view)  # stray colour lies even in the rest
            view.estimate(view.dilated(grid))
        elif not view.references:
            if not len(self._sites(finding).points):
                return smooths
            grid = self._around_sites(view, finding)
            view.estimate(view.dilated(grid))
        else:
            self.fill_sites(view, finding)
            if extent == "sites":
                return False
            view = self._steady(view, finding)
            grid = self._restorer.scout(view, self._changed_blocks(view), classes, _scout_prior(finding))

        only_transient = bool(view.references) and not finding.has_fixed_defects
        step = self._restorer.step(finding.has_soft_edges, smooths, only_transient)
        defects = self._sites(finding).map if view.references else self._restorer.no_defects
        corrections = self._restorer.corrections(view, grid, classes, step, defects)
        if finding.is_of_an_old_print and len(view.references) == 2:
            grid, corrections = make_marks_whole(view, grid, corrections)
        self._restorer.correct(unlit, grid, corrections, self._picture.plane_pairs())
        return smooths

    def _smooths(self, finding: SpeckFinding, extent: Extent) -> bool:
        is_film = finding.rates.get("film", 0) > finding.rates.get("dust", 0)  # whose grain is part of the picture
        may_smooth = self._picture.settings.smooths and not self._picture.role.is_measurement and not is_film
        return may_smooth and finding.has_soft_edges and extent != "sites"

    @staticmethod
    def _steady(view: View, finding: SpeckFinding) -> View:
        return view.deflickered if "film" in finding.rates else view

    def _everywhere(self, view: View) -> Plane:
        if self._all_blocks is None:
            self._all_blocks = view.grid_of(view.inner_blocks(), "everywhere")
        return self._all_blocks

    def _stark_blocks(self, view: View) -> Plane:
        """The blocks of the cells in which any pixel stands off its surroundings or the references."""
        step = list_steps.Stark(least=_LEAST_CONTRAST / self._picture.settings.sensitivity)
        return view.select("stark", step, view.saliency)

    def _changed_blocks(self, view: View) -> Plane:
        """The blocks that hold something which both references lack, as they are before any alignment."""
        step = list_steps.Residual(floor=_RESIDUAL_FLOOR, least=_LEAST_RESIDUAL)
        return view.select("changed", step, self._everywhere(view), view.proxy, *view.unaligned)

    def _around_sites(self, view: View, finding: SpeckFinding) -> Plane:
        side = _AROUND_A_SPECK if finding.transient_classes else _AROUND_A_DEFECT
        blocks = view.no_blocks()
        mark_squares(blocks, self._sites(finding).points - side // 2, side)
        return view.grid_of(blocks & view.inner_blocks(), "around sites")
