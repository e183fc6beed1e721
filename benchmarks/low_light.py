"""A camera's ordinary noise in poor light, made up or real, as clips that can be scored.

The networks never learn from this file.
"""

import functools
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import av
import cv2
import numpy as np

from benchmarks import damage
from benchmarks.common import Array, psnr

LOSSLESS = "-c:v ffv1"
CODECS = {
    "x264": "-c:v libx264 -preset veryfast -crf 23",
    "MJPEG": "-c:v mjpeg -q:v 4 -strict unofficial -color_range tv",
}
CLIPS = {"foreman": ("foreman_cif.264", 0), "book": ("book.mkv", 0), "car": ("car-detection.mp4", 60)}
BURSTS = ("ipcam-lowlight", "scmos-tirf", "allsky-meteor")

_GAMMA = 2.2
_READ_NOISE = 1.5  # electrons
_WHITE_BALANCE = np.array([1.9, 1, 1.6], np.float32)
_PEDESTAL = 0.25  # lets the demosaicer take samples under black


@dataclass(frozen=True)
class Case:
    """A noisy clip, with a row of yuv420p for each frame."""

    frames: Array
    width: int
    height: int
    sigma: float  # of the luma's noise. The rivals' strengths are tried around it
    score: Callable[[Array], tuple[float, ...]]  # of a cleaned clip, in dB: luma, and chroma if there is a truth for it

    def luma(self, frames: Array) -> Array:
        return frames[:, : self.width * self.height].reshape(-1, self.height, self.width)


def _developed(mosaic: Array) -> Array:
    stored = ((mosaic + _PEDESTAL) * 32768).clip(0, 65535).astype(np.uint16)
    linear = (cv2.cvtColor(stored, cv2.COLOR_BayerBG2RGB) / np.float32(32768) - _PEDESTAL) * _WHITE_BALANCE
    return np.asarray(255 * linear.clip(0, 1) ** (1 / _GAMMA))


def low_light(frames: Array, electrons: float, hot: float = 0) -> tuple[Array, Array]:
    """RGB frames as a Bayer sensor sees them, without shot and read noise and with.

    `electrons` is the charge that makes white: 1500 is a dim room, and 100 a street at night. `hot` is the share of the
    sites that are hot pixels.
    """
    random = np.random.default_rng(1)
    colour = (np.indices(frames.shape[1:3]) % 2).sum(axis=0)
    dark_current = (random.random(colour.shape) < hot) * random.uniform(0.15, 1, colour.shape)
    clean, noisy = [], []
    for frame in frames.astype(np.float32):
        light = (0.04 + frame * 0.8 / 255) ** _GAMMA / _WHITE_BALANCE
        mosaic = np.take_along_axis(light, colour[..., None], 2)[..., 0]
        charge = random.poisson((mosaic + dark_current) * electrons) + random.normal(0, _READ_NOISE, mosaic.shape)
        clean.append(_developed(mosaic))
        noisy.append(_developed(charge / electrons))
    return np.stack(clean), np.stack(noisy)


def rows_of(path: Path) -> Array:
    """A 4:2:0 file's frames."""
    with av.open(str(path)) as container:
        return np.stack([frame.to_ndarray().ravel() for frame in container.decode(video=0)])


def through_codec(frames: Array, codec: str) -> Array:
    """RGB frames to rows of yuv420p."""
    with tempfile.TemporaryDirectory() as folder:
        return rows_of(damage.write(frames, Path(folder, "clip.mkv"), codec))


def with_truth(clean: Array, noisy: Array, codec: str = LOSSLESS) -> Case:
    """Takes RGB frames."""
    height, width = clean.shape[1:3]
    truth, frames = through_codec(clean, LOSSLESS), through_codec(noisy, codec)
    luma, chroma = np.s_[:, : width * height], np.s_[:, width * height :]

    def score(cleaned: Array) -> tuple[float, ...]:
        return psnr(cleaned[luma], truth[luma]), psnr(cleaned[chroma], truth[chroma])

    return Case(frames, width, height, 255 * 10 ** (-score(frames)[0] / 20), score)


@functools.cache
def made_up(data: Path, clip: str, electrons: float, codec: str = LOSSLESS, hot: float = 0) -> Case:
    name, skip = CLIPS[clip]
    return with_truth(*low_light(damage.read(data / "video" / name, 30, skip), electrons, hot), codec)


def _grey_frames(path: Path) -> Array:
    """Deep samples are stretched to 8 bits."""
    with av.open(str(path)) as container:
        frames = list(container.decode(video=0))
    if frames[0].format.name == "gray16le":
        deep = np.stack([frame.to_ndarray() for frame in frames]).astype(np.float32)
        return np.asarray(np.rint(255 * (deep - deep.min()) / np.ptp(deep)), np.uint8)
    return np.stack([frame.to_ndarray(format="gray") for frame in frames])


def burst(data: Path, name: str) -> Case:
    """Real noise, from a camera that films a still scene.

    The first three quarters of the frames become a clip that pans by 2 pixels a frame. The mean of the rest stands for
    the truth, and its own noise is taken out of the error. The score is the dB gained in the clip's second half.
    """
    frames = _grey_frames(data / "camera" / f"{name}.mkv")
    count = min(len(frames) * 3 // 4, 24)
    height, width = frames.shape[1], (frames.shape[2] - 2 * count) // 2 * 2
    rest, variance = frames[count:].astype(np.float32), frames.astype(np.float32).var(axis=0, ddof=1)

    def panned(pictures: Array | list[Array]) -> Array:
        return np.stack([picture[:, 2 * n : 2 * n + width] for n, picture in enumerate(pictures)])

    clip = panned(frames[:count])
    truth, truths_error = panned([rest.mean(axis=0)] * count), panned([variance / len(rest)] * count)

    def error(pictures: Array) -> float:
        return max(float(np.mean(((pictures - truth) ** 2 - truths_error)[count // 2 :, 8:-8, 8:-8])), 1e-6)

    def score(cleaned: Array) -> tuple[float, ...]:
        return (float(10 * np.log10(error(clip) / error(cleaned[:, : width * height].reshape(clip.shape)))),)

    no_colour = np.full((count, width * height // 2), 128, np.uint8)
    return Case(np.hstack([clip.reshape(count, -1), no_colour]), width, height, error(clip) ** 0.5, score)
