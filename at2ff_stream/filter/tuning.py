"""Every fitted figure of the filter, with where it comes from. Lengths are in 8-bit levels."""

from collections.abc import Mapping
from typing import NamedTuple

from at2ff_stream.backends import steps


class DecisionFigures(NamedTuple):
    """A vote is a site that the classifier is sure of; one that it is less sure of counts for less.

    `python -m training.thresholds DATA` shows what the first four trade, on scenes that the networks have not seen.
    """

    in_one_picture: float = 1.5  # votes that prove damage with no other picture to go by
    fixed: float = 1.5  # votes in each picture that prove fixed defects
    by_chance: float = 0.15  # votes for passing damage in each picture. Proof is `in_one_picture` more, in all
    mistaken: float = 0.12  # and for each lookalike
    mistaken_alone: float = 0.3  # with no other picture to go by
    log_odds: tuple[float, float] = (1, 5)  # from no vote to a whole one
    spike_odds: float = 2  # what a spike adds to its site's log odds, in a picture that has hardly any
    consensus: tuple[float, float] = (0.45, 0.6)  # a shot's leaning, over which its lookalikes cease to count
    bunched: float = 3  # times its part of the votes for dirt, that a region may have
    hysteresis: float = 0.25  # the share of its known rate at which damage is taken to go on
    least_share: float = 0.15  # of the votes, for a kind to be named
    mostly: float = 0.75  # of the votes for salt, from which the rules take it however sparse it is
    several: int = 3  # fixed defects that recur in the votes, from which the whole picture is searched for more
    widespread: float = 0.006  # votes for each cell, from which the classifier has seen only a part of the damage
    smoothed: float = 0.3  # the density from which one picture's impulses have their surroundings smoothed
    crowded: float = 0.1  # the share of the cells with passing damage, from which the veto looks for no crowds
    coloured: float = 0.04  # and with a colour sensor's damage, from which chroma is smoothed
    confirmed: float = 0.5  # the share of the spikes that must be voted damage
    confirmed_dense: float = 0.2  # which that falls to, as they grow `dense`
    blurred: float = 4  # spikes that are voted rescaled, which each that is voted salt vouches for
    sparkling: float = 4  # votes in each picture, from which a dropout or a blotch is made of sparkles
    holes: float = 2.5  # votes that prove blotches or dropouts, and half a vote more for each lookalike
    holes_by_chance: float = 0.01  # and for each picture
    dense: float = 0.02  # spikes for each sample, from which the rules are better than the restorer


class SpikeFigures(NamedTuple):
    """Soft photographs and clips have spikes in under 0.01% of their samples. Noise at 0.1% has 0.06% or more, and
    noise at 90 to 100% still has 0.4%, though few of those stand alone."""

    floor: float = 8  # standard deviations of the noise
    level_floor: float = 6  # likewise, for a sample to count as unlike pepper or salt
    lone_rate: float = 0.0002
    rate: float = 0.0025
    fewest: int = 6
    strays: float = 0.25  # the most of exact noise's spikes that lie off its two levels
    ends: tuple[float, float] = (40, 215)
    at_ends: float = 0.75  # of compressed salt and pepper; of random values, only a third
    drowned: tuple[float, float, float] = (0.008, 1.5, 0.15)  # rate, roughness and share at the ends of dense ringing


class ChangeFigures(NamedTuple):
    """Read off the training clips and films, where repeats are under 0.15 of their neighbours' change."""

    repeat: float = 0.35  # of the change between the pictures around it
    repeat_peak: int = 16  # and nowhere more than this
    cut: float = 0.35  # unrelated pictures differ by 0.7 of their contrast
    cut_ratio: float = 2.5  # times the change between the pictures around it


class OpticsFigures(NamedTuple):
    """Chosen on the training's microscopy, and on drawn stars from one to four pixels wide."""

    peak: float = 10  # standard deviations of the noise around it
    shoulder: float = 4  # likewise, for a neighbour to count as raised
    softness: float = 0.2  # of optics that no peak tells of: see `steps.HotPixels`
    narrowest: float = 0.12  # shoulders, over the height. A star 1.3 pixels wide has twice that
    likeness: float = 0.55  # the most that the middle half of one lens's peaks differ by, over their usual width
    across_colours: float = (
        0.2  # in a mosaic, the share of a height that two of its four neighbours have, if optics drew it
    )
    few: int = 8  # cells with wide peaks; fewer may be hits, and teach nothing
    light: float = 0.003  # wide peaks that hold this share of the picture's light are its subject


