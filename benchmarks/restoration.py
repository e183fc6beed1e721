"""Damage wider than a pixel, added to real clips: PSNR over the best stock filter."""

import functools
import math
import os
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av
import numpy as np

from at2ff_stream import Settings, frames
from at2ff_stream.filter.engine import Engine, Job
from at2ff_stream.media.picture import Picture
from benchmarks import damage
from benchmarks.common import Array, main, psnr
from benchmarks.quality import CLIPS
from benchmarks.tables import table

TEMPORAL_MEDIAN = "tpad=1:1:clone:clone,tmedian=1"  # without the padding, tmedian shifts the frames
RIVALS = (
    *("median=1", "median=2", "removegrain=2"),
    *(TEMPORAL_MEDIAN, f"removegrain=2,{TEMPORAL_MEDIAN}", "median=1,hqdn3d"),
)
VAPOURSYNTH = os.environ.get("AT2FF_VAPOURSYNTH")  # a Python that can run the script below
VAPOURSYNTH_RIVALS = str(Path(__file__).with_name("vapoursynth_rivals.py"))


@dataclass(frozen=True)
class Condition:
    times: float = 1
    codec: str = damage.X264
    is_interlaced: bool = False
    demosaicer: str | None = None  # of damage.DEMOSAICERS, for `hot` and `radiation`


CONDITIONS = {
    "A fifth of the rate": Condition(times=0.2),
    "Five times the rate": Condition(times=5),
    "MJPEG, q 4": Condition(codec="-c:v mjpeg -q:v 4 -strict unofficial -color_range tv"),
    "MPEG-2, q 4": Condition(codec="-c:v mpeg2video -q:v 4"),
    "HEVC, CRF 26": Condition(codec="-c:v libx265 -crf 26 -x265-params log-level=none"),
    "Interlaced H.264": Condition(codec=f"{damage.X264} -flags +ilme+ildct -vf setfield=tff", is_interlaced=True),
}


def _packed(planes: Sequence[Array]) -> Array:
    return np.concatenate([plane.ravel() for plane in planes])


def _pictures(path: Path) -> Iterator[Picture]:
    with av.open(str(path)) as container:
        yield from map(Picture.from_video, container.decode(video=0))


@dataclass(frozen=True)
class Case:
    """Frames are rows of yuv420p. Scores are PSNR of luma, then of chroma."""

    path: Path
    truth: Array
    size: tuple[int, int]

    def score(self, got: Array | list[Array]) -> Array:
        pairs = (
            np.split(np.reshape(clip, self.truth.shape), [self.size[0] * self.size[1]], axis=1)
            for clip in (got, self.truth)
        )
        return np.array([psnr(*pair) for pair in zip(*pairs, strict=True)])

    def ours(self, **options: Any) -> Array:
        return self.score([_packed(frame.planes) for frame in frames(self.path, **options)])

    def live(self, allowance: float = math.inf) -> Array:
        """From the past alone, as a camera's frames are cleaned."""
        engine, results = Engine(Settings()), []
        engine.allowance = allowance
        for picture in _pictures(self.path):
            engine.clean(Job(picture.copy().planes, picture.planes, picture.layout))
            results.append(_packed(picture.planes))
        return self.score(results)

    @functools.cached_property
    def rival(self) -> Array:
        """The best in luma, and the best in chroma. Interlaced frames are also tried field by field."""
        seen, is_interlaced = (
            [_packed(p.planes) for p in _pictures(self.path)],
            next(_pictures(self.path)).layout.interlaced,
        )
        filters = [*RIVALS, *(f"il=l=d:c=d,{name},il=l=i:c=i" for name in RIVALS if is_interlaced)]
        start = "ffmpeg -v error -f rawvideo -pix_fmt yuv420p -s {}x{} -i - -vf".format(*self.size).split()
        commands = [[*start, name, "-f", "rawvideo", "-"] for name in filters]
        if VAPOURSYNTH:
            commands.append([VAPOURSYNTH, VAPOURSYNTH_RIVALS, *map(str, self.size)])
        results = (subprocess.check_output(command, input=np.array(seen).tobytes()) for command in commands)
        return np.asarray(np.max([self.score(np.frombuffer(result, np.uint8)) for result in results], axis=0))


