"""Plan files: what was found in a source, and what someone has decided about it. docs/review.md has the format."""

import bisect
import dataclasses
import hashlib
import itertools
import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeVar

from at2ff_stream.errors import At2ffError
from at2ff_stream.media.sources.base import Source
from at2ff_stream.settings.damage_kinds import shot_choices
from at2ff_stream.settings.fields import PathLike, Settings

T = TypeVar("T")

VERSION = 1
SAME_TIME = 1e-5  # seconds
LARGEST_REPAIR = 512  # pixels on a side
_LARGEST_FILE, _PROBES, _PROBE = 1 << 26, 8, 1 << 16  # bytes; and how many pieces of a source identify it


# How pydantic is to check a file against these classes. It is loaded only to read one.
_CHECKED = {"extra": "forbid", "strict": True, "allow_inf_nan": False}


@dataclass(frozen=True, kw_only=True)
class Span:
    __pydantic_config__ = _CHECKED

    start: float = 0  # seconds from the file's beginning
    end: float | None = None  # it is exclusive, and None is the end of the file

    def __post_init__(self) -> None:
        if self.start < 0 or (self.end is not None and self.end <= self.start):
            raise ValueError(f"start must be 0 or more, and end later than start. They are {self.start} and {self.end}")

    def __str__(self) -> str:
        return f"from {self.start:g} s to " + ("the end" if self.end is None else f"{self.end:g} s")

    def holds(self, position: float) -> bool:
        return self.start <= position + SAME_TIME < (math.inf if self.end is None else self.end)


@dataclass(frozen=True, kw_only=True)
class Correction(Span):
    action: Literal["keep", "accept", "repair"]  # the original; a repair that was held back; missed dirt
    box: tuple[int, int, int, int]  # left, top, width and height

    def __post_init__(self) -> None:
        super().__post_init__()
        if min(self.box[:2]) < 0 or min(self.box[2:]) <= 0:
            raise ValueError(f"a box is left, top, width and height, with a size of at least 1, and not {self.box}")
        if self.action == "repair" and max(self.box[2:]) > LARGEST_REPAIR:
            raise ValueError(f"a box to repair may be at most {LARGEST_REPAIR} pixels on a side")


@dataclass(frozen=True, kw_only=True)
class Finding(Span):
    """Of a shot, or of a part of one if its damage changes. Only its first three fields bear on the cleaning."""

    detect: str = "auto"
    sensitivity: float | None = None  # None leaves it to the settings of the whole file
    noise_reduction: str | float | None = None  # likewise
    frames: int = 0
    after_cut: bool = False
    damage: Mapping[str, float] = field(default_factory=dict)  # for each kind of damage, about how much a frame has
    reason: str = ""
    # What there are signs of, and the flag that would repair it.
    doubts: Mapping[str, str] = field(default_factory=dict)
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
        if self.own_settings:
            Settings(**self.own_settings)

    @property
    def own_settings(self) -> dict[str, Any]:
        """Those of its choices that take the place of the file's settings as they are."""
        chosen = {"sensitivity": self.sensitivity, "noise_reduction": self.noise_reduction}
        return {name: value for name, value in chosen.items() if value is not None}

    @property
    def choices(self) -> dict[str, Any]:
        """The settings that someone has chosen for this shot alone."""
        return self.own_settings | ({"detect": self.detect} if self.detect != "auto" else {})

    @property
    def changes_the_repairs(self) -> bool:
        """Whether its choices bear on the search for damage. Leaving a shot alone only puts its frames back."""
        return self.detect not in ("auto", "off") or self.sensitivity is not None

    def goes_on_in(self, later: "Finding") -> bool:
        mine, theirs = ((one.damage.keys(), one.doubts, one.choices) for one in (self, later))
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
    __pydantic_config__ = _CHECKED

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

    def settings_at(self, position: float, settings: Settings) -> Settings:
        """The file's settings, with those of the shot at that position laid over them."""
        shot = self.shot_at(position)
        return settings.replace(**shot.own_settings) if shot else settings

    @property
    def has_a_shot_with_noise_reduction(self) -> bool:
        return any(Settings(**shot.own_settings).noise_strength for shot in self.shots if shot.own_settings)

    @property
    def only_choices(self) -> "PlanFile":
        """Without the shots for which nobody has chosen anything."""
        return dataclasses.replace(self, shots=[shot for shot in self.shots if shot.choices])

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
    if not (isinstance(fields, dict) and type(version := fields.pop("version", None)) is int and "shots" in fields):
        raise At2ffError(f"{path} is not a plan file. `at2ff review` and `at2ff inspect --json` write those.")
    if version != VERSION:
        raise At2ffError(f"the plan {path} is of version {version}, and this release knows {VERSION}. Upgrade at2ff.")
    try:
        plan = validated(PlanFile, fields)
        if foreign := [name for name in plan.settings if not Settings.decides_the_picture(name)]:
            raise ValueError(f"{foreign[0]!r} is not one of the settings that a plan holds")
        plan.under(Settings())
    except ValueError as error:
        raise At2ffError(f"the plan {path} is damaged: {str(error).rstrip('.')}.") from None
    return dataclasses.replace(plan, shots=sorted(plan.shots, key=lambda shot: shot.start))


def validated(kind: type[T], fields: object) -> T:
    """One of this module's classes, from what JSON has given. A ValueError names the first wrong value by its place."""
    import pydantic

    try:
        return pydantic.TypeAdapter(kind).validate_json(json.dumps(fields))
    except pydantic.ValidationError as error:
        fault = error.errors()[0]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
    if fault["type"] == "value_error":
        raise ValueError(f"in {place or 'it'}, {fault['ctx']['error']}")
    if fault["type"] == "missing":
        raise ValueError(f"{place} is missing")
    if fault["type"] == "unexpected_keyword_argument":
        raise ValueError(f"{place} is not a key that a plan has")
    demand = fault["msg"].removeprefix("Input ").removeprefix("Tuple ")
    raise ValueError(f"{place or 'it'} {demand}, and it is {json.dumps(fault['input'])[:60]}")


def require_its_source(plan: PlanFile, path: PathLike, source: Source) -> None:
    if (own := identity_of(source)) is None:
        raise At2ffError(f"a plan is for a file, and {source.name} is a pipe or a camera.")
    if plan.identity is None:
        raise At2ffError(
            f"the plan {path} has no identity, which tells the file that it was made for. Copy that from the output "
            f"of `at2ff inspect --json {source.name}`."
        )
    for key, what in ("files", "number of files"), ("bytes", "size in bytes"), ("digest", ""):
        if own[key] != plan.identity.get(key):
            cause = f"its {what} is {own[key]}, not {plan.identity.get(key)}" if what else "its content differs"
            raise At2ffError(
                f"the plan {path} was made for another source, {plan.source}, than {source.name}: {cause}."
            )
    _require_no_overlap(plan, path, frame_time=float(1 / source.rate))


def _require_no_overlap(plan: PlanFile, path: PathLike, frame_time: float) -> None:
    """A shot that was found ends one frame's time after its last frame. At uneven times the next may begin sooner."""
    for earlier, later in itertools.pairwise(plan.shots):
        if (earlier.end or math.inf) - later.start > frame_time - SAME_TIME / 3:
            raise At2ffError(
                f"the plan {path} has shots that overlap: one {earlier}, and one {later}. End the first where the "
                "second starts."
            )
