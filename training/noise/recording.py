"""Examples to learn from, which are recorded while the product's own filter runs over a clip.

A picture's references are results of the filter, so they change as the networks learn. Training therefore records new
examples in rounds, and within a round takes the references as given.
"""

import collections
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from at2ff_stream.backends import noise_steps
from at2ff_stream.backends.host import HostLane
from at2ff_stream.backends.native import NativeBackend
from at2ff_stream.backends.noise_steps import MISMATCH, SIDE, Geometry
from at2ff_stream.backends.numpy.noise import blocks, load, meter, motion
from at2ff_stream.backends.steps import Step
from at2ff_stream.filter.noise import window
from at2ff_stream.filter.noise.estimator import Estimator
from at2ff_stream.filter.noise.recipes import FILE, Recipe, Weights
from at2ff_stream.filter.noise.recursive import RecursiveFilter
from at2ff_stream.filter.noise.units import Units
from training.chance import Array, Chance
from training.examples import Planes
from training.noise.clips import Clip

CROP = 14  # blocks across an example, with a margin of one
_PICTURES_OF_A_CLIP = 5
_ERROR_OF_NO_CONCERN = 5  # a mean square, on a clip that was given no noise and so has only its own


class Example(NamedTuple):
    """A square of one plane of one picture. A batch has the same fields, with one more axis."""

    is_chroma: Any
    noisy: Any
    clean: Any
    knot_places: Any  # for each block, where its brightness lies among the meter's knots
    meter_inputs: Any
    meter_bases: Any
    meter_shares: Any
    # For each of the recipe's references, in the order of `distances_of`:
    has_reference: Any
    differences: Any  # of its moved blocks from the noisy ones, as blocks x 64
    reference_maps: Any
    speeds: Any
    variance: Any  # of the whole plane's noise
    error_floor: Any  # a mean square under which less error counts for little


def distances_of(recipe: Recipe) -> list[int]:
    """Of a picture's references, in the order in which they are blended in."""
    return [side * distance for distance in recipe.distances for side in (-1, 1)] if recipe is FILE else [-1]


@dataclass
class _Seen:
    """What the steps were given for one picture."""

    meter_step: Any = None
    samples: list[Array] = field(default_factory=list)
    references: dict[int, tuple[Array, Array]] = field(default_factory=dict)  # by distance: estimate and motion field


class _Recorder:
    """Runs the native steps, and keeps what they are given for the wanted pictures."""

    def __init__(self, recipe: Recipe, weights: Weights, wanted: Sequence[int]) -> None:
        self._native = NativeBackend(threads=1).lane((1, 1), np.float32)
        self._distances = {id(weights[recipe.blend_network(distance)]): distance for distance in distances_of(recipe)}
        # By how many turns each round of averaging lags behind the newest picture.
        self._lags = dict(
            zip(recipe.distances, itertools.accumulate(recipe.distances) if recipe is FILE else [0], strict=True)
        )
        self._wanted, self.turn = wanted, 0
        self.seen: dict[int, _Seen] = collections.defaultdict(_Seen)

    def __call__(self, step: Step, inputs: tuple[Array, ...], out: Array) -> None:
        if isinstance(step, noise_steps.NoiseMeter) and (number := self.turn - self._lags[1]) in self._wanted:
            self.seen[number].meter_step = step
            self.seen[number].samples = [samples.copy() for samples in inputs[: step.pictures]]
        if isinstance(step, noise_steps.Blend):
            distance = self._distances[id(inputs[-1])]
            if (number := self.turn - self._lags[abs(distance)]) in self._wanted:
                self.seen[number].references[distance] = inputs[1].copy(), inputs[2].copy()
        self._native.run(step, *inputs, out=out)


def _geometry_of(planes: Planes) -> Geometry:
    side, chroma_side = len(planes[0]), len(planes[1])
    shift = int(chroma_side < side)
    return Geometry(side, side, chroma_side, chroma_side, shift, shift)


