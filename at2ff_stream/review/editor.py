"""The plan under review. Each change is saved before it counts."""

import bisect
import dataclasses
import itertools
import math
import threading
from collections.abc import Callable, Sequence
from pathlib import Path

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.jobs.records import stamp_if_there
from at2ff_stream.outputs import write_whole
from at2ff_stream.pipeline.plan_file import SAME_TIME, Correction, Finding, PlanFile, Span
from at2ff_stream.settings.fields import Settings

_MEETS = 1e-3  # seconds


class Editor:
    """Any thread may use it. `changed` hears of the times between which the frames must be cleaned again."""

    def __init__(self, path: Path, plan: PlanFile, changed: Callable[[PlanFile, float, float], None]) -> None:
        self.path, self.plan, self._changed = path, plan, changed
        self.is_whole = False  # whether all the shots are known
        self._earlier: list[PlanFile] = []
        self._lock = threading.RLock()
        self._stamp = stamp_if_there(path)  # of the file as this editor last saw it
        self.save()

    @property
    def can_undo(self) -> bool:
        return bool(self._earlier)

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

    def span_at(self, position: float) -> tuple[float, float | None]:
        """From the cut before it to the next, or to the end."""
        shots = self.plan.shots
        cuts = [one.start for one in shots if one.after_cut]
        index = bisect.bisect_right(cuts, position + SAME_TIME)
        start, end = cuts[index - 1] if index else 0, cuts[index] if index < len(cuts) else None
        parts = [one for one in shots if start <= one.start <= (end or math.inf)]
        if not (
            self.is_whole
            or (end and (start or parts[0].start < 1) and all(itertools.starmap(_meet, itertools.pairwise(parts))))
        ):
            raise SettingsError("this shot is still being looked over. Try again in a moment.")
        return start, end

    def add(self, correction: Correction) -> None:
        with self._lock:
            self._change(dataclasses.replace(self.plan, corrections=[*self.plan.corrections, correction]))

    def remove(self, correction: Correction) -> None:
        with self._lock:
            others = [one for one in self.plan.corrections if one != correction]
            self._change(dataclasses.replace(self.plan, corrections=others))

    def name(self, position: float, detect: str) -> None:
        with self._lock:
            start, end = self.span_at(position)
            shots = [
                dataclasses.replace(one, detect=detect) if start <= one.start < (end or math.inf) else one
                for one in self.plan.shots
            ]
            self._change(dataclasses.replace(self.plan, shots=shots))

    def reduce_noise(self, level: object) -> None:
        with self._lock:
            others = {name: value for name, value in self.plan.settings.items() if name != "noise_reduction"}
            own = Settings().replace(noise_reduction=level).of_the_picture
            self._change(dataclasses.replace(self.plan, settings=others | own))

    def undo(self) -> None:
        with self._lock:
            if not self._earlier:
                raise SettingsError("there is nothing to undo.")
            detects = {one.start: one.detect for one in self._earlier[-1].shots}
            shots = [dataclasses.replace(one, detect=detects.get(one.start, "auto")) for one in self.plan.shots]
            self._take(dataclasses.replace(self._earlier[-1], shots=shots))
            self._earlier.pop()

    def _change(self, plan: PlanFile) -> None:
        before = self.plan
        self._take(plan)
        self._earlier.append(before)

    def _take(self, plan: PlanFile) -> None:
        spans = _to_clean_again(self.plan, plan)
        self.save(plan)
        if spans:
            self._changed(plan, min(one.start for one in spans), max(one.end or math.inf for one in spans))


def _to_clean_again(old: PlanFile, new: PlanFile) -> Sequence[Span]:
    """Corrections, and leaving a shot alone, are applied as a frame is shown. But noise reduction comes after them."""
    if old.noise_reduction != new.noise_reduction:
        return [Span()]
    renamed = [(before, now) for before, now in zip(old.shots, new.shots, strict=True) if before.detect != now.detect]
    if not new.under(Settings()).reduces_noise:
        return [now for before, now in renamed if {before.detect, now.detect} != {"auto", "off"}]
    corrections = [
        one for one in (*old.corrections, *new.corrections) if old.corrections.count(one) != new.corrections.count(one)
    ]
    return [*(now for _, now in renamed), *corrections]


def _meet(earlier: Finding, later: Finding) -> bool:
    """With less than a few of their frames between them."""
    end = earlier.end or math.inf
    return later.start - end < _MEETS + 3 * (end - earlier.start) / max(earlier.frames, 1)
