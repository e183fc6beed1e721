"""One source under review: its plan and its frames."""

import bisect
import contextlib
import dataclasses
import itertools
import math
import threading
import time
from pathlib import Path

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.filter.engine import Engine
from at2ff_stream.filter.planning.survey import Shot
from at2ff_stream.jobs.locks import LockedError, locked
from at2ff_stream.notices import Notices
from at2ff_stream.outputs import check_output
from at2ff_stream.pipeline.course import noise_reach
from at2ff_stream.pipeline.inspection import finding
from at2ff_stream.pipeline.plan_file import SAME_TIME, Finding, PlanFile, identity_of, stored_settings
from at2ff_stream.pipeline.plans import Reels, is_surveyed, reel_at, surveyed
from at2ff_stream.pipeline.video import open_by_plan
from at2ff_stream.review.changes import Change, CorrectionChange, ShotChange
from at2ff_stream.review.editor import Editor
from at2ff_stream.review.export import Export
from at2ff_stream.review.frames import Note
from at2ff_stream.review.playback import Playback
from at2ff_stream.review.worker import Worker
from at2ff_stream.settings.fields import PathLike, Settings

_SAVE_EVERY = 10  # seconds, while shots are found


def _stem(name: str) -> str:
    """Of a sequence, the part before its numbers."""
    return (
        Path(name.partition("?")[0] if "://" in name else name).stem.partition("%")[0].partition("*")[0].rstrip("_-. ")
        or "frames"
    )


class Session:
    def __init__(self, name: str, path: PathLike | None, settings: Settings) -> None:
        if settings.start or settings.duration:
            raise SettingsError("review shows the whole source. Leave start and duration out.")
        path = Path(path or f"{_stem(name)}.plan.json")
        check_output(path, overwrite=True)
        with contextlib.ExitStack() as on_failure:
            try:
                on_failure.enter_context(locked(Path(f"{path.resolve()}.at2ff-lock"), path))
            except LockedError:
                advice = "Use its page, or name another plan file with --plan."
                raise At2ffError(f"another review has {path} open. {advice}") from None
            self._open(name, path, settings)
            self._lock = on_failure.pop_all()

    def _open(self, name: str, path: Path, settings: Settings) -> None:
        self.notices, stem = Notices(), _stem(name)
        source, settings, plan = open_by_plan(
            name, settings.replace(plan=path if path.exists() else None), self.notices, []
        )
        with contextlib.closing(source):
            if source.again is None:
                raise At2ffError(
                    f"review needs a file, and {source.name} is a pipe or a camera. `at2ff preview` shows those."
                )
            check_output(path, True, source.files)
            self._engine, identity = Engine(settings), identity_of(source)
        self.source, self.settings, self.is_surveyed = source, settings, is_surveyed(source, settings)
        ending = Path(name).suffix if source.is_one_file or source.total == 1 else ".mkv"
        self.output = f"{stem}-cleaned{'.png' if ending.lower() in ('.jpg', '.jpeg') else ending}"  # as a suggestion
        self._reels: Reels = {}
        self.export = Export(name, path, settings)
        self.worker = Worker(name, settings, float(source.rate), self._reels, self.notices, self._is_resting)
        shots = plan.shots or [Finding()] * (not self.is_surveyed)
        plan = dataclasses.replace(
            plan, source=source.name, identity=identity, settings=stored_settings(settings), shots=shots
        )
        self.editor = Editor(path, plan, self._follow)
        self.playback = Playback(self.worker.open_range, source)
        self.editor.is_whole = not self.is_surveyed
        self.worker.follow(plan, outdated=None)
        self._stop = threading.Event()
        works = [self.worker.run, *[self._survey] * self.is_surveyed]
        self._threads = [threading.Thread(target=work, name="at2ff-review", daemon=True) for work in works]
        for thread in self._threads:
            thread.start()

    def _is_resting(self) -> bool:
        return bool(self.export.state["running"]) or self.playback.is_busy

    def _follow(self, plan: PlanFile, change: Change) -> None:
        self.worker.follow(plan, self._outdated_by(plan, change))

    def _outdated_by(self, plan: PlanFile, change: Change) -> tuple[float, float] | None:
        """The times between which the frames must be cleaned again. No shot's result depends on another's."""
        since, until = change.span.start, change.span.end or math.inf
        settings = plan.under(Settings())
        is_made_when_shown = isinstance(change, CorrectionChange) or (
            isinstance(change, ShotChange)
            and {*change.before, *change.after} == {"auto", "off"}
            and change.setting == "detect"
        )
        overlapping = (shot for shot in plan.shots if shot.start < until and (shot.end or math.inf) > since)
        reduces_noise = settings.reduces_noise or any(shot.noise_reduction is not None for shot in overlapping)
        if is_made_when_shown and not reduces_noise:
            return None
        # Noise reduction carries a correction to the frames around it, and stripes are learned across cuts.
        if isinstance(change, CorrectionChange) or settings.destripe:
            reach = 2 * noise_reach(settings, plan) / float(self.source.rate)
            return since - reach, until + reach
        return since, until

    def picture_span(self, note: Note) -> tuple[float, float | None]:
        """From the first frame that shows that frame's picture, or a field of it, to just after the last."""
        # Each analysed frame's time, and whether it repeats the picture of the frame before it.
        frames = [
            (time, any(transition.repeats) if shot.plan.structure.has_pulldown else all(transition.repeats))
            for number in sorted(self._reels)
            for shot in self._reels[number]
            for time, transition in zip(shot.times, shot.transitions, strict=True)
        ]
        first = last = bisect.bisect_left(frames, (note.position - SAME_TIME,))
        start, end = note.position, note.after
        if first < len(frames) and frames[first][0] < note.position + SAME_TIME:
            while first and frames[first][1]:
                first -= 1
            while last + 1 < len(frames) and frames[last + 1][1]:
                last += 1
            start = frames[first][0]
            if frames[last][0] > note.position + SAME_TIME:
                end = frames[last + 1][0] if last + 1 < len(frames) else frames[last][0] + float(1 / self.source.rate)
        return round(start, 6), None if math.isinf(end) else round(end, 6)

    def _survey(self) -> None:
        assert self.source.again is not None
        editor, saved = self.editor, time.monotonic()
        backend = self._engine.backend
        try:
            with contextlib.closing(self.source.again()) as source:
                for reel in surveyed(source, self.settings, backend, self._engine.defect_map, self._stop):
                    if self._stop.is_set():
                        return
                    self._reels[reel_at(source, reel[0].times[0])[0]] = reel
                    for shot in reel:
                        self._add(shot)
                    if time.monotonic() - saved > _SAVE_EVERY:
                        saved = time.monotonic()
                        with contextlib.suppress(At2ffError):  # the next correction tells of it
                            editor.save()
            editor.is_whole = not self._stop.is_set()
            editor.save()
        except At2ffError as error:
            self.notices.warn(str(error))

    def _add(self, shot: Shot) -> None:
        """Those of its frames that the plan lacks."""
        frame_time = float(1 / self.source.rate)
        known = [self.editor.knows(position, frame_time) for position in shot.times]
        for is_known, run in itertools.groupby(range(len(known)), known.__getitem__):
            if not is_known:
                frames = list(run)
                self.editor.found(finding(shot, range(frames[0], frames[-1] + 1), 0, frame_time, self.settings))

    def close(self) -> None:
        self._stop.set()
        self.worker.stop()
        self.export.stop()
        self.playback.close()
        for thread in self._threads:
            thread.join()
        self._lock.close()
