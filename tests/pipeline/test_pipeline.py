import itertools
import threading
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from at2ff_stream import Denoiser, clean, denoise, frames
from at2ff_stream.filter.engine import Engine
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.file import FileSink
from at2ff_stream.media.sources.timeline import Timeline
from at2ff_stream.pipeline.channel import Channel
from tests.support.camera import wait_until
from tests.support.media import arrays, files_here, noisy_clip, with_flat_chroma, write_clip
from tests.support.pictures import psnr, salted, smooth


def test_frames_come_in_order_and_equal_the_array_api():
    truth = noisy_clip(frames=40)
    denoiser, got = Denoiser(), list(frames("in.mkv"))
    assert [frame.index for frame in got] == list(range(40))
    assert [frame.time for frame in got] == pytest.approx([n / 10 for n in range(40)])
    assert np.array_equal([frame.to_ndarray() for frame in got], [denoiser(frame) for frame in arrays("in.mkv")])
    assert psnr([frame.planes[0] for frame in got], truth) > 48


def test_the_report_counts_what_changed():
    noisy_clip()
    report = clean("in.mkv", "out.mkv", lossless=True)
    changed = np.count_nonzero(np.not_equal(arrays("in.mkv"), arrays("out.mkv")))
    assert (report.frames, report.samples, report.repaired, report.complete) == (10, 10 * 48 * 64, changed, True)


def test_cleaning_does_not_disturb_the_decoder():
    noisy = with_flat_chroma(salted(smooth(), 0.05))
    write_clip("in.mp4", [noisy] * 12, "yuv420p", "libx264", {"qp": "0"})  # later frames repeat the first
    assert clean("in.mp4", "out.mp4", preset="paper").repaired == 12 * np.count_nonzero(noisy[:48] != smooth())


def test_duration():
    noisy_clip()
    report = clean("in.mkv", "out.mkv", duration=0.4)
    assert (len(arrays("out.mkv")), report.complete, report.warnings) == (4, True, ())


@pytest.mark.parametrize(
    ("owner", "method"), [(Picture, "from_video"), (Engine, "push"), (FileSink, "write"), (FileSink, "finish")]
)
def test_an_error_in_any_stage_reaches_the_caller_and_what_was_done_is_kept(monkeypatch, owner, method):
    noisy_clip(frames=60)
    real, calls = getattr(owner, method), itertools.count()

    def failing(*arguments, **options):
        is_surveying = threading.current_thread().name == "at2ff-survey"
        if not is_surveying and (next(calls) == 20 or method == "finish"):
            raise ZeroDivisionError("planted")
        return real(*arguments, **options)

    monkeypatch.setattr(owner, method, failing)
    with pytest.raises(ZeroDivisionError, match="planted") as caught:
        clean("in.mkv", "out.mp4")
    if method == "finish":  # too little to be worth keeping unfinished
        assert files_here() == ["in.mkv"]
    else:
        assert (files_here(), caught.value.__notes__) == (
            ["in.mkv", "out.partial.mp4"],
            ["What was done is in out.partial.mp4."],
        )
        assert 8 <= len(arrays("out.partial.mp4")) <= 20


def test_a_slow_consumer_holds_the_reader_back_and_leaving_ends_it(monkeypatch):
    noisy_clip(frames=100)
    real, read = Picture.from_video, []
    monkeypatch.setattr(
        Picture, "from_video", lambda frame: read.append(threading.current_thread().name) or real(frame)
    )
    stream, leads = frames("in.mkv"), []
    for frame in itertools.islice(stream, 50):
        wait_until(lambda: read.count("at2ff-read") >= frame.index + 7)  # noqa: B023 (until the queues have filled)
        leads.append(read.count("at2ff-read") - frame.index)
    stream.close()
    assert max(leads) < 12
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("at2ff-")]


def test_a_channel_where_the_newest_wins_drops_only_frames():
    channel = Channel(2, newest_wins=True)
    for item in 1, "a", 2, 3, "b", 4:
        channel.put(item, is_frame=isinstance(item, int))
    channel.close()
    assert (list(channel), channel.dropped) == (["a", 3, "b", 4], 2)


def test_jitter_in_one_track_is_not_a_restart():
    timeline, millisecond = Timeline(), Fraction(1, 1000)
    timeline.place(0, 5000, 40, millisecond)
    assert [timeline.place(1, stamp, 1, millisecond) for stamp in (0, 20, 15, 60)] == [0, 20, 21, 60]
    assert timeline.place(0, 0, 40, millisecond) == 5040
    assert timeline.place(1, 10, 1, millisecond) == 5050  # it follows the restart, in step


def test_a_new_connection_forgets_the_previous_frame(monkeypatch):
    noisy_clip(frames=4)
    real = Picture.from_video
    monkeypatch.setattr(Picture, "from_video", lambda frame: replace(real(frame), connection=int(frame.time > 0.15)))
    pairs = zip(frames("in.mkv"), arrays("in.mkv"), strict=True)
    assert [np.array_equal(got.planes[0], denoise(noisy)) for got, noisy in pairs] == [True, False, True, False]


@pytest.mark.parametrize(("size", "held"), [(1 << 20, 3), (12 << 20, 2), (200 << 20, 1)])
def test_a_queue_holds_fewer_large_frames(size, held):
    channel, waits = Channel(3), []

    def wait():
        waits.append(channel.has_frame())
        channel.close()

    channel._changed.wait = wait
    for number in range(5):
        channel.put(number, size=size)
    assert (list(channel), waits) == (list(range(held)), [True])
