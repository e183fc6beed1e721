"""How each frame follows from the one before it, and which other pictures it is compared with.

`TransitionDetector` finds cuts, flashes, repeated pictures and jumps in the noise. `Timeline` numbers the pictures and
chooses their references. Files and streams use both alike, and differ only in how many later frames they can wait for.
"""

import collections
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array, distance

NEARBY = 4  # frames on either side that a change is compared with. A picture may last for one frame more than that
_GAP_AT_A_CUT = 6  # picture numbers that are skipped, so that nothing that counts neighbours reaches across a cut

# Read off the training clips and films, where repeats change by under 0.15 of what their neighbours do.
_REPEAT_SHARE = 0.35  # of the change between the pictures around it, under which a field is a repeat
_REPEAT_PEAK = 16  # levels. No sample of a repeat changes by more
_CUT_UNLIKENESS = 0.35  # unrelated pictures have about 0.7
_CUT_RATIO = 2.5  # times the unlikeness between the pictures around it

_BAR_RANGE = 4  # levels, within which a bar beside the picture is plain
_WIDEST_BAR = 0.36  # of the frame. An upright phone's picture in a 16:9 frame leaves 0.34 on each side

_SAMPLES_FOR_UNLIKENESS, _SAMPLES_FOR_CHANGE = 1500, 30_000  # of a thumbnail


class FrameStats(NamedTuple):
    """The little that is measured of every frame."""

    thumbnail: Array | None  # with rows of the two fields in turn. A measurement has none
    spike_counts: Sequence[int]  # for each plane


class Repeats(NamedTuple):
    """Whether each field of a frame shows the same picture as it did in the frame before."""

    top: bool = False
    bottom: bool = False


@dataclass(frozen=True)
class Transition:
    """How a frame follows from the one before it."""

    is_cut: bool = False
    noise_jumps: bool = False  # the number of spikes is twice or half that of each recent frame of the shot
    is_return: bool = False  # the last cut or jump was only a flash or a key frame, and what came before it is back
    repeats: Repeats = Repeats()  # noqa: RUF009 (it is a tuple)

    @property
    def ends_a_shot(self) -> bool:
        return self.is_cut or self.noise_jumps or self.is_return


def is_pulldown(cadence: Collection[Repeats]) -> bool:
    """Whether each field repeats on its own, as it does in one frame of five under 3:2 pulldown."""
    counts = collections.Counter(cadence)
    least = len(cadence) / 10 + 0.5
    return counts[Repeats(top=True)] > least and counts[Repeats(bottom=True)] > least


@dataclass(frozen=True)
class _Change:
    """The difference between the thumbnails of two frames in a row."""

    sizes: Sequence[float]  # for each field, its root mean square
    peaks: Sequence[int]  # for each field, its largest value
    unlikeness: float


