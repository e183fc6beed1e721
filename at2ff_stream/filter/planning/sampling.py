"""Measuring the frame that a workspace holds."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from at2ff_stream.backends.samples import Array, on_host
from at2ff_stream.filter.damage.evidence import Sample
from at2ff_stream.filter.damage.kind import InSteps, Kind, Look
from at2ff_stream.filter.damage.specks.search import DefectSearch
from at2ff_stream.filter.networks.restorer import Restorer
from at2ff_stream.filter.pictures.mosaic import is_mosaic
from at2ff_stream.filter.pictures.picture import WorkPicture
from at2ff_stream.filter.timeline import References
from at2ff_stream.filter.workspace import InputFrame, Workspace
from at2ff_stream.settings.fields import Settings


def take_sample(
    workspace: Workspace,
    references: Sequence[References],
    kinds: Sequence[Kind],
    kinds_of_small_copies: Sequence[Kind],
    is_glance: bool = False,
) -> InSteps[Sample]:
    """`references` are those of each field. The kinds are measured in the order given, wherever they apply."""
    features: dict[type, list[Any]] = {}
    for picture in workspace.pictures:
        yield from _measure(workspace, picture, references[picture.field], kinds, features)
    of_small_copies: dict[type, list[Any]] = {}
    copies = workspace.copies_of_use() if kinds_of_small_copies else []
    for copy in copies:
        yield from _measure(workspace, copy, copy.make(references[copy.field]), kinds_of_small_copies, of_small_copies)
    yield
    are_despiked = any(copy.is_despiked for copy in copies)
    return Sample(features, of_small_copies, is_glance, references[0].number, are_despiked)


def _measure(
    workspace: Workspace,
    picture: WorkPicture,
    references: References,
    kinds: Collection[Kind],
    features: dict[type, list[Any]],
) -> InSteps[None]:
    """Adds the picture's features to those of its frame."""
    look = Look(references, earlier := dict[type, Any]())
    for kind in kinds:
        damage = workspace.kinds[picture].get(kind)
        if damage and (measured := (yield from damage.measure_in_steps(look))) is not None:
            earlier[kind] = measured
            features.setdefault(kind, []).append(measured)


class SpreadSampler:
    """Takes a stream's samples a step in each frame, so that no one frame is slow. It is for frames with no proxies.

    Which frame a sample is ready in goes by the count of its steps, and not by the clock. So results are reproducible.
    """

    def __init__(self, workspace: Workspace, settings: Settings) -> None:
        """The workspace is on the host, and is for nothing else."""
        self._workspace = workspace
        self._settings = settings
        self._work: InSteps[Sample] | None = None

    @property
    def is_busy(self) -> bool:
        return self._work is not None

    def begin(self, frame: InputFrame, references: Sequence[References], kinds: Sequence[Kind]) -> None:
        """It works on a copy of the frame."""
        planes = [on_host(plane).copy() for plane in frame.sources]
        self._work = self._steps(frame._replace(sources=planes, targets=planes), references, kinds)

    def _steps(self, frame: InputFrame, references: Sequence[References], kinds: Sequence[Kind]) -> InSteps[Sample]:
        self._workspace.load(frame, self._settings)
        return (yield from take_sample(self._workspace, references, kinds, ()))

    def advance(self) -> Sample | None:
        """Does one step. Returns the sample if that was its last."""
        try:
            if self._work:
                next(self._work)
        except StopIteration as end:
            self._work = None
            sample: Sample = end.value
            return sample
        return None

    def abandon(self) -> None:
        self._work = None


def keep_as_a_reference(workspace: Workspace, references: Sequence[References]) -> None:
    """Makes the frame's proxies, which a later frame can then be compared with though the frame itself is gone."""
    for picture in workspace.pictures:
        if picture.has_proxy:
            picture.view(references[picture.field])
    for copy in workspace.copies_of_use():
        copy.make(references[copy.field])


def is_undeclared_mosaic(workspace: Workspace) -> bool:
    picture = workspace.pictures[0]
    is_one_grey_plane = picture.model == "grey" and len(workspace.pictures) == 1
    may_be = is_one_grey_plane and picture.role.is_measurement and not picture.role.is_raw
    return may_be and is_mosaic(picture.lane, picture.planes[0].source)


class FixedDefects:
    """The search for a sensor's fixed defects in all the pictures of a frame. It goes on from shot to shot."""

    def __init__(self) -> None:
        self._searches: dict[WorkPicture, DefectSearch] = {}
        self.sites: Array | None = None  # once every picture has been gone over

    @property
    def is_settled(self) -> bool:
        return bool(self._searches) and all(search.is_settled for search in self._searches.values())

    def advance(self, workspace: Workspace, references: Sequence[References], is_whole: bool) -> None:
        """Goes on in the loaded frame by one strip, or to the end of each picture."""
        pictures = [picture for picture in workspace.pictures if picture.has_proxy]
        if list(self._searches) != pictures:
            self._searches = {
                picture: DefectSearch(Restorer(picture.lane, picture.settings, picture.proxy_format))
                for picture in pictures
            }
            self.sites = None

        has_news = False
        for picture, search in self._searches.items():
            known = search.points
            search.advance(picture.view(references[picture.field]), is_whole)
            has_news |= search.points is not known
        found = [picture.to_frame(one.points) for picture, one in self._searches.items() if one.points is not None]
        if has_news and len(found) == len(pictures):
            self.sites = np.concatenate(found)
