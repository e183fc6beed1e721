"""Carrying a file's other tracks to the output: copied where it can hold them, converted otherwise."""

import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeAlias

import av
from av.container import OutputContainer
from av.stream import Disposition, Stream

from at2ff_stream.media.boxes import contents_of
from at2ff_stream.media.sources.base import fraction
from at2ff_stream.notices import Notices

# Turns a source's packet, or None at the end, into the output's packets.
Carrier: TypeAlias = "Callable[[av.Packet[Any] | None], Iterable[av.Packet[Any]]]"

_TEXT_CODECS = {"matroska": "subrip", "webm": "webvtt", "mp4": "mov_text", "mov": "mov_text", "ipod": "mov_text"}
_AUDIO_CODECS = {"webm": "libopus", "avi": "ac3", "mpeg": "mp2", "mxf": "pcm_s24le", "matroska": "flac"}
_RUN_UP = 2112  # samples: the most that an AAC encoder puts before the sound
_G711 = ("pcm_alaw", "pcm_mulaw")
_MOV_KNOWS = ("gpmd",)  # of the tracks that have no decoder: GoPro's telemetry
# The size of a frame of AMR, by the mode in its first byte (RFC 4867).
_AMR_FRAME_BYTES = {
    "amr_nb": (13, 14, 16, 18, 20, 21, 27, 32, 6, 1, 1, 1, 1, 1, 1, 1),
    "amr_wb": (18, 24, 33, 37, 41, 47, 51, 59, 61, 6, 1, 1, 1, 1, 1, 1),
}
_AMR_FRAME_SECONDS = Fraction(1, 50)
_PICTURE_TYPES = {"mjpeg": ("jpg", "image/jpeg"), "png": ("png", "image/png")}
# Tags that describe the old encoding, and would be false of the new one.
_STALE_TAGS = re.compile(
    r"(encoder|alpha_mode|stereo_mode|duration|bps|number_of_(frames|bytes)|_statistics_\w+)(-\w+)?", re.IGNORECASE
)


def copy_tags(source: Stream, target: Stream) -> None:
    target.metadata.update({key: text for key, text in source.metadata.items() if not _STALE_TAGS.fullmatch(key)})
    if "name" in target.metadata and "title" not in target.metadata:  # MP4's reader and writer differ on the word
        target.metadata["title"] = target.metadata.pop("name")
    target.disposition = source.disposition


def chapters_within(container: av.container.InputContainer, zero: Fraction, duration: float | None) -> list[Any]:
    """The chapters of the part that is cleaned, timed from its start."""
    kept = []
    for chapter in container.chapters():
        unit = fraction(chapter["time_base"]) or Fraction(1, 1000)
        start, end = (time - round(zero / unit) for time in (chapter["start"], chapter["end"]))
        last = round(duration / unit) if duration else end
        if (end > 0 or not zero) and (start < last or not duration):
            kept.append({**chapter, "start": max(start, 0), "end": min(end, last)})
    return kept


def needs_detour(container: av.container.InputContainer | None, kind: str) -> bool:
    """Whether to write through FFmpeg's `tee` muxer.

    Matroska holds a camera's G.711 audio, but PyAV refuses to add such a track to it. It does not
    ask when `tee` stands between. `tee` passes no chapters on, so those files get FLAC instead.
    """
    if container is None or kind != "matroska" or container.chapters():
        return False
    return any(_codec_of(stream) in _G711 for stream in container.streams.audio)


def _codec_of(stream: Stream) -> str:
    return stream.codec_context.codec.canonical_name if stream.codec_context else "unknown"


def add_track(
    output: OutputContainer, kind: str, stream: Stream, covers: dict[int, bytes], notices: Notices
) -> "Carrier | None":
    """Adds what stands for `stream` in the output. `covers` holds the cover pictures, by stream."""
    codec = _codec_of(stream)
    sample_type = _sample_type(stream) if stream.codec_context is None else None
    label = f"{stream.type} track {stream.index} ({sample_type or codec})"
    if stream.index in covers and kind == "matroska":
        suffix, mimetype = _PICTURE_TYPES.get(codec, (codec, f"image/{codec}"))
        output.add_attachment(stream.metadata.get("filename", f"cover.{suffix}"), mimetype, covers[stream.index])
        return None
    if stream.type == "data" and stream.container.format.name.startswith("mov") and _is_rebuilt(stream):
        return None
    is_copied = _fits(stream, kind) or (codec in _G711 and output.format.name == "tee")
    if is_copied and _keeps_its_type(stream, kind, sample_type):
        copy = output.add_stream_from_template(stream, opaque=True)
        copy_tags(stream, copy)
        if stream.type == "video" and stream.index not in covers:
            notices.note(f"The {label} is copied without cleaning.")
        copier = _copier(copy, has_edit_list=kind in ("mp4", "mov", "ipod"))
        if codec in _AMR_FRAME_BYTES:
            return _frame_by_frame(copier, _AMR_FRAME_BYTES[codec])
        return _watching_the_rate(copier, label, notices) if codec == "aac" and kind != "mpegts" else copier
    if stream.type == "audio" and stream.codec_context is None:
        notices.warn(f"The {label} can be neither copied into {kind} nor decoded, so the output lacks it.")
        return None
    if stream.type == "audio" and (kind == "matroska" or output.default_audio_codec != "none"):
        encoder = AudioEncoder(output, kind, stream.codec_context.sample_rate, stream.codec_context.layout.nb_channels)  # type: ignore[attr-defined]
        copy_tags(stream, encoder.stream)
        notices.note(f"The {kind} format cannot hold the {label}, so it is converted to {encoder.codec}.")
        return lambda packet: encoder.recode(stream, packet, notices)
    if stream.type == "subtitle" and kind in _TEXT_CODECS and codec in ("subrip", "ass", "mov_text", "webvtt", "text"):
        notices.note(f"The {kind} format cannot hold the {label}, so its text is stored as {_TEXT_CODECS[kind]}.")
        return _text_carrier(output, stream, _TEXT_CODECS[kind])
    notices.warn(f"The {kind} format cannot hold the {label}, so the output lacks it.")
    return None


