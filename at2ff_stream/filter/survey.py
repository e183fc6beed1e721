"""Looking a file over before it is cleaned: its shots, their cadence, and a plan for each.

A file is taken in reels of a fixed length, each judged on its own. So the plan of a frame does not depend on where
the reading began.
"""

import collections
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from at2ff_stream.backends.protocol import Backend
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.evidence import changes, spikes
from at2ff_stream.filter.evidence.shot import Evidence, Sample, Shapes
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.parts import Parts
from at2ff_stream.filter.plan import Plan, decide
from at2ff_stream.filter.specks import Reference, References
from at2ff_stream.settings.fields import Settings

# The pictures of a shot that are sampled: these, and then one in so many, or more while its dirt is in doubt.
_EARLY, _EVERY, _IN_DOUBT = (1, 2, 4, 7, 11, 16), 24, 3
_TAPE_LINES = 608  # of the tallest capture


@dataclass(frozen=True, eq=False)
class Frame:
    time: float
    planes: Sequence[Array]
    layout: Layout
    series: int  # changes where a frame does not follow from the last, as from one channel to another
    reel: int | None  # None for one that is only read for the sake of those after it

    def follows(self, other: "Frame") -> bool:
        mine, theirs = ((one.series, one.layout, one.planes[0].shape, one.planes[0].dtype) for one in (self, other))
        return mine == theirs


@dataclass(eq=False)
class Shot:
    """Frames with one plan. A cut ends them; so do the end of a reel, and a jump in their noise."""

    after_cut: bool
    times: list[float] = field(default_factory=list)
    repeats: list[tuple[bool, bool]] = field(default_factory=list)  # for each frame's two fields
    samples: list[Sample] = field(default_factory=list)
    glances: list[Shapes] = field(default_factory=list)
    evidence: Evidence = field(default_factory=lambda: Evidence([]))
    plan: Plan = field(default_factory=Plan)


@dataclass(eq=False)
class _Scanned:
    frame: Frame
    thumbnails: Array | None
    counts: list[int]  # of each plane's spikes
    follows: bool = False  # from the last frame
    has_jumped: bool = False  # its noise
    change: changes.Change | None = None


@dataclass(frozen=True, eq=False)
class _Seen:
    number: int
    frame: Frame
    is_cut: bool
    has_jumped: bool
    repeats: tuple[bool, bool]


