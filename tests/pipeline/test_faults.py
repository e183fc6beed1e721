"""A full disk, a kill, a failing encoder, and files that are damaged or hostile."""

import contextlib
import os
import resource
import signal
import socket
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import av
import numpy as np
import pytest
import tifffile
from PIL import Image

from at2ff_stream import At2ffError, clean
from at2ff_stream.media.sinks.muxer import Muxer
from tests.support.media import at2ff, decoded, files_here, noisy_clip, with_flat_chroma, write_clip
from tests.support.pictures import salted, smooth


def limited(kind, amount):
    def apply():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(kind, (amount, amount))

    return {"preexec_fn": apply}


@pytest.mark.parametrize("output", ["out.mp4", "out.mkv", "out.y4m", "out.tif", "out.npy"])
@pytest.mark.slow
def test_a_disk_that_fills_leaves_the_older_file(output):
    noisy_clip(frames=30, height=240, width=320)
    Path(output).write_text("older")
    run = at2ff("clean", "in.mkv", output, "--overwrite", "--quiet", **limited(resource.RLIMIT_FSIZE, 3000))
    assert (run.returncode, run.stderr) == (1, f"error: cannot write {output}: File too large.\n")
    assert (Path(output).read_text(), files_here()) == ("older", ["in.mkv", output])


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("output", ["full.mkv", "full.raw"])
def test_no_space_is_named(output):
    noisy_clip()
    Path(output).symlink_to("/dev/full")
    with pytest.raises(At2ffError, match=f"cannot write {output}: No space left"):
        clean("in.mkv", output)


@pytest.mark.parametrize("output", ["out.mp4", "out.png", "out%d.png", "out.raw"])
def test_an_unwritable_folder(output):
    Image.fromarray(smooth()).save("in.png")
    Path("locked").mkdir(0o555)
    folder = "/sys" if os.geteuid() == 0 else "locked"  # root may write to any ordinary folder
    with pytest.raises(At2ffError, match=f"cannot write {folder}/out.*(Permission denied|Read-only)"):
        clean("in.png", f"{folder}/{output}")


@pytest.mark.parametrize(
    "point",
    [
        "media.sinks.muxer.Muxer.start",
        "media.sinks.muxer.Muxer.finish",
        "outputs.PendingFile.commit",
        "outputs.os.fsync",
    ],
)
def test_a_kill_at_any_point_leaves_the_older_file(point):
    noisy_clip()
    Path("out.mp4").write_text("older")
    script = (
        f"import os, at2ff_stream as a, at2ff_stream.outputs, at2ff_stream.media.sinks.muxer\n"
        f"a.{point} = lambda *_: os.kill(os.getpid(), 9)\n"
    )
    run = subprocess.run([sys.executable, "-c", script + "a.clean('in.mkv', 'out.mp4', overwrite=True)"])
    assert (run.returncode, Path("out.mp4").read_text()) == (-9, "older")
    assert clean("in.mkv", "out.mp4", overwrite=True).frames == len(decoded("out.mp4")) == 10


def test_an_encoder_that_fails_midway(monkeypatch):
    noisy_clip(frames=30)
    Path("out.mp4").write_text("older")
    real = Muxer.write

    def write(self, picture):
        if picture.time > 1.5:
            self._encode(None)  # once drained, the real encoder refuses every frame
        real(self, picture)

    monkeypatch.setattr(Muxer, "write", write)
    with pytest.raises(At2ffError, match="the encoder libx264 failed"):
        clean("in.mkv", "out.mp4", overwrite=True)
    assert (Path("out.mp4").read_text(), files_here()) == ("older", ["in.mkv", "out.mp4"])


def test_a_disk_that_fills_late_keeps_what_was_written():
    write_clip("in.mkv", np.random.default_rng(0).integers(90, 110, (60, 240, 320), np.uint8))
    run = at2ff("clean", "in.mkv", "out.mkv", "--lossless", "--quiet", **limited(resource.RLIMIT_FSIZE, 2_000_000))
    assert (run.returncode, run.stderr) == (
        1,
        "error: cannot write out.mkv: File too large. What was done is in out.partial.mkv.\n",
    )
    assert files_here() == ["in.mkv", "out.partial.mkv"]
    assert len(decoded("out.partial.mkv")) > 30


def clip_with_sound(path, codec):
    with av.open(path, "w", options={"movflags": "faststart"} if path.endswith("mp4") else {}) as output:
        video, sound = (
            output.add_stream(codec, 25, width=64, height=48),
            output.add_stream("mp2" if "avi" in path else "aac", 16000),
        )
        for n in range(12):
            frame = av.VideoFrame.from_ndarray(with_flat_chroma(salted(smooth(shift=n), 0.02, n)), format="yuv420p")
            tone = av.AudioFrame.from_ndarray(np.full((1, 640), n, np.int16), layout="mono")
            tone.sample_rate, tone.pts = 16000, 640 * n
            output.mux([*video.encode(frame), *sound.encode(tone)])
        output.mux([*video.encode(None), *sound.encode(None)])


