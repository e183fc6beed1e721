"""The labelled clips that the decision is fitted on: real footage and drawn scenes, with known damage or with none.

Clean and damaged clips go through the same codecs at the same sizes, so that neither tells of the damage.
"""

import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import numpy as np

from training import damage, film, flaws, lookalikes, particles, passers
from training.chance import Array, Chance
from training.datasets import FOR_CLASSIFIER
from training.examples import TO_LIMITED_YUV, TO_YUV, Planes, encoded, to_planes
from training.scenes import Library, scene

# How often each kind of damage is drawn. `dense` is salt and pepper in over 3% of the samples.
_SPECKS = {"dust": 13, "film": 5, "sparkles": 4, "radiation": 4, "hot": 6, "stuck": 2, "salt": 4, "rescaled": 1.5}
_IN_A_CLIP = {"none": 65, **_SPECKS, "dense": 3, "blotches": 5, "scratches": 5, "dropouts": 4, "columns": 1.5}
_IN_A_STILL = {"none": 45, "hot": 10, "stuck": 6, "radiation": 6, "sparkles": 5, "rescaled": 4, "salt": 14, "dense": 10}
_CLIP_CODECS = {"libx264": 13, "mjpeg": 2, "mpeg2video": 1, "mpeg4": 0.5, "none": 4}
_STILL_CODECS = {"libx264": 2, "mjpeg": 4, "none": 5}
_LOOKALIKES = {lookalikes.markers: 0.03, lookalikes.lightning: 0.02, lookalikes.masts: 0.025, lookalikes.ticks: 0.03}
_PARTICLES = particles.flurries, particles.confetti, particles.fireworks
_SHARE_OF_LIGHT_DAMAGE = 0.65  # of the clips with specks. They have from 1 to 20 marks in a frame
_SHARE_OF_GRAIN = 0.1
_IN_A_LARGE_CLIP = {"dust": 5, "film": 1, "sparkles": 2, "radiation": 2, "stuck": 2, "blotches": 1, "scratches": 1}
_IN_A_CROWDED_CLIP = {"radiation": 4, "sparkles": 2, "dust": 1, "rescaled": 1, "none": 3}
_FRAMES_IF_LARGE, _FRAMES_IF_SHORT = 18, 9
MOST_FRAMES = 64  # that are read of any footage


class Footage(NamedTuple):
    path: Path
    repository: str  # clips of one repository are alike, so validation keeps them together
    damage: str = "none"


class Clip(NamedTuple):
    """A file, and the truth about it."""

    path: Path
    repository: str
    damage: str
    is_as_it_came: bool = False
    is_drawn: bool = False  # its subject or motion is made up, and was chosen to be hard to tell from damage


def real_footage(data: Path) -> Iterator[Footage]:
    for folder in data / "everyday", data / "train" / "everyday":
        with (folder / "credits.csv").open(encoding="utf-8") as credits:
            for row in csv.DictReader(credits):
                yield Footage(folder / row["file"], row["repository"])
    for name in "clips", "small-things":  # the Matroska clips among these all show one room
        for path in sorted((data / "train" / name).iterdir()):
            yield Footage(path, f"{name}/{path.suffix if path.suffix == '.mkv' else path.stem}")
    for path in sorted((data / "train" / "film").glob("*.mkv")):
        yield Footage(path, f"film/{path.stem}", "film")


def read_frames(path: Path) -> list[Array]:
    with av.open(str(path)) as container:
        frames = zip(container.decode(video=0), range(MOST_FRAMES), strict=False)
        return [frame.to_ndarray(format="rgb24") for frame, _ in frames]


def _largest_excerpt(frames: list[Array]) -> Array:
    height, width = frames[0].shape[:2]
    side = min(height, width) // 8 * 8
    top, left = (height - side) // 2, (width - side) // 2
    return np.stack(
        [frame[top : top + side, left : left + side] for frame in frames[:_FRAMES_IF_LARGE]], dtype=np.float32
    )


