"""The pipeline's last stage, which takes the cleaned frames through the user's chain of FFmpeg filters."""

import collections
import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.media.field_order import FieldOrder
from at2ff_stream.media.filter_chain import Filter, RunningChain, Traits, parse, rate_after
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Cleaned
from at2ff_stream.media.sinks.losses import Losses
from at2ff_stream.media.sources.base import Origin, Source
from at2ff_stream.media.sources.excerpt import first_picture
from at2ff_stream.notices import Notices, Unheard

_MOST_WAITING = 16  # frames that are remembered while the chain holds them. Older ones get a later frame's counts
_MOST_DRIFT = 0.1  # seconds by which the chain may move a picture against the sound, beyond a frame's time


class _Label(NamedTuple):
    """Travels through the chain with a frame."""

    serial: int
    time: float
    file: Path | None  # by which a batch names the frame's output


def prepare(source: Source, chain: str) -> Origin:
    """Returns the source as the outputs are to see it. It raises now if the chain does not fit a file's frames."""
    filters = parse(chain)
    source.filtered = Origin(source.name)
    source.filtered.follow(source, source.rate)
    if source.again:
        with contextlib.closing(source.again()) as again:
            source.filtered.follow(source, rate_after(filters, first_picture(again).for_display(), source.rate))
    return source.filtered


def require_frame_by_frame(chain: str) -> None:
    """A long job's pieces each begin the chain anew."""
    for one in parse(chain):
        if not one.is_frame_by_frame:
            raise SettingsError(
                f"a long job cannot be split exactly with the filter {one.name}, which may depend on other frames, on "
                "the time or on a file. Leave out --resume, --jobs and --scheduler, or filter in a second run."
            )


def filtered_alone(picture: Picture, source: Source, chain: str | None) -> Picture:
    """One picture, through a chain that works frame by frame."""
    if chain is None:
        return picture
    stage = FilterStage(source, chain, Unheard())
    return [*stage.push(Cleaned(picture, picture, 0)), *stage.flush()][0].picture


class FilterStage:
    def __init__(self, source: Source, chain: str, notices: Notices, compares: bool = False) -> None:
        """If it `compares`, the originals pass through a chain of their own, so that a viewer can show both alike."""
        self._source, self._notices, self._compares = source, notices, compares
        self._filters = parse(chain)
        self._keeps_numbers = all(one.is_frame_by_frame for one in self._filters)
        self._chain: RunningChain | None = None
        self._chain_of_originals: RunningChain | None = None
        self._waiting: collections.deque[tuple[int, Cleaned]] = collections.deque(maxlen=_MOST_WAITING)
        self._originals: collections.deque[Picture] = collections.deque(maxlen=_MOST_WAITING)
        self._last: Picture | None = None
        self._rate = source.rate
        self._pushed = self._given = self._newest_seen = 0

    def push(self, frame: Cleaned) -> Iterator[Cleaned]:
        """Yields the filtered frames that are ready. The chain begins anew after a break or a change of format."""
        picture = frame.picture.for_display()
        if self._chain is None or self._last is None or not frame.picture.is_like(self._last):
            yield from self.flush()
            self._begin(picture)
        assert self._chain is not None
        self._last = frame.picture
        self._pushed += 1
        self._waiting.append((self._pushed, frame))
        if self._chain_of_originals:
            self._originals += (one for one, _ in self._chain_of_originals.push(frame.original.for_display()))
        yield from self._given_by(self._chain.push(picture, _Label(self._pushed, picture.time, frame.picture.file)))

    def flush(self) -> Iterator[Cleaned]:
        if self._chain_of_originals:
            self._originals += (one for one, _ in self._chain_of_originals.push(None))
        if self._chain:
            yield from self._given_by(self._chain.push(None))
        self._chain = self._chain_of_originals = None
        self._waiting.clear()
        self._originals.clear()

    def require_a_frame(self) -> None:
        """At the source's end."""
        if self._pushed and not self._given:
            raise At2ffError("the filter chain let no frame through, so there is nothing to write.")

    def _begin(self, first: Picture) -> None:
        self._rate = rate_after(self._filters, first, self._source.rate)
        self._chain = RunningChain(self._filters, first, self._source.rate)
        if self._compares:  # an original is a copy, which has lost the order of its fields
            modes = {FieldOrder.TOP_FIRST: "tff", FieldOrder.BOTTOM_FIRST: "bff"}
            order = Filter("setfield", modes.get(Traits.of(first).field_order, "prog"))
            self._chain_of_originals = RunningChain([order, *self._filters], first, self._source.rate)
        if first.orientation != 1:
            self._notices.note("The filters see the picture as it is stored, before a player turns it upright.")

    def _given_by(self, outputs: Iterator[tuple[Picture, object]]) -> Iterator[Cleaned]:
        for picture, label in outputs:
            if isinstance(label, _Label):
                self._check_the_time(picture, label)
                while len(self._waiting) > 1 and self._waiting[0][0] < label.serial:
                    self._waiting.popleft()
            unfiltered = self._waiting[0][1]
            self._inherit(picture, unfiltered.picture)
            picture.file = label.file if isinstance(label, _Label) else unfiltered.picture.file
            if not self._given:
                self._describe_the_output(picture, unfiltered.picture)
            self._given += 1
            original = self._originals.popleft() if self._originals else picture
            original = original if (original.width, original.height) == (picture.width, picture.height) else picture
            yield replace(unfiltered, picture=picture, original=original, unfiltered=unfiltered)

    def _inherit(self, picture: Picture, unfiltered: Picture) -> None:
        for name in "arrived", "channel", "connection", "tags", "is_torn":
            setattr(picture, name, getattr(unfiltered, name))
        picture.number = unfiltered.number if self._keeps_numbers else None

    def _describe_the_output(self, picture: Picture, unfiltered: Picture) -> None:
        assert self._chain is not None and self._chain.traits is not None
        if self._source.filtered:
            self._source.filtered.follow(self._source, self._rate)
            self._source.filtered.field_order = self._chain.traits.field_order
        losses = Losses("What the filter chain gives", self._notices)
        losses.see(unfiltered)
        losses.tell(picture.extras())
        is_asked_for = any(one.name == "format" for one in self._filters)
        if picture.format.bits < unfiltered.format.bits and not is_asked_for:
            self._notices.warn(
                f"A filter of the chain cannot take {unfiltered.format.bits}-bit samples, so the output has only "
                f"{picture.format.bits} bits of each."
            )

    def _check_the_time(self, picture: Picture, label: _Label) -> None:
        """A picture that is given again, to fill time, is not late."""
        is_new, self._newest_seen = label.serial != self._newest_seen, label.serial
        tolerance = _MOST_DRIFT + float(1 / min(self._rate, self._source.rate))
        container = self._source.container
        has_sound = self._source.sound or (container and container.streams.audio)
        if is_new and abs(picture.time - label.time) > tolerance and has_sound:
            self._notices.warn(
                "The filter chain moves the pictures in time, and the sound stays as it is, so the two are out of "
                "step. To cut, use --start and --duration, which cut the sound too."
            )
