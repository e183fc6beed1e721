"""Makes and reads the tests' clips, without the code under test."""

import ctypes.util
import json
import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

from tests.support.pictures import salted, smooth

needs_ffmpeg = pytest.mark.needs("ffmpeg", "ffmpeg")
needs_opencv = pytest.mark.needs(lambda: sys.platform != "linux" or ctypes.util.find_library("GL"), "libgl1")
AT2FF = [sys.executable, "-m", "at2ff_stream"]


def at2ff(*arguments, **options):
    options = {"capture_output": True, "text": True, "timeout": 120, **options}
    return subprocess.run([*AT2FF, *map(str, arguments)], **options)


def ffmpeg(line, *more):
    command = ["ffmpeg", "-v", "error", "-nostdin", "-y", *line.split(), *map(str, more)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def probe(path):
    command = ["ffprobe", "-v", "error", "-of", "json", "-show_streams", "-show_format", "-show_chapters"]
    return json.loads(subprocess.run([*command, f"file:{path}"], check=True, capture_output=True).stdout)


def with_flat_chroma(luma):
    return np.vstack([luma, np.full((luma.shape[0] // 2, luma.shape[1]), 128, np.uint8)])


def write_clip(path, arrays, pixel_format="gray", codec="ffv1", options=None, rate=10):
    with av.open(f"file:{path}", "w") as output:
        stream = None
        for index, array in enumerate(arrays):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(array), format=pixel_format)
            if stream is None:
                stream = output.add_stream(codec, rate, options, width=frame.width, height=frame.height)
                stream.codec_context.pix_fmt = pixel_format
            frame.pts, frame.time_base = index, Fraction(1, rate)
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))
    return Path(path)


def noisy_clip(path="in.mkv", frames=10, height=48, width=64):
    """Writes a grey clip with 5% noise, and returns the clean frames."""
    truth = [smooth(height, width, shift) for shift in range(frames)]
    write_clip(path, [salted(frame, 0.05, seed) for seed, frame in enumerate(truth)])
    return truth


def decoded(path):
    with av.open(f"file:{path}") as container:
        return list(container.decode(video=0))


def arrays(path, pixel_format=None):
    return [frame.to_ndarray(format=pixel_format) for frame in decoded(path)]


def packets(path, kind, number=0):
    with av.open(f"file:{path}") as container:
        return [(bytes(p), float(p.pts * p.time_base)) for p in container.demux(**{kind: number}) if p.size]


def files_here():
    return sorted(path.name for path in Path().iterdir())


def keep_screenshot(image, name):
    if folder := os.environ.get("AT2FF_SCREENSHOTS"):
        image.save(Path(folder, f"{name}.png"))