def _excerpt(chance: Chance, frames: list[Array]) -> Array:
    """A square of some of the frames, which may be reduced, sped up, reversed and mirrored."""
    height, width = frames[0].shape[:2]
    side = chance.weighted({chance.between(64, 224): 2, chance.between(256, 384): 7, chance.between(448, 720): 1})
    side = min(side, height, width) // 8 * 8
    size = min(round(side * chance.one_of([1, 1, chance.spread(1, 3)])), height, width)
    top, left = (round((whole - size) * chance.beta(2, 2)) for whole in (height, width))

    step = chance.one_of([1, 1, 1, 2]) if len(frames) >= 40 else 1
    count = min(chance.one_of([20, 20, 20, chance.between(4, 30)]), len(frames) // step)
    first = chance.between(0, len(frames) - 1 - step * (count - 1))
    chosen = frames[first::step][:count][:: chance.one_of([1, 1, 1, -1])]
    squares = (frame[top : top + size, left : left + size] for frame in chosen)
    clip = np.stack([cv2.resize(square, (side, side), interpolation=cv2.INTER_AREA) for square in squares])
    return clip[:, :, :: chance.one_of([1, -1])].astype(np.float32)


def _with_damage(chance: Chance, clip: Array, kind: str, dirt: film.Dirt, may_be_light: bool = True) -> Array:
    if kind == "none":
        return clip
    if kind == "mixed":
        with_defects = _with_damage(chance, clip, chance.one_of(["hot", "hot", "stuck"]), dirt).clip(0, 255)
        return _with_damage(chance, with_defects, chance.one_of(["dust", "dust", "sparkles", "radiation"]), dirt)
    if kind == "dense":
        return damage.impulses(chance, clip, chance.one_of([chance.spread(0.03, 0.3), chance.uniform(0.2, 0.95)]))
    if kind == "blotches":
        return flaws.blotches(chance, clip, dirt)
    if kind not in _SPECKS:
        return {"scratches": flaws.scratches, "dropouts": flaws.dropouts, "columns": flaws.columns}[kind](chance, clip)
    may_be_light = may_be_light and len(clip) > 1 and kind not in ("salt", "rescaled")
    is_light = may_be_light and chance.maybe(_SHARE_OF_LIGHT_DAMAGE)
    rate = chance.spread(1, 20) / clip.shape[1] ** 2 if is_light else None
    return damage.kinds(dirt)[kind](chance, clip, rate)


def _with_grain(chance: Chance, clip: Array) -> Array:
    """Ordinary noise, up to the heaviest, which may grow with the light as a photon counter's does."""
    noise = chance.spread(3, 32) * chance.noise(*clip.shape[:3], chance.one_of([1, 1, 3]))
    if chance.maybe(0.4):
        clip = clip * chance.uniform(0.15, 0.7)
        noise = noise * np.sqrt(clip.clip(0) / 60 + 0.1)
    return np.asarray(clip + noise, np.float32).clip(0, 255)


def _without_loss(frames: list[Planes], rgb: Array | None) -> io.BytesIO:
    """A Matroska file of the RGB frames if they are given, or else of the planes."""
    file = io.BytesIO()
    with av.open(file, "w", format="matroska") as output:
        height, width = frames[0][0].shape
        pixel_format = "yuv420p" if rgb is None else "bgr0"
        stream = output.add_stream("ffv1", 25, width=width, height=height, pix_fmt=pixel_format)
        assert isinstance(stream, av.VideoStream)
        for index, planes in enumerate(frames):
            if rgb is None:
                packed = np.concatenate([plane.ravel() for plane in planes]).reshape(-1, width)
                frame = av.VideoFrame.from_ndarray(packed, format="yuv420p")
            else:
                frame = av.VideoFrame.from_ndarray(rgb[index].round().astype(np.uint8), format="rgb24")
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))
    return file


def _paint_lookalikes(chance: Chance, clip: Array) -> bool:
    """Returns whether it has painted any."""
    chosen = [paint for paint, probability in _LOOKALIKES.items() if chance.maybe(probability)]
    for paint in chosen:
        paint(chance, clip)
    return bool(chosen)