class VetoFigures(NamedTuple):
    """Chosen on the training's clips and films, and on the benchmark's small things. Lengths are in pixels."""

    least_change: int = 6  # for a repair to be looked at
    fringe: float = 0.4  # of the starkest change beside it
    # The share of damage in what a test takes back; and where damage is dense.
    false_discoveries: tuple[float, float] = (0.25, 0.05)
    drift: float = 5  # a picture; what is faster flies
    fastest: float = 90
    flying: float = 0.1  # the p-value of a path, under which its marks count towards a flock
    crowd_radius: float = 18
    flock_radius: float = 70
    stump_contrast: float = 40  # levels, of a repair that cuts a piece off the subject
    stump_length: int = 10
    stump_width: tuple[int, int] = (3, 12)  # and where damage is dense
    stir_radius: int = 8


class LineFigures(NamedTuple):
    """In standard deviations of the noise. Chosen on drawn star fields and spectra, and on the neutron sinogram."""

    least: float = 2  # a fainter line is a part of the sensor's fixed pattern
    sharpness: float = 4  # in a band, its step over the steps beside it
    shoulder: float = 8  # and likewise over its whole length. A line 2 pixels wide that optics drew has under 6
    moving: float = 1  # the usual change in the ground beside it


class ScratchFigures(NamedTuple):
    """Chosen on the training's clips. Lengths are in pixels."""

    least: float = 3  # levels of contrast
    bend: float = 4  # what a step to the side costs a path, in levels
    lean: float = 0.6  # for each band
    cover: float = 0.4  # of the picture's height
    through: float = 0.75  # of the height in which it could show,
    room: float = 45  # which is where the ground lies so many levels from black, or from white
    wander: float = 0.8
    roam: float = 24  # from one sample to the next


class DropoutFigures(NamedTuple):
    """Chosen on the training's clips, and the last two on the benchmark's real still."""

    least: int = 12  # levels
    shortest: int = 14  # pixels that show it
    beside: float = 0.15  # of its contrast, that the good rows may have too
    long: int = 60  # from which it has a whole vote
    deepest: int = 6  # lines of one field
    comb: float = 2.5  # their contrast, over the other field's. The training's photographs reach 1.1


class BlotchFigures(NamedTuple):
    """Chosen on the training's clips and small things."""

    least: int = 14  # levels
    smallest: int = 4  # squares of 4x4 pixels
    largest: int = 260  # pixels across
    shortest: int = 20  # what is shorter is a speck
    agrees: tuple[float, float] = (0.85, 0.65)  # the share of the ring around it that one reference explains, and both
    uneven: float = 0.17  # its usual distance from its own level, over its contrast
    goes_on: float = 0.3  # the share of that ring that is at its own level; up to twice that, it has no vote
    only_here: tuple[float, float] = (0.5, 0.7)  # the share of it that both references lack; for a vote, or a stream
    curled: float = 0.35  # the share of its ellipse that a hair fills


class ScanFigures(NamedTuple):
    """Chosen on the training's films and two of the benchmark's, enlarged."""

    widest: int = 2000  # of a picture that the networks take as it is
    width: int = 680  # about that of the small picture
    gammas: tuple[float, ...] = (1, 0.65, 0.42)  # the one is taken
    middle: float = 0.5  # that puts the median nearest to this share of white
    pedestal: tuple[float, ...] = (0.08, 0.35, 0.85)  # of the range: a log scan's least and most black, and most white
    white: float = 215  # levels
    noises: float = 40  # the least that white comes to
    faint: float = 8  # levels; see `list_steps.Enlarge`
    stark: float = 20


class StillDirtFigures(NamedTuple):
    """Chosen on the training's photographs, and on the benchmark's one scanned picture."""

    calm: float = 14  # levels that the ground may vary by
    core: float = 4.5  # standard deviations of the grain, somewhere in a speck
    rim: float = 2.2  # and all over it
    least: float = 8  # levels
    largest: int = 400  # pixels
    hint: int = 6  # plain specks


SCAN, STILL_DIRT = ScanFigures(), StillDirtFigures()
LINES, SCRATCHES, DROPOUTS, BLOTCHES = LineFigures(), ScratchFigures(), DropoutFigures(), BlotchFigures()
DECISION, SPIKES, CHANGE = DecisionFigures(), SpikeFigures(), ChangeFigures()
OPTICS, VETO = OpticsFigures(), VetoFigures()
PER_DOUBLING = 0.8  # what twice the sensitivity adds to the networks' log odds


