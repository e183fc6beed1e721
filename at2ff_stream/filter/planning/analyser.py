"""Gathering each shot's evidence from a run of frames. It serves files and streams, and never sees a plan."""

import collections
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from at2ff_stream.filter.damage.evidence import Evidence, Sample
from at2ff_stream.filter.damage.kind import Kind, at_once, table
from at2ff_stream.filter.damage.specks.pooled import votes_of
from at2ff_stream.filter.damage.specks.search import is_worth_a_search
from at2ff_stream.filter.pictures.regions import Structure
from at2ff_stream.filter.planning import schedule
from at2ff_stream.filter.planning.sampling import (
    FixedDefects,
    SpreadSampler,
    is_undeclared_mosaic,
    keep_as_a_reference,
    take_sample,
)
from at2ff_stream.filter.timeline import Position, Reference, References, Repeats, Timeline, Transition, is_pulldown
from at2ff_stream.filter.workspace import InputFrame, Workspace
from at2ff_stream.settings.fields import Settings

_CADENCE_WINDOW = 32  # frames of a stream in which pulldown is recognised


class _Glance(NamedTuple):
    """A kind's wish to be measured between the regular samples."""

    interval: int  # in pictures
    is_of_small_copies: bool


@dataclass(eq=False)
class Record:
    """What has been measured of a shot so far. A shot that returns after a flash goes on with its record."""

    evidence: Evidence  # it is replaced whenever there is more
    next_age: int  # of the next picture to be sampled
    age: int = 0  # of the next picture; see `schedule.py`
    is_sampled: bool = False
    glances: dict[Kind, _Glance] = field(default_factory=dict)
    postponed: Sequence[Kind] = ()  # of a stream's last sample, each to a later frame that has no sample
    wants_defect_search: bool = False


class _Candidate(NamedTuple):
    """The first frame of a picture, which waits for its later references."""

    frame: InputFrame
    position: Position
    age: int


def _of_larger_damage(sample: Sample) -> Sample:
    """A jump in the noise ends a shot, but says nothing of larger damage. So a stream's shots share that evidence."""
    return sample.only_of([kind for kind, row in table().items() if not row.is_exclusive])