def _write(chance: Chance, clean: Array, kind: str, dirt: film.Dirt, path: Path) -> None:
    is_still = len(clean) == 1
    if chance.maybe(_SHARE_OF_GRAIN):
        clean = _with_grain(chance, clean)
    is_in_luma = kind in ("salt", "dense") and chance.maybe(0.4)
    damaged = (clean if is_in_luma else _with_damage(chance, clean, kind, dirt)).clip(0, 255).astype(np.float32)

    matrix = (TO_LIMITED_YUV if chance.maybe(0.3 if is_still else 0.75) else TO_YUV).copy()
    if chance.maybe(0.12):  # grey
        matrix[1:, :3] = 0
    frames = to_planes(damaged, matrix)
    if is_in_luma:
        lumas = np.stack([planes[0] for planes in frames])[..., None].astype(np.float32)
        for planes, luma in zip(frames, _with_damage(chance, lumas, kind, dirt).clip(0, 255), strict=True):
            planes[0][...] = luma[..., 0]

    codec = chance.weighted(_STILL_CODECS if is_still else _CLIP_CODECS)
    if codec == "none":
        file = _without_loss(frames, damaged if chance.maybe(0.3) and not is_in_luma else None)
    else:
        file = encoded(chance, frames, codec)
    path.write_bytes(file.getvalue())


def from_footage(seed: tuple[int, int], footage: Footage, frames: list[Array], dirt: film.Dirt, folder: Path) -> Clip:
    """Writes a variant of some real footage."""
    chance = Chance(1, *seed)
    kind = chance.weighted(_IN_A_CLIP) if footage.damage == "none" else "none"
    clean = _excerpt(chance, frames)
    if footage.damage == "none" and chance.maybe(0.5 if kind == "film" else 0.04):
        clean = film.aged(chance, clean)
    path = folder / "footage-{}-{}.mkv".format(*seed)
    is_drawn = _paint_lookalikes(chance, clean)
    _write(chance, clean, kind, dirt, path)
    return Clip(path, footage.repository, kind if footage.damage == "none" else footage.damage, is_drawn=is_drawn)


def at_full_size(seed: tuple[int, int], footage: Footage, frames: list[Array], dirt: film.Dirt, folder: Path) -> Clip:
    """Writes the footage with damage, and as large as it is. Otherwise every large picture would be a clean one."""
    chance = Chance(3, *seed)
    kind, path = chance.weighted(_IN_A_LARGE_CLIP), folder / "large-{}-{}.mkv".format(*seed)
    _write(chance, _largest_excerpt(frames), kind, dirt, path)
    return Clip(path, footage.repository, kind)


def crowded(seed: tuple[int, int], footage: Footage, frames: list[Array], dirt: film.Dirt, folder: Path) -> Clip:
    """Writes the footage as large as it is, with many specks: either heavy damage, or drawn particles.

    Only a few sites of a large picture are classified, so heavy damage gets fewer votes there than its amount suggests.
    """
    chance, path = Chance(9, *seed), folder / "crowded-{}-{}.mkv".format(*seed)
    kind, clip = chance.weighted(_IN_A_CROWDED_CLIP), _largest_excerpt(frames[:_FRAMES_IF_SHORT])
    if kind == "none":
        chance.one_of(_PARTICLES)(chance, clip)
    clip = _with_damage(chance, clip, kind, dirt, may_be_light=False)
    _write(chance, clip.clip(0, 255), "none", dirt, path)
    return Clip(path, footage.repository, kind, is_drawn=kind == "none")


