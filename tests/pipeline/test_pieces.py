"""Wherever a long job is split, it equals the single run. Work that no longer fits is never used."""

import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from at2ff_stream import At2ffError, Settings, clean
from at2ff_stream.jobs.runs import RunEndedError, new_run
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks import joining
from at2ff_stream.media.sinks.file import FileSink
from at2ff_stream.media.sinks.packets import PacketWriter
from at2ff_stream.media.sources.base import Origin
from at2ff_stream.notices import Unheard
from at2ff_stream.pipeline.inspection import inspect
from at2ff_stream.pipeline.long_job import job, making
from at2ff_stream.pipeline.long_job.work import TimeRange
from tests.support.media import arrays, decoded, ffmpeg, files_here, needs_ffmpeg, packets, write_clip
from tests.support.pictures import salted, textured

RELEASED = Path(__file__).parents[1] / "released"


def salty(count, height=48, width=64, seed=0):
    return [salted(textured(height, width, 0.6 * n), 0.05, seed + n) for n in range(count)]


def even(count=100):
    return write_clip("in.mkv", salty(count), rate=25)


def uneven():
    with av.open("in.mkv", "w") as output:
        stream = output.add_stream("ffv1", 25, width=64, height=48, pix_fmt="gray", time_base=Fraction(1, 1000))
        times = np.cumsum(np.random.default_rng(0).choice([7, 20, 40, 130], 90))
        for time, array in zip(times.tolist(), salty(90), strict=True):
            frame = av.VideoFrame.from_ndarray(array, "gray")
            frame.pts, frame.time_base = time, Fraction(1, 1000)
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))
    return "in.mkv"


def joined_recordings(second_size="64x48", jump=7200):
    even(50)
    for name, size, offset in ("a.ts", "64x48", 0), ("b.ts", second_size, jump):
        ffmpeg(f"-i in.mkv -f lavfi -i sine=d=2.03 -s {size} -c:v libx264 -g 12 -output_ts_offset {offset} {name}")
    Path("in.ts").write_bytes(Path("a.ts").read_bytes() + Path("b.ts").read_bytes())
    return "in.ts"


def with_alpha():
    alphas = [np.tile(np.arange(64) > n, (48, 1)) * np.uint8(255) for n in range(40)]
    clip = [np.dstack([frame, frame, frame, alpha]) for frame, alpha in zip(salty(40), alphas, strict=True)]
    return write_clip("in.mkv", clip, "bgra", rate=10)


def sequence(count=100, seed=0, gap=40):
    """Its numbers skip some after `gap` pictures."""
    for n, frame in enumerate(salty(count, seed=seed)):
        Image.fromarray(frame).save(f"in_{n + 5 * (n >= gap):04d}.png")
    return "in_%04d.png"


CASES = {
    "reordered frames": (even, "%s.mp4", {}),
    "x265": (even, "%s.mkv", {"codec": "libx265"}),
    "an excerpt": (even, "%s.mkv", {"lossless": True, "start": 0.5, "duration": 3}),
    "uneven times": (uneven, "%s.mkv", {"lossless": True}),
    "uneven times, counted": (uneven, "%s.avi", {"lossless": True}),
    "uneven times into pictures": (uneven, "%s_%%04d.png", {}),
    "a jump of the clock": (joined_recordings, "%s.mkv", {"lossless": True}),
    "a restart of the clock": (lambda: joined_recordings(jump=0), "%s.ts", {}),
    "a change of size": (lambda: joined_recordings("96x64"), "%s.mp4", {"lossless": True}),
    "alpha": (with_alpha, "%s.webm", {}),
    "a sequence": (sequence, "%s_%%04d.png", {}),
}


def split_at(monkeypatch, cuts, order=list):
    """The parts are made one by one as workers make them, but in this process."""

    def spread(self, run, show):
        since, until = self._work.whole
        ends = [since, *sorted(cut for cut in cuts if since < cut < until), until]
        for part in order(list(itertools.pairwise(ends))):
            making.make_on_a_worker(self._work, run, TimeRange(*part))

    monkeypatch.setattr(job.LongJob, "_spread", spread)


def pictures(pattern):
    return {path.name[3:]: path.read_bytes() for path in Path().glob(pattern.replace("%04d", "????"))}


def alpha_of(path):
    return ffmpeg(f"-c:v libvpx-vp9 -i {path} -vf alphaextract -f rawvideo -")


def assert_the_same(one, other, is_exact):
    if "%" in one:
        assert len(pictures(one)) > 0
        assert pictures(other) == pictures(one)
        return
    assert [frame.time for frame in decoded(other)] == [frame.time for frame in decoded(one)]
    assert np.abs(np.array(arrays(one, "gray"), int) - arrays(other, "gray")).mean() <= (0 if is_exact else 4)
    with av.open(one) as container:
        assert not container.streams.audio or packets(one, "audio") == packets(other, "audio")
    if one.endswith(".webm"):
        first, second = (np.frombuffer(alpha_of(path), np.uint8).astype(int) for path in (one, other))
        assert abs(first - second).mean() < 2 < first.std()


