"""The plan under review. Each change is saved before it counts."""

import bisect
import dataclasses
import itertools
import math
import threading
from collections.abc import Callable
from pathlib import Path

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.jobs.records import stamp_if_there
from at2ff_stream.outputs import write_whole
from at2ff_stream.pipeline.plan_file import SAME_TIME, Correction, Finding, PlanFile, Span, validated
from at2ff_stream.review.changes import Change, CorrectionChange, NoiseReductionChange, ShotChange, parts_within
from at2ff_stream.settings.fields import Settings

_MEETS = 1e-3  # seconds


@dataclasses.dataclass
class History:
    """Each tab of the browser has its own, so that it undoes only what was done in it."""

    done: list[Change] = dataclasses.field(default_factory=list)
    undone: list[Change] = dataclasses.field(default_factory=list)


class Editor:
    """Any thread may use it. `changed` hears of each change, with the plan that it has made."""

    def __init__(self, path: Path, plan: PlanFile, changed: Callable[[PlanFile, Change], None]) -> None:
        self.path, self.plan, self._changed = path, plan, changed
        self.is_whole = False  # whether all the shots are known
        self.revision = 0  # counts the changes
        self._histories: dict[str, History] = {}
        self._lock = threading.RLock()
        self._stamp = stamp_if_there(path)  # of the file as this editor last saw it
        self.save()

    def history_of(self, tab: str) -> History:
        return self._histories.setdefault(tab, History())

    def save(self, plan: PlanFile | None = None) -> None:
        with self._lock:
            if stamp_if_there(self.path) not in (None, self._stamp):
                raise At2ffError(
                    f"{self.path} has been changed by another program, and saving would erase that. Start the review "
                    "again to go on from it."
                )
            write_whole(self.path, (plan or self.plan).to_json().encode(), overwrite=True)
            self.plan, self._stamp = plan or self.plan, stamp_if_there(self.path)

    def knows(self, position: float, frame_time: float) -> bool:
        """Whether that frame is in a shot already. One that was found ends a frame's time after its last."""
        shot = self.plan.shot_at(position)
        return shot is not None and shot.holds(position + bool(shot.frames) * (frame_time - 3 * SAME_TIME))

    def found(self, finding: Finding) -> None:
        with self._lock:
            shots = list(self.plan.shots)
            index = bisect.bisect_right(shots, finding.start, key=lambda one: one.start)
            if index and _meet(shots[index - 1], finding) and shots[index - 1].goes_on_in(finding):
                shots[index - 1] = shots[index - 1].joined(finding)
            else:
                shots.insert(index, finding)
            self.plan = dataclasses.replace(self.plan, shots=shots)

    def known_span_at(self, position: float) -> tuple[float, float | None]:
        """From the cut before it to the next, or to the end, as far as the cuts have been found."""
        cuts = [one.start for one in self.plan.shots if one.after_cut]
        index = bisect.bisect_right(cuts, position + SAME_TIME)
        return cuts[index - 1] if index else 0, cuts[index] if index < len(cuts) else None

    def span_at(self, position: float) -> tuple[float, float | None]:
        """The whole shot's. It raises while a cut within it may yet be found."""
        start, end = self.known_span_at(position)
        parts = [one for one in self.plan.shots if start <= one.start <= (end or math.inf)]
        if not (
            self.is_whole
            or (end and (start or parts[0].start < 1) and all(itertools.starmap(_meet, itertools.pairwise(parts))))
        ):
            raise SettingsError("this shot is still being analysed. Try again in a moment.")
        return start, end

    def add(self, tab: str, correction: Correction) -> None:
        with self._lock:
            if correction not in self.plan.corrections:
                self._do(tab, CorrectionChange(correction, True, len(self.plan.corrections)))

    def remove(self, tab: str, correction: Correction) -> None:
        with self._lock:
            if correction in self.plan.corrections:
                self._do(tab, CorrectionChange(correction, False, self.plan.corrections.index(correction)))

    def choose(self, tab: str, position: float, setting: str, value: object) -> None:
        """Gives the shot at that position its own `detect`, `sensitivity` or `noise_reduction`."""
        with self._lock:
            start, end = self.span_at(position)
            span = Span(start=start, end=end)
            before = [getattr(part, setting) for part in parts_within(self.plan, span)]
            chosen = getattr(validated(Finding, {setting: value}), setting)
            self._do(tab, ShotChange(span, setting, before, [chosen] * len(before)))

    def reduce_noise(self, tab: str, level: object) -> None:
        with self._lock:
            chosen = Settings().replace(noise_reduction=level).noise_reduction
            self._do(tab, NoiseReductionChange(self.plan.noise_reduction, chosen))

    def undo(self, tab: str) -> None:
        history = self.history_of(tab)
        self._take_back(history.done, history.undone, "undo")

    def redo(self, tab: str) -> None:
        history = self.history_of(tab)
        self._take_back(history.undone, history.done, "redo")

    def _do(self, tab: str, change: Change) -> None:
        self._apply(change.applied_to(self.plan), change)
        history = self.history_of(tab)
        history.done.append(change)
        history.undone.clear()

    def _take_back(self, changes: list[Change], taken_back: list[Change], verb: str) -> None:
        """A change that another tab has overtaken is dropped, so that those before it can still be reached."""
        with self._lock:
            if not changes:
                raise SettingsError(f"there is nothing to {verb} in this tab.")
            inverse = changes[-1].inverse()
            try:
                plan = inverse.applied_to(self.plan)
            except SettingsError:
                changes.pop()
                raise
            self._apply(plan, inverse)
            changes.pop()
            taken_back.append(inverse)

    def _apply(self, plan: PlanFile, change: Change) -> None:
        self.save(plan)
        self.revision += 1
        self._changed(plan, change)


def _meet(earlier: Finding, later: Finding) -> bool:
    """With less than a few of their frames between them."""
    end = earlier.end or math.inf
    return later.start - end < _MEETS + 3 * (end - earlier.start) / max(earlier.frames, 1)