def sped_up(seed: tuple[int, int], footage: Footage, frames: list[Array], dirt: film.Dirt, folder: Path) -> Clip:
    """Writes the footage as large as it is, and so fast that its thin things outrun the motion search.

    It counts as drawn, since snow that is sped up so much cannot be told from damage.
    """
    chance, path = Chance(10, *seed), folder / "sped-up-{}-{}.mkv".format(*seed)
    step = max(min(chance.between(2, 7), len(frames) // _FRAMES_IF_SHORT), 1)
    kind = chance.weighted(_IN_A_LARGE_CLIP) if chance.maybe(0.25) else "none"
    _write(chance, _largest_excerpt(frames[::step][:_FRAMES_IF_SHORT]), kind, dirt, path)
    return Clip(path, footage.repository, kind, is_drawn=True)


def with_mixed_damage(
    seed: tuple[int, int], footage: Footage, frames: list[Array], dirt: film.Dirt, folder: Path
) -> Clip:
    """Writes an excerpt with both fixed and transient specks. Otherwise each would count against the other."""
    chance, path = Chance(8, *seed), folder / "mixed-{}-{}.mkv".format(*seed)
    _write(chance, _excerpt(chance, frames), "mixed", dirt, path)
    return Clip(path, footage.repository, "mixed")


def with_sparks(seed: tuple[int, int], footage: Footage, frames: list[Array], dirt: film.Dirt, folder: Path) -> Clip:
    """Writes an excerpt with drawn sparks in an unsteady light. Little of the real footage has any."""
    chance = Chance(4, *seed)
    clip, path = _excerpt(chance, frames), folder / "sparks-{}-{}.mkv".format(*seed)
    passers.sparks(chance, clip, haste=1 + seed[1] // 2 * 2)  # from the third variant on, they outrun any search
    clip *= np.exp(chance.normal(0, chance.spread(0.005, 0.1), (len(clip), 1, 1, 1)))
    _write(chance, clip, "none", dirt, path)
    return Clip(path, footage.repository, footage.damage, is_drawn=True)


def with_particles(seed: tuple[int, int], footage: Footage, frames: list[Array], dirt: film.Dirt, folder: Path) -> Clip:
    """Writes an excerpt with drawn flurries, confetti or fireworks. Little of the real footage has any."""
    chance = Chance(7, *seed)
    clip, path = _excerpt(chance, frames), folder / "particles-{}-{}.mkv".format(*seed)
    chance.one_of(_PARTICLES)(chance, clip)
    _write(chance, clip.clip(0, 255), "none", dirt, path)
    return Clip(path, footage.repository, footage.damage, is_drawn=True)


def with_masts(seed: tuple[int, int], footage: Footage, frames: list[Array], dirt: film.Dirt, folder: Path) -> Clip:
    """Writes one picture with drawn masts and ropes, as a hand-held camera would see it. Some get scratches."""
    chance = Chance(5, *seed)
    excerpt, path = _excerpt(chance, frames), folder / "masts-{}-{}.mkv".format(*seed)
    clip, kind = excerpt[:1].repeat(len(excerpt), axis=0), chance.one_of(["none", "none", "scratches"])
    lookalikes.masts(chance, clip, may_pass_by=False)
    _write(chance, _shaken(chance, clip), kind, dirt, path)
    return Clip(path, footage.repository, kind, is_drawn=True)


def with_stripes(seed: tuple[int, int], footage: Footage, frames: list[Array], dirt: film.Dirt, folder: Path) -> Clip:
    """Writes an excerpt with a sensor's stripes, which must not pass for scratches or dropouts."""
    chance = Chance(6, *seed)
    clip, path = _excerpt(chance, frames), folder / "stripes-{}-{}.mkv".format(*seed)
    lookalikes.stripes(chance, clip)
    _write(chance, clip, "none", dirt, path)
    return Clip(path, footage.repository, footage.damage, is_drawn=True)


def _shaken(chance: Chance, clip: Array) -> Array:
    offsets = np.cumsum(chance.normal(0, chance.spread(0.2, 2), (len(clip), 2)), axis=0)
    moves = (np.column_stack([np.eye(2), offset]) for offset in offsets)
    pairs = zip(clip, moves, strict=True)
    return np.stack([cv2.warpAffine(one, move, one.shape[:2], borderMode=cv2.BORDER_REFLECT) for one, move in pairs])


def from_a_scene(seed: int, library: Library, folder: Path, is_still: bool) -> Clip:
    """Writes one of the scenes that the networks' training draws, or a single picture of one."""
    chance = Chance(2, is_still, seed)
    kind = chance.weighted(_IN_A_STILL if is_still else _IN_A_CLIP)
    side = 8 * round(chance.spread(48, 640 if is_still else 288) / 8)
    frames = 1 if is_still else chance.between(4, 14)
    setting = chance.weighted(FOR_CLASSIFIER.scenes)
    clean = scene(chance, library, side, frames, setting, FOR_CLASSIFIER.hurry / 2, is_old=chance.maybe(0.05))
    path = folder / f"{'still' if is_still else 'scene'}-{seed}.mkv"
    _paint_lookalikes(chance, clean)
    _write(chance, clean, kind, library.dirt, path)
    return Clip(path, f"drawn/{seed % 60}", kind, is_drawn=True)
