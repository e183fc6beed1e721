"""A chain of FFmpeg's video filters, written as for `ffmpeg -vf`."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import av
import av.logging
from av.filter.context import FilterContext

from at2ff_stream.errors import At2ffError, SettingsError
from at2ff_stream.media import ffmpeg_log
from at2ff_stream.media.field_order import FieldOrder
from at2ff_stream.media.picture import Picture

# A filter's text runs to the next comma, semicolon or bracket that is neither quoted nor escaped.
_FILTER = re.compile(r"(?:\\.|'[^']*'|[^\\',;\[\]])*", re.DOTALL)
_QUOTED = re.compile(r"\\(.)|'([^']*)'", re.DOTALL)
# These make each frame from that frame alone, and open no file.
_FRAME_BY_FRAME = (
    *("null", "copy", "format", "crop", "pad", "scale", "hflip", "vflip", "transpose", "rotate", "setsar", "setdar"),
    *("fillborders", "drawbox", "lenscorrection", "unsharp", "cas", "gblur", "median", "deblock", "chromashift"),
    *("lut", "lutrgb", "lutyuv", "negate", "hue", "monochrome", "vibrance", "exposure", "colorspace", "colorlevels"),
    *("colorbalance", "colorchannelmixer", "colortemperature", "setrange"),
)
_COUNTS_OR_TIMES = re.compile(r"(?<!\w)(n|t|pts|pos|random|enable)(?![\w=])|enable=")  # variables, and not options
_ORDERS_IN_SHOWINFO = {"P": FieldOrder.PROGRESSIVE, "T": FieldOrder.TOP_FIRST, "B": FieldOrder.BOTTOM_FIRST}


class Filter(NamedTuple):
    name: str
    arguments: str = ""

    @property
    def is_frame_by_frame(self) -> bool:
        """Whether it gives the same frame wherever in the file a run has begun."""
        return self.name in _FRAME_BY_FRAME and not _COUNTS_OR_TIMES.search(self.arguments)


def parse(chain: str) -> list[Filter]:
    """Raises for whatever is wrong with the chain itself, on any frames."""
    filters, place = [], 0
    while place <= len(chain):
        text = _FILTER.match(chain, place)[0]  # type: ignore[index]
        place += len(text) + 1
        if chain[place - 1 : place] in ("'", "\\"):
            raise SettingsError(f"the filter chain has an unclosed quote or a stray backslash, after {text.strip()!r}.")
        if chain[place - 1 : place] not in (",", ""):
            raise SettingsError("vf takes filters with commas between them. It takes no [labels] and no semicolons.")
        name, _, arguments = text.strip().partition("=")
        filters.append(Filter(name.partition("@")[0].strip(), _QUOTED.sub(r"\1\2", arguments)))
    for one in filters:
        _add(av.filter.Graph(), one)
    return filters


def _add(graph: av.filter.Graph, one: Filter) -> FilterContext:
    if not one.name:
        raise SettingsError("the filter chain has a comma with no filter beside it.")
    if one.name not in av.filter.filters_available:
        raise SettingsError(f"the FFmpeg in PyAV has no filter {one.name!r}.")
    with _blaming(f"the filter {one.name} does not take {one.arguments!r}"):
        context = graph.add(one.name, one.arguments or None)
    pads = [[pad.type for pad in side] for side in (context.inputs, context.outputs)]
    if pads != [["video"], ["video"]]:
        raise SettingsError(f"the filter {one.name} cannot stand in a chain, where each has one video in and one out.")
    return context


@contextlib.contextmanager
def _blaming(fault: str) -> Iterator[None]:
    """Gives FFmpeg's reason, which is only in its log."""
    with ffmpeg_log.captured() as messages:
        try:
            yield
        except (av.FFmpegError, ValueError) as error:
            reasons = [text.strip().rstrip(".") for level, _, text in messages if level <= av.logging.ERROR]
            raise SettingsError(f"{fault}: {reasons[0] if reasons else getattr(error, 'strerror', error)}.") from None


