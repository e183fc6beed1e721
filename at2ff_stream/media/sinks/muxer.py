"""One open output: the video encoder, the other tracks and the tags."""

import contextlib
import dataclasses
import errno
import io
import re
from fractions import Fraction
from typing import Any

import av
from av.stream import Disposition
from av.video.frame import PictureType

from at2ff_stream.errors import At2ffError
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.side_data import filtered
from at2ff_stream.media.sinks import encoders, stream_data
from at2ff_stream.media.sinks.conform import Conformer
from at2ff_stream.media.sinks.tracks import Carrier, add_track, chapters_within, copy_tags, needs_detour
from at2ff_stream.media.sources.base import Origin
from at2ff_stream.media.sources.opening import is_described
from at2ff_stream.notices import Notices
from at2ff_stream.settings.fields import Settings

# These formats and encoders count frames, and cannot take arbitrary timestamps.
_COUNTING = {"avi", "mpeg", "mxf", "mpeg4", "mpeg2video", "mpeg1video"}
_SITED = ("libx264", "libx265", "ffv1")  # encoders that take any place for chroma
_CONTAINER_TAGS = {"encoder", "major_brand", "minor_version", "compatible_brands"}


class Muxer:
    low_latency = False
    _start = Fraction(0)  # the source's time that becomes zero

    def __init__(
        self,
        url: str | io.RawIOBase,
        kind: str,
        options: dict[str, str],
        source: Origin,
        settings: Settings,
        notices: Notices,
        via: str | None = None,
    ) -> None:
        """`via` names a muxer of FFmpeg's that stands in front of the one for `kind`."""
        self._kind, self._source, self._settings, self._notices = kind, source, settings, notices
        if isinstance(url, str) and not self.low_latency and needs_detour(source.container, kind):
            url, via, options = f"[f={kind}]" + re.sub(r"(\W)", r"\\\1", url), "tee", {}
        self._output = av.open(url, "w", format=via or kind, container_options=options)
        self._carriers: dict[int, Carrier | None] = {}
        self._last_pts: int | None = None
        self._durations: dict[int | None, int] = {}
        self._frames = 0
        self._unheard: set[int] = set()  # audio tracks that no probe could describe

    def start(self, first: Picture, early: "list[av.Packet[Any]]") -> None:
        """Writes the header. `early` holds the packets that came before the first picture."""
        self._add_video(first)
        if container := self._source.container:
            tags = {key: text for key, text in container.metadata.items() if key.lower() not in _CONTAINER_TAGS}
            self._output.metadata.update(tags)
            self._output.set_chapters(chapters_within(container, self._source.zero, self._settings.duration))
            if self._source.zero:
                self._drop_timecode()
            covers = {p.stream.index: bytes(p) for p in early if p.stream.disposition & Disposition.attached_pic}
            others = [stream for stream in container.streams if stream is not self._source.stream]
            # Matroska numbers its tracks without the attachments, so those go last.
            for stream in sorted(others, key=lambda stream: stream.index in covers or stream.type == "attachment"):
                if is_described(stream):
                    self._carriers[stream.index] = add_track(self._output, self._kind, stream, covers, self._notices)
                else:
                    self._unheard.add(stream.index)
        try:
            self._output.start_encoding()
        except (av.ArgumentError, av.PatchWelcomeError, av.PermissionError) as error:
            if isinstance(error, av.PermissionError) and error.errno != errno.EPERM:
                raise
            rate, codec = float(self._source.rate), self._stream.codec_context.name
            raise At2ffError(
                f"the {self._kind} format does not take {codec} of {first.width}x{first.height} at {rate:g} frames a "
                "second, or one of the other tracks. Write to a .mkv file."
            ) from error
        for packet in early:
            self.carry(packet)

    def _drop_timecode(self) -> None:
        """It names the first frame, which is now another."""
        if [
            tags.pop(key)
            for tags in (self._output.metadata, self._stream.metadata)
            for key in [*tags]
            if key.lower() == "timecode"
        ]:
            self._notices.warn("The source's timecode is left out, since it would be wrong after --start.")

    def _add_video(self, first: Picture) -> None:
        first = first.for_display()
        kind, origin = self._kind, self._source.stream
        decoder = origin.codec_context if origin else None
        codecs = encoders.codecs_for(kind, first, origin, self._settings)
        from_camera = self.low_latency or (decoder is not None and decoder.name == "mjpeg")
        as_came = not from_camera and len({place.plane for place in first.format.places}) > 1
        encoding = encoders.choose(
            codecs, first, self._settings, self._notices, as_came, None if kind == "rtsp" else kind
        )
        if self.low_latency:
            encoding = encoding.for_live(self._source.rate, self._settings)

        options = stream_data.encoder_options(first.side_data, encoding.codec, encoding.options)
        if kind == "avi":  # it has no times for display, so frames that wait for later ones would show late
            options = {"bf": "0", **options}
        if (
            self._source.chroma_siting
            and first.format.shrink == encoding.format.shrink != (1, 1)
            and encoding.codec in _SITED
        ):
            options = {"chroma_sample_location": self._source.chroma_siting, **options}
        encoding = dataclasses.replace(encoding, options=options)

        self._time_base = 1 / self._source.rate if {kind, encoding.codec} & _COUNTING else first.time_base
        stream = self._output.add_stream(encoding.codec, rate=self._source.rate, time_base=self._time_base)
        assert isinstance(stream, av.VideoStream)
        self._stream, context = stream, stream.codec_context
        stream_data.hand_over(first.side_data, stream)
        encoding.configure(context, first)
        if self._output.format.name != kind != "mpegts":
            context.flags |= av.codec.context.Flags.global_header
        self._conform = Conformer(first, encoding.format, self._notices, encoders.colours_of(encoding.codec, kind))
        self._conform.tag(context, first)
        self._aspect = first.pixel_aspect
        if origin:
            copy_tags(origin, stream)
            context.field_order = self._source.field_order
        if self._aspect:
            context.sample_aspect_ratio = self._aspect
        stream.set_display_matrix(first.display_matrix)
        if encoding.codec == "libx265" and kind in ("mp4", "mov"):
            context.codec_tag = "hvc1"  # Apple's players want this name
        encoding.open(context, self._settings)

    def write(self, picture: Picture) -> None:
        frame = self._conform(picture.for_display())
        pts = round((picture.pts * picture.time_base - self._start) / self._time_base)
        self._last_pts = pts if self._last_pts is None else max(pts, self._last_pts + 1)
        frame.pts, frame.time_base, frame.pict_type = self._last_pts, self._time_base, PictureType.NONE
        if picture.duration:  # only the last frame's is not implied by the next
            self._durations[self._last_pts] = round(picture.duration * picture.time_base / self._time_base)
        self._encode(self._with_aspect(frame))

    def _with_aspect(self, frame: av.VideoFrame) -> av.VideoFrame:
        """FFV1 takes the aspect ratio from each frame, where PyAV can only set it through a filter."""
        if self._aspect in (None, Fraction(1)) or self._stream.codec_context.name != "ffv1":
            return frame
        return filtered(frame, "setsar", f"sar={self._aspect}:max=65535")

    def _encode(self, frame: av.VideoFrame | None) -> None:
        try:
            packets = self._stream.encode(frame)
        except av.FFmpegError as error:
            name = self._stream.codec_context.name
            raise At2ffError(f"the encoder {name} failed ({error.strerror}). Try another --codec.") from error
        self._frames += frame is not None
        for packet in packets:
            if frame is None and self._frames <= 2:  # too few to reorder, and x265 then leaves their order unset
                packet.dts = packet.pts
            packet.duration = self._durations.pop(packet.pts, None) or packet.duration
        self._mux_video(packets)

    def _mux_video(self, packets: list["av.Packet[Any]"]) -> None:
        self._output.mux(packets)

    def copy(self, packet: "av.Packet[Any]") -> None:
        """Takes video that an encoder like its own has made."""
        packet.stream = self._stream
        self._mux_video([packet])

    def carry(self, packet: "av.Packet[Any]") -> None:
        if packet.stream.index in self._unheard:
            self._unheard.remove(packet.stream.index)
            self._notices.warn(
                f"Audio track {packet.stream.index} starts too late in the stream to be set up, so the output "
                "lacks it. From a file it would be kept."
            )
        if carrier := self._carriers.get(packet.stream.index):
            try:
                self._output.mux(list(carrier(packet)))
            except (av.InvalidDataError, av.ArgumentError):
                self._notices.warn("Damaged pieces of a track beside the video were left out.")

    def finish(self) -> None:
        for index in sorted(self._unheard):
            self._notices.note(f"Audio track {index} is declared but empty, so the output has none for it.")
        self._encode(None)
        for carrier in filter(None, self._carriers.values()):
            self._output.mux(list(carrier(None)))
        self._close()

    def _close(self) -> None:
        self._output.close()

    @property
    def encoder(self) -> av.VideoCodecContext:
        return self._stream.codec_context

    @property
    def time_base(self) -> Fraction:
        """Of the encoder's packets."""
        return self._time_base

    def abandon(self) -> None:
        with contextlib.suppress(av.FFmpegError, OSError):
            self._output.close()
