"""Finding the pixels that blink, as a CMOS sensor's do with random telegraph noise.

Such a pixel varies far more over time than any of its neighbours. Whatever optics draw varies over several pixels.
"""

import numpy as np

from at2ff_stream.backends.numpy.windows import NEIGHBOURS
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import true_places
from at2ff_stream.filter.damage.kind import InSteps
from at2ff_stream.filter.pictures.scale import some_rows

FEWEST_FRAMES = 12
_VARIANCE_RATIO = 4  # over the second highest of its neighbours'
_MOST_EXCESS = 2.5  # of its own standard deviations, by which its mean may stand off its neighbours'
_MOST_SHARE = 0.02  # of the pixels that are looked at closely, those that vary most first
_NONE = np.zeros(0, int), np.zeros(0, int)
_LARGEST_CHANGE = 1e15  # so that the sums of squares stay finite


class BlinkMeter:
    """Sums up one plane's frames, the even and the odd ones apart. A particle's hit is then in only one of the sums."""

    def __init__(self, first: Array) -> None:
        """`first` is any frame, which keeps the sums small. It is not added."""
        self._is_float = first.dtype.kind == "f"
        self._origin = self._finite(first).astype(np.float32)
        self._sums, self._sums_of_squares = np.zeros((2, 2, *first.shape), np.float32)
        self._change = np.empty_like(self._origin)
        self._last_rows = np.zeros(0)
        self.frames = 0

    def _finite(self, plane: Array) -> Array:
        return np.nan_to_num(plane).clip(-_LARGEST_CHANGE, _LARGEST_CHANGE) if self._is_float else plane

    def add(self, plane: Array) -> None:
        """A frame that repeats the last is passed over, or its hits would be in both sums."""
        if np.array_equal(rows := some_rows(plane), self._last_rows):
            return
        self._last_rows = rows.copy()
        change = self._change
        change[...] = self._finite(plane)
        change -= self._origin
        self._sums[self.frames % 2] += change
        self._sums_of_squares[self.frames % 2] += np.square(change, out=change)
        self.frames += 1

    def blinking_pixels(self) -> InSteps[tuple[Array, Array]]:
        """Their rows and columns. There are none before FEWEST_FRAMES have been added, nor on the plane's edge."""
        if self.frames < FEWEST_FRAMES or min(self._origin.shape) < 3:
            return _NONE
        of_even = self._variances(0, (self.frames + 1) // 2)
        yield
        of_odd = self._variances(1, self.frames // 2)
        yield
        # Where photons are counted, most pixels stay at zero. So the mean of all is a floor, and so is one count.
        usual = max(float(of_even[::5, ::5].mean() + of_odd[::5, ::5].mean()) / 2, 0 if self._is_float else 1)
        in_even, in_odd = (variances[1:-1, 1:-1] > _VARIANCE_RATIO * usual for variances in (of_even, of_odd))
        yield
        y, x = (places + 1 for places in true_places(in_even & in_odd))
        by_chance = np.count_nonzero(in_even) * np.count_nonzero(in_odd) / in_even.size  # of being hit in both
        if len(y) < 5 * by_chance + 10 * by_chance**0.5:
            return _NONE

        surest = np.minimum(of_even[y, x], of_odd[y, x])
        starkest = np.argsort(-surest)[: round(_MOST_SHARE * in_even.size) + 1]
        y, x, surest = y[starkest], x[starkest], surest[starkest]
        yield
        across, down = np.array(NEIGHBOURS).T
        around = y[:, None] + down, x[:, None] + across
        varies_alone = surest > _VARIANCE_RATIO * np.sort(of_even[around] + of_odd[around])[:, -2] / 2
        y, x, around = y[varies_alone], x[varies_alone], (around[0][varies_alone], around[1][varies_alone])
        # A bright star that is one pixel wide varies too, by its own shot noise, but never sinks to its ground.
        excess = abs(self._means(y, x) - np.median(self._means(*around), axis=1))
        blinks = excess < _MOST_EXCESS * np.sqrt((of_even[y, x] + of_odd[y, x]) / 2)
        return y[blinks], x[blinks]

    def _variances(self, half: int, frames: int) -> Array:
        variances: Array = np.square(self._sums[half])
        variances *= -1 / frames
        variances += self._sums_of_squares[half]
        variances *= 1 / (frames - 1)
        return variances

    def _means(self, y: Array, x: Array) -> Array:
        return np.asarray(self._origin[y, x] + (self._sums[0, y, x] + self._sums[1, y, x]) / self.frames)