class Survey:
    def __init__(self, backend: Backend, settings: Settings, defects: Array | None) -> None:
        self._settings, self._scanned, self._sampled = settings, Parts(backend, defects), Parts(backend, defects)

    def __call__(self, frames: Iterable[Frame]) -> Iterator[list[Shot]]:
        """Yields each reel's shots."""
        for reel, seen in itertools.groupby(self._seen(frames), lambda one: one.frame.reel):
            if reel is not None:
                yield self._reel(seen)

    def _scan(self, frames: Iterable[Frame]) -> Iterator[_Scanned]:
        last: _Scanned | None = None
        for frame in frames:
            self._scanned.start(frame.planes, frame.planes, frame.layout, self._settings)
            now = _Scanned(frame, *self._scanned.glimpse())
            if last and frame.follows(last.frame):
                now.follows, now.has_jumped = True, spikes.has_jumped(last.counts, now.counts)
                if last.thumbnails is not None and now.thumbnails is not None:
                    now.change = changes.measure(last.thumbnails, now.thumbnails)
            yield (last := now)

    def _seen(self, frames: Iterable[Frame]) -> Iterator[_Seen]:
        scanned, ahead = self._scan(frames), collections.deque[_Scanned]()
        behind = collections.deque[_Scanned](maxlen=changes.NEARBY)
        for number in itertools.count(1):
            # Only a frame with a change has to wait for those after it.
            while (not ahead or (ahead[0].change and len(ahead) <= changes.NEARBY)) and (one := next(scanned, None)):
                ahead.append(one)
            if not ahead:
                return
            now = ahead.popleft()
            is_cut, repeats = not now.follows, (False, False)
            if now.change:
                before, after = ([one.change for one in side if one.change] for side in (behind, ahead))
                repeats = changes.repeats(now.change, before, after)
                is_cut = changes.is_cut(now.change, [*before, *after]) and not changes.comes_back(
                    *(
                        [one.thumbnails for one in side if one.thumbnails is not None]
                        for side in (behind, [now, *ahead])
                    )
                )
            behind.append(replace(now, frame=replace(now.frame, planes=())))
            yield _Seen(number, now.frame, is_cut, now.has_jumped, repeats)

    def _reel(self, frames: Iterator[_Seen]) -> list[Shot]:
        self._sampled.reset()
        shots: list[Shot] = []
        pictures: collections.deque[_Seen] = collections.deque(maxlen=3)  # the last of the shot
        cadence: list[tuple[bool, bool]] = []
        self._known, count = Plan(), 0
        for seen in frames:
            if seen.is_cut or seen.has_jumped or not shots:
                if shots and not shots[-1].samples:
                    self._sample(shots[-1], pictures[-1], list(pictures)[-2::-1], cadence)
                shots.append(Shot(seen.is_cut))
                pictures.clear()
                count = 0
            shots[-1].times.append(seen.frame.time)
            shots[-1].repeats.append(seen.repeats)
            cadence.append(seen.repeats)
            if not (pictures and all(seen.repeats)):
                pictures.append(seen)
                every = _IN_DOUBT if self._known.doubts & {"dust"} and len(shots[-1].samples) < _EVERY else _EVERY
                if count - 1 in _EARLY or (count > _EARLY[-1] and count % every == 1):
                    self._sample(shots[-1], pictures[1], [pictures[0], seen], cadence)
                elif count > 1:
                    self._glance(shots[-1], pictures[1], [pictures[0], seen], cadence)
                count += 1
        if not shots[-1].samples:
            self._sample(shots[-1], pictures[-1], list(pictures)[-2::-1], cadence)
        self._decide(shots, changes.is_pulldown(cadence))
        return shots

    def _start(self, seen: _Seen, others: list[_Seen], cadence: list[tuple[bool, bool]]) -> References:
        split = Plan(is_mosaic=self._known.is_mosaic and not seen.is_cut, has_pulldown=changes.is_pulldown(cadence))
        self._sampled.start(seen.frame.planes, seen.frame.planes, split.applied_to(seen.frame.layout), self._settings)
        return References(seen.number, [Reference(one.number, one.frame.planes) for one in others])

    def _glance(self, shot: Shot, seen: _Seen, others: list[_Seen], cadence: list[tuple[bool, bool]]) -> None:
        """Holes may be too rare for the samples to prove. So there is a look between those, where any are likely."""
        likely = {name for sample in shot.samples[-3:] for name in sample.signs} - {"scratches", "columns"}
        likely |= {"dropouts"} if len(seen.frame.planes[0]) <= _TAPE_LINES else set()
        is_early = len(shot.samples) < len(_EARLY)
        likely |= {"blotches"} if is_early or "dust" in self._known.damage | self._known.doubts else set()
        names = likely.intersection(self._settings.flaws) - self._known.flaws.holes
        if names and (self._sampled.pictures[0].specks or self._known.is_scan):
            references = self._start(seen, others, cadence)
            shot.glances += self._sampled.shapes((references, references), names, self._known.is_scan)

    def _sample(self, shot: Shot, seen: _Seen, others: list[_Seen], cadence: list[tuple[bool, bool]]) -> None:
        parts, planes, settings = self._sampled, seen.frame.planes, self._settings
        references = self._start(seen, others, cadence)
        if recognised := parts.as_mosaic():
            parts.start(planes, planes, recognised, settings)
        shot.samples.append(parts.sample((references, references), settings.flaws))
        self._known = decide(Evidence(shot.samples, glances=shot.glances), settings)
        for specks, _ in parts.with_specks((references, references)) if self._known.needs_defects else ():
            if not specks.search.is_settled:
                specks.search.advance(specks.view(references), is_whole=True)

    def _decide(self, shots: list[Shot], has_pulldown: bool) -> None:
        defects = self._sampled.defects()
        glances = [one for shot in shots for one in shot.glances]
        whole = Evidence([sample for shot in shots for sample in shot.samples], defects=defects, glances=glances)
        film = decide(whole, self._settings) if len(shots) > 1 else None
        for shot in shots:
            repeats = float(np.mean(shot.repeats if has_pulldown else np.all(shot.repeats, axis=1)))
            shot.evidence = Evidence(shot.samples, False, defects, repeats, has_pulldown, shot.glances)
            shot.plan = decide(shot.evidence, self._settings, film)
