"""Reducing a file's noise: each picture is averaged with those on both sides of it.

The first round averages each picture with its two neighbours. The second averages that with the first round's results
three pictures away, and the third nine away. So a result draws on 27 pictures for the price of six. It depends on no
picture beyond a fixed reach, and a run that starts anywhere in the file can give exactly a whole run's frames.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from at2ff_stream.backends.noise_steps import METER_PICTURES
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.filter.noise.estimator import Estimator, Smoothed
from at2ff_stream.filter.noise.recipes import Recipe
from at2ff_stream.filter.noise.units import Units


@dataclass(frozen=True)
class _Average:
    estimate: Plane
    half: Plane  # its luma at half size, in which motion is searched


@dataclass
class _Picture:
    units: Units
    averages: list[_Average]  # as it was loaded, and then after each round
    samples: Plane = None
    table: Plane = None


class WindowFilter:
    """Takes the pictures of one file in order."""

    def __init__(self, estimator: Estimator, recipe: Recipe, strength: float) -> None:
        self._estimator, self._recipe, self._strength = estimator, recipe, strength
        self._pictures: dict[int, _Picture] = {}  # by their numbers
        self._turn = 0  # the number that the next picture gets

    def forget(self) -> None:
        self._pictures, self._turn = {}, 0

    def advance(self, planes: Sequence[Plane] | None, units: Units) -> Smoothed | None:
        """Takes the next picture, or None after the last. Returns the one from `recipe.delay` turns before, if any.

        The result is valid until the next call.
        """
        number, self._turn = self._turn, self._turn + 1
        if planes is not None:
            estimate = self._estimator.load(planes, units, out=self._estimator.room(self._name(0, number)))
            self._pictures[number] = _Picture(units, [self._with_half(estimate, 0, number)])
        for round_, distance in enumerate(self._recipe.distances):
            number -= distance  # the newest picture whose later reference is ready for this round
            if number in self._pictures:
                self._average(round_, number)
        self._pictures.pop(number - self._recipe.reach_back, None)
        if (picture := self._pictures.get(number)) is None:
            return None
        spare, out = self._estimator.room("spare"), self._estimator.room("smoothed")
        return self._estimator.smooth(picture.averages[-1].estimate, picture.table, self._recipe, spare, out)

    def _name(self, rounds: int, number: int) -> str:
        """Of a picture's estimate after so many rounds. A name comes up again once the next round is past it."""
        kept = 2 * self._recipe.distances[rounds] + 1 if rounds < len(self._recipe.distances) else 1
        return f"average {rounds} {number % kept}"

    def _with_half(self, estimate: Plane, rounds: int, number: int) -> _Average:
        if rounds == len(self._recipe.distances):
            return _Average(estimate, None)
        return _Average(estimate, self._estimator.half_size_luma(estimate, f"half of {self._name(rounds, number)}"))

    def _average(self, round_: int, number: int) -> None:
        estimator, picture = self._estimator, self._pictures[number]
        own, distance = picture.averages[round_], self._recipe.distances[round_]
        references = {
            away: self._pictures[number + away].averages[round_]
            for away in (-distance, distance)
            if number + away in self._pictures
        }
        fields = {
            away: estimator.motion(own.half, reference.half, picture.units, f"field {away}")
            for away, reference in references.items()
        }
        if round_ == 0:
            self._measure(number, references, fields)

        estimate, out = own.estimate, estimator.room(self._name(round_ + 1, number))
        for away, reference in references.items():
            network = self._recipe.blend_network(away)
            estimate = estimator.blend(estimate, reference.estimate, fields[away], picture.table, network, out)
        # With no reference, the estimate stays where it was. The film is then too short for that name to come up again.
        picture.averages.append(self._with_half(estimate, round_ + 1, number))

    def _measure(self, number: int, neighbours: dict[int, _Average], fields: dict[int, Plane]) -> None:
        """A picture is compared with the next one, so that a shot's first picture is measured as well as any."""
        estimator, picture = self._estimator, self._pictures[number]
        away = max(neighbours, default=None)
        neighbour, field = (None, estimator.at_rest) if away is None else (neighbours[away].estimate, fields[away])
        name = f"samples {number % METER_PICTURES}"
        picture.samples = estimator.sample(picture.averages[0].estimate, neighbour, field, picture.units, name)
        recent = (self._pictures.get(number - back) for back in range(METER_PICTURES))
        samples = [one.samples for one in recent if one]
        picture.table = estimator.noise_table(
            samples, picture.units, self._strength, f"table {number % self._recipe.delay}"
        )