class RestorerFigures(NamedTuple):
    least_contrast: float = 6  # for a cell to be searched
    residual_floor: int = 8  # Passing damage is searched for only in the blocks
    least_residual: int = 8  # where so much beyond that is in neither neighbouring picture
    gate_floor: float = -2.5
    gate_ramp: float = 0.5
    free_chroma: float = 3  # by which smoothing may move chroma away from any damage
    lasting: float = 8  # by which passing damage may be corrected where the neighbouring pictures are the same
    least_repair: float = 3  # smaller corrections are dropped where nothing may be smoothed,
    least_fill: float = 1  # likewise, around a known defect
    least_single_repair: float = 20  # or where the damage is single samples, without ringing
    single_eagerness: float = 2  # such samples hold nothing of the picture: doublings of the estimates' memberships


class ScoutFigures(NamedTuple):
    """What is added to the scout's log odds. Chosen on the training's held-out blocks, and on the benchmark's clips."""

    base: float = 0.8
    slope: float = 0.5  # times the log odds of passing damage in a cell
    sparsest: float = 0.02  # the least share of the cells that this goes by
    named: float = 0.3  # and the least where the user names the damage
    film: float = 3  # if all the votes are for film's dirt. Most of that is faint, and the scout learned from errors


class GateFigures(NamedTuple):
    """Which cells of a noisy plane the rules work on."""

    share: float = 0.1  # of the usual count around a spike
    everywhere: float = 0.8  # with this share of cells open, the gaps are chance, or texture that hides spikes
    sparse_count: int = 12  # with fewer spikes than this around each,
    sparse_everywhere: float = 0.5  # this share is enough


class Costs(NamedTuple):
    """Seconds on one core of a 2.6 GHz Xeon with AVX-512, from profiles at 1080p. Their proportions are what counts."""

    sample: float = 1e-9  # of any plane: its survey, and a copy
    light_repair: float = 2e-9  # for each sample of a noisy plane
    # What full effort adds to that, by the kind of noise; for exact impulses, for each one.
    full_repair: Mapping[str, float] = {"compressed": 5e-9, "outliers": 1e-9}
    impulse: float = 60e-9
    block: float = 10e-6  # that the restorer searches
    changed_share: float = 0.3  # of the blocks, where only what differs from the other pictures is
    widespread_share: float = 0.7
    noise_reduction: float = 9e-9  # for each sample of a stream
    light_noise_reduction: float = 4e-9
    fast_allowance: float = 0.045  # what preset `fast` lets the restorer take: enough for standard definition


RESTORING, SCOUTING, GATE, COST = RestorerFigures(), ScoutFigures(), GateFigures(), Costs()

GOOD_MATCH = 0.5  # the mean difference from a neighbouring frame, at which the search for motion ends

# Changes up to this size are reported as smoothing, in frames that were smoothed.
LIGHT_CHANGE = 12


# The detectors' and the de-ringing's figures were fitted, for least mean log error, to 200 short clips made from
# photographs with added motion, cuts and lettering, and from street footage, at several qualities of x264 and
# MJPEG. The temporal ones and chroma's were then adjusted on the benchmark's clips.


class Detector(NamedTuple):
    step: steps.Outliers
    for_rarity: float  # what its floor rises by when noise is e times rarer than 5%: rare noise needs more evidence


def _detector(for_rarity: float, **figures: float) -> Detector:
    return Detector(steps.Outliers(line=1.2, ramp=0.3, pepper=0, salt=255, bright=1, dark=1, **figures), for_rarity)


COMPRESSED_AT_ENDS = _detector(
    8, upper=8, lower=1.1, line_limit=9, floor=6, spread=0.2, headroom=1.2, change=2.5, doubt=0.5
)
COMPRESSED_COLOURED = _detector(
    8, upper=8, lower=1.1, line_limit=9, floor=6, spread=0.2, headroom=0, change=1.5, doubt=0.3
)
UNCOMPRESSED = _detector(
    15, upper=5.5, lower=0.85, line_limit=7.5, floor=10, spread=0.15, headroom=0, change=10, doubt=0.5
)
SECOND_LOOK = _detector(32, upper=4.8, lower=1.3, line_limit=16, floor=11, spread=0.2, headroom=0, change=10, doubt=0.3)
CROWDED_RATE = 0.015  # above it, noise hides some of itself, and gets a second look
OUTLIER_CORNER = 0.08  # the weight of diagonal neighbours in the fill
STROKE_COMPANY, STROKE_TOLERANCE = 2, 40
# That noise in one frame passes for a stroke. Random values need more: the faint ones find company in the picture.
STROKE_CHANCE, RANDOM_STROKE_CHANCE = 1e-4, 1e-10

