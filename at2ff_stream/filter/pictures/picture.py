"""A picture in a backend's memory: what a kind of damage measures and repairs."""

from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends import list_steps
from at2ff_stream.backends.list_steps import MARGIN
from at2ff_stream.backends.protocol import Later, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.pictures.plane import WorkPlane
from at2ff_stream.filter.pictures.proxy import PlanePair, Proxy, ProxyFormat
from at2ff_stream.filter.pictures.view import Arrangement, View
from at2ff_stream.filter.timeline import Reference, References
from at2ff_stream.settings.fields import Settings

SMALLEST_SIDE = 16  # a smaller picture has no surroundings for the networks to judge by
_PROXY_NAMES = "proxy 0", "proxy 1", "proxy 2"  # for a picture and its two references


class WorkPicture:
    """It lasts from frame to frame, and its planes hold the frame that is loaded."""

    has_sensor_samples = True  # false if its samples were worked out from others, so that single ones mean nothing

    def __init__(self, planes: Sequence[WorkPlane], model: str, settings: Settings) -> None:
        self.planes = planes
        self.model = model
        self.settings = settings
        self.lane = planes[0].lane
        self.region = planes[0].region
        self.role = planes[0].role
        self.shape = self.region.shape
        self.field = self.region.top % self.region.row_step
        self.main_plane = 1 if model == "rgb" and len(planes) > 1 else 0  # the index of luma, or of green
        self.mosaic_planes: Sequence[WorkPlane] = ()  # if it is one colour of a mosaic, the planes of all four
        self.has_proxy = settings.uses_networks and self.role.fits_a_proxy and min(self.shape) >= SMALLEST_SIDE
        self.proxy_format = ProxyFormat(model, [plane.region.shape for plane in planes], self.role.top)
        self._proxies: dict[int, tuple[str, Proxy]] = {}  # by the frame's number, each with its name
        self._viewed: list[int] = []  # the numbers of the frames in `_view`
        self._view: View | None = None

    def of(self, frame: Sequence[Plane]) -> list[Plane]:
        """Views of its samples in a frame's planes."""
        return [plane.region.of(frame) for plane in self.planes]

    def uploaded(self, frame: Sequence[Plane]) -> list[Plane]:
        """Its samples of another frame, taken from the host to the backend."""
        return [plane.lane.ahead(plane.region.of(frame)) for plane in self.planes]

    def plane_pairs(self) -> list[PlanePair]:
        """Each plane's source and output, for a repair that changes parts of the outputs."""
        return [PlanePair(plane.source, plane.output()) for plane in self.planes]

    def thumbnail(self) -> Later:
        """The main plane in 8 bits and at a quarter of the size, with rows of the two fields in turn."""
        return self._thumbnail_of(self.planes[self.main_plane].source)

    def _thumbnail_of(self, plane: Plane) -> Later:
        height, width = plane.shape
        out = self.lane.buffer("fields", (height // 8 * 2, width // 4), np.uint8)
        self.lane.run(list_steps.FieldThumbnails(extra_bits=self.proxy_format.extra_bits), plane, out=out)
        return self.lane.fetch(out)

    def view(self, references: References) -> View:
        """The loaded frame beside its references. It is made only once, and only if the picture `has_proxy`.

        A reference whose planes were not kept is left out, unless it was viewed when it was loaded itself.
        """
        numbers = [references.number, *(other.number for other in references.others)]
        if self._view is None or numbers != self._viewed:
            self._view, self._viewed = self._make_view(references), numbers
        return self._view

    def _make_view(self, references: References) -> View:
        others = [other for other in references.others if other.planes or other.number in self._proxies]
        wanted = {other.number for other in others}
        # This frame's proxy may have been made earlier, as a reference. That one would still show the known defects.
        if not self.planes[0].is_source_replaced:
            wanted.add(references.number)
        self._proxies = {number: named for number, named in self._proxies.items() if number in wanted}

        if references.number not in self._proxies:
            self._add_proxy(references.number, [plane.source for plane in self.planes])
        for other in others:
            if other.number not in self._proxies:
                self._add_proxy(other.number, self._planes_of(other))
        _, current = self._proxies[references.number]
        proxies = [proxy for _, proxy in (self._proxies[other.number] for other in others)]
        return View(self.lane, self.shape, current, proxies, _arrangement(references.number, others))

    def _planes_of(self, reference: Reference) -> list[Plane]:
        return self.uploaded(reference.planes or ())

    def _add_proxy(self, number: int, planes: Sequence[Plane]) -> None:
        taken = {name for name, _ in self._proxies.values()}
        name = next(name for name in _PROXY_NAMES if name not in taken)
        self._proxies[number] = name, self.proxy_format.make_proxy(self.lane, name, planes)

    def _forget_proxies(self) -> None:
        self._proxies, self._view = {}, None

    def to_frame(self, points: Array) -> Array:
        """From an x and a y in the proxy to a site: an x, a y and a band in the frame."""
        x, y = points[:, :2].T - MARGIN
        band = np.full(len(x), self.region.plane)
        return np.column_stack([x + self.region.left, y * self.region.row_step + self.region.top, band]).astype(
            np.int32
        )

    def from_frame(self, sites: Array) -> Array:
        """The x and y in the proxy of those sites that lie in this picture."""
        height, width = self.shape
        x = sites[:, 0] - self.region.left
        y, in_other_field = np.divmod(sites[:, 1] - self.region.top, self.region.row_step)
        is_inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        is_own = is_inside & (in_other_field == 0) & (sites[:, 2] == self.region.plane)
        return np.asarray(np.column_stack([x, y])[is_own] + MARGIN)


def _arrangement(number: int, others: Sequence[Reference]) -> Arrangement:
    if len(others) < 2:
        return "one" if others else "none"
    return "either side" if others[0].number < number < others[1].number else "two past"
