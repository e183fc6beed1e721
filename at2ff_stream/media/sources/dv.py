"""DV's sound, whose sample rate can change with any frame, while a track can have only one."""

from typing import Any

import av
import numpy as np

from at2ff_stream.notices import Notices

_RATES = (32000, 44100, 48000)


class DvSound:
    """Brings every packet to its track's rate. FFmpeg does not tell of a change, but a packet's size shows it."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._resamplers: dict[int, tuple[int, av.AudioResampler]] = {}  # by track, with the rate that it takes

    def __call__(self, packet: "av.Packet[Any]") -> "av.Packet[Any]":
        stream = packet.stream
        if not (isinstance(stream, av.AudioStream) and packet.duration and stream.codec_context.name == "pcm_s16le"):
            return packet
        layout, wanted = stream.codec_context.layout, stream.codec_context.sample_rate
        found = packet.size / (2 * layout.nb_channels) / float(packet.duration * packet.time_base)
        rate = min((wanted, *_RATES), key=lambda rate: abs(rate - found))
        if rate == wanted:
            self._resamplers.pop(stream.index, None)
            return packet
        frame = av.AudioFrame.from_ndarray(np.frombuffer(bytes(packet), "<i2")[None], "s16", layout.name)
        frame.sample_rate, lead = rate, b""
        is_first = self._resamplers.get(stream.index, (0,))[0] != rate
        if is_first:
            self._resamplers[stream.index] = rate, av.AudioResampler("s16", layout, wanted)
            self._notices.note(f"The sound changes to {rate / 1000:g} kHz. It is resampled to {wanted / 1000:g} kHz.")
        sound = b"".join(piece.to_ndarray().tobytes() for piece in self._resamplers[stream.index][1].resample(frame))
        if is_first:  # the resampler holds a few samples back
            lead = bytes(max(0, round(frame.samples * wanted / rate) * 2 * layout.nb_channels - len(sound)))
        made: av.Packet[Any] = av.Packet(lead + sound)
        made.stream, made.time_base, made.is_keyframe = stream, packet.time_base, True
        made.pts, made.dts, made.duration = packet.pts, packet.dts, packet.duration
        return made