DESPECKLE_FLOOR, DESPECKLE_RATE = 6, 0.008  # under that rate, the floor rises in proportion
CUT_CHANGE = 12  # of the median sample, from one frame to the next
CUT_DOUBT = 3  # what the floor is multiplied by there
ENERGY = steps.Energy(scale=0.7, keep=0.3)


class Smoothing(NamedTuple):
    """What `steps.Dering` is made from."""

    sigma: float  # the errors' size at full energy
    base: float
    half_energy: float
    soften: float
    side: float  # weights, against the pixel's own 1
    corner: float
    far: float
    past: float
    unlike: float  # what the previous frame's squared distance counts for, against that of the errors
    drift: float  # and its squared mean difference
    follow: float


# `sigma` is for a roughness of 1.
LUMA_DERING = Smoothing(
    sigma=6.3,
    base=0,
    half_energy=30,
    soften=0.2,
    side=1,
    corner=0.35,
    far=0.35,
    past=15,
    unlike=0.048,
    drift=1.9,
    follow=0.55,
)
# `corner`, `far` and `past` are for a rate of CHROMA_BLEED_RATE, and follow the rate up to CHROMA_BLEED_MOST times it.
CHROMA_DERING = Smoothing(
    sigma=5.5,
    base=52,
    half_energy=150,
    soften=0.7,
    side=0.6,
    corner=3.2,
    far=4,
    past=30,
    unlike=0.0024,
    drift=1,
    follow=0,
)
# Black and white impulses only bleach chroma a little, and starve it of bits. Fitted on the training clips, photographs
# and screens, counting harm five times. `sigma` does not follow the roughness.
CHROMA_BLEACHING = CHROMA_DERING._replace(sigma=1, base=2500, soften=0.12, side=2.5, past=25, unlike=0.0096, drift=0.22)
# Under a colour sensor's damage, with no other frame. Fitted on five of the training's clips.
STRAY_COLOUR = CHROMA_BLEACHING._replace(sigma=2.2, soften=0.25, side=1.5, corner=1, far=1, past=0)
CHROMA_DETAIL = 0.6  # its mean distance from its four neighbours' mean, from which that smoothing takes more than noise
CHROMA_BLEED_RATE, CHROMA_BLEED_MOST = 0.009, 1.3

# At light effort. Chosen on the benchmark's clips, from a coarse grid.
SOFTEN = 80  # levels towards the median, times the root of the rate


class Dirt(NamedTuple):
    radius: int
    floor: float
    motion: int = 1
    is_dashed: bool = False


# The first kind that is present decides.
DIRT = {
    "radiation": Dirt(radius=4, floor=4),
    "sparkles": Dirt(radius=2, floor=4, motion=2, is_dashed=True),
    "rescaled": Dirt(radius=2, floor=4, motion=2, is_dashed=True),
    "dust": Dirt(radius=6, floor=6, motion=8),
    "film": Dirt(radius=6, floor=6, motion=8),
    "salt": Dirt(radius=2, floor=6, motion=2),
}

# Exact impulses; the counts were chosen on Set12. Up to each density, the strides of the refining sweeps. Long and
# short in turn converge faster than even.
SWEEP_PAIR = (1.8, 0.55)
SWEEPS = ((0.15, (1.1,)), (0.6, (1.4, 0.9)), (0.8, (1.7, 0.6, 1.7, 0.6, 0.9)), (1, (*SWEEP_PAIR * 4, 0.9)))
# What `best` adds: pairs of sweeps, then regressions from four pairs, and from six.
POLISH = ((0.03, 0, 0, 2), (0.15, 0, 1, 2), (0.4, 1, 1, 1), (0.6, 3, 1, 1), (0.8, 5, 1, 1), (1, 14, 0, 1))
# A kept impulse costs thousands of times what a repair does, so true black and white must be this sure.
EXACT_CHANCE = 1e-6


class SensorFigures(NamedTuple):
    """In standard deviations of the noise. Where defects are rare, more of what stands out is the scene."""

    common_pixel: float = 4.5
    rare_pixel: float = 10
    common_spot: float = 12
    rare_spot: float = 20
    track: float = 10
    halo: float = 3
    span: float = 3  # of a sample's neighbours, that noise explains
    calm: float = 18
    rare_spot_levels: float = 100  # and this, in 255ths of the scene's range


SENSOR = SensorFigures()
