"""One picture through the filter, and the count of what that changed."""

from collections.abc import Sequence

import numpy as np

from at2ff_stream.backends.samples import Array, distance
from at2ff_stream.filter.engine import Engine, Job
from at2ff_stream.filter.repair import Outcome
from at2ff_stream.media.picture import Picture
from at2ff_stream.media.sinks.base import Cleaned
from at2ff_stream.settings.fields import Settings

_SAMPLES_AT_ONCE = 1 << 17  # what NumPy makes on the way then stays in the cache


def _changes(before: Array, after: Array, light: float) -> tuple[int, int]:
    """How many samples differ, and how many of those by more than `light`."""
    changed = replaced = 0
    rows = max(1, _SAMPLES_AT_ONCE // before.shape[1]) if light else len(before)
    for top in range(0, len(before), rows):
        a, b = before[top : top + rows], after[top : top + rows]
        changed += (count := int(np.count_nonzero(a != b)))
        replaced += int(np.count_nonzero(distance(a, b) > int(light))) if light and count else count
    return changed, replaced


def job_for(picture: Picture, settings: Settings, reduces_noise: bool) -> tuple[Job, Picture, Picture]:
    """Also returns the picture as it was, and the one that is cleaned into, which may be the one given.

    If the settings ask for noise reduction, the repairs go to planes of their own, and the picture gets the denoised
    samples. With `reduces_noise` the job makes those too. Otherwise that is left to a later stage.
    """
    original, target = picture.original_and_target(settings.roi is None)
    if not settings.reduces_noise:
        return Job(original.planes, target.planes, target.layout), original, target
    repaired = [plane.copy() for plane in original.planes]
    denoised = target.planes if reduces_noise else None
    return Job(original.planes, repaired, target.layout, denoised=denoised), original, target


def counted(
    original: Picture, picture: Picture, repaired: Sequence[Array], outcome: Outcome, index: int, preset: str
) -> Cleaned:
    """`repaired` are the targets of the picture's job."""
    light = outcome.light_change
    pairs = list(zip(original.planes, repaired, strict=True))[: len(picture.layout.levels)]
    counts = [(0, 0)] if outcome.is_untouched else [_changes(before, after, light) for before, after in pairs]
    changed, replaced = map(sum, zip(*counts, strict=True))
    # Whether a quiet frame had a defect shows only in the result.
    found = ("isolated" if changed else "clean") if outcome.noise in ("clean", "isolated") else outcome.noise
    return Cleaned(
        picture,
        original,
        index,
        found,
        samples=sum(before.size for before, _ in pairs),
        replaced=replaced,
        smoothed=changed - replaced,
        damage=sorted(outcome.damage) if changed else [],
        doubts=sorted(outcome.doubts),
        are_doubts_provisional=outcome.are_doubts_provisional,
        light_change=light,
        preset=preset,
        is_light=outcome.is_light,
        is_withheld=outcome.is_withheld,
        repaired=None if repaired is picture.planes else repaired,
    )


def cleaned_at_once(engine: Engine, picture: Picture, index: int) -> Cleaned:
    job, original, target = job_for(picture, engine.settings, reduces_noise=True)
    return counted(original, target, job.targets, engine.clean(job), index, engine.settings.preset)
