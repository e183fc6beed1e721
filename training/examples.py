"""Damaged clips as the product would meet them, and as its own steps show them to the networks."""

import io
from collections.abc import Iterator
from dataclasses import dataclass

import av
import cv2
import numpy as np

from at2ff_stream.backends.native import NativeBackend
from at2ff_stream.filter.pictures.proxy import ProxyFormat
from at2ff_stream.filter.pictures.view import Arrangement, View
from training import damage
from training.chance import Array, Chance
from training.scenes import Library, scene

Planes = list[Array]  # Y, U and V

TO_YUV = np.array([[0.299, 0.587, 0.114, 0], [-0.1687, -0.3313, 0.5, 128], [0.5, -0.4187, -0.0813, 128]])
TO_LIMITED_YUV = (
    np.array([[219 / 255], [224 / 255], [224 / 255]]) * TO_YUV * [1, 1, 1, 0] + np.c_[np.zeros((3, 3)), [16, 128, 128]]
)
_CODECS = {"libx264": 10, "mjpeg": 3, "mpeg2video": 1.3, "mpeg4": 0.7, "libx265": 1.2, "none": 3}
_OLD = {"film": 0.92, "dust": 0.1}  # how often a kind lies on what looks like old film
_OLD_SCENES = {"footage": 5, "photograph": 4, "print": 1.5, "small things": 0.4, "skyline": 0.3, "gravel": 0.2}
_STILL_CODECS = {"libx264": 1, "mjpeg": 4, "none": 5}


@dataclass(frozen=True)
class Recipe:
    side: int
    frames: int
    scenes: dict[str, float]
    kinds: dict[str, float]  # `dense` is salt that only the classifier meets, and `none` leaves the clip clean
    stills: float
    hurry: float


@dataclass(frozen=True)
class Example:
    kinds: list[str]
    clean: list[Planes]
    damaged: list[Planes]  # before compression
    seen: list[Planes]


def to_planes(clip: Array, matrix: Array) -> list[Planes]:
    frames = (cv2.split(cv2.transform(frame, matrix)) for frame in clip.clip(0, 255))
    half = {"dsize": None, "fx": 0.5, "fy": 0.5, "interpolation": cv2.INTER_AREA}
    return [[cv2.convertScaleAbs(p) for p in (y, cv2.resize(u, **half), cv2.resize(v, **half))] for y, u, v in frames]  # type: ignore[call-overload]


def encoded(chance: Chance, clip: list[Planes], codec: str) -> io.BytesIO:
    """A Matroska file, at a quality that is drawn."""
    (height, width), file, quantiser = clip[0][0].shape, io.BytesIO(), str(chance.between(2, 7))
    options = {"qmin": quantiser, "qmax": quantiser, "bf": "0" if codec == "mjpeg" else chance.one_of("02")}
    if codec.startswith("lib"):
        options = {"crf": str(chance.one_of([23, chance.between(12, 30)]) + 3 * (codec == "libx265"))}
        options["preset"] = chance.one_of(["medium", "medium", "veryfast"]) if codec == "libx264" else "superfast"
        options |= {"x265-params": "log-level=none:pools=none:frame-threads=1"} if codec == "libx265" else {}
    name = "yuvj420p" if codec == "mjpeg" else "yuv420p"
    with av.open(file, "w", format="matroska") as output:
        stream = output.add_stream(codec, 25, options, width=width, height=height)
        assert isinstance(stream, av.VideoStream)
        stream.codec_context.pix_fmt, stream.codec_context.thread_count = name, 1
        for planes in clip:
            packed = np.concatenate([plane.ravel() for plane in planes]).reshape(-1, width)
            output.mux(stream.encode(av.VideoFrame.from_ndarray(packed, format=name)))
        output.mux(stream.encode(None))
    file.seek(0)
    return file


