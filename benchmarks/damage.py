"""Impulse damage as cameras, links, tape and film make it, for measurement. The networks never learn from this file.

Each kind takes RGB frames (N, H, W, 3; float32, 0 to 255), a generator and a rate. It returns the frames that a viewer
should get, and the damaged ones. The sizes and rates are guesses at what is typical, not measurements.
"""

import functools
import subprocess
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import Array

_GAMMA = 2.2
_SPREAD_RED_BLUE = np.outer([0.5, 1, 0.5], [0.5, 1, 0.5]).astype(np.float32)
_SPREAD_GREEN = np.array([[0, 0.25, 0], [0.25, 1, 0.25], [0, 0.25, 0]], np.float32)


DEMOSAICERS = {"VNG": cv2.COLOR_BayerRGGB2RGB_VNG, "EA": cv2.COLOR_BayerRGGB2RGB_EA}


def _through_camera(frame: Array, charge: Array) -> Array:
    """Adds charge (1 is full scale) to a Bayer sensor's sites, then demosaics it bilinearly."""
    y, x = np.indices(charge.shape) % 2
    linear = (frame / 255) ** _GAMMA
    for colour, spread in enumerate((_SPREAD_RED_BLUE, _SPREAD_GREEN, _SPREAD_RED_BLUE)):
        room = 1 - linear[..., colour]
        linear[..., colour] += cv2.filter2D(np.minimum(charge, room) * (y + x == colour), -1, spread)
    return np.asarray(255 * linear.clip(0, 1) ** (1 / _GAMMA))


def _through_mosaic(frame: Array, charge: Array, demosaicer: str) -> Array:
    """The whole frame becomes a mosaic, which OpenCV demosaics. The result is sharpened, as cameras do."""
    colour = (np.indices(charge.shape) % 2).sum(axis=0)
    linear = (np.take_along_axis(frame, colour[..., None], axis=2)[..., 0] / 255) ** _GAMMA + charge
    mosaic = (255 * linear.clip(0, 1) ** (1 / _GAMMA)).round().astype(np.uint8)
    picture = cv2.cvtColor(mosaic, DEMOSAICERS[demosaicer]).astype(np.float32)
    return np.asarray(picture + 0.6 * (picture - cv2.GaussianBlur(picture, (0, 0), 1)))


def _exposed(frames: Array, charges: list[Array], demosaicer: str | None) -> tuple[Array, Array]:
    """At night, without the charges and with them."""
    frames = frames * 0.55
    if demosaicer is None:
        return frames, np.stack(list(map(_through_camera, frames, charges)))
    clean, damaged = (
        np.stack(
            [_through_mosaic(frame, n * charge, demosaicer) for frame, charge in zip(frames, charges, strict=True)]
        )
        for n in (0, 1)
    )
    return clean, damaged


def hot(frames: Array, rng: np.random.Generator, rate: float, demosaicer: str | None = None) -> tuple[Array, Array]:
    """A warm sensor at night: the same sites in every frame, flickering a little."""
    shape = frames.shape[1:3]
    charge = (rng.random(shape) < rate) * np.exp(rng.uniform(np.log(0.1), np.log(1.5), shape))
    return _exposed(frames, [(charge * rng.normal(1, 0.08, shape)).astype("f4") for _ in frames], demosaicer)


def radiation(
    frames: Array, rng: np.random.Generator, rate: float, demosaicer: str | None = None
) -> tuple[Array, Array]:
    """Particle hits: new in each frame, most a few sites wide, one in eight a short track."""
    (height, width), charges = frames.shape[1:3], []
    for _ in frames:
        charge = np.zeros((height, width), np.float32)
        for _ in range(rng.poisson(rate * height * width)):
            start = rng.integers((width, height))
            end = start + rng.normal(0, 4 if rng.random() < 0.125 else 0.7, 2).astype(int)
            cv2.line(charge, start.tolist(), end.tolist(), float(np.exp(rng.normal(0, 0.8))))
        charges.append(np.asarray(cv2.GaussianBlur(charge, (3, 3), 0.5)))
    return _exposed(frames, charges, demosaicer)