@needs_ffmpeg
@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_wherever_it_is_split_the_job_equals_the_single_run(monkeypatch, case):
    make_source, pattern, options = CASES[case]
    source, one = make_source(), pattern % "one"
    frames = clean(source, one, **options).frames

    @settings(max_examples=4, deadline=None, derandomize=True, database=None)
    @given(st.lists(st.floats(0, 4.5), min_size=1, max_size=3), st.floats(0.01, 0.09), st.randoms())
    def check(cuts, shortest, random):
        split_at(monkeypatch, {*cuts, cuts[0] + shortest}, lambda parts: random.sample(parts, len(parts)))
        report = clean(source, pattern % "out", jobs=2, overwrite=True, **options)
        assert (report.complete, report.frames) == (True, frames)
        assert_the_same(one, pattern % "out", options.get("lossless"))
        assert not list(Path().glob("*.at2ff-*"))

    check()


def stop_before_the_end(monkeypatch, source, output, cuts=(1, 2, 3), **options):
    """Leaves a work folder with all its pieces."""

    def stop(self):
        raise At2ffError("stopped.")

    with monkeypatch.context() as patches:
        split_at(patches, cuts)
        patches.setattr(job.LongJob, "_finish", stop)
        with pytest.raises(At2ffError, match="stopped"):
            clean(source, output, jobs=2, **options)


def kept_frames(report):
    return next((int(note.split()[4]) for note in report.notes if note.startswith("Going on")), 0)


