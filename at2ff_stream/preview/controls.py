"""What the window and the page can do, and the figures that they show."""

import dataclasses
import os
import shlex
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from at2ff_stream.errors import SettingsError
from at2ff_stream.filter.engine import Engine
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Cleaned
from at2ff_stream.notices import Notices, Unheard
from at2ff_stream.pipeline.cleaning import cleaned_at_once
from at2ff_stream.pipeline.filter_stage import FilterStage
from at2ff_stream.pipeline.stages import Pipeline
from at2ff_stream.pipeline.video import PAPER_WARNING
from at2ff_stream.preview.screen import Screen
from at2ff_stream.report import Report
from at2ff_stream.settings.damage_kinds import damage_words, detect_choices, detect_labels
from at2ff_stream.settings.fields import Settings

_LIGHT_WARNING = "Cleaning lightly, to keep up. To keep full quality and drop frames instead, choose a preset."
_ONLY_FILES = "seeking needs a file that is not being recorded or published."


def flags_of(settings: Settings) -> str:
    """Those that give this picture, whether they came from flags, a config file or the controls."""
    words = ["--preset", settings.preset] if settings.is_preset_named else []  # naming one turns keeping up off
    for field, value in settings.of_the_picture.items():
        if (name := field.replace("_", "-")) == "preset":
            continue
        if isinstance(value, bool):
            words.append(f"--{name}" if value else f"--no-{name}")
        else:
            parts = value if isinstance(value, tuple) else [value]
            words += [f"--{name}", ",".join(os.fspath(p) if isinstance(p, str) else f"{p:.15g}" for p in parts)]
    return shlex.join([*words, "--vf", settings.vf] if settings.vf else words)


class Controls(ABC):
    """Any thread may use them."""

    is_paused = False
    is_busy = False  # the picture on the screen is about to be replaced by the one that was asked for

    def __init__(self, screen: Screen, settings: Settings, notices: Notices) -> None:
        self.screen, self.settings, self._notices = screen, settings, notices

    @abstractmethod
    def run(self, progress: Callable[[Report], None] | None) -> Report: ...

    @abstractmethod
    def report(self) -> Report: ...

    @abstractmethod
    def stop(self) -> None: ...

    @abstractmethod
    def pause(self, is_paused: bool) -> None: ...

    @abstractmethod
    def _apply(self) -> None:
        """The settings have changed."""

    def seek(self, seconds: float) -> None:
        raise SettingsError(_ONLY_FILES)

    def step(self, frames: int) -> None:
        raise SettingsError(_ONLY_FILES)

    def loop(self, loops: bool) -> None:
        raise SettingsError(_ONLY_FILES)

    def silent_seconds(self) -> float:
        """How long the source has given no picture, whether or not those that it gave were shown."""
        return 0

    def playback(self) -> dict[str, Any] | None:
        """Where a file stands."""
        return None

    def adjust(self, **changes: Any) -> None:
        before, self.settings = self.settings, self.settings.replace(**changes)
        if self.settings.preset == "paper" != before.preset:
            self._notices.warn(PAPER_WARNING, repeat=True)
        self._apply()
        self.screen.announce()

    def figures(self, frame: Cleaned | None) -> dict[str, Any]:
        report, settings = self.report(), self.settings
        state = {
            "source": report.source,
            "preset": settings.preset,
            "sensitivity": settings.sensitivity,
            "detect": settings.detect,
            "detects": list(detect_choices()),
            "detect_labels": detect_labels(),
            "noise_reduction": settings.noise_reduction,
            "flags": flags_of(settings),
            "warning": PAPER_WARNING if settings.preset == "paper" else None,
            "connected": report.connected,
            "last_error": report.last_error,
            "lost_seconds": round(report.lost_seconds, 1),
            "silent_seconds": round(self.silent_seconds(), 1),
            "dropped": report.dropped,
            "reconnects": report.reconnects,
            "fps": round(self.screen.fps * report.connected, 1),
            "paused": self.is_paused,
            "busy": self.is_busy,
            "playback": self.playback(),
        }
        if frame and frame.is_light and not settings.is_preset_named:
            state["warning"] = _LIGHT_WARNING
        return state | (_of_frame(frame) if frame else {})


def _found(frame: Cleaned) -> str:
    found = [damage_words()[kind] for kind in frame.damage]
    is_surveyed = frame.noise is not None  # if not, what is measured as noise may be damage that was left
    if is_surveyed and frame.noise_level and frame.noise_level.is_visible:
        found.append("visible noise" if frame.repaired else "visible noise (noise reduction is off)")
    return ", ".join(found) or ("no damage" if is_surveyed else "not surveyed")


def _of_frame(frame: Cleaned) -> dict[str, Any]:
    level = frame.noise_level
    return {
        "frame": frame.index,
        "width": frame.picture.width,
        "height": frame.picture.height,
        "delay_ms": round(1000 * (time.monotonic() - frame.picture.arrived)),
        "age_seconds": round(time.monotonic() - frame.picture.arrived, 1),
        "light": frame.is_light,
        "noise": frame.noise or "not surveyed",
        "found": _found(frame),
        "noise_level": level.sigma if level else None,
        "noise_is_visible": bool(level and level.is_visible),
        "repaired_percent": round(100 * (frame.replaced + frame.smoothed) / frame.samples, 2),
        "replaced_percent": round(100 * frame.replaced / frame.samples, 2),
        "smoothed_percent": round(100 * frame.smoothed / frame.samples, 2),
    }


class LiveControls(Controls):
    """For a source that runs on. A pause holds only the screen, and settings reach every output."""

    def __init__(self, screen: Screen, pipeline: Pipeline) -> None:
        super().__init__(screen, pipeline.engine.settings, pipeline.notices)
        self._pipeline, self._lock = pipeline, threading.Lock()
        self._frozen: list[Picture] = []
        screen.skips_torn = pipeline.source.live

    def run(self, progress: Callable[[Report], None] | None) -> Report:
        return self._pipeline.run(progress)

    def report(self) -> Report:
        return self._pipeline.report()

    def silent_seconds(self) -> float:
        return time.monotonic() - self._pipeline.last_read

    def stop(self) -> None:
        self._pipeline.stop()

    def pause(self, is_paused: bool) -> None:
        with self._lock:
            if is_paused != self.is_paused:
                self._frozen = self.screen.freeze() if is_paused else []
                self.is_paused = bool(self._frozen)
            if not self.is_paused:
                self.screen.thaw()
        self.screen.announce()

    def _filtered(self, frames: list[Cleaned]) -> list[Cleaned]:
        if self.settings.vf is None:
            return frames
        stage = FilterStage(self._pipeline.source, self.settings.vf, Unheard(), compares=True)
        return [*(filtered for frame in frames for filtered in stage.push(frame)), *stage.flush()]

    def _apply(self) -> None:
        self._pipeline.engine.settings = self.settings
        with self._lock:
            if self._frozen and (shown := self.screen.shown[1]):
                self.is_busy, engine = True, Engine(self.settings)
                try:
                    again = [cleaned_at_once(engine, original.copy(), shown.index) for original in self._frozen]
                    again = self._filtered(again) or [shown]
                finally:
                    self.is_busy = False
                self.screen.replace_frozen(dataclasses.replace(again[-1], noise_level=shown.noise_level))
