"""Reducing a stream's noise with no delay: each picture is averaged with the average so far."""

import collections
from collections.abc import Sequence

from at2ff_stream.backends.noise_steps import METER_PICTURES
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.filter.noise.estimator import Estimator, Smoothed
from at2ff_stream.filter.noise.recipes import Recipe
from at2ff_stream.filter.noise.units import Units


class RecursiveFilter:
    """Follows the pictures of one stream. The recipe and the strength may change from one to the next."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self._count = estimator, 0
        self._samples: collections.deque[Plane] = collections.deque(maxlen=METER_PICTURES)  # the newest first

    def forget(self) -> None:
        self._count = 0
        self._samples.clear()

    def __call__(self, planes: Sequence[Plane], units: Units, recipe: Recipe, strength: float) -> Smoothed:
        """The result is valid until the next call."""
        estimator, is_first = self._estimator, self._count == 0
        now, before = self._count % 2, 1 - self._count % 2
        picture, last_picture = estimator.room(f"picture {now}"), estimator.room(f"picture {before}")
        average, last_average = estimator.room(f"average {now}"), estimator.room(f"average {before}")

        estimator.load(planes, units, out=picture)
        field = estimator.at_rest if is_first else self._motion(picture, last_average, units, recipe)
        name = f"samples {self._count % METER_PICTURES}"
        self._samples.appendleft(estimator.sample(picture, None if is_first else last_picture, field, units, name))
        table = estimator.noise_table(self._samples, units, strength, "table")
        if is_first:
            estimator.load(planes, units, out=average)
        else:
            estimator.blend(picture, last_average, field, table, recipe.blend_network(-1), out=average)

        self._count += 1
        # The last picture and its average are not needed again. Using their memory keeps more of it in the cache.
        return estimator.smooth(average, table, recipe, spare=last_average, out=last_picture)

    def _motion(self, picture: Plane, last_average: Plane, units: Units, recipe: Recipe) -> Plane:
        estimator = self._estimator
        if not recipe.follows_motion:
            return estimator.at_rest
        half = estimator.half_size_luma(picture, "half of the picture")
        last_half = estimator.half_size_luma(last_average, "half of the average")
        return estimator.motion(half, last_half, units, "field")
