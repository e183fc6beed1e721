"""The page's button that cleans the whole file by the plan."""

import threading
from pathlib import Path
from typing import Any

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.pipeline.video import clean
from at2ff_stream.report import Interrupted, Report
from at2ff_stream.settings.fields import Settings


class Export:
    """The output goes beside the plan, and replaces nothing."""

    def __init__(self, source: str, plan: Path, settings: Settings) -> None:
        self._source, self._plan = source, plan
        as_planned = Settings().noise_reduction  # the page may have changed it since the start
        self._settings = settings.replace(plan=plan, overwrite=False, noise_reduction=as_planned)
        self._thread: threading.Thread | None = None
        self._is_stopped, self._lock = False, threading.Lock()
        self.state: dict[str, Any] = {"running": False}

    def start(self, name: str, lossless: bool) -> None:
        if not name.strip() or name.startswith((".", "-")) or {*name} & {*"/\\:\0"}:
            raise SettingsError("give a plain file name, such as cleaned.mkv. It is written beside the plan.")
        settings = self._settings.replace(lossless=lossless)
        with self._lock:
            if self.state["running"]:
                raise SettingsError("a file is being written already.")
            self._is_stopped, self.state = False, {"running": True, "frames": 0, "total": None}
            self._thread = threading.Thread(
                target=self._run, args=(self._plan.with_name(name), settings), name="at2ff-export"
            )
            self._thread.start()

    def stop(self) -> None:
        self._is_stopped = True
        if self._thread:
            self._thread.join()

    def _progress(self, report: Report) -> None:
        if self._is_stopped:
            raise KeyboardInterrupt
        self.state = {"running": True, "frames": report.frames, "total": report.expected_frames}

    def _run(self, output: Path, settings: Settings) -> None:
        try:
            report = clean(self._source, output, settings, progress=self._progress)
            told = " ".join([f"Wrote {report.output}.", *report.warnings])
        except Interrupted as stop:
            told = f"Stopped. What was done is in {stop.report.output}." if stop.report.output else "Stopped."
        except Exception as error:
            told = f"Failed: {error}" if isinstance(error, At2ffError) else f"Failed: {type(error).__name__}: {error}"
        self.state = {"running": False, "told": told}
