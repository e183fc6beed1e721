"""Which frames of a file a run is to give, and by what plan."""

import math
from dataclasses import dataclass, field

from at2ff_stream.filter.noise.recipes import FILE, STRIPE_MEMORY
from at2ff_stream.pipeline.plan_file import PlanFile
from at2ff_stream.pipeline.plans import Reels
from at2ff_stream.settings.fields import Settings

RUN_UP = 48  # frames, beyond which a frame bears on another only through the rules' memory


def noise_reach(settings: Settings, plan: PlanFile) -> int:
    """How many frames on either side of a frame must be repaired exactly, for its noise to be reduced exactly."""
    reduces_noise = settings.noise_strength > 0 or plan.has_a_shot_with_noise_reduction
    return FILE.reach_back * reduces_noise + STRIPE_MEMORY * settings.destripe


@dataclass(frozen=True, kw_only=True)
class Course:
    plan: PlanFile = field(default_factory=PlanFile)
    reels: Reels | None = None  # keeps the file's survey for later runs over it
    since: float = 0  # the frames before this position, and from `until` on, are cleaned for the others' sake
    until: float = math.inf
    # For review. Each frame keeps its planes from before the veto, and its repairs are told without the corrections.
    is_reviewed: bool = False
    is_played: bool = False  # for someone who watches and seeks. Its noise is then reduced as a stream's is
