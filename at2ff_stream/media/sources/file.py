"""Reading a video file or a single picture."""

import contextlib
import errno
import threading
from collections.abc import Generator, Iterator
from fractions import Fraction
from typing import Any

import av
from av.video.reformatter import ColorRange

from at2ff_stream.errors import At2ffError
from at2ff_stream.media.field_order import FieldOrder
from at2ff_stream.media.picture import LARGEST_SIDE, Picture, check_size
from at2ff_stream.media.pipes import Inlet, short_frame
from at2ff_stream.media.sources.base import Item, Source, chosen_rate, fraction
from at2ff_stream.media.sources.dv import DvSound
from at2ff_stream.media.sources.hearing import Hearing
from at2ff_stream.media.sources.opening import crop_of, has_unlisted_tracks, main_video
from at2ff_stream.media.sources.siting import chroma_siting
from at2ff_stream.media.sources.timeline import Timeline
from at2ff_stream.media.sources.truncation import is_cut_short
from at2ff_stream.media.tags import Tags
from at2ff_stream.notices import Notices
from at2ff_stream.settings.fields import Settings

_RUN_UP = 1.0  # seconds read before the start, for sound that is stored ahead and pictures that refer back
_STATE_THEIR_LENGTH = ("mov", "matroska", "avi", "flv")


