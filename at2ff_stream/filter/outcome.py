"""What came of cleaning a frame."""

from dataclasses import dataclass

_GRAVITY = (None, "clean", "isolated", "outliers", "compressed", "exact")


def gravest(*kinds: str | None) -> str | None:
    return max(kinds, key=_GRAVITY.index)


@dataclass(frozen=True)
class Outcome:
    noise: str | None = None  # the gravest kind, if the preset looks
    damage: frozenset[str] = frozenset()  # the same in a user's terms; see report.DAMAGE
    light_change: float = 0  # if samples around the damage were smoothed too, the most that counts as that
    is_light: bool = False  # whether some of the full work was left out to keep up
    cost: float = 0  # of the full work; see tuning.Costs
    is_untouched: bool = False  # true only where that is known without looking
    doubts: frozenset[str] = frozenset()  # kinds of damage that were suspected, and left

    def __or__(self, other: "Outcome") -> "Outcome":
        return Outcome(
            gravest(self.noise, other.noise),
            self.damage | other.damage,
            max(self.light_change, other.light_change),
            self.is_light or other.is_light,
            self.cost + other.cost,
            self.is_untouched and other.is_untouched,
            self.doubts | other.doubts,
        )