def compressed(chance: Chance, clip: list[Planes], codec: str) -> list[Planes]:
    if codec == "none":
        return clip
    height = len(clip[0][0])
    with av.open(encoded(chance, clip, codec), "r") as container:
        container.streams.video[0].codec_context.thread_count = 1
        arrays = [frame.to_ndarray() for frame in container.decode(video=0)]
    return [[array[:height], *array[height:].reshape(2, height // 2, -1)] for array in arrays]


def example(chance: Chance, library: Library, recipe: Recipe) -> Example:
    frames = 1 if chance.maybe(recipe.stills) else recipe.frames
    kinds = [kind for kind in [chance.weighted(recipe.kinds)] if kind != "none"]
    frames = recipe.frames if kinds == ["film"] else frames  # in one picture, faint dirt cannot be told at all
    is_old = chance.maybe(_OLD.get(kinds[0], 0.03) if kinds else 0.1)
    setting = chance.weighted(_OLD_SCENES if is_old else recipe.scenes)
    clean = damaged = scene(chance, library, recipe.side, frames, setting, recipe.hurry, is_old)
    makers = damage.kinds(library.dirt)
    if kinds and kinds != ["dense"] and chance.maybe(0.08):
        kinds.append(chance.one_of([kind for kind in makers if kind != "film"]))
    in_planes = kinds in (["salt"], ["dense"]) and chance.maybe(0.4)
    rate = (
        chance.one_of([chance.spread(0.03, 0.3), chance.uniform(0.2, 0.97)])
        if kinds == ["dense"]
        else chance.spread(0.0002, 0.06)
    )
    for kind in () if in_planes else kinds:
        damaged = (
            damage.impulses(chance, damaged, rate) if kind == "dense" else makers[kind](chance, damaged).clip(0, 255)
        )

    matrix = (TO_LIMITED_YUV if chance.maybe(0.2 if frames == 1 else 0.7) else TO_YUV).copy()
    if chance.maybe(0.15):  # grey
        matrix[1:, :3] = 0
    truth = to_planes(clean, matrix)
    planes = [[plane.copy() for plane in frame] for frame in truth] if damaged is clean else to_planes(damaged, matrix)
    for index in range(chance.one_of([1, 1, 3]) * in_planes):
        stack = np.stack([frame[index] for frame in planes])[..., None].astype(np.float32)
        for frame, noisy in zip(planes, damage.impulses(chance, stack, rate).clip(0, 255), strict=True):
            frame[index][...] = noisy[..., 0]
    seen = compressed(chance, planes, chance.weighted(_STILL_CODECS if frames == 1 else _CODECS))
    versions = truth, planes, seen
    if frames > 1 and chance.maybe(0.09):  # one field of interlaced video
        versions = tuple([[plane[::2] for plane in frame] for frame in version] for version in versions)  # type: ignore[assignment]
    return Example(["salt" if kind == "dense" else kind for kind in kinds], *versions)


@dataclass(frozen=True)
class Shown:
    """One frame of an example. It is valid until the next is made."""

    view: View
    clean: Array  # a proxy
    injury: Array  # for each pixel of the proxy's luma, how far the damage moved it or its colour


def views(chance: Chance, one: Example, count: int) -> Iterator[Shown]:
    """Some of the frames, each with the neighbours that a file, a live source or a single picture would give it."""
    shapes, last = [plane.shape for plane in one.seen[0]], len(one.seen) - 1
    lane, form = NativeBackend(threads=1).lane(shapes[0], np.uint8), ProxyFormat("yuv", shapes, 255)
    proxies = [form.make_proxy(lane, f"frame {n}", planes) for n, planes in enumerate(one.seen)]
    for time in chance.permutation(last + 1)[:count].tolist():
        options: dict[Arrangement, float] = {
            "none": 0.3 * ("film" not in one.kinds),
            "one": 0.5 * (last > 0),
            "two past": 3.0 * (last > 2),
            "either side": 8.0 * (0 < time < last),
        }
        which, back = chance.weighted(options), 1 if time < 2 else -1
        steps = {"none": [], "one": [back], "two past": [back, 2 * back], "either side": [-1, 1]}[which]
        view = View(lane, shapes[0], proxies[time], [proxies[time + step] for step in steps], which)
        clean, damaged = (
            form.make_proxy(lane, name, v[time]).array for name, v in (("clean", one.clean), ("damaged", one.damaged))
        )
        change, rows = np.asarray(cv2.absdiff(clean, damaged)), len(clean) // 3 * 2
        colour = np.maximum(*np.hsplit(change[rows:], 2)).repeat(2, axis=0).repeat(2, axis=1)
        yield Shown(view, clean, np.maximum(change[:rows], colour))
