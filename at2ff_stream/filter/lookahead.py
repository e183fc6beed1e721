"""How the delay that `--lookahead` allows a stream is shared among the stages that can use later frames."""

from typing import NamedTuple

from at2ff_stream.filter.noise.recipes import FILE
from at2ff_stream.filter.protect.review import VETO_REACH
from at2ff_stream.settings.fields import Settings

_LEAST_FOR_THE_REPAIRS = 8  # frames that are left to them when noise reduction takes its share
LEAST_FOR_FILE_NOISE_REDUCTION = FILE.delay + _LEAST_FOR_THE_REPAIRS


class Delays(NamedTuple):
    """In frames."""

    planning: int = 0  # from a frame's arrival to its repair: it buys a later reference, surer cuts and more evidence
    veto: int = 0  # from its repair to the verdict on what was subject


def delays_for(settings: Settings) -> Delays:
    if not (settings.surveys and settings.temporal):
        return Delays()
    frames = settings.lookahead
    if settings.noise_strength and frames >= LEAST_FOR_FILE_NOISE_REDUCTION:
        frames -= FILE.delay
    veto = min(frames // 2, VETO_REACH)
    return Delays(frames - veto, veto)
