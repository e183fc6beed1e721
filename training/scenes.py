"""Short clean clips: from footage, from photographs and screenshots set in motion, and from drawings."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import av
import cv2
import numpy as np
from PIL import Image

from training import drawings, film, particles, passers
from training.cameras import AdaptiveCamera
from training.chance import Array, Chance, T, blurred, resized

_RUN, _RUNS_OF_A_CLIP, _RUNS_OF_A_LONG_CLIP = 16, 6, 30
_HELD_OUT = 8  # one in this many of the photographs, screenshots and runs of footage
_FILM_HELD_OUT = 9  # the last pictures of each real film
_PASSERS = {
    passers.snow: 0.07,
    passers.balls: 0.08,
    passers.rain: 0.06,
    passers.splashes: 0.06,
    passers.sparks: 0.1,
    passers.creatures: 0.07,
    passers.drifting_stars: 0.05,
    passers.timestamp: 0.13,
    passers.blinkers: 0.04,
    passers.flash: 0.04,
    passers.bars: 0.05,
}
# Only their motion tells these from damage, so a single picture gets none.
_PARTICLES = {particles.confetti: 0.025, particles.fireworks: 0.02}
FOLDERS = ("photos", "screens", "clips", "everyday", "small-things", "film")


class Library:
    """The pictures, clips and dirt of `train/`: either those to learn from, or those held out to check on."""

    def __init__(
        self, folder: Path, held_out: bool = False, run_length: int = _RUN, footage: Sequence[str] = ("clips",)
    ) -> None:
        """Footage comes from the folders named in `footage`, in runs of `run_length` frames."""

        def chosen(items: Iterable[T]) -> list[T]:
            return [item for n, item in enumerate(items) if (n % _HELD_OUT == _HELD_OUT - 1) == held_out]

        def pictures(name: str) -> list[Array]:
            paths = sorted(path for path in (folder / name).iterdir() if path.suffix != ".csv")
            return [np.asarray(Image.open(path).convert("RGB")) for path in chosen(paths)]

        def runs(*names: str) -> list[list[Array]]:
            paths = [path for name in names for path in sorted((folder / name).iterdir()) if path.suffix != ".csv"]
            return chosen(run for path in paths for run in _runs_of(path, run_length))

        self.photos, self.screens = pictures("photos"), pictures("screens")
        self.runs: dict[str, list[list[Array]]] = {"footage": runs(*footage), "small things": runs("small-things")}
        self.runs["print"], layers = [], []
        for path in sorted((folder / "film").glob("*.mkv")):
            with av.open(str(path)) as container:
                cleaned, dirt = film.lifted([frame.to_ndarray(format="gray") for frame in container.decode(video=0)])
            part = slice(-_FILM_HELD_OUT, None) if held_out else slice(-_FILM_HELD_OUT)
            self.runs["print"].append([np.dstack([picture] * 3) for picture in cleaned[part]])
            layers += dirt[part]
        self.dirt = film.Dirt(layers, chosen(film.read_outlines(folder / "film" / "outlines.jsonl")))


def _runs_of(path: Path, length: int) -> list[list[Array]]:
    with av.open(str(path)) as container:
        frames = list(container.decode(video=0))
    count = min(len(frames) // length, _RUNS_OF_A_LONG_CLIP if len(frames) > 1000 else _RUNS_OF_A_CLIP)
    starts = np.linspace(0, len(frames) - length, count).astype(int)
    return [[frame.to_ndarray(format="rgb24") for frame in frames[start : start + length]] for start in starts]


def _square(chance: Chance, pictures: list[Array], side: int, shrink: float) -> Array:
    """The same square of each picture, reduced `shrink` times where they are large enough."""
    height, width = pictures[0].shape[:2]
    size = min(round(side * shrink), height, width)
    x, y = chance.between(0, width - size), chance.between(0, height - size)
    method = chance.one_of([cv2.INTER_AREA, cv2.INTER_AREA, cv2.INTER_LANCZOS4, cv2.INTER_LINEAR])
    return np.stack([resized(picture[y : y + size, x : x + size], side, method) for picture in pictures]).astype(
        np.float32
    )


def _photograph(chance: Chance, library: Library, side: int) -> Array:
    shrink = chance.one_of([1, 1, chance.spread(0.5, 1), chance.spread(1, 1.6)])
    photo = np.pad(
        np.rot90(chance.one_of(library.photos), chance.between(0, 3)), ((0, side), (0, side), (0, 0)), "reflect"
    )
    if chance.maybe(0.15):  # from afar, with detail down to the pixel
        picture = _square(chance, [photo], side, chance.uniform(1.5, 2.3))[0]
    else:
        picture = _square(chance, [photo[: max(side, 299), : max(side, 299)]], side, shrink)[0]
    if chance.maybe(0.2):
        picture = drawings.pebbled(chance, picture)
    if chance.maybe(0.12):  # at night, when only glints and lamps are left
        picture = 255 * (picture / 255) ** chance.uniform(2, 5)
        lamps = drawings.points_of_light(chance, side, chance.between(0, side // 2))
        picture += 255 * lamps * (chance.clouds(side, 50) > 0)
    return np.asarray(picture.clip(0, 255))


def _still(chance: Chance, library: Library, side: int, kind: str) -> Array:
    if kind == "photograph":
        return _photograph(chance, library, side)
    if kind == "screenshot":
        tries = [
            _square(chance, [chance.one_of(library.screens)], side, chance.one_of([1, 2, 2, 2.7]))[0] for _ in range(3)
        ]
        return np.asarray(max(tries, key=lambda picture: float(abs(np.diff(picture[::4], axis=1)).mean())))
    if kind in ("dither", "halftone"):
        picture = _still(chance, library, side, chance.one_of(["photograph", "photograph", "waves"]))
        return (drawings.dithered if kind == "dither" else drawings.halftone)(chance, picture)
    return np.asarray(getattr(drawings, kind)(chance, side))


def _set_in_motion(chance: Chance, still: Array, side: int, frames: int, hurry: float) -> Array:
    """Held still, scrolled by whole pixels, or filmed by a camera that pans, turns, zooms and shakes."""
    spare, style = len(still) - side, chance.weighted({"held": 2, "scrolled": 2, "filmed": 5})
    speed = chance.spread(15, 90) if chance.maybe(hurry) else chance.spread(0.3, 9)
    times = np.arange(frames)[:, None] - frames // 2
    path = spare / 2 + times * chance.normal(0, speed, 2) * (style != "held")
    if style != "filmed":
        path = (
            (path[0].round() + (times - times[0]) * (path[1] - path[0]).round()).astype(int)
            if frames > 1
            else path.astype(int)
        )
        return np.stack([np.roll(still, (-y, -x), (0, 1))[:side, :side] for x, y in path])
    path += chance.normal(0, chance.one_of([0, 0.3, 1]), path.shape)
    grid = np.dstack([*np.mgrid[:side, :side][::-1]]).astype(np.float32)
    turn, zoom = chance.normal(0, chance.spread(0.0005, 0.012), 2)
    flow = (grid - side / 2) @ np.array([[zoom, turn], [-turn, zoom]], np.float32)
    flow += chance.clouds(side, chance.spread(25, 90), 2) * chance.one_of([0, 0, 0.4, 1.2])
    maps = (
        np.float32(grid + shift + time * flow)
        for shift, time in zip(path.astype(np.float32), times.astype(np.float32), strict=True)
    )
    return np.stack(
        [cv2.remap(still, np.asarray(m), None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT) for m in maps]
    )


def _footage(
    chance: Chance, runs: list[list[Array]], side: int, frames: int, hurry: float, least_shrink: float = 1
) -> Array:
    run = chance.one_of(runs)
    if chance.maybe(hurry):  # a time lapse
        return _square(chance, [run[n] for n in chance.permutation(len(run))[:frames]], side, chance.spread(0.5, 1.5))
    step = min(chance.one_of([1, 1, 1, 2]), len(run) // frames)
    start = chance.between(0, len(run) - 1 - step * (frames - 1))
    pictures = run[start::step][:frames][:: chance.one_of([1, -1])]
    return _square(chance, pictures, side, chance.one_of([least_shrink, chance.spread(least_shrink, 3)]))


def _small_things(chance: Chance, library: Library, side: int, frames: int) -> Array:
    """Of several parts of a clip, the one in which something moves."""
    tries = [_footage(chance, library.runs["small things"], side, frames, 0) for _ in range(3)]
    return np.asarray(max(tries, key=lambda clip: float(abs(clip[0] - clip[-1]).max())))


def _graded(chance: Chance, clip: Array, may_have_grain: bool) -> Array:
    """Other colours, exposure, sharpness and grain."""
    if chance.maybe(0.5):
        mix = np.eye(3)[chance.permutation(3) if chance.maybe(0.3) else [0, 1, 2]]
        saturation = chance.one_of([0, 1, 1, chance.uniform(0.3, 1.6)])
        matrix = (saturation * mix + (1 - saturation) / 3) * chance.one_of([1, 0.55, chance.uniform(0.3, 1.3)])
        clip = np.stack([cv2.transform(frame, matrix) for frame in clip])
    if chance.maybe(0.1):
        camera = AdaptiveCamera(chance, clip.shape[1])
        clip = np.stack([camera.developed(frame) for frame in clip])
    if chance.maybe(0.35):
        sigma, amount = chance.uniform(0.6, 1.3), chance.uniform(-1, 1.3)
        clip = np.stack([frame + amount * (frame - blurred(frame, sigma)) for frame in clip])
    if may_have_grain and chance.maybe(0.3):
        sigma, size, channels = (
            chance.spread(0.5, chance.one_of([7, 7, 22])),
            chance.one_of([0, 0, 0.6, 0.9]),
            chance.one_of([1, 1, 3]),
        )
        clip = clip + np.stack(
            [blurred(sigma * (1 + 2 * size) * chance.noise(*f.shape[:2], channels), size) for f in clip]
        )
    if chance.maybe(0.08):
        clip = clip * chance.normal(1, 0.025, (len(clip), 1, 1, 1)).astype(np.float32)
    return clip


def scene(
    chance: Chance,
    library: Library,
    side: int,
    frames: int,
    kind: str,
    hurry: float,
    is_old: bool,
    is_noiseless: bool = False,
) -> Array:
    """Frames x rows x columns x RGB, from 0 to 255.

    `hurry` is the share that move too fast for any search to follow. A scene that `is_noiseless` gets no grain, and its
    footage is reduced in size, which hides most of that footage's own noise.
    """
    if kind == "small things":
        clip = _small_things(chance, library, side, frames)
    elif kind in library.runs:
        clip = _footage(chance, library.runs[kind], side, frames, hurry, 1.5 if is_noiseless else 1)
    else:
        clip = _set_in_motion(chance, _still(chance, library, side + 32, kind), side, frames, hurry)
    if kind in ("photograph", "gravel", "skyline") and chance.maybe(0.4):  # something in front, moving its own way
        shape = 255 * (12 * chance.clouds(side + 32, chance.spread(30, 120)) - 3).clip(0, 1)
        front = _set_in_motion(chance, np.dstack([_photograph(chance, library, side + 32), shape]), side, frames, hurry)
        clip += front[..., 3:].clip(0, 255) / 255 * (front[..., :3] - clip)
    if frames > 1 and chance.maybe(0.05):
        cut = chance.between(1, frames - 1)
        clip[cut:] = _footage(chance, library.runs["footage"], side, frames - cut, hurry)
    for passer, probability in (_PASSERS | (_PARTICLES if frames > 1 else {})).items():
        if chance.maybe(probability / (3 if is_old else 1)):
            passer(chance, clip)
    if is_old:
        clip = clip if kind == "print" else film.aged(chance, clip * chance.uniform(0.6, 1.1))
    elif kind not in ("desktop", "screenshot", "dither", "halftone") or chance.maybe(0.15):
        clip = _graded(chance, clip, may_have_grain=not is_noiseless)
    return np.asarray(clip.clip(0, 255), np.float32)