def _record(clip: Clip, recipe: Recipe, weights: Weights, wanted: Sequence[int]) -> dict[int, _Seen]:
    recorder, units = _Recorder(recipe, weights, wanted), Units(step=clip.step)
    estimator = Estimator(HostLane((1, 1), np.float32, recorder), _geometry_of(clip.noisy[0]), False, weights)
    if recipe is FILE:
        in_window = window.WindowFilter(estimator, recipe, strength=1)
        for recorder.turn in range(max(wanted) + recipe.delay + 1):
            in_window.advance(clip.noisy[recorder.turn] if recorder.turn < len(clip.noisy) else None, units)
    else:
        recursive = RecursiveFilter(estimator)
        for recorder.turn in range(max(wanted) + 1):
            recursive(clip.noisy[recorder.turn], units, recipe, strength=1)
    return recorder.seen


def _estimate_of(planes: Planes) -> Array:
    geometry = _geometry_of(planes)
    estimate = np.empty(geometry.estimate_shape, np.float32)
    load.load_estimate(noise_steps.LoadEstimate(geometry=geometry, is_rgb=False, gain=1), *planes, out=estimate)
    return estimate


def examples(chance: Chance, clip: Clip, recipe: Recipe, weights: Weights) -> Iterator[Example]:
    """Of a few pictures: luma, and every other time one of the chroma planes."""
    wanted = chance.choice(len(clip.noisy), _PICTURES_OF_A_CLIP, replace=False).tolist()
    for number, seen in _record(clip, recipe, weights, wanted).items():
        estimates = _estimate_of(clip.noisy[number]), _estimate_of(clip.clean[number])
        for index in [0, chance.between(1, 2)] if chance.maybe(0.6) else [0]:
            yield _example(chance, clip, recipe, seen, index, *estimates)


def _example(
    chance: Chance, clip: Clip, recipe: Recipe, seen: _Seen, index: int, noisy: Array, clean: Array
) -> Example:
    geometry = _geometry_of(clip.noisy[0])
    plane = geometry.planes[index]
    left, top = chance.integers(0, plane.blocks[0] - CROP + 1, 2)
    places = np.indices((CROP, CROP)).T + np.array([left, top])
    crop = np.s_[SIDE * top : SIDE * (top + CROP), SIDE * left : SIDE * (left + CROP)]
    own = plane.samples(noisy)[crop]

    summary = meter.summarise(seen.meter_step, seen.samples, index)
    means = blocks.values_at(plane.maps(noisy)[noise_steps.MEAN], places)
    brightness = blocks.brightness(geometry, index, noisy, places, means)

    distances = distances_of(recipe)
    differences = np.zeros((len(distances), CROP * CROP, SIDE * SIDE), np.float16)
    maps, speeds = np.ones((len(distances), 3, CROP, CROP)), np.zeros((len(distances), CROP, CROP))
    for distance, (reference, vectors) in seen.references.items():
        which = distances.index(distance)
        moved = motion.moved_blocks(plane, reference, vectors, noise_steps.interpolation_taps(), SIDE * places)
        differences[which] = (moved.samples - blocks.blocks_of(own)).reshape(differences.shape[1:])
        maps[which] = blocks.values_at(plane.maps(reference)[: MISMATCH + 1], moved.nearest)
        speeds[which] = moved.speed

    variance = np.mean((plane.samples(noisy) - plane.samples(clean)) ** 2)
    return Example(
        is_chroma=int(index > 0),
        noisy=own.copy(),
        clean=plane.samples(clean)[crop].copy(),
        knot_places=((brightness - summary.darkest) * summary.knots_per_unit).clip(0, meter.KNOTS - 1),
        meter_inputs=summary.inputs,
        meter_bases=summary.bases,
        meter_shares=summary.shares,
        has_reference=np.array([distance in seen.references for distance in distances]),
        differences=differences,
        reference_maps=maps.astype(np.float32),
        speeds=speeds.astype(np.float32),
        variance=variance,
        error_floor=0.12 * clip.step**2 + 0.02 + 0.01 * variance if variance else _ERROR_OF_NO_CONCERN,
    )
