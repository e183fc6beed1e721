"""Choosing between full and light effort for a picture, so that a live source can be kept up with.

Costs are seconds on one core of a 2.6 GHz Xeon with AVX-512, from profiles at 1080p. Only their proportions count:
`pipeline/governor.py` learns how long they take on the machine at hand.
"""

import math

COST_OF_A_SAMPLE = 1e-9  # of any plane: counting its spikes, and a copy


class Budget:
    """What the repairs of one picture may cost."""

    def __init__(self, allowance: float, samples: int) -> None:
        self._allowance = allowance
        self.is_limited = allowance < math.inf  # light effort may be asked for in a later frame
        self.is_exceeded = False  # this picture gets light effort
        self.full_cost = samples * COST_OF_A_SAMPLE  # of the repairs so far, had they all had full effort

    def affords(self, extra: float, least: float = 0) -> bool:
        """Whether a repair may have full effort. It costs `least` at light effort, and `extra` more at full."""
        self.full_cost += least + extra
        if extra > 0 and self.full_cost > self._allowance:
            self.is_exceeded = True
        return not self.is_exceeded
