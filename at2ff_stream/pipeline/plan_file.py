"""Plan files: what was found in a source, and what someone has decided about it. docs/review.md has the format."""

import bisect
import dataclasses
import hashlib
import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.media.sources.base import Source
from at2ff_stream.settings.damage_kinds import shot_choices
from at2ff_stream.settings.fields import PathLike, Settings

VERSION = 1
SAME_TIME = 1e-5  # seconds
ACTIONS = ("keep", "accept", "repair")  # the original; what the veto refused; missed dirt
LARGEST_REPAIR = 512  # pixels on a side
_LARGEST_FILE, _PROBES, _PROBE = 1 << 26, 8, 1 << 16  # bytes; and how many pieces of a source identify it


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < 1e12


@dataclass(frozen=True, kw_only=True)
class Span:
    start: float = 0  # seconds from the file's beginning
    end: float | None = None

    def __post_init__(self) -> None:
        if not (_is_number(self.start) and (self.end is None or (_is_number(self.end) and self.end > self.start))):
            raise ValueError(f"start and end must be seconds, in that order, and not {self.start!r} and {self.end!r}")

    def holds(self, position: float) -> bool:
        return self.start <= position + SAME_TIME < (math.inf if self.end is None else self.end)


@dataclass(frozen=True, kw_only=True)
class Correction(Span):
    action: str
    box: Sequence[int]  # left, top, width and height

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.action not in ACTIONS:
            raise ValueError(f"an action must be one of {', '.join(ACTIONS)}, and not {self.action!r}")
        is_whole = isinstance(self.box, list | tuple) and all(_is_number(n) and isinstance(n, int) for n in self.box)
        if not (is_whole and len(self.box) == 4 and min(self.box[2:]) > 0):
            raise ValueError(f"a box must be left, top, width and height in whole pixels, and not {self.box!r}")
        if self.action == "repair" and max(self.box[2:]) > LARGEST_REPAIR:
            raise ValueError(f"a box to repair may be at most {LARGEST_REPAIR} pixels on a side")


@dataclass(frozen=True, kw_only=True)
class Finding(Span):
    """Of a shot, or of a part of one if its damage changes. Only `detect` bears on the cleaning."""

    detect: str = "auto"
    frames: int = 0
    after_cut: bool = False
    damage: Mapping[str, float] = field(default_factory=dict)  # for each kind of damage, about how much a frame has
    reason: str = ""
    doubts: Mapping[str, str] = field(
        default_factory=dict
    )  # what there are signs of, and the flag that would repair it
    confidence: Mapping[str, float] = field(default_factory=dict)  # from 0 to 1, by the names in those two
    repeated_share: float = 0  # of the frames, or of the fields under pulldown
    has_pulldown: bool = False
    noise_level: float | None = None  # as in the report
    noise_is_visible: bool = False
    has_stripes: bool = False  # which --destripe would remove

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.detect not in shot_choices():
            raise ValueError(f"a shot's detect must be one of {', '.join(shot_choices())}, and not {self.detect!r}")
        if not (isinstance(self.damage, dict) and isinstance(self.doubts, dict) and _is_number(self.frames)):
            raise ValueError("a shot's damage and doubts must be objects, and its frames a number")
        if not (self.noise_level is None or isinstance(self.noise_level, int | float)):
            raise ValueError(f"a shot's noise_level must be a number, and not {self.noise_level!r}")

    def goes_on_in(self, later: "Finding") -> bool:
        mine, theirs = ((one.damage.keys(), one.doubts, one.detect) for one in (self, later))
        return not later.after_cut and mine == theirs

    def joined(self, later: "Finding") -> "Finding":
        """It keeps the reason of its beginning, and the noise of its noisier part."""
        frames = self.frames + later.frames

        def mean(own: float, other: float) -> float:
            return round((own * self.frames + other * later.frames) / frames, 3)

        damage = {kind: mean(amount, later.damage[kind]) for kind, amount in self.damage.items()}
        repeated = mean(self.repeated_share, later.repeated_share)
        noisier = max(self, later, key=lambda one: one.noise_level or 0)
        return dataclasses.replace(
            self,
            end=later.end,
            frames=frames,
            damage=damage,
            repeated_share=repeated,
            noise_level=noisier.noise_level,
            noise_is_visible=noisier.noise_is_visible,
            has_stripes=max(self, later, key=lambda one: one.frames).has_stripes,
        )


