"""The rivals that need VapourSynth: a three-frame median after MVTools, DeScratch, MDegrain3 and V-BM3D.

It runs under a Python of its own, with pip's numpy, vapoursynth, vapoursynth-mvtools, -zsmooth, -descratch and -bm3d.
Usage: vapoursynth_rivals.py WIDTH HEIGHT [RIVAL KEY=VALUE...], from yuv420p on stdin to the same on stdout.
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


def descratch(core: Any, clip: Any, **options: float) -> Any:
    return core.descratch.DeScratch(clip, **{key: int(value) for key, value in options.items()})


def mdegrain3(core: Any, clip: Any, thsad: float) -> Any:
    whole = core.mv.Super(clip, pel=2)
    vectors = [
        core.mv.Analyse(whole, isb=backward, delta=distance, blksize=16, overlap=8)
        for distance in (1, 2, 3)
        for backward in (True, False)
    ]
    return core.mv.Degrain3(clip, whole, *vectors, thsad=round(thsad), thscd1=max(400, round(thsad)))


def vbm3d(core: Any, clip: Any, sigma: float) -> Any:
    """Both steps, on each plane alone."""

    def denoised(plane: Any) -> Any:
        basic = core.bm3d.VAggregate(core.bm3d.VBasic(plane, sigma=sigma, radius=2), radius=2, sample=1)
        return core.bm3d.VAggregate(core.bm3d.VFinal(plane, basic, sigma=sigma, radius=2), radius=2, sample=1)

    vs = importlib.import_module("vapoursynth")
    planes = [core.std.Expr(plane, "x 255 /", vs.GRAYS) for plane in core.std.SplitPlanes(clip)]
    planes = [core.std.Expr(denoised(plane), "x 255 *", vs.GRAY8) for plane in planes]
    return core.std.ShufflePlanes(planes, [0, 0, 0], vs.YUV)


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
    options = {key: float(value) for key, value in (pair.split("=") for pair in sys.argv[4:])}
    rivals: dict[str, Any] = {"descratch": descratch, "mdegrain3": mdegrain3, "vbm3d": vbm3d}
    rival = rivals[sys.argv[3]] if sys.argv[3:] else compensated_median
    rival(core, clip, **options).output(sys.stdout.buffer)
