"""What a run did."""

import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass

STATS_VERSION = 1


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
    repaired: int  # samples whose value changed
    noise: Mapping[str, int]  # frames by the kind of noise found in them; empty if the preset does not look
    seconds: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def repaired_share(self) -> float:
        return self.repaired / self.samples if self.samples else 0.0

    @property
    def fps(self) -> float:
        return self.frames / self.seconds if self.seconds else 0.0

    def to_json(self) -> str:
        fields = {"version": STATS_VERSION, **dataclasses.asdict(self)}
        return json.dumps(fields | {"repaired_share": self.repaired_share, "fps": self.fps}, indent=2) + "\n"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, raised once the outputs are closed. `report` says what was kept."""

    def __init__(self, report: Report) -> None:
        super().__init__()
        self.report = report
