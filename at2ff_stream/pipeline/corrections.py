"""Carrying out a plan file's corrections on a cleaned frame. The review page and `clean` both do it here."""

import bisect
import itertools
from collections.abc import Iterator, Sequence

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.damage import by_hand
from at2ff_stream.media.picture import Picture
from at2ff_stream.notices import Notices
from at2ff_stream.pipeline.plan_file import SAME_TIME, Correction, PlanFile, Span

NEARBY = 4  # frames on either side that a repair may draw on


def corrections_at(plan: PlanFile, position: float) -> list[Correction]:
    alone = [Correction(action="keep", box=(0, 0, 1 << 20, 1 << 20))] * (plan.detect_at(position) == "off")
    return alone + [one for one in plan.corrections if one.holds(position)]


class UnusedCorrections:
    """Warns of a plan's corrections and choices that touch nothing. It is shown each frame in turn."""

    def __init__(self, plan: PlanFile, notices: Notices) -> None:
        self._notices = notices
        self._waiting = sorted([*plan.corrections, *(shot for shot in plan.shots if shot.choices)], key=_start_of)
        self._last: float | None = None  # the position of the last frame

    def see(self, position: float, picture: Picture) -> None:
        begun = bisect.bisect_right(self._waiting, position + SAME_TIME, key=_start_of)
        for span in self._waiting[:begun]:
            if not span.holds(position):
                if self._last is not None:  # an excerpt may begin after it
                    self._warn(span, "no frame lies in that time")
            elif isinstance(span, Correction) and (span.box[0] >= picture.width or span.box[1] >= picture.height):
                self._warn(span, f"it lies outside the frame, which is {picture.width}x{picture.height}")
        del self._waiting[:begun]
        self._last = position

    def end(self) -> None:
        """Once the source's last frame has been shown."""
        for span in self._waiting:
            self._warn(span, f"the last frame is at {self._last or 0:.3f} s")

    def _warn(self, span: Span, cause: str) -> None:
        what = f"box {list(span.box)}" if isinstance(span, Correction) else "shot"
        self._notices.warn(f"The plan's {what} {span} has no effect: {cause}.")


def _start_of(span: Span) -> float:
    return span.start


def correct(
    corrections: Sequence[Correction],
    position: float,
    original: Picture,
    sides: Sequence[Sequence[Picture]],
    unvetoed: Sequence[Array] | None,
    targets: Sequence[Array],
) -> None:
    """`sides` are the NEARBY originals before it and those after, the nearest first."""
    if not corrections:
        return
    alike = [list(itertools.takewhile(original.is_like, side)) for side in sides]
    if unvetoed is None and any(one.action == "accept" for one in corrections):
        unvetoed = [plane.copy() for plane in targets]
    for one, index in itertools.product(corrections, range(len(original.layout.levels))):
        source, out = original.planes[index], targets[index]
        box = _within(one.box, (original.height, original.width), source.shape)
        if one.action == "keep":
            out[box] = source[box]
        elif one.action == "accept" and unvetoed is not None:
            out[box] = unvetoed[index][box]
        elif one.action == "repair":
            # A frame that the box is drawn in too has the dirt too, as a hair in the gate is in a whole shot.
            usable = [
                [other for other in side if not one.holds(position + other.time - original.time)] for side in alike
            ]
            for part, own in _lattices(original, box):
                others = [[other.planes[index][part] for other in side] for side in usable]
                by_hand.repair(source[part], others, own, out[part])


def _within(box: Sequence[int], frame: tuple[int, int], plane: tuple[int, ...]) -> by_hand.Box:
    """The plane's samples that the box touches."""
    left, top, width, height = box
    rows, columns = (
        slice(min(start // (step := -(-whole // own)), own), min(-(-(start + length) // step), own))
        for start, length, whole, own in zip((top, left), (height, width), frame, plane, strict=True)
    )
    return rows, columns


def _lattices(picture: Picture, box: by_hand.Box) -> Iterator[tuple[by_hand.Box, by_hand.Box]]:
    """Each field, or each colour of a mosaic, with the box in it."""
    steps = 1 + (picture.layout.mosaic or picture.layout.interlaced), 1 + picture.layout.mosaic
    for y, x in itertools.product(*map(range, steps)):
        rows, columns = (
            slice(-((first - part.start) // step), -((first - part.stop) // step))
            for part, first, step in zip(box, (y, x), steps, strict=True)
        )
        yield (slice(y, None, steps[0]), slice(x, None, steps[1])), (rows, columns)