def sparkles(frames: Array, rng: np.random.Generator, rate: float) -> tuple[Array, Array]:
    """A weak analogue link, or worn tape: white and black dashes along the line, which fade to the right."""
    damaged, (height, width) = frames.copy(), frames.shape[1:3]
    for frame in damaged:
        for _ in range(rng.poisson(rate * height * width)):
            x, y = rng.integers((width, height))
            dash = frame[y, x : x + int(3 + rng.exponential(30 if rng.random() < 0.05 else 5))]
            cover = np.minimum(1, 1.8 * np.linspace(1, 0, len(dash), endpoint=False))[:, None]
            dash += cover * ((255 if rng.random() < 0.65 else 0) - dash)
    return frames, damaged


def dust(frames: Array, rng: np.random.Generator, rate: float) -> tuple[Array, Array]:
    """Scanned film: soft specks and hairs, dark or light, each in one frame."""
    damaged, (height, width) = frames.copy(), frames.shape[1:3]
    for frame in damaged:
        for level, share in ((10, 0.6), (245, 0.4)):
            cover = np.zeros((height, width), np.uint8)
            for _ in range(rng.poisson(share * rate * height * width)):
                centre, opacity = rng.integers((width, height)), int(rng.uniform(140, 255))
                if rng.random() < 0.1:
                    path = centre + np.cumsum(rng.normal(0, 1.5, 2) + rng.normal(0, 1.5, (8, 2)), axis=0)
                    cv2.polylines(cover, [path.astype(np.int32)], False, opacity, 1, cv2.LINE_AA)
                else:
                    axes = np.minimum(1 + rng.exponential(1.3, 2), 7).astype(int).tolist()
                    cv2.ellipse(cover, centre.tolist(), axes, rng.uniform(0, 180), 0, 360, opacity, -1, cv2.LINE_AA)
            frame += cv2.GaussianBlur(cover / np.float32(255), (5, 5), 0.7)[..., None] * (level - frame)
    return frames, damaged


def salt(frames: Array, rng: np.random.Generator, rate: float) -> tuple[Array, Array]:
    """Single black and white pixels."""
    draw = rng.random((*frames.shape[:3], 1))
    return frames, np.where(draw < rate / 2, 0, np.where(draw < rate, 255, frames))


def rescaled(frames: Array, rng: np.random.Generator, rate: float) -> tuple[Array, Array]:
    """Salt and pepper in a picture that was enlarged by half afterwards."""
    size = [int(side * 1.5) // 2 * 2 for side in frames.shape[2:0:-1]]
    clean, damaged = (
        np.stack([cv2.resize(frame.astype(np.float32), size, interpolation=cv2.INTER_CUBIC) for frame in clip])
        for clip in salt(frames, rng, rate)
    )
    return clean, damaged


Kind = Callable[[Array, np.random.Generator, float], tuple[Array, Array]]
# Each with its usual rate: events for each pixel.
KINDS: dict[str, tuple[Kind, float]] = {
    "hot": (hot, 0.0008),
    "radiation": (radiation, 0.0015),
    "sparkles": (sparkles, 0.0008),
    "dust": (dust, 0.0002),
    "rescaled": (rescaled, 0.01),
    "salt": (salt, 0.01),
}
# A kind, and how many times its usual rate.
AT_1080P = {
    "200 hot pixels": ("hot", 200 / (1920 * 1080 * KINDS["hot"][1])),
    "30 specks of dust": ("dust", 30 / (1920 * 1080 * KINDS["dust"][1])),
    "`radiation`": ("radiation", 1.0),
}
X264 = "-c:v libx264 -crf 23"


def damaged(kind: str, frames: Array, times: float = 1, demosaicer: str | None = None) -> tuple[Array, Array]:
    damage, rate = KINDS[kind]
    if demosaicer:
        damage = functools.partial({"hot": hot, "radiation": radiation}[kind], demosaicer=demosaicer)
    return damage(frames.astype(np.float32), np.random.default_rng(1), times * rate)


def read(clip: Path, count: int = 20, skip: int = 0) -> Array:
    capture = cv2.VideoCapture(str(clip))
    return np.stack([capture.read()[1] for _ in range(skip + count)][skip:])[..., ::-1]


def write(frames: Array, path: Path, codec: str = X264) -> Path:
    size = "{}x{}".format(*frames.shape[2:0:-1])
    command = f"ffmpeg -v error -y -f rawvideo -pix_fmt rgb24 -s {size} -i - -pix_fmt yuv420p {codec}".split()
    subprocess.run([*command, str(path)], input=frames.round().clip(0, 255).astype(np.uint8).tobytes(), check=True)
    return path
