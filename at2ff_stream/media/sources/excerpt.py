"""`--start`: a source from some time on, with that time as its zero."""

import collections
import contextlib
import dataclasses
import threading
from collections.abc import Generator, Iterator
from fractions import Fraction

from av.stream import Disposition

from at2ff_stream.errors import At2ffError
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sources.base import Aside, Item, Sound, Source, fraction

ROUNDING = 0.0006  # seconds; Matroska counts milliseconds
_MOST_EARLY = 5000  # packets of other tracks that wait for the first picture


class PastTheEndError(At2ffError):
    """The source has no picture at or after the start."""


def excerpt(source: Source, stop: threading.Event, context: int = 0) -> Generator[Item, None, None]:
    """What `source.read` yields from `source.start` on. Every track is moved alike, so they stay in step.

    Up to `context` pictures from before the start come first, marked as such.
    """
    with contextlib.closing(source.read(stop)) as items:
        if not source.start:
            yield from items
            return
        begin = source.origin + source.start - ROUNDING
        early: collections.deque[Aside] = collections.deque(maxlen=_MOST_EARLY)
        before: collections.deque[Picture] = collections.deque(maxlen=context)
        for item in items:
            if not isinstance(item, Picture):
                early += [item] if _end(item) > begin else []
            elif item.time >= begin:
                break
            elif stop.is_set():
                return
            else:
                source.first_number, item.is_context = source.first_number + 1, True
                before.append(item)
        else:
            raise PastTheEndError(f"{source.name} ends before {source.start:g} s, where it is to start.")
        source.zero = item.pts * item.time_base
        for first in *before, *early, item:
            yield from _moved(first, source.zero)
        for item in items:
            yield from _moved(item, source.zero)


def _end(aside: Aside) -> float:
    if isinstance(aside, Sound):
        return aside.time
    if aside.pts is None or aside.stream.disposition & Disposition.attached_pic:
        return float("inf")
    return float((aside.pts + (aside.duration or 0)) * (fraction(aside.time_base) or 0))


def _moved(item: Item, zero: Fraction) -> Iterator[Item]:
    """Nothing, for what is over by then."""
    if isinstance(item, Picture):
        item.pts -= round(zero / item.time_base)
        yield item
    elif isinstance(item, Sound):
        yield dataclasses.replace(item, time=item.time - float(zero))
    elif item.pts is None or item.stream.disposition & Disposition.attached_pic:
        yield item
    else:
        shift = round(zero / (fraction(item.time_base) or 1))
        if item.stream.type == "subtitle" and item.pts < shift < item.pts + (item.duration or 0):
            item.pts, item.dts, item.duration = shift, shift, item.pts + (item.duration or 0) - shift
        if item.pts >= shift:
            item.pts, item.dts = item.pts - shift, None if item.dts is None else item.dts - shift
            yield item


def first_picture(source: Source) -> Picture:
    """Reads a source that has just been opened, up to the output's first picture."""
    with contextlib.closing(excerpt(source, threading.Event())) as items:
        for item in items:
            if isinstance(item, Picture):
                return item
    raise At2ffError(f"{source.name} has no pictures.")
