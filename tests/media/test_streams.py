"""Raw streams, pipes and stacks."""

import io
import os
import select
import subprocess
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from at2ff_stream import At2ffError, SettingsError, clean, frames
from tests.support.media import AT2FF, arrays, at2ff, ffmpeg, files_here, needs_ffmpeg, noisy_clip
from tests.support.pictures import psnr, smooth

TRUTH = np.stack([np.full((6, 8), 300 + 7 * n, np.uint16) for n in range(3)])
TRUTH[:, :, 4:] += 101
DAMAGED = TRUTH.copy()
DAMAGED[:, 3, 1] = 1000


def mipi(samples, bits):
    """One sample at a time, from the CSI-2 specification."""
    low, data = bits - 8, bytearray()
    for group in samples.reshape(-1, 8 // low).tolist():
        data += bytes(
            [*(value >> low for value in group), sum((value % 2**low) << (low * i) for i, value in enumerate(group))]
        )
    return bytes(data)


def padded(data, row):
    return b"".join(data[start : start + row] + b"pad" for start in range(0, len(data), row))


@pytest.mark.parametrize("stride", [False, True])
@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("gray16le", lambda a: a.astype("<u2").tobytes()),
        ("gray16be", lambda a: a.astype(">u2").tobytes()),
        ("gray10le", lambda a: a.astype("<u2").tobytes()),
        ("int16be", lambda a: (a.astype(int) - 350).astype(">i2").tobytes()),
        ("grayf32le", lambda a: (a / 4).astype("<f4").tobytes()),
        ("float64le", lambda a: (a / 4).astype("<f8").tobytes()),
        ("mipi10", lambda a: mipi(a, 10)),
        ("mipi12", lambda a: mipi(a * 3, 12)),
    ],
)
def test_raw_comes_out_as_it_went_in(name, pack, stride):
    row = len(pack(TRUTH)) // 18
    lay = (lambda samples: padded(pack(samples), row)) if stride else pack
    Path("in.raw").write_bytes(lay(DAMAGED))
    report = clean("in.raw", "out.raw", raw=f"8x6:{name}", stride=row + 3 if stride else None)
    assert (report.frames, report.repaired, report.warnings) == (3, 3, ())
    assert Path("out.raw").read_bytes() == lay(TRUTH)


def test_raw_bayer_and_its_rate():
    truth = np.tile(np.array([[300, 3000], [3000, 300]], np.uint16), (24, 32))
    frame = truth.copy()
    frame[20, 20] = 4095
    np.stack([frame] * 2).tofile("in.raw")
    clean("in.raw", "out.mkv", raw="64x48:bayer_rggb16le@50", bits=12)
    assert np.array_equal(arrays("out.mkv"), [truth] * 2)
    assert [frame.time for frame in frames("out.mkv")] == [0, 0.02]


@needs_ffmpeg
@pytest.mark.parametrize("name", ["yuv420p", "nv12", "yuyv422", "rgb24", "gbrp10le"])
def test_raw_colour_is_laid_out_as_ffmpeg_does(name):
    ffmpeg(f"-f lavfi -i testsrc=s=65x49:d=0.1 -pix_fmt {name} -c:v rawvideo in.nut")
    Path("in.raw").write_bytes(ffmpeg("-i in.nut -c copy -f rawvideo -"))
    raw, boxed = next(frames("in.raw", raw=f"65x49:{name}", detect="off")), next(frames("in.nut", detect="off"))
    assert all(np.array_equal(a, b) for a, b in zip(raw.planes, boxed.planes, strict=True))


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"raw": "8x6"}, SettingsError, "WxH:PIXFMT"),
        ({"raw": "8x6:pal8"}, SettingsError, "cannot be 'pal8'"),
        ({"raw": "8x6:gray16le", "stride": 15}, SettingsError, "takes 16 bytes"),
        ({"raw": "80x60:gray16le"}, At2ffError, "has 288 bytes, and one frame takes 9,600"),
        ({"raw": "99999x6:gray"}, At2ffError, "limit is 16384"),
        ({"raw": "8x6:int16le"}, At2ffError, "no video format holds int16"),
        ({"raw": "4x6:grayf32le"}, At2ffError, "cannot hold floats"),
        ({}, At2ffError, "Give --raw"),
    ],
)
def test_a_wrong_raw_request_is_named(options, error, cause):
    DAMAGED.tofile("in.bin")
    with pytest.raises(error, match=cause):
        clean("in.bin", "out.mkv", **options)
    assert files_here() == ["in.bin"]