@dataclass(frozen=True, kw_only=True)
class PlanFile:
    source: str = ""
    identity: Mapping[str, Any] | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    shots: Sequence[Finding] = ()  # in order
    corrections: Sequence[Correction] = ()  # later ones win
    warnings: Sequence[str] = ()

    @property
    def noise_reduction(self) -> str | float:
        return self.under(Settings()).noise_reduction

    def shot_at(self, position: float) -> Finding | None:
        """A shot's end goes by the file's rate, and may lie a little past the next one's start."""
        index = bisect.bisect_right(self.shots, position + SAME_TIME, key=lambda one: one.start)
        return self.shots[index - 1] if index and self.shots[index - 1].holds(position) else None

    def detect_at(self, position: float) -> str:
        return shot.detect if (shot := self.shot_at(position)) else "auto"

    def under(self, settings: Settings) -> Settings:
        """Its own settings, where those are at their defaults."""
        named = {"noise_reduction": settings.noise_reduction} if settings.is_noise_reduction_named else {}
        return settings.replace(**{**self.settings, **settings.of_the_picture, **named}, plan=None)

    def to_json(self) -> str:
        """With a line for each shot and each correction."""

        def shown(value: Any) -> str:
            if isinstance(value, list | tuple) and value:
                return "[\n    " + ",\n    ".join(json.dumps(one) for one in value) + "\n  ]"
            return json.dumps(value, default=os.fspath)

        fields = {"version": VERSION, **dataclasses.asdict(self)}
        return "{\n" + ",\n".join(f'  "{name}": {shown(value)}' for name, value in fields.items()) + "\n}\n"


def stored_settings(settings: Settings) -> dict[str, Any]:
    """As a plan file holds them. It may be followed from any folder."""
    return settings.of_the_picture | (
        {"defects": str(Path(settings.defect_file).resolve())} if settings.defect_file else {}
    )


def identity_of(source: Source) -> dict[str, Any] | None:
    """It outlasts copying and renaming. None for what cannot be read twice."""
    if source.again is None:
        return None
    files, digest = [path for path in source.files if path.is_file()], hashlib.sha256()
    for path in files[:: len(files) // _PROBES + 1]:
        with path.open("rb") as file:
            size = path.stat().st_size
            for n in range(_PROBES + 1):
                file.seek(max(size - _PROBE, 0) * n // _PROBES)
                digest.update(file.read(_PROBE))
    digest.update(b"" if files else f"{source.name} {source.total}".encode(errors="replace"))
    return {"files": len(files), "bytes": sum(path.stat().st_size for path in files), "digest": digest.hexdigest()[:32]}


def read(path: PathLike) -> PlanFile:
    try:
        with Path(path).open("rb") as file:
            fields = json.loads(file.read(_LARGEST_FILE))
    except OSError as error:
        raise At2ffError(f"cannot read the plan {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise At2ffError(f"{path} is not a plan file, as it is not JSON: {error}.") from None
    if not (isinstance(fields, dict) and _is_number(version := fields.pop("version", None)) and "shots" in fields):
        raise At2ffError(f"{path} is not a plan file. `at2ff review` and `at2ff inspect --json` write those.")
    if version != VERSION:
        raise At2ffError(f"the plan {path} is of version {version}, and this release knows {VERSION}. Upgrade at2ff.")
    try:
        fields["shots"] = sorted((Finding(**one) for one in fields["shots"]), key=lambda one: one.start)
        fields["corrections"] = [Correction(**one) for one in fields.get("corrections", ())]
        plan = PlanFile(**fields)
        if foreign := [name for name in plan.settings if not Settings.decides_the_picture(name)]:
            raise ValueError(f"{foreign[0]!r} is not one of the settings that a plan holds")
        plan.under(Settings())
    except (TypeError, ValueError, SettingsError) as error:
        cause = (
            str(error).replace(".__init__() got an unexpected keyword argument", " has no").replace(".__init__()", ":")
        )
        raise At2ffError(f"the plan {path} is damaged: {cause.rstrip('.')}.") from None
    return plan


def require_its_source(plan: PlanFile, path: PathLike, source: Source) -> None:
    if (own := identity_of(source)) is None or not isinstance(plan.identity, dict):
        raise At2ffError(
            f"a plan is for a file, and {source.name if own is None else plan.source} is a pipe or a camera."
        )
    for key, what in ("files", "number of files"), ("bytes", "size in bytes"), ("digest", ""):
        if own[key] != plan.identity.get(key):
            cause = f"its {what} is {own[key]}, not {plan.identity.get(key)}" if what else "its content differs"
            raise At2ffError(
                f"the plan {path} was made for another source, {plan.source}, than {source.name}: {cause}."
            )
