"""`inspect`: what is wrong with a source, shot by shot. It writes nothing."""

import bisect
import collections
import contextlib
import dataclasses
import math
import threading
from collections.abc import Callable, Iterable, Iterator

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.filter.decision import reasons
from at2ff_stream.filter.engine import Engine
from at2ff_stream.filter.noise.gauge import NoiseGauge
from at2ff_stream.filter.noise.stripe_gauge import StripeGauge
from at2ff_stream.filter.planning.survey import Shot
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sources.base import Source
from at2ff_stream.media.sources.choosing import open_source
from at2ff_stream.media.sources.excerpt import ROUNDING
from at2ff_stream.notices import Notices
from at2ff_stream.pipeline.plan_file import Finding, PlanFile, identity_of, stored_settings
from at2ff_stream.pipeline.plans import surveyed
from at2ff_stream.report import NoiseLevel, typical_level
from at2ff_stream.settings.damage_kinds import KINDS
from at2ff_stream.settings.fields import PathLike, Settings

_LIVE_SECONDS = 10
_GAUGE_INTERVAL = 8  # frames between two measurements of the noise level
_STRIPE_INTERVAL = 24  # likewise, of the stripes


def inspect(name: PathLike | int, settings: Settings, progress: Callable[[int, int | None], None]) -> PlanFile:
    """`progress` gets the frames read, and of how many."""
    if not settings.surveys:
        raise SettingsError("preset paper and detect off do not examine the frames, so there is nothing to tell.")
    notices = Notices()
    with contextlib.closing(open_source(name, settings, notices)) as source:
        identity, shots = identity_of(source), joined(_findings(source, settings, progress))
    if not shots:
        where = f" from {settings.start:g} s on" if settings.start else ""
        raise At2ffError(f"{source.name} has no pictures{where}.")
    stored = stored_settings(settings)
    return PlanFile(source=source.name, identity=identity, settings=stored, shots=shots, warnings=notices.warnings)


def joined(findings: Iterable[Finding]) -> list[Finding]:
    """Takes them in order, with no gaps."""
    shots: list[Finding] = []
    for found in findings:
        shots.append(shots.pop().joined(found) if shots and shots[-1].goes_on_in(found) else found)
    return shots


def _findings(source: Source, settings: Settings, progress: Callable[[int, int | None], None]) -> Iterator[Finding]:
    engine, stop, start, count = Engine(settings), threading.Event(), source.start - ROUNDING, 0
    end = start + (settings.duration or (_LIVE_SECONDS if source.live else math.inf))
    first: float | None = None  # a camera's clock may begin anywhere

    gauge, levels = NoiseGauge(engine.backend, _GAUGE_INTERVAL), dict[float, NoiseLevel | None]()
    stripe_gauge, stripes, is_striped = StripeGauge(engine.backend), dict[float, bool](), False

    def note(position: float, picture: Picture) -> None:
        nonlocal count, first, is_striped
        if count % _STRIPE_INTERVAL == 0:
            is_striped = stripe_gauge(picture.planes, picture.layout, settings)
        stripes[position] = is_striped
        levels[position] = None if picture.channel else gauge(picture.planes, picture.layout, settings)
        count, first = count + 1, (position if source.live else 0.0) if first is None else first
        progress(count, None if settings.start or settings.duration else source.total)
        if source.live and position >= first + end:
            stop.set()

    with contextlib.closing(surveyed(source, settings, engine.backend, engine.defect_map, stop, note)) as reels:
        for reel in reels:
            zero = first or 0.0
            for shot in reel:
                of_the_shot = [levels.pop(time, None) for time in shot.times]
                striped_frames = sum(stripes.pop(time, False) for time in shot.times)
                if inside := range(*(bisect.bisect_left(shot.times, zero + time) for time in (start, end))):
                    found = finding(shot, inside, zero, float(1 / source.rate), settings)
                    found = dataclasses.replace(found, has_stripes=2 * striped_frames > len(shot.times))
                    yield _with_noise(found, of_the_shot[inside.start : inside.stop])
            if reel[-1].times[-1] >= zero + end:
                return


def _with_noise(found: Finding, levels: Iterable[NoiseLevel | None]) -> Finding:
    level = typical_level(collections.Counter(filter(None, levels)))
    if level is None or any(KINDS[name].looks_like_noise for name in found.damage):
        return found
    return dataclasses.replace(found, noise_level=level.sigma, noise_is_visible=level.is_visible)


def finding(shot: Shot, frames: range, zero: float, frame_time: float, settings: Settings) -> Finding:
    amounts = reasons.amounts(shot.evidence, shot.plan)
    return Finding(
        start=round(shot.times[frames[0]] - zero, 6),
        end=round(shot.times[frames[-1]] - zero + frame_time, 6),
        frames=len(frames),
        after_cut=shot.after_cut and not frames[0],
        damage={kind: round(amounts[kind], 3) for kind in sorted(amounts, key=lambda kind: -amounts[kind])},
        reason=reasons.reason(shot.evidence, shot.plan, settings),
        doubts={kind: f"--detect {kind}" for kind in sorted(shot.plan.doubts)},
        confidence={kind: round(share, 3) for kind, share in sorted(reasons.confidences(shot.plan).items())},
        repeated_share=round(shot.repeated_share, 3),
        has_pulldown=shot.plan.structure.has_pulldown,
    )
