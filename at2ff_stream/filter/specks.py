"""What one picture of a stream has to do with the networks: its proxies, their votes, and their repair."""

import dataclasses
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends import list_steps
from at2ff_stream.backends.list_steps import MARGIN
from at2ff_stream.backends.protocol import Lane, Later, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.evidence import blotches, dirt, dropouts, scratches, votes
from at2ff_stream.filter.evidence.defects import DefectSearch
from at2ff_stream.filter.evidence.shot import Holes, Shapes
from at2ff_stream.filter.networks.classifier import Classifier
from at2ff_stream.filter.networks.proxy import Format, Proxy
from at2ff_stream.filter.networks.restorer import Restorer
from at2ff_stream.filter.networks.view import View
from at2ff_stream.filter.plan import Plan
from at2ff_stream.filter.plane import PlaneFilter
from at2ff_stream.filter.repairs.holes import fill_blotches, fill_dropouts, fill_from_ground
from at2ff_stream.filter.repairs.light import LightRepair
from at2ff_stream.filter.repairs.scratches import descratch
from at2ff_stream.filter.repairs.sites import Sites
from at2ff_stream.filter.repairs.wide import WideRepair
from at2ff_stream.settings.fields import Settings

VETO_REACH = 3  # pictures on either side that bear on a repair


class Place(NamedTuple):
    """Where a picture lies in its frame."""

    left: int
    top: int
    pitch: int  # 2 for a field
    band: int

    def to_frame(self, points: Array) -> Array:
        x, y = points[:, :2].T - MARGIN
        return np.column_stack([x + self.left, y * self.pitch + self.top, 0 * x + self.band]).astype(np.int32)

    def from_frame(self, sites: Array, shape: tuple[int, ...]) -> Array:
        x, (y, other_field) = sites[:, 0] - self.left, np.divmod(sites[:, 1] - self.top, self.pitch)
        is_inside = (x >= 0) & (x < shape[1]) & (y >= 0) & (y < shape[0])
        return np.asarray(np.column_stack([x, y])[is_inside & (other_field == 0) & (sites[:, 2] == self.band)] + MARGIN)


class Reference(NamedTuple):
    number: int  # of its frame
    planes: Sequence[Plane] | None = None  # on the host. A stream keeps only its proxies


class References(NamedTuple):
    """A frame's number, and the neighbouring pictures, the nearest first."""

    number: int
    others: Sequence[Reference] = ()
    picture: int = 0  # counts each once, however often it is repeated, and skips some at a cut


