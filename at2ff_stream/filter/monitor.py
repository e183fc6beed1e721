"""The plan of a stream, from a sliding window of evidence. It never waits for a later frame."""

import collections
import dataclasses
from collections.abc import Collection, Sequence

from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.backends.steps import cells
from at2ff_stream.filter.evidence import changes, spikes
from at2ff_stream.filter.evidence.shot import Evidence, Sample
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.parts import Neighbours, Parts
from at2ff_stream.filter.plan import Plan, decide
from at2ff_stream.filter.specks import VETO_REACH, Reference, References
from at2ff_stream.settings.fields import Settings

_WINDOW = 32  # samples, and frames for the cadence
_FIRST = 4  # frames of a shot that are all sampled
_TURNS = 8  # samples, from one look for a larger flaw to the next
# A sample costs as much as copying so many cells, and a measurement's subject changes slowly.
_CELLS_A_FRAME, _MEASURED_EVERY = 128, 48


class Monitor:
    def __init__(self, number: int = 0) -> None:
        self.plan, self.number = Plan(), number  # of the last frame
        self._numbers = [0, 0]  # of the last picture, for each field
        self.repeats = False, False
        self._samples: collections.deque[Sample] = collections.deque(maxlen=_WINDOW)
        self._changes: collections.deque[changes.Change] = collections.deque(maxlen=changes.NEARBY)
        self._cadence: collections.deque[tuple[bool, bool]] = collections.deque(maxlen=_WINDOW)
        self._pictures: tuple[list[int], list[int]] = [], []  # for each field, a frame of the last three
        self._thumbnails: Array | None = None
        self._range: tuple[object, list[int], list[int]] = None, [], []
        self._last: list[int] = []  # each plane's spikes
        self._turn, self._was_still = 0, False
        self._age = self._due = 0  # frames since the evidence began, and at which the next sample is taken

    def __call__(
        self,
        parts: Parts,
        sources: Sequence[Plane],
        targets: Sequence[Plane],
        layout: Layout,
        settings: Settings,
        is_hurried: bool,
    ) -> Neighbours:
        """Starts a frame on the parts, and brings `plan` up to date."""
        self.number += 1
        parts.start(sources, targets, self.plan.applied_to(layout), settings)
        thumbnails, counts = parts.glimpse()
        is_cut = self._follow(thumbnails, parts.layout)
        if self._has_jumped(counts, is_cut) or is_cut:
            self._samples.clear()
            self._age = self._due = 0
        top, bottom = (
            References(self.number, [Reference(n) for n in frames[-2::-1]], picture)
            for frames, picture in zip(self._pictures, self._numbers, strict=True)
        )
        neighbours, is_due = (top, bottom), self._age >= self._due and not (self._samples and all(self.repeats))
        if is_due:
            if recognised := parts.as_mosaic():
                parts.start(sources, targets, recognised, settings)
            self._samples.append(parts.sample(neighbours, self._flaws(parts, settings, is_hurried)))
            known = self.plan.damage
            self._decide(parts, settings)
            interval = self._interval(parts, is_settled=self._age >= _WINDOW and self.plan.damage == known)
            self._due = self._age + (1 if self._age < _FIRST else min(self._age, interval))
        if self.plan.needs_defects:
            self._search(parts, neighbours, settings, is_due, is_hurried)
        if self._due - self._age <= changes.NEARBY // 2 + 2 * any(map(any, self._cadence)):
            parts.view(neighbours)  # the sample will need them
        self._age += 1
        return neighbours

    def _has_jumped(self, counts: list[int], is_cut: bool) -> bool:
        """Whether the spikes have left their range under this kind of plan. A key frame may have several times more."""
        last, self._last = self._last if self._last and not is_cut else counts, counts
        kind, (known, low, high) = (bool(self.plan.kinds), bool(self.plan.noise)), self._range
        if is_cut or kind != known:
            low = high = last
        self._range = kind, list(map(min, low, counts)), list(map(max, high, counts))
        return spikes.has_jumped(list(map(min, map(max, low, counts), high)), counts)

    def _follow(self, thumbnails: Array | None, layout: Layout) -> bool:
        """Notes whether the frame repeats a picture. Returns whether it begins a shot."""
        before, self._thumbnails, self.repeats = self._thumbnails, thumbnails, (False, False)
        is_cut = False
        if before is not None and self._thumbnails is not None and before.shape == self._thumbnails.shape:
            change = changes.measure(before, self._thumbnails)
            is_cut = len(self._changes) > 1 and changes.is_cut(change, self._changes)
            repeats = changes.repeats(change, self._changes, ())
            self._cadence.append(repeats)
            self.repeats = repeats if layout.interlaced else (all(repeats), all(repeats))
            self._changes.append(dataclasses.replace(change, steps=(0, 0)) if is_cut else change)
        self._numbers = [
            n + (not one) + 2 * VETO_REACH * is_cut for n, one in zip(self._numbers, self.repeats, strict=True)
        ]
        for field, is_repeat in zip(self._pictures, self.repeats, strict=True):
            field[:] = [*([] if is_cut else field[:-1] if is_repeat else field[-2:]), self.number]
        return is_cut

    def _flaws(self, parts: Parts, settings: Settings, is_hurried: bool) -> Collection[str]:
        """Those to look for. After a shot's first frames they take turns, but for those that there are signs of."""
        self._turn = (self._turn + 1) % _TURNS
        has_time = not is_hurried or self._interval(parts, is_settled=False) < _TURNS
        if (self._age <= _FIRST and has_time) or not (parts.pictures[0].specks or parts.pictures[0].scan):
            return settings.flaws
        signs = {name for sample in list(self._samples)[-3:] for name in sample.signs} | self.plan.flaws.names
        return [name for n, name in enumerate(settings.flaws) if name in signs or 2 * n == self._turn]

    def _interval(self, parts: Parts, is_settled: bool) -> int:
        rows, columns = cells(parts.pictures[0].planes[0].source.shape)
        if not (parts.pictures[0].specks or parts.pictures[0].scan):
            return _MEASURED_EVERY
        usual = min(1 + len(parts.pictures) * rows * columns // _CELLS_A_FRAME, _MEASURED_EVERY // 2)
        is_settled = is_settled and not (self.plan.doubts or self._samples[-1].signs)
        return min(usual * (1 + 2 * is_settled), _MEASURED_EVERY)

    def _decide(self, parts: Parts, settings: Settings) -> None:
        has_pulldown = self.plan.has_pulldown or changes.is_pulldown(self._cadence)
        evidence = Evidence(list(self._samples), is_stream=True, defects=parts.defects(), has_pulldown=has_pulldown)
        # One picture takes a few fixed defects for passing damage. That is no reason to go on repairing it.
        context = dataclasses.replace(self.plan, kinds=self.plan.main_kinds) if self._was_still else self.plan
        self.plan, self._was_still = decide(evidence, settings, context), evidence.is_still

    def _search(self, parts: Parts, neighbours: Neighbours, settings: Settings, is_due: bool, is_hurried: bool) -> None:
        """Once it has settled, it goes on slowly, since defects come and go as a sensor warms."""
        for specks, references in parts.with_specks(neighbours):
            if references.others and (is_due or not specks.search.is_settled):
                known = specks.search.sites
                specks.search.advance(specks.view(references), is_whole=not (is_hurried or specks.search.is_settled))
                if specks.search.sites is not known:
                    self._decide(parts, settings)