def case(kind: str, clip: Array, folder: Path, condition: Condition | None = None) -> Case:
    """Interlaced frames take their two fields from two frames of the clip."""
    condition = condition or Condition()
    versions = damage.damaged(kind, clip, condition.times, condition.demosaicer)
    if condition.is_interlaced:
        is_top = np.arange(versions[0].shape[1])[:, None, None] % 2 == 0
        versions = (
            np.where(is_top, versions[0][::2], versions[0][1::2]),
            np.where(is_top, versions[1][::2], versions[1][1::2]),
        )
    truth = [
        _packed(picture.planes) for picture in _pictures(damage.write(versions[0], folder / "clean.mkv", "-c:v ffv1"))
    ]
    height, width = versions[0].shape[1:3]
    return Case(damage.write(versions[1], folder / "damaged.mkv", condition.codec), np.array(truth), (width, height))


def cases(data: Path, kind: str, condition: Condition | None = None) -> Iterator[Case]:
    for file, start in CLIPS.values():
        with tempfile.TemporaryDirectory() as folder:
            yield case(kind, damage.read(data / "video" / file, skip=start), Path(folder), condition)


def _gain(gains: Array) -> str:
    return f"{gains.mean():+.2f} ({gains.min():+.2f})"


def usual(data: Path) -> None:
    names = "The default", "Its chroma", "`fast`", "Live, from the past alone", "With `--detect` naming it"
    columns = []
    for kind in damage.KINDS:
        rivals, scores = [], []
        for one in cases(data, kind):
            others = one.ours(preset="fast"), one.live(), one.ours(detect=kind)
            scores.append([*(one.ours() - one.rival), *(score[0] - one.rival[0] for score in others)])
            rivals.append(f"{one.rival[0]:.1f}")
        columns.append([", ".join(rivals), *map(_gain, np.transpose(scores))])
    title = f"dB over the best rival, {'with' if VAPOURSYNTH else 'without'} MVTools: the mean (and the least)"
    table(title, ["", *damage.KINDS], zip((f"The rival on {', '.join(CLIPS)}", *names), *columns, strict=True))


def varied(data: Path) -> None:
    rows = (
        [
            name,
            *(
                _gain(np.array([one.ours()[0] - one.rival[0] for one in cases(data, k, condition)]))
                for k in damage.KINDS
            ),
        ]
        for name, condition in CONDITIONS.items()
    )
    table("The default's luma, likewise", ["", *damage.KINDS], rows)


def demosaicers(data: Path) -> None:
    def gains(kind: str, name: str) -> str:
        return _gain(np.array([one.ours()[0] - one.rival[0] for one in cases(data, kind, Condition(demosaicer=name))]))

    rows = ([name, gains("hot", name), gains("radiation", name)] for name in damage.DEMOSAICERS)
    table("Through demosaicers that the training lacks, likewise", ["", "hot", "radiation"], rows)


def large(data: Path) -> None:
    clip, rows = damage.read(data / "video" / "street_1080p.264", 16), []
    for name, (kind, times) in (
        damage.AT_1080P | {f"`{kind}`": (kind, 1) for kind in ("hot", "sparkles", "dust")}
    ).items():
        with tempfile.TemporaryDirectory() as folder:
            one = case(kind, clip, Path(folder), Condition(times))
            scores = one.ours(detect="off"), one.rival, one.ours(), one.live(), one.live(allowance=0)
        rows.append([name, *(float(score[0]) for score in scores)])
    table("The street at 1080p, dB", ["Damage", "Untreated", "Best rival", "The default", "Live", "Light effort"], rows)


if __name__ == "__main__":
    main(__doc__, {"usual": usual, "varied": varied, "demosaicers": demosaicers, "large": large})
