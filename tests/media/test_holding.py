"""A restream whose source is lost, as a reader that joins just then gets it."""

from pathlib import Path

import av
import numpy as np
import pytest

from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Cleaned
from at2ff_stream.media.sinks.broadcast import BroadcastSink
from at2ff_stream.media.sinks.holding import HoldingSink
from at2ff_stream.media.sources.base import Origin, Sound
from at2ff_stream.notices import Unheard
from tests.support.camera import wait_until
from tests.support.media import decoded, ffmpeg, needs_ffmpeg

RATE, SAMPLE_RATE = 25, 8000  # a key frame comes once a second


def play(sink, numbers):
    for number in numbers:
        picture = Picture.from_video(av.VideoFrame.from_ndarray(np.full((96, 64), 90, np.uint8), format="yuv420p"))
        picture.pts = number
        sink.write(Cleaned(picture, picture, number))
        sound = av.AudioFrame.from_ndarray(np.zeros((1, SAMPLE_RATE // RATE), np.int16), layout="mono")
        sound.sample_rate = SAMPLE_RATE
        sink.carry(Sound(sound, number / RATE))


@needs_ffmpeg
@pytest.mark.parametrize("frames", [RATE, RATE + 1, RATE + 2])
def test_a_reader_can_begin_at_a_key_frame_beside_an_outage(frames):
    """A second of sound with no pictures among it would end a brief probe before it had seen their size."""
    camera = Origin("camera")
    camera.sound = SAMPLE_RATE, 1
    sink, pieces = HoldingSink(broadcast := BroadcastSink(camera, Unheard()), camera), []
    broadcast.join(lambda piece: None)
    play(sink, range(10))
    broadcast.join(pieces.append)
    play(sink, range(10, frames))
    wait_until(lambda: len(pieces) > RATE)
    sink.finish(whole=True)

    Path("joined.ts").write_bytes(b"".join(pieces))
    ffmpeg("-xerror -analyzeduration 300000 -i joined.ts -c copy joined.mkv")
    times = [frame.time for frame in decoded("joined.mkv")]
    assert np.diff(times) == pytest.approx(1 / RATE, abs=0.002)