def _change_between(before: Array, now: Array) -> _Change:
    by_field = distance(before, now).reshape(-1, 2, now.shape[1])
    sampled = by_field[:: by_field.size // _SAMPLES_FOR_CHANGE + 1].astype(np.float32)
    squares = np.einsum("yfx,yfx->f", sampled, sampled)
    sizes = np.sqrt(squares * (2 / sampled.size)).tolist()
    peaks = by_field.max(axis=0).max(axis=1).tolist()
    return _Change(sizes, peaks, _unlikeness(before, now) if max(peaks) > _REPEAT_PEAK else 0)


def _unlikeness(one: Array, other: Array) -> float:
    """How far two thumbnails differ, whatever their light: 0 for one picture, and about 0.7 for unrelated ones."""
    step = math.isqrt(one.size // _SAMPLES_FOR_UNLIKENESS) + 1
    pair = _inside_the_bars(np.array([one[::step, ::step], other[::step, ::step]], np.float32)).reshape(2, -1)
    count = pair.shape[1]
    pair -= pair.sum(axis=1, keepdims=True) / count
    pair /= abs(pair).sum(axis=1, keepdims=True) / count + 2  # a blank picture's noise is no contrast
    return float(abs(pair[0] - pair[1]).sum()) / (2 * count)


def _inside_the_bars(pair: Array) -> Array:
    """Crops off the letterbox or pillarbox bars that both pictures share. Bars make any two pictures look alike."""
    _, height, width = pair.shape
    corners = pair[:, :: max(height - 1, 1), :: max(width - 1, 1)]
    if np.ptp(corners) > _BAR_RANGE:  # bars would cover all four, so most frames need no closer look
        return pair
    for axis in 1, 2:
        lines = pair.swapaxes(1, axis)
        has_picture = np.ptp(lines, axis=(0, 2)) > _BAR_RANGE
        bar = min(has_picture.argmax(), has_picture[::-1].argmax())
        if 0 < bar <= _WIDEST_BAR * len(has_picture):
            pair = lines[:, bar:-bar].swapaxes(1, axis)
    return pair


def _show_one_scene(one: FrameStats, other: FrameStats) -> bool:
    if one.thumbnail is None or other.thumbnail is None or one.thumbnail.shape != other.thumbnail.shape:
        return False
    return _unlikeness(one.thumbnail, other.thumbnail) < _CUT_UNLIKENESS / 2


def _differ_in_noise(one: FrameStats, other: FrameStats) -> bool:
    """Whether any plane's count of spikes has doubled or halved, and by more than chance."""
    pairs = zip(one.spike_counts, other.spike_counts, strict=False)
    return any(abs(a - b) > max(min(a, b), 4 * math.sqrt(a + b)) for a, b in pairs)


@dataclass(eq=False)
class _Frame:
    stats: FrameStats
    follows: bool  # false for the first frame, and where the format or the channel changes
    change: _Change | None
    transition: Transition = Transition()


class TransitionDetector:
    """Takes the frames of one stream in order, and gives each one's `Transition` in that order."""

    def __init__(self, lookahead: int) -> None:
        """It waits for up to `lookahead` later frames. More than NEARBY are of no use."""
        self._lookahead = min(lookahead, NEARBY)
        self._past: collections.deque[_Frame] = collections.deque(maxlen=NEARBY)
        self._waiting: collections.deque[_Frame] = collections.deque()
        self._last: FrameStats | None = None

    def push(self, stats: FrameStats, follows: bool = True) -> list[Transition]:
        """Returns the transitions that can now be told. `follows` is false if the frame begins another film."""
        last = self._last if follows else None
        change = None
        if last and last.thumbnail is not None and stats.thumbnail is not None:
            change = _change_between(last.thumbnail, stats.thumbnail)
        self._waiting.append(_Frame(stats, last is not None, change))
        self._last = stats

        transitions = []
        while self._waiting and (self._waiting[0].change is None or len(self._waiting) > self._lookahead):
            transitions.append(self._judge_oldest())
        return transitions

    def flush(self) -> list[Transition]:
        """Returns the transitions of all frames that still wait."""
        return [self._judge_oldest() for _ in range(len(self._waiting))]

    def _judge_oldest(self) -> Transition:
        frame = self._waiting.popleft()
        frame.transition = self._transition_to(frame)
        self._past.append(frame)
        return frame.transition

    def _transition_to(self, frame: _Frame) -> Transition:
        if not frame.follows:
            return Transition(is_cut=True)
        shot = self._since_the_last_break()
        differs_in_noise = [_differ_in_noise(earlier.stats, frame.stats) for earlier in shot]
        is_abrupt = frame.change is not None and self._is_abrupt(frame.change)
        is_return = (is_abrupt or differs_in_noise[-1]) and self._is_return(frame)
        # A flash that was taken for a cut must end in one too, or its frames would serve as references.
        ends_a_flash = is_return and shot[0].transition.is_cut
        return Transition(
            is_cut=ends_a_flash or (is_abrupt and not self._scene_goes_on(frame)),
            noise_jumps=all(differs_in_noise),
            is_return=is_return,
            repeats=self._repeats(frame.change) if frame.change else Repeats(),
        )

    def _since_the_last_break(self) -> list[_Frame]:
        """The recent frames of the current shot."""
        starts = [index for index, frame in enumerate(self._past) if frame.transition.ends_a_shot]
        return list(self._past)[max(starts, default=0) :]

    def _is_abrupt(self, change: _Change) -> bool:
        """Whether a change is far greater than those around it, of which one may be a cut too."""
        nearby = [frame.change.unlikeness for frame in (*self._past, *self._waiting) if frame.change]
        if len(nearby) < 2 and not self._lookahead:
            return False  # a stream's first changes have nothing to be compared with
        second_greatest = sorted([0, 0, *nearby])[-2]
        return change.unlikeness > max(_CUT_UNLIKENESS, _CUT_RATIO * second_greatest)

    def _scene_goes_on(self, frame: _Frame) -> bool:
        """Whether a picture from before the frame is seen again from it on, as around a flash or a torn frame."""
        return any(
            _show_one_scene(earlier.stats, later.stats) for earlier in self._past for later in (frame, *self._waiting)
        )

    def _is_return(self, frame: _Frame) -> bool:
        """Whether the frame is like the last one of the shot before, and that shot has only just ended."""
        current = self._since_the_last_break()
        if len(current) == len(self._past) or not current[0].follows:
            return False
        before_the_end = self._past[-len(current) - 1].stats
        is_same_scene = frame.change is None or _show_one_scene(before_the_end, frame.stats)
        return is_same_scene and not _differ_in_noise(before_the_end, frame.stats)

    def _repeats(self, change: _Change) -> Repeats:
        """A field is a repeat if it has changed far less than the fields around it have."""
        later = [frame.change for frame in self._waiting if frame.change]
        earlier = [frame.change for frame in self._past if frame.change]
        if len(later) > len(earlier):
            sides = [later]
        elif len(later) == len(earlier):
            sides = [earlier, later]
        else:  # with only the past to go by, all that follows a cut would seem to repeat
            sides = [[frame.change for frame in self._past if frame.change and not frame.transition.is_cut]]

        def is_repeat(field: int) -> bool:
            usual = min(max((other.sizes[field] for other in side), default=0) for side in sides)
            return change.sizes[field] < _REPEAT_SHARE * usual and change.peaks[field] <= _REPEAT_PEAK

        return Repeats(is_repeat(0), is_repeat(1))


class Reference(NamedTuple):
    """A frame that another is compared with."""

    number: int
    planes: Sequence[Plane] | None  # on the host. With no lookahead the frames are not kept, but only their proxies


class References(NamedTuple):
    """What one picture is compared with."""

    number: int  # of its own frame
    others: Sequence[Reference] = ()  # up to two: one on either side, or else the nearest first


class Position(NamedTuple):
    """A frame's place in a timeline."""

    number: int
    pictures: tuple[int, int]  # for each field. A picture counts once, however often it is repeated

    def is_ahead_of(self, other: "Position", pictures: int) -> bool:
        """Whether both fields are at least so many pictures further on."""
        return all(own >= theirs + pictures for own, theirs in zip(self.pictures, other.pictures, strict=True))


class Timeline:
    """The recent pictures of a stream, and those that have been read ahead."""

    def __init__(self) -> None:
        self._newest = Position(0, (0, 0))
        self._fields: tuple[dict[int, Reference], ...] = {}, {}  # for each field, a frame of each picture

    def append(self, frame: Reference, transition: Transition, has_fields: bool) -> Position:
        """Unless the frame `has_fields` that are cleaned apart, it is a repeat only if both of them are."""
        both_repeat = all(transition.repeats)
        repeats = transition.repeats if has_fields else Repeats(both_repeat, both_repeat)
        top, bottom = self._newest.pictures
        if transition.is_cut:
            top = bottom = max(top, bottom) + _GAP_AT_A_CUT
        self._newest = Position(frame.number, (top + (not repeats.top), bottom + (not repeats.bottom)))

        for frames, picture in zip(self._fields, self._newest.pictures, strict=True):
            # A picture's first frame stands for it. If frames are not kept, only the last one's proxy still is.
            if picture not in frames or frame.planes is None:
                frames[picture] = frame
        return self._newest

    def has_later_references(self, position: Position) -> bool:
        """Whether waiting for more frames would give the frame no better references."""
        for frames, own, newest in zip(self._fields, position.pictures, self._newest.pictures, strict=True):
            wanted = 1 if own - 1 in frames else 2
            if newest < own + wanted:
                return False
        return True

    def references(self, position: Position) -> list[References]:
        """For each field: the pictures on either side of it, or where one side has none, two from the other side."""
        chosen = []
        for frames, own in zip(self._fields, position.pictures, strict=True):
            earlier = [frames[picture] for picture in (own - 1, own - 2) if picture in frames]
            later = [frames[picture] for picture in (own + 1, own + 2) if picture in frames]
            others = [earlier[0], later[0]] if earlier and later else earlier or later
            chosen.append(References(position.number, others))
        return chosen

    def forget_before(self, position: Position) -> None:
        """Lets go of the frames that neither this frame nor any later one can have as references."""
        for frames, own in zip(self._fields, position.pictures, strict=True):
            for picture in [picture for picture in frames if picture < own - 2]:
                del frames[picture]