def _copier(target: Stream, has_edit_list: bool) -> Carrier:
    """Without an edit list, what the source's one trims must go. An encoder's few packets of run-up stay."""

    is_trimmed = False

    def carry(packet: "av.Packet[Any] | None") -> "list[av.Packet[Any]]":
        nonlocal is_trimmed
        if packet is None:
            return []
        if packet.is_discard and target.type == "audio" and not has_edit_list:
            is_trimmed |= -(packet.pts or 0) * packet.time_base * target.codec_context.sample_rate > _RUN_UP  # type: ignore[attr-defined]
        return [] if packet.is_discard and is_trimmed else _addressed([packet], target)

    return carry


def _frame_by_frame(copier: Carrier, frame_bytes: Sequence[int]) -> Carrier:
    """Phones put several frames of AMR sound into one packet, and FFmpeg's muxers take only one in each."""

    def carry(packet: "av.Packet[Any] | None") -> "Iterator[av.Packet[Any]]":
        if packet is None:
            return
        data, time = bytes(packet), packet.pts or 0
        length = round(_AMR_FRAME_SECONDS / (fraction(packet.time_base) or _AMR_FRAME_SECONDS))
        while data:
            size = frame_bytes[data[0] >> 3 & 15]
            frame: av.Packet[Any] = av.Packet(data[:size].ljust(size, b"\0"))
            frame.pts, frame.dts, frame.duration, frame.time_base = time, time, length, packet.time_base
            frame.is_keyframe = True
            yield from copier(frame)
            data, time = data[size:], time + length

    return carry


def _watching_the_rate(copier: Carrier, label: str, notices: Notices) -> Carrier:
    """Broadcast AAC states its sample rate in every packet, and other formats keep only the first one's."""
    rates = set[int]()

    def carry(packet: "av.Packet[Any] | None") -> "Iterable[av.Packet[Any]]":
        if packet and len(header := bytes(memoryview(packet)[:3])) == 3 and header[:2] in (b"\xff\xf1", b"\xff\xf9"):
            rates.add(header[2] >> 2 & 15)
            if len(rates) > 1:
                notices.warn(
                    f"The {label} changes its sample rate, and will play wrongly from there. Write to a .ts file."
                )
        return copier(packet)

    return carry


def _is_rebuilt(stream: Stream) -> bool:
    """MP4 keeps chapters and the timecode in data tracks, which its muxer writes anew."""
    handler = stream.metadata.get("handler_name", "")
    if "GoPro" in handler and "TCD" not in handler:
        return False
    return "timecode" in stream.metadata or (bool(stream.container.chapters()) and _data_name(stream) == "bin_data")


def _sample_type(stream: Stream) -> str | None:
    """What an MP4 or MOV file calls the track, such as `mebx`."""
    scheme, _, path = stream.container.name.partition(":")
    types = contents_of(Path(path)).track_types if scheme == "file" else []  # a pipe cannot be read twice
    return types[stream.index] if stream.index < len(types) else None


def _keeps_its_type(stream: Stream, kind: str, sample_type: str | None) -> bool:
    """The MOV muxer takes any track, but leaves one that it does not know with no type, so that nothing can read it."""
    is_known = stream.codec_context is not None or stream.type == "subtitle" or sample_type in _MOV_KNOWS
    return is_known or kind not in ("mov", "mp4", "ipod", "3gp")


def _data_name(stream: Stream) -> str | None:
    return getattr(stream, "name", None)


