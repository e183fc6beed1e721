"""A whole batch: its plan, its progress and its summary."""

import collections
import contextlib
import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from at2ff_stream.backends.native import usable_cores
from at2ff_stream.batch.outcome import Outcome
from at2ff_stream.batch.plan import Group, grouped, plan
from at2ff_stream.batch.runners import run_here, run_on_cluster
from at2ff_stream.errors import SettingsError
from at2ff_stream.filter.damage.defect_maps import read_map
from at2ff_stream.filter.engine import Engine
from at2ff_stream.media.sinks.encoders import check_request
from at2ff_stream.outputs import cannot_write, check_output, write_whole
from at2ff_stream.report import STATS_VERSION, Report
from at2ff_stream.settings.fields import Settings

_CORES_PER_FILE = 4  # what one file's decoder, filter and encoder keep busy


class Job:
    def __init__(self, inputs: Sequence[Path], out: Path, settings: Settings) -> None:
        """Raises for whatever would fail every file alike."""
        if settings.mask or settings.segment or settings.keep:
            raise SettingsError("mask, segment and keep are for one source, not for a batch.")
        if settings.plan or settings.is_long_job:
            raise SettingsError(
                "plan, resume, jobs and scheduler in a config are for `clean`. A batch has its own flags."
            )
        check_request(settings, None)
        if settings.defect_file:
            read_map(settings.defect_file)
            settings = settings.replace(defects=Path(settings.defect_file).resolve())  # workers start elsewhere
        self._settings = settings
        self.tasks, self.others = plan(inputs, out, settings)
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise cannot_write(out, error) from error
        if settings.stats:
            check_output(Path(settings.stats), settings.overwrite, (task.source for task in self.tasks))
        self.outcomes: list[Outcome] = []

    def run(
        self,
        scheduler: str | None,
        jobs: int | None,
        progress: Callable[[float, float | None, str], None],
        done: Callable[[Outcome], None],
    ) -> None:
        under_way: dict[str, tuple[int, Report]] = {}  # with the number of files
        groups = grouped(self.tasks, self._settings)
        frames, started = 0, time.monotonic()

        def show() -> None:
            reports = list(under_way.values())
            begun = sum(n * min(r.frames / r.expected_frames, 0.99) for n, r in reports if r.expected_frames)
            fps = (frames + sum(report.frames for _, report in reports)) / (time.monotonic() - started)
            progress(len(self.outcomes) + begun, len(self.tasks), f"{fps:.1f} fps")

        def watch(group: Group, report: Report) -> None:
            under_way[group[0].name] = len(group), report
            show()

        if scheduler:
            outcomes = run_on_cluster(groups, self._settings, scheduler)
        else:
            chosen = self._settings.replace(backend=Engine(self._settings).backend.name)  # or each worker would choose
            outcomes = run_here(groups, chosen, jobs or max(1, usable_cores() // _CORES_PER_FILE), watch)
        show()
        with contextlib.closing(outcomes):
            for outcome in outcomes:
                self.outcomes.append(outcome)
                under_way.pop(outcome.name, None)
                frames += outcome.report.frames if outcome.report else 0
                done(outcome)
                show()
        if self._settings.stats:
            write_whole(Path(self._settings.stats), self._to_json().encode(), self._settings.overwrite)

    def counts(self) -> collections.Counter[str]:
        return collections.Counter(outcome.status for outcome in self.outcomes)

    def _to_json(self) -> str:
        files = [
            {
                "name": one.name,
                "status": one.status,
                "error": one.error,
                "report": one.report and json.loads(one.report.to_json()),
            }
            for one in sorted(self.outcomes, key=lambda outcome: outcome.name)
        ]
        return json.dumps({"version": STATS_VERSION, "files": files, "passed_over": self.others}, indent=2) + "\n"
