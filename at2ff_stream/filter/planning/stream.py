"""The plan of a stream, from a sliding window of evidence. It is decided anew whenever more has been measured."""

import collections
from dataclasses import replace
from typing import NamedTuple

from at2ff_stream.filter.damage.evidence import Evidence
from at2ff_stream.filter.decision.decide import decide
from at2ff_stream.filter.decision.plan import Plan
from at2ff_stream.filter.planning.analyser import Analyser, Record
from at2ff_stream.filter.timeline import Transition, TransitionDetector
from at2ff_stream.filter.workspace import InputFrame, Workspace
from at2ff_stream.settings.fields import Settings


class _Decided(NamedTuple):
    evidence: Evidence
    plan: Plan


class StreamPlanner:
    """Frames are pushed in order. Each one's plan is then asked for, in that order, within `delay` frames."""

    def __init__(self, for_stats: Workspace, for_samples: Workspace, settings: Settings, delay: int) -> None:
        """With no delay both workspaces may be the one in which the frames are repaired, which saves the most."""
        self._for_stats = for_stats
        self._is_shared = for_stats is for_samples
        self._settings = settings
        self._detector = TransitionDetector(lookahead=delay // 3)  # the rest of the delay buys evidence
        self._analyser = Analyser(for_samples, settings, delay)
        self._unlabelled: collections.deque[InputFrame] = collections.deque()
        self._records: collections.deque[Record] = collections.deque()  # one for each frame that has no plan yet
        self._decided: dict[Record, _Decided] = {}  # for the last two shots
        self.last_plan = Plan()
        self.is_frozen = False

    @property
    def has_pulldown(self) -> bool:
        return self._analyser.structure.has_pulldown

    def freeze(self) -> None:
        """From now on it measures no damage, and every frame gets the last plan. No frame may be waiting for one."""
        self.is_frozen = True

    def push(self, frame: InputFrame, is_hurried: bool) -> list[Transition]:
        """Returns the transitions that can now be told, in the order of their frames."""
        if self.is_frozen and not (self.last_plan.findings and self._for_stats.has_proxies):
            return [Transition()]  # cuts and repeats bear only on repairs that draw on other pictures
        self._analyser.is_hurried = is_hurried
        self._unlabelled.append(frame)
        # A shared workspace must take the frame apart as the samples and the repairs will.
        layout = self._analyser.structure.applied_to(frame.layout) if self._is_shared else frame.layout
        self._for_stats.load(frame._replace(layout=layout), self._settings)
        return self._analyse(self._detector.push(self._for_stats.frame_stats()))

    def flush(self) -> list[Transition]:
        """Returns the transitions of all frames that still lack one."""
        return self._analyse(self._detector.flush())

    def _analyse(self, transitions: list[Transition]) -> list[Transition]:
        for transition in transitions:
            frame = self._unlabelled.popleft()
            if not self.is_frozen:
                self._records.append(self._analyser.add(frame, transition))
        return transitions

    def next_record(self, number: int) -> Record:
        """What has been measured of the shot of the oldest frame that has no plan yet, whose number that is."""
        self._analyser.catch_up(number)
        return self._records.popleft()

    def next_plan(self, number: int) -> Plan:
        """The plan for the oldest frame that has none yet, whose number that is."""
        if self.is_frozen:
            return self.last_plan
        record = self.next_record(number)
        decided = self._decided.pop(record, None)
        if decided is None or decided.evidence is not record.evidence:
            context = decided.plan if decided else self._plan_before(number, record.evidence)
            decided = _Decided(record.evidence, decide(self._seen_from(number, record), self._settings, context))
        self._decided = dict([*list(self._decided.items())[-1:], (record, decided)])
        self.last_plan = decided.plan
        return decided.plan

    def _plan_before(self, number: int, evidence: Evidence) -> Plan:
        """The plan that a shot's first decision builds on, which is made for the frame with that number.

        With look-ahead, several samples are in by then. The sequential test takes a step for each, as it does without.
        """
        plan = self.last_plan
        # Samples inherited from the shot before have been decided on already.
        inherited = sum(sample.number < number for sample in evidence.samples)
        for count in range(inherited + 1, len(evidence.samples)):
            plan = decide(replace(evidence, samples=evidence.samples[:count], present=number), self._settings, plan)
        return plan

    @staticmethod
    def _seen_from(number: int, record: Record) -> Evidence:
        """The shot's evidence, with that frame as the present."""
        has_later_samples = any(sample.number > number for sample in record.evidence.samples[-1:])
        return replace(record.evidence, present=number) if has_later_samples else record.evidence