def _fits(stream: Stream, kind: str) -> bool:
    """Only writing a header tells whether a format takes a track."""
    if kind not in ("matroska", "mp4", "mov", "ipod") and (
        stream.type == "attachment" or stream.disposition & Disposition.attached_pic
    ):
        return False
    codec = _codec_of(stream)
    if kind == "mpegts" and stream.type != "data":  # it takes anything, as data that nothing can play
        return bool(re.fullmatch(r"aac.*|e?ac3|mp[23]|opus|dts|truehd|dvb_.*|h264|hevc|mpeg2video", codec))
    if kind == "mxf":  # a trial would need a picture too
        return codec in ("pcm_s16le", "pcm_s24le") and stream.codec_context.sample_rate == 48000  # type: ignore[attr-defined]
    if kind in ("mp4", "ipod") and codec.startswith("pcm_"):  # few players know this recent addition
        return False
    try:
        with av.open(io.BytesIO(), "w", format=kind) as trial:
            if stream.type != "video" and kind == "matroska":
                trial.add_stream("pcm_s16le")  # attachments alone make no file
            trial.add_stream_from_template(stream, opaque=True)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return False
    return True


def _addressed(packets: "list[av.Packet[Any]]", stream: Stream) -> "list[av.Packet[Any]]":
    for packet in packets:
        packet.stream = stream
    return packets


class AudioEncoder:
    """A new audio track, in the codec that suits the output."""

    def __init__(self, output: OutputContainer, kind: str, sample_rate: int, channels: int) -> None:
        self.codec = _AUDIO_CODECS.get(kind, "aac")
        rates = av.Codec(self.codec, "w").audio_rates or [sample_rate]
        rates = [48000] if kind == "mxf" else rates
        rate = min((rate for rate in rates if rate >= sample_rate), default=max(rates))
        layout = {1: "mono", 2: "stereo", 6: "5.1", 8: "7.1"}.get(channels, f"{channels}c")
        stream = output.add_stream(self.codec, rate=rate, layout=layout)
        assert isinstance(stream, av.AudioStream)
        self.stream = stream
        self.stream.codec_context.bit_rate = min(96_000, 4 * rate) * channels
        self._resampler: av.AudioResampler | None = None
        self._shape: object = None
        self._next_pts = 0

    def recode(self, source: Stream, packet: "av.Packet[Any] | None", notices: Notices) -> "list[av.Packet[Any]]":
        try:
            frames = source.codec_context.decode(packet)  # type: ignore[attr-defined]
        except av.FFmpegError:
            notices.warn(f"Part of audio track {source.index} is damaged and does not decode.")
            frames = []
        return [made for frame in [*frames, *([] if packet else [None])] for made in self.encode(frame)]

    def encode(self, frame: av.AudioFrame | None) -> "list[av.Packet[Any]]":
        if frame is None:
            return self.stream.encode(None)
        context = self.stream.codec_context
        shape = frame.format.name, frame.layout.name, frame.sample_rate
        if self._resampler is None or shape != self._shape:  # a track can change its shape midway
            self._shape, self._resampler = shape, av.AudioResampler(context.format, context.layout, context.sample_rate)
        packets = []
        for piece in self._resampler.resample(frame):
            if piece.pts is not None and piece.time_base:
                piece.pts = round(piece.pts * float(piece.time_base) * context.sample_rate)
            else:  # of several frames in one packet, only the first has a time
                piece.pts = self._next_pts
            self._next_pts = piece.pts + piece.samples
            piece.time_base = Fraction(1, context.sample_rate)
            packets += self.stream.encode(piece)
        return packets


def _text_carrier(output: OutputContainer, stream: Stream, codec: str) -> Carrier:
    target = output.add_stream(codec)
    target.time_base = target.codec_context.time_base = Fraction(1, 1000)
    target.codec_context.subtitle_header = _PLAIN_STYLE  # type: ignore[union-attr]
    copy_tags(stream, target)

    def carry(packet: "av.Packet[Any] | None") -> "list[av.Packet[Any]]":
        if packet is None:
            return []
        try:
            lines = [part.dialogue for part in stream.codec_context.decode(packet)]  # type: ignore[attr-defined]
        except av.FFmpegError:
            return []
        if not (text := b"\n".join(lines)):
            return []
        made: av.Packet[Any] = av.Packet(len(text).to_bytes(2) + text if codec == "mov_text" else text)
        made.pts, made.dts, made.duration, made.time_base = packet.pts, packet.pts, packet.duration, packet.time_base
        made.is_keyframe = True
        return _addressed([made], target)

    return carry


# FFmpeg's text encoders start from a style sheet in this form.
_PLAIN_STYLE = (
    b"[Script Info]\nScriptType: v4.00+\nPlayResX: 384\nPlayResY: 288\n\n[V4+ Styles]\n"
    b"Format: Name, Fontname, Fontsize, PrimaryColour, BackColour, Alignment\n"
    b"Style: Default,Arial,16,&Hffffff,&H0,2\n"
)