class Analyser:
    """Takes frames in order, each with its transition."""

    def __init__(self, workspace: Workspace, settings: Settings, delay: int | None) -> None:
        """`delay` is the number of frames that a stream's frame may wait for its plan, and None for a file."""
        is_stream = delay is not None
        self._workspace = workspace
        self._settings = settings
        self._is_stream = is_stream
        self._keeps_frames = delay != 0  # or else it measures each frame at once, from the past alone
        self._window = schedule.STREAM_WINDOW + (delay or 0)
        self._kinds = schedule.sought_kinds(settings)
        self._timeline = Timeline()
        self._cadence: collections.deque[Repeats] = collections.deque(maxlen=_CADENCE_WINDOW if is_stream else None)
        self._candidates: collections.deque[_Candidate] = collections.deque()
        self._record: Record | None = None
        self._record_before: Record | None = None
        # A stream's records since the last cut, as far as they may still be planned from.
        self._scene: collections.deque[Record] = collections.deque(maxlen=2 + (delay or 0))
        self._samples_taken = 0
        self._spread = SpreadSampler(workspace.another_on_the_host(), settings)
        self.structure = Structure()
        self.defects = FixedDefects()
        self.is_hurried = False  # it may be changed between frames

    def add(self, frame: InputFrame, transition: Transition) -> Record:
        """Returns the record of the frame's shot."""
        last_record = self._record
        record = self._begin_shot(transition) if last_record is None or transition.ends_a_shot else last_record
        self._follow_cadence(transition.repeats)
        reference = Reference(frame.number, frame.sources if self._keeps_frames else None)
        has_fields = self.structure.applied_to(frame.layout).interlaced
        position = self._timeline.append(reference, transition, has_fields)

        is_new_picture = record is not last_record or not all(transition.repeats)
        if is_new_picture:
            self._candidates.append(_Candidate(frame, position, record.age))
        if is_new_picture or self._is_stream:
            record.age += 1
        while self._candidates and self._is_ready(self._candidates[0]):
            self._examine(self._candidates.popleft(), record)
        if not self._keeps_frames and self._is_needed_as_a_reference(record):
            keep_as_a_reference(self._workspace, self._load(frame, position))
        self._bring_up_to_date(record)
        return record

    def catch_up(self, number: int) -> None:
        """Examines the pictures up to the frame with that number, with the references that there are."""
        while self._record and self._candidates and self._candidates[0].frame.number <= number:
            self._examine(self._candidates.popleft(), self._record)
            self._bring_up_to_date(self._record)

    def end_shot(self) -> None:
        """A shot's last pictures lack later references, so one of them is sampled only if no other was."""
        if self._record and self._candidates and not self._record.is_sampled:
            self._sample(self._candidates[-1], self._record)
            self._bring_up_to_date(self._record)
        self._candidates.clear()

    def _begin_shot(self, transition: Transition) -> Record:
        self.end_shot()
        self._spread.abandon()
        if transition.is_cut:
            self.structure = replace(self.structure, is_mosaic=False)
            self._scene.clear()
        if transition.is_return and self._record_before:
            record = self._record_before
        elif self._is_stream:
            inherited = map(_of_larger_damage, self._scene[-1].evidence.samples) if self._scene else ()
            record = Record(Evidence(list(inherited), is_stream=True), next_age=0)
        else:
            record = Record(Evidence(), schedule.FIRST_AGE_IN_A_FILE)
        if self._is_stream and record not in self._scene:
            self._scene.append(record)
        self._record_before, self._record = self._record, record
        return record

    def _follow_cadence(self, repeats: Repeats) -> None:
        """A stream keeps its pulldown once it has shown it, since a still scene hides the cadence."""
        self._cadence.append(repeats)
        has_pulldown = self.structure.has_pulldown
        if has_pulldown and self._is_stream:
            return
        if (has_pulldown or any(repeats)) and is_pulldown(self._cadence) != has_pulldown:
            self.structure = replace(self.structure, has_pulldown=not has_pulldown)

    def _is_ready(self, candidate: _Candidate) -> bool:
        return not self._keeps_frames or self._timeline.has_later_references(candidate.position)

    def _is_needed_as_a_reference(self, record: Record) -> bool:
        """The next sample is compared with the two pictures before it, which may be repeated."""
        frames_back = 4 if any(map(any, self._cadence)) else 2
        return record.next_age < record.age + frames_back

    def _bring_up_to_date(self, record: Record) -> None:
        evidence = record.evidence
        if evidence.structure != self.structure or evidence.defects is not self.defects.sites:
            record.evidence = replace(evidence, structure=self.structure, defects=self.defects.sites)

    def _load(self, frame: InputFrame, position: Position) -> list[References]:
        """Returns the frame's references for each field."""
        self._workspace.load(frame._replace(layout=self.structure.applied_to(frame.layout)), self._settings)
        return self._timeline.references(position)

    def _examine(self, candidate: _Candidate, record: Record) -> None:
        self._workspace.seeks_under_impulses = schedule.seeks_under_impulses(
            candidate.age, self._workspace, record.evidence, self.is_hurried
        )
        if sample := self._spread.advance():
            self._add_sample(record, sample)
        is_due = candidate.age >= record.next_age and not self._spread.is_busy and not sample
        if is_due and self._is_stream and record.is_sampled and not self._workspace.has_proxies:
            self._begin_spread_sample(candidate, record)
        elif is_due:
            self._sample(candidate, record)
        else:
            self._measure_postponed(candidate, record)
            self._glance(candidate, record)
            if self._is_stream and record.wants_defect_search and not self.defects.is_settled:
                self._search_for_defects(candidate)
        self._timeline.forget_before(candidate.position)

    def _sample(self, candidate: _Candidate, record: Record) -> None:
        references = self._load(candidate.frame, candidate.position)
        if is_undeclared_mosaic(self._workspace):
            self.structure = replace(self.structure, is_mosaic=True)
            references = self._load(candidate.frame, candidate.position)

        kinds: Sequence[Kind] = self._kinds
        self._samples_taken += 1
        record.is_sampled = True
        if self._is_stream:
            kinds = schedule.kinds_in_turn(kinds, self._workspace, record.evidence, candidate.age, self._samples_taken)
        if self._is_stream and self._samples_taken > 1:
            can_wait = [kind for kind in kinds if schedule.can_wait_a_frame(kind, self._workspace, record.evidence)]
            kinds = [kind for kind in kinds if kind not in can_wait]
            record.postponed = [kind for kind in self._kinds if kind in can_wait or kind in record.postponed]
        self._add_sample(record, at_once(take_sample(self._workspace, references, kinds, kinds)))
        if self._is_stream:
            record.next_age = schedule.next_age_in_a_stream(candidate.age, self._workspace, record.evidence)
        else:
            record.next_age = schedule.next_age_in_a_file(candidate.age)
        self._ask_for_glances(record, [kind for kind in self._kinds if self._keeps_frames or kind.needs_every_frame])

        record.wants_defect_search = is_worth_a_search(votes_of(record.evidence), self._settings)
        # A stream's search goes on slowly once it has settled, since defects come and go as a sensor warms.
        if record.wants_defect_search and (self._is_stream or not self.defects.is_settled):
            self._search_for_defects(candidate)

    def _measure_postponed(self, candidate: _Candidate, record: Record) -> None:
        if record.postponed:
            kinds, record.postponed = record.postponed[:1], record.postponed[1:]
            references = self._load(candidate.frame, candidate.position)
            self._add_sample(record, at_once(take_sample(self._workspace, references, kinds, kinds)))

    def _begin_spread_sample(self, candidate: _Candidate, record: Record) -> None:
        references = self._load(candidate.frame, candidate.position)
        frame = candidate.frame._replace(layout=self.structure.applied_to(candidate.frame.layout))
        self._spread.begin(frame, references, [kind for kind in self._kinds if not kind.needs_every_frame])
        record.next_age = schedule.next_age_in_a_stream(candidate.age, self._workspace, record.evidence)

    def _glance(self, candidate: _Candidate, record: Record) -> None:
        due = [kind for kind in self._kinds if kind in record.glances]
        due = [kind for kind in due if candidate.age % record.glances[kind].interval == 0]
        if due:
            of_small_copies = [kind for kind in due if record.glances[kind].is_of_small_copies]
            of_pictures = [kind for kind in due if kind not in of_small_copies]
            references = self._load(candidate.frame, candidate.position)
            glance = at_once(take_sample(self._workspace, references, of_pictures, of_small_copies, is_glance=True))
            if glance.features or glance.of_small_copies:
                self._add_sample(record, glance)
            self._ask_for_glances(record, due)

    def _ask_for_glances(self, record: Record, kinds: Sequence[Kind]) -> None:
        """A scan is glanced at in its small copy if that will do, which costs less. A named kind needs no glances."""
        picture = self._workspace.pictures[0]
        copy = next((copy for copy in self._workspace.copies_of_use() if copy.scan is picture), None)
        for kind in kinds:
            record.glances.pop(kind, None)
            for shown, evidence in (copy, record.evidence.of_small_copies), (picture, record.evidence):
                damage = self._workspace.kinds[shown].get(kind) if shown else None
                interval = damage.glance_interval(evidence) if damage and evidence else None
                if interval and table()[kind].name != self._settings.detect:
                    record.glances[kind] = _Glance(interval, is_of_small_copies=shown is copy)
                    break

    def _add_sample(self, record: Record, sample: Sample) -> None:
        self._append(record, sample)
        others = [other for other in self._scene if other is not record]
        if others:
            shared = _of_larger_damage(sample)
            for other in others:
                self._append(other, shared)

    def _append(self, record: Record, sample: Sample) -> None:
        evidence = record.evidence.with_sample(sample)
        if self._is_stream:
            regular = [index for index, earlier in enumerate(evidence.samples) if not earlier.is_glance]
            oldest_kept = regular[-self._window :][0]
            if oldest_kept > 0:  # replacing the samples discards what has been pooled
                evidence = replace(evidence, samples=evidence.samples[oldest_kept:])
        record.evidence = evidence
        self._bring_up_to_date(record)

    def _search_for_defects(self, candidate: _Candidate) -> None:
        references = self._load(candidate.frame, candidate.position)
        if all(of_a_field.others for of_a_field in references):
            self.defects.advance(self._workspace, references, is_whole=not (self.is_hurried or self.defects.is_settled))
