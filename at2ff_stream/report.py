"""What a run did."""

import collections
import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

STATS_VERSION = 1


class NoiseLevel(NamedTuple):
    """How much ordinary noise a picture has."""

    sigma: float  # the standard deviation in its luma, in the samples' own units
    is_visible: bool  # plainly, to someone who looks at it

    def told(self, is_reduced: bool) -> str:
        level = f"The noise level is about {self.sigma:g}"
        if not self.is_visible:
            return f"{level}, which is faint."
        return f"{level}, which is plainly visible." + " --nr medium removes it." * (not is_reduced)


def typical_level(frames: collections.Counter[NoiseLevel]) -> NoiseLevel | None:
    """The median. It takes how many frames had each level."""
    left = frames.total() / 2
    for level in sorted(frames):
        left -= frames[level]
        if left < 0:
            return level
    return None


@dataclass(frozen=True, kw_only=True)
class Report:
    source: str
    output: str | None  # where the result is: after Ctrl-C, the partial file
    complete: bool  # false while running and after an interruption
    preset: str
    backend: str
    frames: int
    expected_frames: int | None  # the source's own count or an estimate
    dropped: int  # frames of a live source that were passed over to keep up
    reconnects: int
    samples: int
    repaired: int  # samples whose value a repair changed. Noise reduction's changes do not count
    noise: Mapping[str, int]  # frames by the kind of noise found in them; empty if the preset does not look
    seconds: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    smoothed: int = 0  # of `repaired`, those that were only lightly smoothed, beside the damage
    damage: Mapping[str, int] = dataclasses.field(default_factory=dict)  # frames by the kinds of damage in them
    doubts: Mapping[str, int] = dataclasses.field(default_factory=dict)  # likewise, by what was suspected and left
    presets: Mapping[str, int] = dataclasses.field(default_factory=dict)  # frames by the preset that cleaned them
    light_frames: int = 0  # of a live source, that got less than the full work so as to keep up
    connected: bool = True  # false while a live source is lost, or not up yet
    last_error: str | None = None  # why it last was
    lost_seconds: float = 0.0  # for how long, in all
    noise_level: float | None = None  # the standard deviation of the luma's noise, in the samples' own units
    noise_is_visible: bool = False
    noise_reduction: str | float = "off"  # the setting
    denoised_frames: int = 0  # those whose noise was reduced, or whose stripes were removed
    destripe: bool = False  # the setting

    @property
    def replaced(self) -> int:
        """The samples that were repaired outright."""
        return self.repaired - self.smoothed

    @property
    def repaired_share(self) -> float:
        return self.repaired / self.samples if self.samples else 0.0

    @property
    def fps(self) -> float:
        return self.frames / self.seconds if self.seconds else 0.0

    def to_json(self) -> str:
        fields = {"version": STATS_VERSION, **dataclasses.asdict(self)}
        derived = {"replaced": self.replaced, "repaired_share": self.repaired_share, "fps": self.fps}
        return json.dumps(fields | derived, indent=2) + "\n"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, raised once the outputs are closed. `report` says what was kept."""

    def __init__(self, report: Report) -> None:
        super().__init__()
        self.report = report
