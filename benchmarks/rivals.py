"""What users do to footage, and what they clean it with today."""

import functools
import io
import subprocess
from collections.abc import Callable, Sequence

import av
import numpy as np

from benchmarks.common import Array, psnr

FILTERS = ("median=1", "median=2", "removegrain=1", "removegrain=2", "removegrain=3")


def median(size: int) -> Callable[[Array], Array]:
    """OpenCV's, on one thread. It loads late, since it needs libGL and most tests do not."""
    import cv2

    cv2.setNumThreads(1)
    return functools.partial(cv2.medianBlur, ksize=size)


def best_rival(frames: Sequence[Array], truth: Sequence[Array]) -> tuple[float, str]:
    """The PSNR and name of the best of FFmpeg's filters on these planes."""
    (height, width), stack = frames[0].shape, np.array(frames)
    scores = []
    for name in FILTERS:
        line = f"ffmpeg -v error -f rawvideo -pix_fmt gray -s {width}x{height} -i - -vf {name} -f rawvideo -"
        data = subprocess.run(line.split(), input=stack.tobytes(), stdout=subprocess.PIPE, check=True).stdout
        scores.append((psnr(np.frombuffer(data, np.uint8).reshape(stack.shape), truth), name))
    return max(scores)


def encoded(frames: Sequence[av.VideoFrame], codec: str) -> io.BytesIO:
    """A file of these 4:2:0 frames through x264 at CRF 23, or MJPEG at q 4."""
    file, options = io.BytesIO(), {"crf": "23"} if codec == "libx264" else {"qmin": "4", "qmax": "4"}
    with av.open(file, "w", format="matroska") as output:
        stream = output.add_stream(codec, 25, options, width=frames[0].width, height=frames[0].height)
        assert isinstance(stream, av.VideoStream)
        stream.codec_context.pix_fmt, stream.codec_context.thread_count = frames[0].format.name, 1
        for frame in (*frames, None):
            output.mux(stream.encode(frame))
    file.seek(0)
    return file


def compressed(lumas: Sequence[Array], codec: str) -> list[Array]:
    """The luma that comes back from an encoder, with flat chroma beside it."""
    height, width = lumas[0].shape
    grey, name = np.full((height // 2, width), 128, np.uint8), "yuv420p" if codec == "libx264" else "yuvj420p"
    frames = [av.VideoFrame.from_ndarray(np.vstack([luma, grey]), format=name) for luma in lumas]
    with av.open(encoded(frames, codec), "r") as container:
        return [frame.to_ndarray()[:height].copy() for frame in container.decode(video=0)]
