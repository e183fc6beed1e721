"""Finding the pixels that blink, as a CMOS sensor's do with random telegraph noise.

Such a pixel varies far more over time than any of its neighbours. Whatever optics draw varies over several pixels.
"""

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import neighbour_offsets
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
        """Their rows and columns. There are none before FEWEST_FRAMES have been added, nor on the plane's edge.

        It borrows the scratch plane of `add`, so no frame may be added until its last step is done.
        """
        if self.frames < FEWEST_FRAMES or min(self._origin.shape) < 3:
            return _NONE
        of_even = self._variances(0, (self.frames + 1) // 2, out=np.empty_like(self._change))
        yield
        of_odd = self._variances(1, self.frames // 2, out=self._change)
        # Where photons are counted, most pixels stay at zero. So the mean of all is a floor, and so is one count.
        usual = max(float(of_even[::5, ::5].mean() + of_odd[::5, ::5].mean()) / 2, 0 if self._is_float else 1)
        yield
        in_even, in_odd = (_off_the_edge(variances > _VARIANCE_RATIO * usual) for variances in (of_even, of_odd))
        in_both = in_even & in_odd
        inner_size = in_both[1:-1, 1:-1].size
        by_chance = np.count_nonzero(in_even) * np.count_nonzero(in_odd) / inner_size  # of being hit in both
        if np.count_nonzero(in_both) < 5 * by_chance + 10 * by_chance**0.5:
            return _NONE

        # From here on a pixel is known by its number in the plane.
        width = self._origin.shape[1]
        pixels = np.flatnonzero(in_both)
        surest = np.minimum(of_even.take(pixels), of_odd.take(pixels))
        most = round(_MOST_SHARE * inner_size) + 1
        if len(pixels) > most:
            starkest = np.argpartition(-surest, most)[:most]
            pixels, surest = pixels[starkest], surest[starkest]
        yield
        around = neighbour_offsets(width)[:, None] + pixels
        of_neighbours = (of_even.take(around) + of_odd.take(around)) / 2
        varies_alone = np.count_nonzero(_VARIANCE_RATIO * of_neighbours >= surest, axis=0) <= 1
        pixels, around = pixels[varies_alone], around[:, varies_alone]
        # A bright star that is one pixel wide varies too, by its own shot noise, but never sinks to its ground.
        excess = abs(self._means(pixels) - np.median(self._means(around), axis=0))
        blinks = excess < _MOST_EXCESS * np.sqrt((of_even.take(pixels) + of_odd.take(pixels)) / 2)
        yield  # the result makes the stream decide its plan anew, which is work enough for one frame
        return np.divmod(pixels[blinks], width)

    def _variances(self, half: int, frames: int, out: Array) -> Array:
        variances: Array = np.square(self._sums[half], out=out)
        variances *= -1 / frames
        variances += self._sums_of_squares[half]
        variances *= 1 / (frames - 1)
        return variances

    def _means(self, pixels: Array) -> Array:
        sums = self._sums[0].take(pixels) + self._sums[1].take(pixels)
        return np.asarray(self._origin.take(pixels) + sums / self.frames)


def _off_the_edge(mask: Array) -> Array:
    """Clears the mask's outermost rows and columns, and returns it."""
    mask[[0, -1]] = mask[:, [0, -1]] = False
    return mask
