"""Writing all the labelled clips into a work folder, in batches that are each made only once."""

import functools
import pickle
from pathlib import Path
from typing import NamedTuple

import cv2

from training.decision import clips
from training.decision.clips import Clip
from training.scenes import Library

_VARIANTS_OF_FOOTAGE = 24
# What writes the clips with each drawn subject or with mixed damage, and how many of them each piece of footage gives.
_SPECIAL = {
    "sparks": (clips.with_sparks, 4),
    "particles": (clips.with_particles, 1),
    "mixed": (clips.with_mixed_damage, 2),
    "masts": (clips.with_masts, 2),
    "stripes": (clips.with_stripes, 1),
}
# Writers and counts of the clips that are made only of footage at least _LARGE_SIDE pixels high and wide.
_OF_LARGE_FOOTAGE = {"large": (clips.at_full_size, 2), "crowded": (clips.crowded, 2), "sped-up": (clips.sped_up, 2)}
_LARGE_SIDE = 700
_BATCHES_OF_SCENES, _BATCHES_OF_STILLS, _IN_A_BATCH = 70, 200, 20


class Batch(NamedTuple):
    source: str  # "footage", "scenes", "stills", or a key of _SPECIAL or _OF_LARGE_FOOTAGE
    number: int

    @property
    def name(self) -> str:
        return f"{self.source}-{self.number}"


def batches(data: Path) -> list[Batch]:
    footage = len(list(clips.real_footage(data)))
    counts = {
        "footage": footage,
        **dict.fromkeys(_OF_LARGE_FOOTAGE | _SPECIAL, footage),
        "scenes": _BATCHES_OF_SCENES,
        "stills": _BATCHES_OF_STILLS,
    }
    return [Batch(source, number) for source, count in counts.items() for number in range(count)]


@functools.cache
def _library(data: Path) -> Library:
    cv2.setNumThreads(1)
    return Library(data / "train")


def clips_of(batch: Batch, data: Path, work: Path) -> list[Clip]:
    folder = work / "clips"
    listing = folder / f"{batch.name}.pickle"
    if not listing.exists():
        folder.mkdir(parents=True, exist_ok=True)
        listing.write_bytes(pickle.dumps(_written(batch, data, folder)))
    listed: list[Clip] = pickle.loads(listing.read_bytes())
    return listed


def _written(batch: Batch, data: Path, folder: Path) -> list[Clip]:
    library = _library(data)
    if batch.source in ("scenes", "stills"):
        seeds = range(_IN_A_BATCH * batch.number, _IN_A_BATCH * (batch.number + 1))
        return [clips.from_a_scene(seed, library, folder, is_still=batch.source == "stills") for seed in seeds]
    footage = list(clips.real_footage(data))[batch.number]
    frames = clips.read_frames(footage.path)
    if batch.source in _OF_LARGE_FOOTAGE and min(frames[0].shape[:2]) < _LARGE_SIDE:
        return []
    if batch.source != "footage":
        write, count = (_OF_LARGE_FOOTAGE | _SPECIAL)[batch.source]
        return [write((batch.number, n), footage, frames, library.dirt, folder) for n in range(count)]
    seeds_of_variants = [(batch.number, variant) for variant in range(_VARIANTS_OF_FOOTAGE)]
    variants = [clips.from_footage(seed, footage, frames, library.dirt, folder) for seed in seeds_of_variants]
    return [Clip(*footage, is_as_it_came=True), *variants]