def _decoder_for(stream: av.VideoStream) -> av.VideoCodecContext:
    """FFmpeg's own VP8 and VP9 decoders pass over alpha."""
    own = stream.codec_context
    if (
        own.name not in ("vp8", "vp9")
        or {key.lower(): text for key, text in stream.metadata.items()}.get("alpha_mode") != "1"
    ):
        return own
    decoder = av.CodecContext.create("libvpx" if own.name == "vp8" else "libvpx-vp9", "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.options, decoder.color_range, decoder.colorspace = own.options, own.color_range, own.colorspace
    return decoder


class FileSource(Source):
    stream: av.VideoStream
    container: av.container.InputContainer
    inlet: Inlet | None = None  # if it comes through a pipe
    is_remote = _is_skimmed = False
    tags = Tags()  # if it is a picture file

    def __init__(self, name: str, container: av.container.InputContainer, settings: Settings, notices: Notices) -> None:
        super().__init__(name)
        self.container, self._notices = container, notices
        try:
            self.stream = main_video(self.container, self.name)
        except At2ffError:
            self.close()
            raise
        self.crop = None if "crop" in (settings.vf or "") else crop_of(self.stream)
        self.field_order = FieldOrder(self.stream.codec_context.field_order)
        self._decoder = _decoder_for(self.stream)
        # With a thread for each frame, the decoder forgets to mark the frames it had to patch up.
        self._decoder.thread_type = "SLICE"
        if (self._decoder.pix_fmt or "").startswith(("yuv420", "yuvj420")):
            self.chroma_siting = chroma_siting(self.stream)
        traits = av.format.Flags(self.container.format.flags)
        self._untimed = av.format.Flags.no_timestamps in traits
        self.rate = fraction(self.stream.guessed_rate) or fraction(self.stream.average_rate) or self.rate
        if self._untimed:
            self.rate = chosen_rate(settings.rate, fraction(self._decoder.framerate) or self.rate)
        self._time_base = 1 / self.rate if self._untimed else fraction(self.stream.time_base) or 1 / self.rate
        self._seconds = (self.container.duration or 0) / av.time_base
        self.total = self.stream.frames or round(self._seconds * self.rate) or None
        # Broadcast streams start at whatever their clock showed.
        floating = av.format.Flags.ts_discont in traits
        self._timeline = Timeline(
            Fraction(self.container.start_time or 0, av.time_base) if floating else Fraction(0), may_jump=floating
        )
        self.has_a_floating_clock = floating and not self._untimed
        self._usual_length = max(1, round(1 / (self.rate * self._time_base)))  # of a frame
        self._slack = min(0.5, float(3 / self.rate))  # seconds by which the video's clock may step back as jitter
        self._video_shift = self._timeline.shift(self._time_base)
        self._last_pts: int | None = None
        self.origin = 0 if floating or self._untimed else (self.container.start_time or 0) / av.time_base
        self._first_time = float(self.origin)  # of a picture. The sound may begin earlier
        if not self._untimed and self.stream.start_time is not None and self.container.start_time is not None:
            self._first_time += (
                float(self.stream.start_time * self._time_base) - self.container.start_time / av.time_base
            )
        self._hearing: Hearing | None = None
        self._dv_sound = DvSound(notices) if self._decoder.name == "dvvideo" else None
        self._end_of_others = Fraction(0)  # subtitles can outlast the picture
        self._last_packet = 0, 0  # its place and size
        self._pictures = self._packets = self._faults = self._gaps = 0

    @property
    def length(self) -> float | None:
        return self._seconds if self._seconds and not self._untimed else super().length

    def hurry(self) -> None:
        if self._decoder.width * self._decoder.height < 1 << 22:  # each thread holds frames of its own
            self._decoder.thread_type = "AUTO"

    def skim(self) -> None:
        self._is_skimmed = True

    def decode_sound(self) -> None:
        self._hearing = Hearing.of(self.container)
        self.sound = self._hearing.shape if self._hearing else None

    def _packets_wanted(self) -> "Generator[av.Packet[Any], None, None]":
        """From a key frame before the start, where that can be found without decoding."""
        wanted = self.start - max(_RUN_UP, float((self.context + 4) / self.rate))
        if wanted > 0 and not (self.has_a_floating_clock or self._untimed or self.inlet):
            with contextlib.suppress(av.FFmpegError):  # then all is decoded
                self.container.seek(int((self.origin + wanted) / self._time_base), stream=self.stream)
        with contextlib.closing(self.container.demux()) as demuxed:  # type: ignore[type-var]
            packets = map(self._on_the_timeline, demuxed) if self.has_a_floating_clock else demuxed
            if wanted > 0 and self.has_a_floating_clock:
                yield from (group := self._last_group_before(wanted, packets))
                if not group:
                    return
            yield from packets

    def _last_group_before(self, time: float, packets: "Iterator[av.Packet[Any]]") -> "list[av.Packet[Any]]":
        """A broadcast stream has no index, and its clock may jump, so its packets are counted off. Empty if it ends."""
        group: list[av.Packet[Any]] = []
        for packet in packets:
            if packet.stream.index == self.stream.index and packet.size:
                group = [packet] if packet.is_keyframe else [*group, packet]
                if packet.dts is not None and packet.dts * self._time_base >= time:
                    self._timeline.jumps.clear()
                    return group
        return []

    def read(self, stop: threading.Event) -> Generator[Item, None, None]:
        failure = None
        with contextlib.closing(self._packets_wanted()) as packets:
            try:
                for packet in packets:
                    self._gaps += packet.is_corrupt
                    if packet.size and packet.stream.index == self.stream.index:
                        self._packets += 1
                        self._last_packet = packet.pos or 0, packet.size
                        yield from self._decode(packet)
                    elif packet.size and not (packet.is_discard and (packet.pts or 0) > 0):  # trimmed between edits
                        piece = self._dv_sound(packet) if self._dv_sound else packet
                        if not self.has_a_floating_clock:
                            self._retime(piece)
                        yield from self._hearing(piece) if self._hearing else ()
                        yield piece
            except IndexError:  # PyAV 18's, at the very end, for a track that it has no object for
                pass
            except OSError as error:
                # FFmpeg reports some truncations as EIO.
                if error.errno != errno.EIO or not self._is_end_checked_otherwise():
                    if error.errno != errno.EIO or not self._pictures or self.is_remote:
                        failure = At2ffError(f"cannot read {self.name} to its end: {error.strerror}.")
                    self._faults += 1
            except av.FFmpegError:
                self._faults += 1
        yield from self._decode(None)
        if has_unlisted_tracks(self.container):
            self._notices.warn(
                f"A track that begins in the middle of {self.name} is left out."
                + " From a file it would be kept." * bool(self.inlet or self.is_remote)
            )
        if self.is_remote and not failure and self._ended_early():
            failure = At2ffError(
                f"cannot read {self.name} to its end: the connection was lost, or the file is cut short."
            )
        if failure:
            raise failure  # out here: FFmpeg's error holds any password in a URL
        if self.start and self._timeline.end <= self.origin + self.start:
            return  # `excerpt` says so
        if not self._pictures:
            raise At2ffError(
                f"no frame of {self.name} could be decoded: it is damaged, or its frames are over "
                f"the limit of {LARGEST_SIDE} on each side."
            )
        if self.container.format.name == "yuv4mpegpipe":
            start, size = self._last_packet
            if extra := (self.inlet.count if self.inlet else self.container.size or 0) - start - size:
                self._notices.warn(
                    f"{short_frame(self.name, max(extra - len('FRAME '), 0), size)} The input is truncated."
                )
        # Where two recordings were joined, each track's count of packets breaks with the clock.
        if self._faults or self._gaps > self._timeline.restarts * len(self.container.streams) or self._ended_early():
            self._notices.warn(
                f"{self.name} is damaged or truncated. The {self._pictures} frames that decode were cleaned."
            )

    def close(self) -> None:
        super().close()
        if self.inlet:
            self.inlet.close()

    def _decode(self, packet: "av.Packet[Any] | None") -> Iterator[Picture]:
        # Where recordings were joined, H.264's decoder would keep the full range for one that states no range.
        follows_the_range = self.has_a_floating_clock and self._decoder.name == "h264"
        if follows_the_range and packet and packet.is_keyframe and self._decoder.color_range == ColorRange.JPEG:
            self._decoder.color_range = ColorRange.MPEG
        try:
            frames = [] if self._is_skimmed else self._decoder.decode(packet)
        except av.FFmpegError:
            self._faults += 1
            return
        for frame in frames:
            check_size(self.name, frame.width, frame.height)
            self._faults += frame.is_corrupt
            self._pictures += 1
            stamp = None if self._untimed else frame.best_effort_timestamp
            length = self._usual_length if self._untimed else frame.duration or self._usual_length
            picture = Picture.from_video(frame)
            picture.pts = self._last_pts = self._time_of_a_frame(stamp, length)
            picture.time_base, picture.duration, picture.tags = self._time_base, length, self.tags
            picture.pixel_aspect = self._pixel_aspect()
            if self._timeline.jumps:
                where, far = self._timeline.jumps.pop()
                self._notices.note(f"The clock jumps by {float(far):.0f} s at {float(where):.1f} s. The gap is closed.")
            if self.start and picture.time < self.origin + self.start:
                self._faults = 0  # what is left out may refer to frames that were never read
            if self.start and self._pictures == 1:
                self.first_number += round((picture.time - self._first_time) * self.rate)
            yield picture

    def _pixel_aspect(self) -> Fraction | None:
        """Only in a broadcast stream can it change. Elsewhere the container's word overrules the decoder's."""
        stated = self._decoder.sample_aspect_ratio if self.has_a_floating_clock else self.stream.sample_aspect_ratio
        return fraction(stated)

    def _time_of_a_frame(self, stamp: int | None, length: int) -> int:
        if not self.has_a_floating_clock:
            return self._timeline.place(self.stream.index, stamp, length, self._time_base, self._slack)
        if self._last_pts is None:  # its packet is on the timeline already
            return stamp or 0
        return self._last_pts + length if stamp is None else max(stamp, self._last_pts + 1)

    def _on_the_timeline(self, packet: "av.Packet[Any]") -> "av.Packet[Any]":
        """Closes the jumps of a floating clock before decoding, so that the times do not depend on what is decoded."""
        if not packet.size:
            return packet
        if packet.stream.index != self.stream.index:
            self._retime(packet)
            return packet
        if packet.dts is not None:
            times = packet.dts, packet.dts if packet.pts is None else packet.pts, packet.duration or self._usual_length
            self._video_shift = self._timeline.shift_for(self.stream.index, *times, self._time_base, self._slack)
            packet.dts += self._video_shift
        if packet.pts is not None:
            packet.pts += self._video_shift
        return packet

    def _retime(self, packet: "av.Packet[Any]") -> None:
        time_base = fraction(packet.time_base) or self._time_base
        if packet.stream.type == "audio":
            stamp = packet.pts if packet.dts is None else packet.dts
            packet.pts = packet.dts = self._timeline.place(packet.stream.index, stamp, packet.duration or 1, time_base)
        elif packet.pts is not None:
            shift = self._timeline.shift(time_base)
            packet.pts, packet.dts = packet.pts + shift, None if packet.dts is None else packet.dts + shift
            self._end_of_others = max(self._end_of_others, (packet.pts + (packet.duration or 0)) * time_base)

    def _is_end_checked_otherwise(self) -> bool:
        """An HTTP answer of no stated length always ends in EIO. A picture, or a file that states its length, tells."""
        family = self.container.format.name.split(",")[0]
        tells = family == "jpeg_pipe" or (family in _STATE_THEIR_LENGTH and self._seconds)
        return bool(self.is_remote and not self.container.size and tells)

    def _ended_early(self) -> bool:
        """Whether the header promised more."""
        family = self.container.format.name.split(",")[0]
        if self.files and not (self.inlet or self.is_remote) and is_cut_short(self.files[0], family):
            return True
        index = self.stream.index_entries
        if family == "mov" and (self._packets >= len(index) or self._last_packet[0] == index[len(index) - 1].pos):
            return False
        if family not in _STATE_THEIR_LENGTH:
            return False
        return family == "mov" or float(max(self._timeline.end, self._end_of_others)) < self._seconds - max(
            0.9 / self.rate, 0.05
        )