def thumbnails_of(lane: Lane, plane: Plane, extra_bits: int) -> Later:
    """With rows of the two fields in turn."""
    out = lane.buffer("fields", (plane.shape[0] // 8 * 2, plane.shape[1] // 4), np.uint8)
    lane.run(list_steps.FieldThumbnails(extra_bits=extra_bits), plane, out=out)
    return lane.fetch(out)


class Specks:
    def __init__(
        self,
        planes: list[PlaneFilter],
        place: Place,
        shapes: Sequence[tuple[int, ...]],
        model: str,
        settings: Settings,
        load: Callable[[Sequence[Plane]], list[Plane]],
    ) -> None:
        """`load` takes a reference's planes, and gives this picture's on the lane."""
        self._planes, self._place, self._settings, self._load = planes, place, settings, load
        self._lane, self._format = lane, form = planes[0].lane, Format(model, shapes, planes[0].role.top)
        self._watched = planes[model == "rgb" and len(planes) > 1]
        rows, columns = list_steps.proxy_shape(shapes[0])
        no_defects = lane.upload("no defects", np.zeros((rows // 3, columns // 2), np.uint8))
        self._classifier, self._restorer = Classifier(lane, no_defects), Restorer(lane, settings, form, no_defects)
        self._wide = WideRepair(self._restorer, settings, may_smooth=not planes[0].role.measured)
        self._light, self.search = LightRepair(lane, settings, form), DefectSearch(self._restorer)
        self._proxies: dict[int, tuple[int, Proxy]] = {}  # by the frame's number, each with its slot
        self._view: tuple[References, View] | None = None
        self._sites: tuple[Array, Sites] | None = None

    def thumbnails(self) -> Later:
        return thumbnails_of(self._lane, self._watched.source, self._format.level.bit_length() - 1)

    def view(self, references: References) -> View:
        """Of the frame that has been started. A reference with no planes is used if it has been viewed itself."""
        if self._view and self._view[0] is references:
            return self._view[1]
        number, others = references.number, [r for r in references.others if r.planes or r.number in self._proxies]
        # A proxy that was made ahead would still show the mapped defects.
        wanted = {one.number for one in others} | ({number} if not self._planes[0].is_altered else set())
        self._proxies = {key: held for key, held in self._proxies.items() if key in wanted}
        own = self._proxy(number, lambda: [plane.source for plane in self._planes])
        proxies = [self._proxy(one.number, lambda one=one: self._load(one.planes or ())) for one in others]  # type: ignore[misc]
        is_between = len(others) == 2 and others[0].number < number < others[1].number
        which = ("none", "one", "either side" if is_between else "two past")[len(others)]
        self._view = references, View(self._lane, self._format.shape, own, proxies, which)
        return self._view[1]

    def forget(self) -> None:
        self._proxies, self._view = {}, None

    def _proxy(self, number: int, planes: Callable[[], Sequence[Plane]]) -> Proxy:
        if number not in self._proxies:
            slot = min({0, 1, 2} - {slot for slot, _ in self._proxies.values()})
            self._proxies[number] = slot, Proxy.of(self._lane, f"proxy {slot}", self._format, planes())
        return self._proxies[number][1]

    def sample(self, references: References, names: Collection[str]) -> tuple[votes.Votes, Shapes]:
        """A dropout's pieces would be voted sparkles, so its cells have no vote."""
        shapes, spikes = self.shapes(references, names), max((one.spike_counts for one in self._planes), key=np.mean)
        found = votes.measure(self._classifier, self.view(references), spikes, self._settings.sensitivity, shapes.lost)
        return dataclasses.replace(found, sites=self._place.to_frame(found.sites)), shapes

    def shapes(self, references: References, names: Collection[str]) -> Shapes:
        """Of those kinds of flaw."""
        view, holes, lost = self.view(references), {}, None
        if "blotches" in names:
            found, lookalikes = blotches.find(view, only_plain=True)
            holes["blotches"] = Holes(sum(one.is_plain for one in found), lookalikes, len(found))
        if "blotches" in names and not view.references:
            holes["dust"] = Holes(0, 0, dirt.count(view))
        if "dropouts" in names:
            lines = dropouts.find(view, only_plain=True)
            if lines.votes:  # then they are worth counting
                lines = dropouts.find(view)
                lost = dropouts.cells_of(lines.found, view.shape)
            holes["dropouts"] = Holes(lines.votes, lines.lookalikes, len(lines.found))
        return Shapes(scratches.sightings(view) if "scratches" in names else None, holes, lost)

    def defects(self) -> Array | None:
        return None if self.search.sites is None else self._place.to_frame(self.search.sites)

    def _sites_of(self, plan: Plan) -> Sites:
        if self._sites is None or not np.array_equal(self._sites[0], plan.sites):
            shape = self._format.shape
            self._sites = plan.sites, Sites(self._lane, shape, self._place.from_frame(plan.sites, shape))
        return self._sites[1]

    def cost(self, plan: Plan) -> float:
        """Of restoring in full."""
        return self._wide.cost(plan, self._format.shape) if plan.kinds else 0

    def fill(self, plan: Plan, references: References, is_hurried: bool) -> Array | None:
        """Repairs the plan's holes and scratches, after its specks. Returns where that is beyond the veto."""
        if not plan.flaws.need_a_view:
            return None
        view, planes = self.view(references), [(plane.source, plane.out) for plane in self._planes]
        form, certain = self._format, np.zeros(self._format.shape, bool)
        if "blotches" in plan.flaws.holes and not is_hurried and (found := blotches.find(view, False).found):
            fill_blotches(view, form, found, planes, certain)
        if "dust" in plan.flaws.holes and not (view.references or is_hurried):
            fill_from_ground(view, form, *dirt.find(view, self._settings.sensitivity), planes)
        if "dropouts" in plan.flaws.holes and (lost := dropouts.find(view, self._settings.detect == "dropouts").found):
            fill_dropouts(view, form, lost, planes, certain)
        if plan.flaws.scratches:
            descratch(self._lane, form, view, plan.flaws.scratches, [out for _, out in planes], certain)
        return certain

    def repair(self, plan: Plan, references: References, is_light: bool, may_be_light: bool) -> bool:
        """Corrects the planes' outputs. Returns whether it also smoothed around the damage."""
        if not plan.kinds:
            return False
        sites, planes = self._sites_of(plan), [(plane.source, plane.out) for plane in self._planes]
        previous = next((one.number for one in references.others if one.number < references.number), None)
        smoothed = False
        if is_light and references.others:
            self._light(plan.passing, previous, planes)
            self._wide.fill(plan, self.view(references), sites, planes)
        else:  # with no time and no other picture, only what the classifier saw
            obeyed = dataclasses.replace(plan, region="sites") if is_light else plan
            smoothed = self._wide(obeyed, self.view(references), sites, planes)
        if may_be_light and plan.passing and self._settings.temporal:
            self._light.remember(references.number, [source for source, _ in planes], previous)
        return smoothed
