"""The film restorer's rivals: a three-frame median after MVTools' motion compensation, and DeScratch.

It runs under a Python of its own, with pip's numpy, vapoursynth, vapoursynth-mvtools, -zsmooth and -descratch.
Usage: vapoursynth_rivals.py WIDTH HEIGHT [descratch KEY=VALUE...], from yuv420p on stdin to the same on stdout.
"""

import importlib
import sys
from typing import Any

import numpy as np


def compensated_median(core: Any, clip: Any) -> Any:
    searched, whole = (core.mv.Super(source, pel=2) for source in (core.zsmooth.Median(clip, 1), clip))
    before, after = (
        core.mv.Compensate(clip, whole, core.mv.Analyse(searched, isb=backward, blksize=16, overlap=8))
        for backward in (False, True)
    )
    return core.zsmooth.TemporalMedian(core.std.Interleave([before, clip, after]), 1)[1::3]


if __name__ == "__main__":
    vs, (width, height) = importlib.import_module("vapoursynth"), map(int, sys.argv[1:3])
    core, frames = vs.core, np.frombuffer(sys.stdin.buffer.read(), np.uint8).reshape(-1, width * height * 3 // 2)

    def load(n: int, f: Any) -> Any:
        frame = f.copy()
        for index, plane in enumerate(np.split(frames[n], [width * height, width * height * 5 // 4])):
            np.asarray(frame[index])[...] = plane.reshape(frame[index].shape)
        return frame

    blank = core.std.BlankClip(width=width, height=height, format=vs.YUV420P8, length=len(frames))
    clip = core.std.ModifyFrame(blank, blank, load)
    options = {key: int(value) for key, value in (pair.split("=") for pair in sys.argv[4:])}
    (core.descratch.DeScratch(clip, **options) if sys.argv[3:] else compensated_median(core, clip)).output(
        sys.stdout.buffer
    )
