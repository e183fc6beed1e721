"""The steps that a backend can run, with their parameters.

Each class has a function of the same name in `backends/numpy` and a struct of the same name in
`kernels/`, whose `Params` holds these fields, in this order, as floats.
"""

from dataclasses import dataclass
from typing import ClassVar, TypeVar, dataclass_transform

T = TypeVar("T")

CELL = 32  # the side of the squares that tallies count over; kCell in kernels/steps/job.h


@dataclass_transform(kw_only_default=True)
def step_class(cls: type[T]) -> type[T]:
    """A dataclass with no more methods than steps use, since each takes time to make at every start."""
    return dataclass(cls, kw_only=True, eq=False, repr=False)


def cells(shape: tuple[int, ...]) -> tuple[int, int]:
    """The rows and columns of cells that cover a plane."""
    return -(-shape[0] // CELL), -(-shape[1] // CELL)


@step_class
class Step:
    """Makes one plane from up to three."""

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def params(self) -> list[float]:
        return list(vars(self).values())

    def __repr__(self) -> str:
        return f"{self.name}({vars(self)})"


@step_class
class Tally(Step):
    """Counts events in each cell of a plane."""

    counters: ClassVar[int]


@step_class
class Extremes(Tally):
    """Counts the samples at or beyond pepper or salt."""

    counters = 1
    pepper: float
    salt: float


@step_class
class Paper3(Step):
    """AT-2FF as published, starting from a 3x3 window."""

    half: ClassVar[int] = 1
    pepper: float
    salt: float
    epsilon1: float
    epsilon2: float


@step_class
class Paper5(Paper3):
    """AT-2FF as published, starting from a 5x5 window."""

    half = 2


@step_class
class SpikeCount(Tally):
    """Counts spikes, and no more: all that a clean stream has to pay."""

    counters = 1
    floor: float
    every: float = 1  # it counts in only the middle one of so many rows of cells


@step_class
class Spikes(Tally):
    """Counts spikes, those of them with no like sample two pixels away, and those at neither level."""

    counters = 3
    floor: float  # how far a spike stands out on a flat background
    pepper: float
    salt: float
    bright: float  # 1 to look for bright impulses, 0 not to
    dark: float


@step_class
class Levels(Tally):
    """Counts peppers and salts, then the chances for each: places whose left and upper neighbours are unlike it."""

    counters = 4
    floor: float
    pepper: float
    salt: float


@step_class
class Ringing(Tally):
    """Counts spikes: all, those near the range's ends, with a halo, with a moat; then sums their roughness."""

    counters = 5
    floor: float
    dark_end: float
    bright_end: float
    per_level: float  # 1 over the size of an 8-bit level


@step_class
class Impulses(Step):
    """(plane, coarse limit) to flags: samples at a level, with fewer than the limit of their kind in 5x5."""

    pepper: float
    salt: float
    bright: float
    dark: float


@step_class
class Outliers(Step):
    """(plane of neighbours, plane, previous frame, coarse gate of 0 or 255) to graded flags."""

    upper: float  # evidence for each unit outside the span of all neighbours
    lower: float  # ... outside the span of the middle four
    line: float  # ... off the best line through the pixel
    line_limit: float
    floor: float  # the evidence needed on a flat background
    spread: float  # ... and for each unit of the middle four's span
    headroom: float  # ... and for each unit short of pepper or salt
    pepper: float
    salt: float
    change: float  # evidence is at most this times the change since the previous frame,
    doubt: float  # plus this share of itself
    ramp: float  # how fast the flag rises past the needed evidence
    bright: float
    dark: float


@step_class
class Fill3(Step):
    """(plane, flags) to a plane: the fuzzy mean of good samples, from a 3x3 window up."""

    half: ClassVar[int] = 1
    epsilon: float
    corner: float  # the weight of the four diagonal neighbours
    reach: float = 10  # the largest half window
    fallback: float = 0  # the value where that holds no good sample,
    vote: float = 0  # unless this is 1: then the commoner of pepper and salt
    pepper: float = 0
    salt: float = 0


@step_class
class Fill5(Fill3):
    """The same, from a 5x5 window up."""

    half = 2


@step_class
class Seed(Fill3):
    """Fill3 with plain memberships in the first window: a cheap start for sweeps, which erase the difference."""


@step_class
class KeepStrokes(Step):
    """(filled plane, flags, plane, an earlier plane) to the filled plane with the strokes of lettering put back.

    A sample is in a stroke if it has a like neighbour, and `company` like samples in 5x5, in both planes.
    It may work in place on the filled plane.
    """

    company: float
    tolerance: float  # the most that like samples differ by; also at most a third of what the fill changed


@step_class
class Widen(Step):
    """uint8 to uint16, with eight bits of fraction."""


@step_class
class Narrow(Step):
    """The reverse of Widen, rounded."""


@step_class
class Improvement(Step):
    """Moves flagged pixels, but not beyond the range of the samples close by, and of any guide's sample."""

    per_level: float


@step_class
class Refine(Improvement):
    """(plane, flags) to a plane: one sweep of the flagged pixels towards least curvature."""

    stride: float  # the share of the full correction to make
    tension: float  # how much slope counts beside curvature


@step_class
class GuidedRefine(Refine):
    """(plane, flags of 0 or 255, guide) to a plane: a sweep that also takes the guide's detail. For sparse flags."""


@step_class
class Regress4(Improvement):
    """(plane, flags) to a plane: flagged pixels as a predictor from four pairs, fitted locally, has them."""

    pairs: ClassVar[int] = 4
    stride: float
    doubt: float  # how much less a flagged pixel counts in the fit
    ridge: float  # how far the fit is drawn towards weighing each pair alone


@step_class
class Regress6(Regress4):
    """The same from six pairs, which pays where most samples are good."""

    pairs = 6


@step_class
class GuidedFill(Improvement):
    """(plane so far, flags, rebuilt plane, rebuilt guide, guide) to a plane with the guide's detail."""


@step_class
class Despeckle(Step):
    """(filled plane, the previous one) to a plane without the specks on flat ground that dense noise hid."""

    floor: float
    ramp: float  # how fast the flag rises past it
    has_previous: float  # if 1, a speck must differ from it by half its size; if 0, clear the whole outer ring
    bright: float
    dark: float


@step_class
class Removed(Step):
    """(plane, filled plane) to their largest difference within two pixels along the row."""


@step_class
class Energy(Step):
    """(what was removed, the previous energy) to a byte plane of nearby impulse energy."""

    scale: float
    keep: float


@step_class
class Soften(Step):
    """(plane, coarse gate) to a plane drawn towards its 3x3 median, and into the span of each pixel's neighbours."""

    most: float  # how far towards the median
    bright: float
    dark: float


@step_class
class Dirt(Step):
    """(plane, the previous one) to how far each sample stands off a ring and off the previous one."""

    radius: float  # of the ring, up to 6
    floor: float
    is_dashed: float  # 1 to disregard two samples of the ring, rather than one
    motion: float  # 1, 2, 4 or 8 times the ring's own change is added to the floor


@step_class
class RemoveDirt(Step):
    """(plane, the previous one, its dirt) to a plane without that dirt and its fringe."""

    radius: float
    bright: float
    dark: float


@step_class
class Dering(Step):
    """(plane, energy, previous frame) to a plane smoothed where there is energy. From `soften` on, they are whole."""

    reach: float  # the offset at which a neighbour's pull ends, at full energy
    base: float  # energy that every pixel has
    half_energy: float
    soften: float  # 64ths of the way to the neighbours' mean, from where offsets are taken
    own: float  # weights in 256ths: of the pixel, and of each sample 1, 1.4 and 2 pixels away
    side: float
    corner: float
    far: float
    past: float  # the previous frame's share in 32nds, if it is the same
    unlike: float  # how fast that falls with the summed distance to it in 3x3, against 64 reaches,
    drift: float  # and with the summed difference
    follow: float  # 256ths of that difference, by which the previous frame is shifted
    high: float
    least: float  # smaller changes are dropped. In 8 bits it is 0


@step_class
class Known(Step):
    """(plane, defect map) to flags: mapped, invalid and non-finite samples."""

    mapped: float  # 0 to ignore the map
    has_invalid: float
    invalid: float


@step_class
class HotPixels(Step):
    """A plane to flags: single samples that local noise does not explain."""

    spared: ClassVar[int] = 1  # neighbours on each side of the span, which may be defects themselves
    floor: float
    wary: float  # 1 to ask for twice the margin where neighbours differ, and to leave slopes alone
    softness: float  # the neighbours' span may be at most this share of the sample's height over them,
    calm: float  # plus this
    bright: float
    dark: float


@step_class
class CrowdedPixels(HotPixels):
    """The same where defects are so many that they hide each other."""

    spared = 2


@step_class
class Spots(Step):
    """(plane, flags) to flags that also cover small spots."""

    wary: ClassVar[float] = 1
    size: float
    floor: float
    bright: float
    dark: float


@step_class
class Tracks(Step):
    """(plane, flags) to the flags of more bright ridges sharper than optics draw, unless along a row or column."""

    reach: ClassVar[int] = 24  # how far a ridge is followed, to tell a line from a track
    floor: float
    softness: float  # the geometric mean of the two shoulders must be under this share of the ridge's height,
    margin: float  # with this added to each for the noise. The softness is under a half
    keeps_flags: float  # 1 to pass the given flags on too


@step_class
class Halos(Step):
    """(plane, flags, other flags) to both, and to what stands out beside the first, the same way but less far."""

    wary: ClassVar[float] = 0
    floor: float
    calm: float  # the widest span of the ground around it. In more texture, it is as likely picture
    bright: float
    dark: float


@step_class
class HoleFill(Step):
    """(plane, flags) to a plane: the median of the nearest good samples, or `invalid` in wide holes."""

    invalid: float
    size: float
    reach: float