@pytest.mark.parametrize("y4m", [False, True], ids=["raw", "y4m"])
def test_a_pipe_flushes_each_frame_and_reports_a_short_one(y4m):
    frame, mark = np.full((48, 64), 300, np.uint16).tobytes(), b"FRAME\n" * y4m
    command = [*AT2FF, "clean", "-", "-", *([] if y4m else ["--raw", "64x48:gray16le"])]
    with subprocess.Popen(command, stdin=-1, stdout=-1, stderr=-1, bufsize=0) as process:
        process.stdin.write(b"YUV4MPEG2 W64 H48 F30:1 Ip A4:3 Cmono16\n" * y4m)
        got = b""
        for count in 1, 2, 3:
            process.stdin.write(mark + frame)
            while got.count(mark + frame) < count:
                assert select.select([process.stdout], [], [], 30)[0], "the frame is held back"
                got += process.stdout.read(1 << 16)
        rest, said = process.communicate(mark + frame[:100])
    assert (process.returncode, rest) == (0, b"")
    assert b"has 100 of its 6,144 bytes" in said
    assert got.startswith(b"YUV4MPEG2 W64 H48 F30:1 Ip A4:3 Cmono16" if y4m else frame)


@needs_ffmpeg
@pytest.mark.parametrize("name", ["gray", "yuv420p", "yuv422p10le"])
def test_between_two_ffmpeg_commands(name):
    truth = noisy_clip()
    stream = ffmpeg(f"-i in.mkv -pix_fmt {name} -strict -1 -f yuv4mpegpipe -")
    Path("out.y4m").write_bytes(at2ff("clean", "-", "-", input=stream, text=False).stdout)
    assert (
        psnr(np.frombuffer(ffmpeg("-i out.y4m -pix_fmt gray -f rawvideo -"), np.uint8).reshape(10, 48, 64), truth) > 45
    )
    assert Path("out.y4m").stat().st_size == pytest.approx(len(stream), abs=40)


def test_a_closed_pipe_ends_quietly():
    command = [*AT2FF, "clean", "/dev/zero", "-", "--raw", "64x48:gray", "--quiet"]
    with subprocess.Popen(command, stdout=-1, stderr=-1) as process:
        assert process.stdout.read(10_000) == bytes(10_000)
        process.stdout.close()
        assert (process.stderr.read(), process.wait(30)) == (b"", 0)


def test_named_pipes():
    os.mkfifo("in"), os.mkfifo("out")
    got = []
    ends = [lambda: Path("in").write_bytes(DAMAGED.tobytes()), lambda: got.append(Path("out").read_bytes())]
    threads = [threading.Thread(target=end, daemon=True) for end in ends]
    for thread in threads:
        thread.start()
    clean("in", "out", raw="8x6:gray16le")
    threads[1].join(10)
    assert got == [TRUTH.tobytes()]
    assert Path("out").is_fifo()


@pytest.mark.parametrize("dtype", ["u2", ">u2", "i2", "f4", "f8"])
@pytest.mark.parametrize("source", ["in.npy", "in.tif"])
def test_stacks_keep_their_type(source, dtype):
    np.save("in.npy", DAMAGED.astype(dtype))
    tifffile.imwrite("in.tif", DAMAGED.astype(dtype), photometric="minisblack", compression="zlib")
    for output, read in ("out.npy", np.load), ("out.tif", tifffile.imread):
        clean(source, output)
        assert np.array_equal(read(output), TRUTH)
        assert read(output).dtype.type is np.dtype(dtype).type


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_16_bit_sequences(suffix):
    for number, frame in zip((9, 10, 11), DAMAGED, strict=True):
        Image.fromarray(frame).save(f"in{number}.{suffix}", compression="tiff_lzw")
    clean(f"in%d.{suffix}", f"out%d.{suffix}")
    assert np.array_equal([np.asarray(Image.open(f"out{number}.{suffix}")) for number in (9, 10, 11)], TRUTH)


@pytest.mark.parametrize(
    "array", [DAMAGED[0], np.asfortranarray(DAMAGED), np.dstack([smooth()] * 3)], ids=["2-D", "F", "rgb"]
)
def test_an_array_keeps_its_shape(array):
    np.save("in.npy", array)
    clean("in.npy", "out.npy", detect="off")
    assert np.array_equal(np.load("out.npy"), array)


@pytest.mark.parametrize("suffix", ["npy", "tif"])
def test_a_stack_is_streamed_and_a_truncated_one_is_cleaned_as_far_as_it_goes(suffix):
    stack, file = np.full((200, 256, 256), 500, np.uint16), io.BytesIO()
    np.save(file, stack) if suffix == "npy" else [w.write(f) for w in [tifffile.TiffWriter(file)] for f in stack]
    Path(f"in.{suffix}").write_bytes(file.getvalue()[: stack.nbytes * 3 // 4])
    tracemalloc.start()
    report = clean(f"in.{suffix}", f"out.{suffix}")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < stack.nbytes / 4
    assert report.frames == 149
    assert "truncated" in report.warnings[0]


def test_an_array_of_objects_is_never_unpickled():
    np.save("in.npy", np.full((4, 4), None))
    with pytest.raises(At2ffError, match="holds object"):
        clean("in.npy", "out.npy")
