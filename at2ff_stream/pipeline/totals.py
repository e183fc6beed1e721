"""Adding cleaned frames up into a report."""

import collections
import dataclasses
import time
from collections.abc import Sequence
from typing import Any

from at2ff_stream.filter.engine import Engine
from at2ff_stream.filter.repair import WITHHELD_BECAUSE
from at2ff_stream.media.sinks.base import Cleaned
from at2ff_stream.media.sources.base import Source
from at2ff_stream.notices import Notices
from at2ff_stream.report import NoiseLevel, Report, typical_level


class Totals:
    """One thread adds, and any may ask."""

    def __init__(self, source: Source, engine: Engine, notices: Notices) -> None:
        self._source, self._engine, self._notices = source, engine, notices
        self.frames = self._samples = self._replaced = self._smoothed = self._light = self._denoised = 0
        self._levels: collections.Counter[NoiseLevel] = collections.Counter()
        self._noise: collections.Counter[str] = collections.Counter()
        self._damage: collections.Counter[str] = collections.Counter()
        self._doubts: collections.Counter[str] = collections.Counter()
        self._provisional_doubts: collections.Counter[str] = collections.Counter()
        self._presets: collections.Counter[str] = collections.Counter()
        self._started = time.monotonic()

    def add(self, frame: Cleaned) -> None:
        if frame.are_doubts_provisional:
            self._provisional_doubts.update(frame.doubts)
        else:
            self._provisional_doubts.clear()
            self._doubts.update(frame.doubts)
        self.frames += 1
        self._samples += frame.samples
        self._replaced += frame.replaced
        self._smoothed += frame.smoothed
        self._noise.update([frame.noise] if frame.noise else [])
        self._damage.update(frame.damage)
        self._light += frame.is_light
        self._denoised += frame.repaired is not None
        self._levels.update([frame.noise_level] if frame.noise_level else [])
        self._presets[frame.preset] += 1
        if frame.is_withheld:
            self._notices.note(f"{self._name_of(frame)} had a repair withheld: {WITHHELD_BECAUSE}.")

    def _name_of(self, frame: Cleaned) -> str:
        """A file's frames count from 0 at its start, wherever the run began."""
        if self._source.live:
            return f"Frame {frame.index}"
        position = self._source.position(frame.original)
        return f"Frame {round(position * self._source.rate)}, at {position:.2f} s,"

    def report(self, complete: bool, output: str | None = None, dropped: int = 0) -> Report:
        link, level = self._source.link, typical_level(self._levels.copy())
        return Report(
            source=self._source.name,
            output=output,
            complete=complete,
            preset=self._engine.settings.preset,
            backend=self._engine.backend.name,
            frames=self.frames,
            expected_frames=self._expected_frames(),
            dropped=dropped,
            reconnects=link.reconnects if link else 0,
            samples=self._samples,
            repaired=self._replaced + self._smoothed,
            smoothed=self._smoothed,
            noise=dict(self._noise),
            damage=dict(self._damage),
            doubts=dict(self._doubts.copy() + self._provisional_doubts.copy()),
            light_frames=self._light,
            presets=dict(self._presets),
            connected=not (link and link.is_down),
            last_error=link.last_error if link else None,
            lost_seconds=link.lost_seconds if link else 0.0,
            noise_level=level.sigma if level else None,
            noise_is_visible=bool(level and level.is_visible),
            noise_reduction=self._engine.settings.noise_reduction,
            destripe=self._engine.settings.destripe,
            denoised_frames=self._denoised,
            seconds=time.monotonic() - self._started,
            notes=tuple(self._notices.notes),
            warnings=tuple(self._notices.warnings),
        )

    def _expected_frames(self) -> int | None:
        source, duration = self._source, self._engine.settings.duration
        left = source.total and max(1, source.total - round(source.start * source.rate))
        return min(filter(None, (left, duration and round(duration * source.rate))), default=None)  # type: ignore[return-value]


def summed(parts: Sequence[Report], blank: Report) -> Report:
    """The counts of several runs as one report, which is otherwise like `blank`."""
    sums: dict[str, Any] = {}
    for name in "frames", "samples", "repaired", "smoothed", "denoised_frames":
        sums[name] = sum(getattr(part, name) for part in parts)
    for name in "noise", "damage", "doubts", "presets":
        sums[name] = dict(sum((collections.Counter(getattr(part, name)) for part in parts), collections.Counter()))
    levels = collections.Counter[NoiseLevel]()
    for part in parts:
        if part.noise_level is not None:
            levels[NoiseLevel(part.noise_level, part.noise_is_visible)] += part.frames
    if level := typical_level(levels):
        sums["noise_level"], sums["noise_is_visible"] = level
    return dataclasses.replace(blank, **sums, backend=parts[-1].backend if parts else blank.backend)
