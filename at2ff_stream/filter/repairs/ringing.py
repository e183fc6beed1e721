"""Repairing impulses together with what compression has spread around them."""

import functools
import math

import numpy as np

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Lane, Later, Plane
from at2ff_stream.backends.samples import distance
from at2ff_stream.filter import tuning
from at2ff_stream.filter.repairs.base import Energy, Repair, Task
from at2ff_stream.filter.repairs.candidates import Candidates
from at2ff_stream.filter.repairs.outliers import OutlierRepair

_DETAIL_ROWS = 16


class _Smoothing(Repair):
    """Follows the repair that fills the impulses themselves."""

    smooths = True

    def _filled(self, task: Task, name: str = "filled") -> Plane:
        if not task.candidates.gate.any():
            return task.source
        filled = self._lane.scratch(name, task.source.dtype)
        OutlierRepair(self._lane, self._settings, self._role)(task, filled)
        return filled


def _for_roughness(figures: tuning.Smoothing, luma: Candidates) -> tuning.Smoothing:
    return figures._replace(sigma=figures.sigma * math.sqrt(luma.ringing().roughness + 0.1))


def _dering(lane: Lane, figures: tuning.Smoothing, task: Task, filled: Plane, energy: Plane, out: Plane) -> None:
    """The factors here were chosen on four of the training's clips."""
    total = 1 + 4 * (figures.side + figures.corner + figures.far)
    step = steps.Dering(
        reach=3 * figures.sigma * task.scale.level,
        base=round(figures.base),
        half_energy=figures.half_energy,
        soften=round(64 * figures.soften),
        own=round(256 / total),
        side=round(256 * figures.side / total),
        corner=round(256 * figures.corner / total),
        far=round(256 * figures.far / total),
        past=0 if task.previous is None else round(36 * figures.past / (total + figures.past)),
        unlike=round(30 * math.sqrt(figures.unlike)),
        drift=round(7.2 * math.sqrt(figures.drift)),
        follow=round(256 / 9 * figures.follow),
        high=task.scale.white,
        least=3 * task.scale.level // 4,
    )
    lane.run(step, filled, energy, filled if task.previous is None else task.previous, out=out)


class RingingRepair(_Smoothing):
    """Smooths as far as impulse energy was removed nearby, in this frame or lately."""

    _energy: Plane | None = None
    _turn, _sparse = 0, np.zeros(0)

    def __call__(self, task: Task, out: Plane) -> Energy:
        lane, scale, has_past = self._lane, task.scale, task.previous is not None and self._energy is not None
        self._turn ^= 1
        filled, energy = self._filled(task, f"filled {self._turn}"), lane.scratch(f"energy {self._turn}", np.uint8)
        step = steps.Energy(scale=tuning.ENERGY.scale / scale.level, keep=has_past * tuning.ENERGY.keep)
        lane.run(steps.Removed(), task.source, filled, out=(removed := lane.scratch("despeckled", filled.dtype)))
        lane.run(step, removed, self._energy if has_past else lane.scratch("flags", np.uint8), out=energy)
        self._energy = energy
        despeckled = self._despeckled(task, filled, has_past)
        _dering(lane, _for_roughness(tuning.LUMA_DERING, task.candidates), task, despeckled, energy, out)
        return Energy(task.candidates, energy)

    def _despeckled(self, task: Task, filled: Plane, has_past: bool) -> Plane:
        lane, level, (bright, dark) = self._lane, task.scale.level, self._settings.sides
        rarity = max(1, tuning.DESPECKLE_RATE / max(task.candidates.rate, 1e-6))
        floor = tuning.DESPECKLE_FLOOR * level * rarity / self._settings.sensitivity
        before, out = lane.scratch(f"filled {1 - self._turn}", filled.dtype), lane.scratch("despeckled", filled.dtype)
        assert task.candidates.sparse is not None
        then, self._sparse = self._sparse, task.candidates.sparse()
        if has_past:  # after a cut, all detail is new, as specks are
            has_past = bool(np.median(distance(self._sparse, then)) < tuning.CUT_CHANGE * level)
            floor *= 1 if has_past else tuning.CUT_DOUBT
        step = steps.Despeckle(
            floor=floor, ramp=1 / (tuning.DESPECKLE_FLOOR * level), has_previous=has_past, bright=bright, dark=dark
        )
        lane.run(step, filled, before if has_past else filled, out=out)
        return out


