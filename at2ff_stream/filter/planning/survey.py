"""Looking a file over before it is cleaned: its shots, their cadence, and a plan for each.

A file is taken in reels of a fixed length, each judged on its own. So the plan of a frame does not depend on where the
reading began.
"""

import collections
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.protocol import Backend
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.decision.decide import decide
from at2ff_stream.filter.decision.plan import Plan
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.planning.analyser import Analyser, Record
from at2ff_stream.filter.timeline import NEARBY, Transition, TransitionDetector
from at2ff_stream.filter.workspace import InputFrame, Workspace
from at2ff_stream.settings.fields import Settings


@dataclass(frozen=True, eq=False)
class FileFrame:
    time: float
    planes: Sequence[Array]
    layout: Layout
    series: int  # it changes where a frame does not follow from the last, as from one channel to another
    reel: int | None  # None for a frame that is only read for the sake of those after it

    def follows(self, other: "FileFrame") -> bool:
        mine, theirs = ((one.series, one.layout, one.planes[0].shape, one.planes[0].dtype) for one in (self, other))
        return mine == theirs


@dataclass(eq=False)
class Shot:
    """Frames with one plan. A cut ends them. So do the end of a reel, and a jump in their noise."""

    times: list[float] = field(default_factory=list)
    transitions: list[Transition] = field(default_factory=list)
    evidence: Evidence = field(default_factory=Evidence)
    plan: Plan = field(default_factory=Plan)

    @property
    def after_cut(self) -> bool:
        return self.transitions[0].is_cut

    @property
    def repeated_share(self) -> float:
        """The share of its frames that repeat a picture. Under pulldown it is that of the fields."""
        repeats = [transition.repeats for transition in self.transitions]
        return float(np.mean(repeats if self.evidence.structure.has_pulldown else np.all(repeats, axis=1)))


class _Labelled(NamedTuple):
    frame: FileFrame
    numbered: InputFrame
    transition: Transition


def survey(
    frames: Iterable[FileFrame], backend: Backend, settings: Settings, defect_map: Array | None
) -> Iterator[list[Shot]]:
    """Yields each reel's shots, with their plans."""
    for shots in measure_reels(frames, backend, settings, defect_map):
        _plan(shots, settings)
        yield shots


def measure_reels(
    frames: Iterable[FileFrame], backend: Backend, settings: Settings, defect_map: Array | None
) -> Iterator[list[Shot]]:
    """Yields each reel's shots, with their evidence."""
    for_samples = Workspace(backend, defect_map)
    labelled = _labelled(frames, Workspace(backend, defect_map), settings)
    for reel, of_the_reel in itertools.groupby(labelled, lambda one: one.frame.reel):
        if reel is not None:
            for_samples.reset()
            yield _shots(of_the_reel, Analyser(for_samples, settings, delay=None))


def _labelled(frames: Iterable[FileFrame], workspace: Workspace, settings: Settings) -> Iterator[_Labelled]:
    detector = TransitionDetector(lookahead=NEARBY)
    waiting: collections.deque[tuple[FileFrame, InputFrame]] = collections.deque()
    last: FileFrame | None = None
    for number, frame in enumerate(frames):
        numbered = InputFrame(number, frame.planes, frame.planes, frame.layout)
        waiting.append((frame, numbered))
        workspace.load(numbered, settings)
        for transition in detector.push(workspace.frame_stats(), follows=last is not None and frame.follows(last)):
            yield _Labelled(*waiting.popleft(), transition)
        last = frame
    for transition in detector.flush():
        yield _Labelled(*waiting.popleft(), transition)


def _shots(reel: Iterable[_Labelled], analyser: Analyser) -> list[Shot]:
    shots: list[Shot] = []
    records: list[Record] = []  # one for each shot
    for frame, numbered, transition in reel:
        record = analyser.add(numbered, transition)
        if not records or record is not records[-1]:
            shots.append(Shot())
            records.append(record)
        shots[-1].times.append(frame.time)
        shots[-1].transitions.append(transition)
    analyser.end_shot()

    # Pulldown and fixed defects belong to the whole reel.
    evidence_of = {}
    for record in records:
        structure = replace(record.evidence.structure, has_pulldown=analyser.structure.has_pulldown)
        evidence_of[record] = replace(record.evidence, structure=structure, defects=analyser.defects.sites)
    for shot, record in zip(shots, records, strict=True):
        shot.evidence = evidence_of[record]
    return shots


def _plan(reel: Sequence[Shot], settings: Settings) -> None:
    """A shot needs less proof of the damage that its whole reel has."""
    distinct = list(dict.fromkeys(shot.evidence for shot in reel))  # a shot that returns after a flash is there twice
    all_samples = [sample for evidence in distinct for sample in evidence.samples]
    film = decide(Evidence(all_samples, defects=distinct[0].defects), settings) if len(distinct) > 1 else None
    plan_of = {evidence: decide(evidence, settings, film) for evidence in distinct}
    for shot in reel:
        shot.plan = plan_of[shot.evidence]
