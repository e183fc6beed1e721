"""A whole batch: its plan, its progress and its summary."""

import collections
import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from at2ff_stream.backends.native import usable_cores
from at2ff_stream.batch.outcome import Outcome
from at2ff_stream.batch.plan import grouped, plan
from at2ff_stream.batch.running import outcomes_of
from at2ff_stream.errors import SettingsError
from at2ff_stream.filter.damage.defect_maps import read_map
from at2ff_stream.filter.engine import Engine
from at2ff_stream.jobs.runner import open_workers
from at2ff_stream.jobs.runs import new_run
from at2ff_stream.media.filter_chain import parse
from at2ff_stream.media.sinks.encoders import check_request
from at2ff_stream.outputs import cannot_write, check_output, write_whole
from at2ff_stream.report import STATS_VERSION, Report
from at2ff_stream.settings.fields import Settings

_CORES_PER_FILE = 4  # what one file's decoder, filter and encoder keep busy


def _share_done(report: Report) -> float:
    return min(report.frames / report.expected_frames, 0.99) if report.expected_frames else 0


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
        if settings.vf:
            parse(settings.vf)
        if settings.defect_file:
            read_map(settings.defect_file)
            settings = settings.replace(defects=Path(settings.defect_file).resolve())  # workers start elsewhere
        self._settings = settings
        self.tasks, self.others = plan(inputs, out, settings)
        self._state = self.tasks[0].record
        try:
            self._state.mkdir(parents=True, exist_ok=True)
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
        groups, settings = grouped(self.tasks, self._settings), self._settings
        files_in = {group[0].name: len(group) for group in groups}
        under_way: dict[str, Report] = {}  # by the name of each group's first file
        frames, started = 0, time.monotonic()

        def show() -> None:
            under_way.update({name: report for name, report in run.progress().items() if name in files_in})
            begun = sum(files_in[name] * _share_done(report) for name, report in under_way.items())
            fps = (frames + sum(report.frames for report in under_way.values())) / (time.monotonic() - started)
            progress(len(self.outcomes) + begun, len(self.tasks), f"{fps:.1f} fps")

        if not scheduler:
            settings = settings.replace(backend=Engine(settings).backend.name)  # or each worker would choose
        processes = jobs or max(1, usable_cores() // _CORES_PER_FILE)
        with new_run(self._state) as run, open_workers(processes, scheduler) as workers:
            show()
            for outcome in outcomes_of(groups, settings, workers, run, show):
                self.outcomes.append(outcome)
                files_in.pop(outcome.name, None)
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