class SofteningRepair(_Smoothing):
    """For light effort: a bounded median in place of the weighted mean over space and time."""

    def __call__(self, task: Task, out: Plane) -> None:
        lane, filled, (bright, dark) = self._lane, self._filled(task), self._settings.sides
        most = task.scale.threshold(round(tuning.SOFTEN * math.sqrt(task.candidates.rate) * task.scale.level))
        lane.run(
            steps.Soften(most=most, bright=bright, dark=dark),
            filled,
            lane.upload("gate", task.candidates.gate),
            out=out,
        )


class _ChromaSmoothing(_Smoothing):
    _rows: list[Later] | None = None  # of the last frame, which a GPU need not be waited for

    def _detail(self, plane: Plane) -> float:
        """The mean distance of a sample from the mean of its four neighbours, along some rows."""
        if min(plane.shape) < 3:
            return math.inf
        height, apart = plane.shape[0], 2 * (plane.shape[0] // (2 * _DETAIL_ROWS)) + 1  # odd, unlike a codec's blocks
        last, self._rows = self._rows, [self._lane.fetch(plane[y : height - 2 + y : apart]) for y in range(3)]
        above, own, below = (rows().astype(np.float32) for rows in last or self._rows)
        around = (above[:, 1:-1] + below[:, 1:-1] + own[:, :-2] + own[:, 2:]) / 4
        return float(abs(own[:, 1:-1] - around).mean())


class StrayColourRepair(_ChromaSmoothing):
    """For a plane that is otherwise repaired. A colour sensor's faintest damage, and its ringing, are all over it."""

    def __call__(self, task: Task, out: Plane) -> None:
        lane, level = self._lane, task.scale.level
        if self._detail(task.source) <= tuning.CHROMA_DETAIL * level:
            lane.copy(task.source, repaired := lane.scratch("filled", out.dtype))
            _dering(lane, tuning.STRAY_COLOUR, task, repaired, self._no_energy, out)

    @functools.cached_property
    def _no_energy(self) -> Plane:
        return self._lane.upload("no energy", np.zeros(self._lane.scratch("flags", np.uint8).shape, np.uint8))


class ChromaBleedRepair(_ChromaSmoothing):
    """An impulse in any of R, G and B bleeds into chroma, too faintly to find. Luma's energy says where."""

    def __call__(self, task: Task, out: Plane) -> None:
        assert task.luma is not None
        lane, luma, filled = self._lane, task.luma.candidates, self._filled(task)
        energy = lane.scratch("luma's energy", np.uint8)
        down, across = (-(-whole // part) for whole, part in zip(task.luma.plane.shape, energy.shape, strict=True))
        shrunk = task.luma.plane[::down, ::across]
        is_tiny = shrunk.shape != energy.shape  # a field of a very few rows
        if is_tiny or (luma.noise.at_ends and self._detail(filled) > tuning.CHROMA_DETAIL * task.scale.level):
            lane.copy(filled, out)
            return
        lane.copy(shrunk, energy)
        # Luma misses most blue impulses, so chroma is smoothed a little wherever noise is.
        step = tuning.CHROMA_BLEACHING if luma.noise.at_ends else _for_roughness(tuning.CHROMA_DERING, luma)
        dense = min(luma.rate / tuning.CHROMA_BLEED_RATE, tuning.CHROMA_BLEED_MOST)
        step = step._replace(
            base=step.base * bool(luma.gate.all()),
            corner=step.corner * dense,
            far=step.far * dense,
            past=step.past * dense,
        )
        _dering(lane, step, task, filled, energy, out)