def _graph(filters: Sequence[Filter], like: Picture, rate: Fraction) -> av.filter.Graph:
    """It is linked, and not yet configured."""
    frame, graph = like.to_video(), av.filter.Graph()
    start = graph.add(
        "buffer",
        video_size=f"{like.width}x{like.height}",
        pix_fmt=frame.format.name,
        time_base=str(like.time_base),
        frame_rate=str(rate),
        pixel_aspect=str(like.pixel_aspect or 1),
        colorspace=str(frame.colorspace),
        range=str(frame.color_range),
    )
    return graph.link_nodes(start, *(_add(graph, one) for one in filters), graph.add("buffersink"))


def rate_after(filters: Sequence[Filter], like: Picture, rate: Fraction) -> Fraction:
    """The frame rate that the chain gives. Raises, naming the filter, if the chain does not fit such pictures."""
    for count, one in enumerate(filters, 1):
        with _blaming(f"the filter {one.name} does not fit frames of {like.width}x{like.height} {like.format.name}"):
            _graph(filters[:count], like, rate).configure()
    graph = _graph([*filters, Filter("showinfo")], like, rate)
    with ffmpeg_log.captured() as messages:
        graph.configure()
    stated = re.findall(r"config in .*frame_rate: ([1-9]\d*/[1-9]\d*)", "".join(text for *_, text in messages))
    return Fraction(stated[-1]) if stated else rate


class Traits(NamedTuple):
    """What a frame has, and PyAV does not show."""

    pixel_aspect: Fraction | None
    field_order: FieldOrder

    @classmethod
    def of(cls, picture: Picture) -> "Traits":
        graph = _graph([Filter("showinfo", "checksum=0")], picture, Fraction(25))
        with ffmpeg_log.captured() as messages:
            graph.vpush(picture.to_video())
            graph.vpull()
        found = re.search(r"sar:(\d+)/(\d+) .*? i:([PTB])", "".join(text for *_, text in messages))
        if found is None:
            raise At2ffError("this FFmpeg's `showinfo` filter does not tell a frame's aspect ratio, which vf needs.")
        return cls(Fraction(int(found[1]), int(found[2]) or 1) or None, _ORDERS_IN_SHOWINFO[found[3]])


class RunningChain:
    """Filters pictures that are all like the first."""

    def __init__(self, filters: Sequence[Filter], first: Picture, rate: Fraction) -> None:
        self._names = ", ".join(one.name for one in filters)
        self._graph = _graph(filters, first, rate)
        self._graph.configure()
        self.traits: Traits | None = None  # of what comes out, once something has

    def push(self, picture: Picture | None, label: object = None) -> Iterator[tuple[Picture, object]]:
        """None is the end. Yields the pictures that are ready, each with the label of the one that it came from."""
        frame = picture.to_video() if picture else None
        if picture and frame:
            frame.pts, frame.time_base, frame.duration = picture.pts, picture.time_base, picture.duration or 0
            frame.opaque = label
        try:
            with contextlib.suppress(av.EOFError):  # a filter such as `trim` has had enough
                self._graph.vpush(frame)
            with contextlib.suppress(av.BlockingIOError, av.EOFError):
                while True:
                    filtered = self._graph.vpull()
                    yield self._picture_of(filtered), filtered.opaque
        except av.FFmpegError as error:
            raise At2ffError(f"the filter chain ({self._names}) failed: {error.strerror}.") from error

    def _picture_of(self, frame: av.VideoFrame) -> Picture:
        pts, time_base, duration = frame.pts or 0, frame.time_base, frame.duration
        picture = Picture.from_video(frame)
        assert time_base is not None
        picture.pts, picture.duration = pts, duration or None
        picture.time_base = Fraction(time_base.numerator, time_base.denominator)
        self.traits = self.traits or Traits.of(picture)
        picture.pixel_aspect = self.traits.pixel_aspect
        return picture
