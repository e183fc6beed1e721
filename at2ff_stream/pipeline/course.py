"""Which frames of a file a run is to give, and by what plan."""

import math
from dataclasses import dataclass, field

from at2ff_stream.pipeline.plan_file import PlanFile
from at2ff_stream.pipeline.plans import Reels

RUN_UP = 48  # frames, beyond which a frame bears on another only through the rules' memory


@dataclass(frozen=True, kw_only=True)
class Course:
    plan: PlanFile = field(default_factory=PlanFile)
    reels: Reels | None = None  # keeps the file's survey for later runs over it
    since: float = 0  # the frames before this position, and from `until` on, are cleaned for the others' sake
    until: float = math.inf
    keeps_unvetoed: bool = False