def test_one_more_correction_redoes_one_piece(monkeypatch):
    plan = json.loads(inspect(even(), Settings(), lambda *_: None).to_json())
    Path("plan.json").write_text(json.dumps(plan))
    stop_before_the_end(monkeypatch, "in.mkv", "out.mkv", plan="plan.json", lossless=True)
    plan["corrections"] = [{"start": 1.4, "end": 1.48, "action": "keep", "box": [0, 0, 30, 30]}]
    Path("plan.json").write_text(json.dumps(plan))
    assert kept_frames(clean("in.mkv", "out.mkv", resume=True, plan="plan.json", lossless=True)) == 75
    clean("in.mkv", "one.mkv", plan="plan.json", lossless=True)
    assert_the_same("one.mkv", "out.mkv", is_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize(("content", "kept"), [("another picture", 400), ("no picture", 0)])
def test_a_replaced_picture_is_cleaned_again_with_those_that_it_bears_on(monkeypatch, content, kept):
    source = sequence(900, gap=900)
    stop_before_the_end(monkeypatch, source, "out.mkv", cuts=(8, 16, 24), lossless=True, preset="fast")
    if content == "no picture":
        Path("in_0003.png").write_text("which moves all later frames")
    else:
        Image.fromarray(salty(1, seed=1000)[0]).save("in_0880.png")
    report = clean(source, "out.mkv", resume=True, lossless=True, preset="fast")
    assert kept <= kept_frames(report) < 900
    clean(source, "one.mkv", lossless=True, preset="fast")
    assert_the_same("one.mkv", "out.mkv", is_exact=True)


def test_pictures_that_were_deleted_are_made_again_and_an_edited_one_is_not_lost(monkeypatch):
    even(40)
    stop_before_the_end(monkeypatch, "in.mkv", "out_%04d.png", cuts=(0.4, 0.8))
    with monkeypatch.context() as patches:  # this run puts the pictures in their places
        patches.setattr(job.LongJob, "_remove_the_folder", lambda self: None)
        clean("in.mkv", "out_%04d.png", resume=True)
    Path("out_0003.png").unlink()
    Path("out_0004.png").write_text("retouched")
    with pytest.raises(At2ffError, match=r"out_0004\.png has been changed since"):
        clean("in.mkv", "out_%04d.png", resume=True)
    Path("out_0004.png").unlink()
    assert kept_frames(clean("in.mkv", "out_%04d.png", resume=True)) == 30
    clean("in.mkv", "one_%04d.png")
    assert_the_same("one_%04d.png", "out_%04d.png", is_exact=True)


def test_a_second_run_on_one_output_is_refused_and_harms_nothing():
    even(30)
    refusals = []

    def intrude(_):
        if not refusals:
            with pytest.raises(At2ffError, match=r"another run is writing out\.mkv") as caught:
                clean("in.mkv", "out.mkv", resume=True, overwrite=True, sensitivity=2)
            refusals.append(caught.value)

    assert clean("in.mkv", "out.mkv", resume=True, backend="numpy", progress=intrude).frames == 30
    assert (len(refusals), files_here()) == (1, ["in.mkv", "out.mkv"])


def test_a_task_that_outlives_its_run_stops_and_leaves_nothing_in_the_next(monkeypatch):
    even(30)
    stale = []

    def spread(self, run, show):
        stale.append((self._work, run, self._work.whole))
        raise KeyboardInterrupt

    monkeypatch.setattr(job.LongJob, "_spread", spread)
    with pytest.raises(KeyboardInterrupt):
        clean("in.mkv", "out_%04d.png", jobs=2, detect="off")
    with new_run(Path("out_%04d.png.at2ff-work")), pytest.raises(RunEndedError):
        making.make_on_a_worker(*stale[0])
    assert [path.name for path in Path().glob("*-work/*")] == ["job.json"]
    assert files_here() == ["in.mkv", "out_%04d.png.at2ff-work"]


def test_a_job_that_is_killed_just_after_its_output_got_its_name_can_be_finished(monkeypatch):
    even(30)
    commit = FileSink.commit
    with monkeypatch.context() as patches:
        patches.setattr(FileSink, "commit", lambda sink: (commit(sink), sys.exit()))
        with pytest.raises(SystemExit):
            clean("in.mkv", "out.mkv", resume=True)
    shutil.copytree("out.mkv.at2ff-work", "copy")
    assert kept_frames(clean("in.mkv", "out.mkv", resume=True)) == 30
    assert files_here() == ["copy", "in.mkv", "out.mkv"]
    Path("copy").rename("out.mkv.at2ff-work")
    Path("out.mkv").write_text("somebody else's")
    with pytest.raises(At2ffError, match=r"out\.mkv exists"):
        clean("in.mkv", "out.mkv", resume=True)


def test_the_join_refuses_a_file_whose_frames_are_missing_or_late(monkeypatch):
    even(60)
    stop_before_the_end(monkeypatch, "in.mkv", "out.mkv", lossless=True)
    retimed = joining._retimed

    def late(*arguments):
        for number, packet in enumerate(retimed(*arguments)):
            packet.pts, packet.dts = (time + 8 * (number > 30) for time in (packet.pts, packet.dts))
            yield packet

    faults = {"has 59 frames": lambda *arguments: itertools.islice(retimed(*arguments), 59), "0.008 s off": late}
    for words, fault in faults.items():
        monkeypatch.setattr(joining, "_retimed", fault)
        with pytest.raises(At2ffError, match=words):
            clean("in.mkv", "out.mkv", resume=True, lossless=True)
        assert not Path("out.mkv").exists()


def test_pieces_that_do_not_meet_are_not_joined(monkeypatch):
    stop_before_the_end(monkeypatch, even(60), "out.mkv")
    first = min(Path().glob("*-work/*.piece"))
    record = json.loads(first.read_text())
    first.write_text(json.dumps(record | {"last": record["last"] - 0.04}))
    with pytest.raises(At2ffError, match=r"the pieces do not meet at 1\.00 s"):
        clean("in.mkv", "out.mkv", resume=True)


def test_x265_on_another_machine_has_the_same_signature():
    def writer(threads):
        options = {"x265-params": f"log-level=none:frame-threads={threads}"}
        own = Settings(codec="libx265", encoder_option=options)
        made = PacketWriter(tempfile.SpooledTemporaryFile(), Path("a.mp4"), Origin("a"), own, Unheard())  # noqa: SIM115
        made.start(Picture.from_array(textured(64, 64)), [])
        return made

    assert writer(1).signature_of_version_1 != writer(2).signature_of_version_1
    assert writer(1).signature == writer(2).signature


@pytest.mark.parametrize(("is_source_newer", "kept"), [(False, 8), (True, 0)])
def test_a_work_folder_of_version_1_is_gone_on_with_if_it_can_be_verified(is_source_newer, kept):
    shutil.copytree(RELEASED / "long-job", ".", dirs_exist_ok=True)
    began = Path("out.mkv.at2ff-work/job.json").stat().st_mtime
    os.utime("in.mkv", (began, began + (9 if is_source_newer else -9)))
    report = clean("in.mkv", "out.mkv", resume=True, lossless=True, preset="paper", backend="numpy")
    assert (kept_frames(report), report.frames) == (kept, 12)
    clean("in.mkv", "one.mkv", lossless=True, preset="paper", backend="numpy")
    assert_the_same("one.mkv", "out.mkv", is_exact=True)


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_the_working_folder_is_not_imported_from():
    even(30)
    Path("signal.py").write_text("open('imported', 'w')")
    Path("scripts").mkdir()
    Path("scripts/a.py").write_text(
        "import at2ff_stream\nprint(at2ff_stream.clean('in.mkv', 'out.mkv', jobs=2).frames)"
    )
    run = subprocess.run([sys.executable, "scripts/a.py"], capture_output=True, text=True, timeout=60)
    assert (run.stdout, run.stderr, Path("imported").exists()) == ("30\n", "", False)
