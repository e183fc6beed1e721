"""`inspect`: what is wrong with a source, shot by shot. It writes nothing."""

import bisect
import contextlib
import dataclasses
import json
import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.filter import reasons
from at2ff_stream.filter.frame import FrameFilter
from at2ff_stream.filter.survey import Shot
from at2ff_stream.media.sources.base import Source
from at2ff_stream.media.sources.choosing import open_source
from at2ff_stream.media.sources.excerpt import ROUNDING
from at2ff_stream.notices import Notices
from at2ff_stream.pipeline.plans import surveyed
from at2ff_stream.report import flag_to_try
from at2ff_stream.settings.fields import PathLike, Settings

VERSION = 1
_LIVE_SECONDS = 10


@dataclass(frozen=True, kw_only=True)
class Finding:
    """Of a shot, or of a part of one if its damage changes."""

    start: float  # seconds from the file's beginning
    end: float
    frames: int
    after_cut: bool
    damage: Mapping[str, float]  # for each of report.DAMAGE that will be repaired, about how much is in a frame
    reason: str
    doubts: Mapping[str, str]  # what there are signs of, and the flag that would repair it
    repeated_share: float  # of the frames, or of the fields under pulldown
    has_pulldown: bool

    def goes_on_in(self, later: "Finding") -> bool:
        return not later.after_cut and (self.damage.keys(), self.doubts) == (later.damage.keys(), later.doubts)

    def joined(self, later: "Finding") -> "Finding":
        """It keeps the reason of its beginning."""
        frames = self.frames + later.frames

        def mean(own: float, other: float) -> float:
            return (own * self.frames + other * later.frames) / frames

        damage = {kind: mean(amount, later.damage[kind]) for kind, amount in self.damage.items()}
        repeated = mean(self.repeated_share, later.repeated_share)
        return dataclasses.replace(self, end=later.end, frames=frames, damage=damage, repeated_share=repeated)


@dataclass(frozen=True)
class Inspection:
    source: str
    shots: Sequence[Finding]
    warnings: Sequence[str]

    def to_json(self) -> str:
        return json.dumps({"version": VERSION, **dataclasses.asdict(self)}, indent=2) + "\n"


def inspect(name: PathLike | int, settings: Settings, progress: Callable[[int, int | None], None]) -> Inspection:
    """`progress` gets the frames read, and of how many."""
    if not settings.surveys:
        raise SettingsError("preset paper and detect off do not examine the frames, so there is nothing to tell.")
    notices, shots = Notices(), list[Finding]()
    with contextlib.closing(open_source(name, settings, notices)) as source:
        for found in _findings(source, settings, progress):
            shots.append(shots.pop().joined(found) if shots and shots[-1].goes_on_in(found) else found)
    if not shots:
        where = f" from {settings.start:g} s on" if settings.start else ""
        raise At2ffError(f"{source.name} has no pictures{where}.")
    return Inspection(source.name, shots, notices.warnings)


def _findings(source: Source, settings: Settings, progress: Callable[[int, int | None], None]) -> Iterator[Finding]:
    cleaner, stop, start, count = FrameFilter(settings), threading.Event(), source.start - ROUNDING, 0
    end = start + (settings.duration or (_LIVE_SECONDS if source.live else math.inf))
    first: float | None = None  # a camera's clock may begin anywhere

    def note(position: float) -> None:
        nonlocal count, first
        count, first = count + 1, (position if source.live else 0.0) if first is None else first
        progress(count, None if settings.start or settings.duration else source.total)
        if source.live and position >= first + end:
            stop.set()

    with contextlib.closing(surveyed(source, settings, cleaner.backend, cleaner.defects, stop, note)) as reels:
        for reel in reels:
            zero = first or 0.0
            for shot in reel:
                if inside := range(*(bisect.bisect_left(shot.times, zero + time) for time in (start, end))):
                    yield _finding(shot, inside, zero, float(1 / source.rate), settings)
            if reel[-1].times[-1] >= zero + end:
                return


def _finding(shot: Shot, frames: range, zero: float, frame_time: float, settings: Settings) -> Finding:
    return Finding(
        start=round(shot.times[frames[0]] - zero, 6),
        end=round(shot.times[frames[-1]] - zero + frame_time, 6),
        frames=len(frames),
        after_cut=shot.after_cut and not frames[0],
        damage=dict(sorted(reasons.amounts(shot.evidence, shot.plan).items(), key=lambda item: -item[1])),
        reason=reasons.reason(shot.evidence, shot.plan, settings),
        doubts={kind: flag_to_try(kind) for kind in sorted(shot.plan.doubts)},
        repeated_share=shot.evidence.repeats,
        has_pulldown=shot.plan.has_pulldown,
    )