MAKERS = {
    "in.mp4": lambda name: clip_with_sound(name, "libx264"),
    "in.mkv": lambda name: clip_with_sound(name, "ffv1"),
    "in.ts": lambda name: clip_with_sound(name, "mpeg2video"),
    "in.avi": lambda name: clip_with_sound(name, "mpeg4"),
    "in.h264": lambda name: write_clip(
        name, [with_flat_chroma(smooth(shift=n)) for n in range(9)], "yuv420p", "libx264"
    ),
    "in.png": lambda name: Image.fromarray(smooth()).save(name),
    "in.tif": lambda name: tifffile.imwrite(name, np.stack([smooth(6, 8)] * 5), compression="zlib"),
    "in.npy": lambda name: np.save(name, np.stack([smooth(6, 8)] * 5)),
}


@pytest.mark.parametrize("name", MAKERS)
@pytest.mark.slow
def test_truncations_and_bit_flips_end_in_a_whole_file_or_a_clear_error(name):
    MAKERS[name](name)
    sound, outcomes = Path(name).read_bytes(), set()
    for seed in range(int(os.environ.get("AT2FF_FUZZ_CASES", 24))):
        random, data = np.random.default_rng(seed), bytearray(sound)
        if seed % 3 == 0:
            del data[random.integers(len(data)) :]
        for place in random.integers(len(sound) if seed % 3 == 1 else min(900, len(sound)), size=4 * (seed % 3)):
            data[place] ^= 1 << random.integers(8)
        Path(name).write_bytes(data)
        output = Path("out.mkv" if seed % 2 else "out.mp4")
        try:
            report = clean(name, output)
        except At2ffError as error:
            assert name in str(error), seed
            outcomes.add("refused")
        else:
            assert len(decoded(output)) == report.frames > 0, seed
            output.unlink()
            outcomes.add("cleaned")
        assert files_here() == [name], seed
    assert "cleaned" in outcomes or name == "in.png"


def png_header(width, height):
    def chunk(kind, body):
        return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 16, 6, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(bytes(99))) + chunk(b"IEND", b"")


def huge_tiff():
    tifffile.imwrite("huge.tif", np.zeros((4, 4), np.uint16))
    with tifffile.TiffFile("huge.tif", mode="r+b") as file:
        for tag in "ImageWidth", "ImageLength":
            file.pages.first.tags[tag].overwrite(60000)
    return Path("huge.tif").read_bytes()


def huge_npy():
    with Path("huge.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (9, 60000, 60000)})
    return Path("huge.npy").read_bytes()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("huge.y4m", lambda: b"YUV4MPEG2 W60000 H60000 F25:1 C444p16\nFRAME\n" + bytes(99)),
        ("huge.png", lambda: png_header(60000, 60000)),
        ("wide.png", lambda: png_header(20000, 9000)),
        ("huge.tif", huge_tiff),
        ("huge.npy", huge_npy),
    ],
)
def test_a_header_that_claims_a_huge_frame_costs_no_memory(name, content):
    Path(name).write_bytes(content())
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    run = at2ff(
        "clean", name, "out.mkv", "--backend", "native", env=environment, **limited(resource.RLIMIT_DATA, 400 << 20)
    )
    assert run.returncode == 1
    assert len(run.stderr.splitlines()) == 1
    assert "16384" in run.stderr


POSERS = {
    "concat": "ffconcat version 1.0\nfile secret.ts\n",
    "hls": "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:0\n#EXTINF:1,\nsecret.ts\n#EXT-X-ENDLIST\n",
    "hls by http": "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nhttp://127.0.0.1:{port}/a.ts\n#EXT-X-ENDLIST\n",
    "sdp": "v=0\no=- 0 0 IN IP4 ::1\ns=x\nc=IN IP4 127.0.0.1\nm=video {port} RTP/AVP 96\na=rtpmap:96 H264/90000\n",
}


@pytest.mark.parametrize("name", ["video.mp4", "video.m3u8"])
@pytest.mark.parametrize("kind", POSERS)
def test_a_playlist_posing_as_a_video_opens_nothing(kind, name):
    clip_with_sound("secret.ts", "mpeg2video")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        Path(name).write_text(POSERS[kind].format(port=listener.getsockname()[1]))
        with pytest.raises(At2ffError, match="Playlists are not followed"):
            clean(name, "out.mp4")
        piped = at2ff("clean", "-", "out.mp4", input=Path(name).read_text())
        assert piped.returncode == 1
        assert "Playlists are not followed" in piped.stderr
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    if kind == "concat":  # FFmpeg by itself does follow it
        with contextlib.closing(av.open(name)) as container:
            assert container.streams.video
