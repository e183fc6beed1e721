"""Asking the classifier what some of a picture's specks are."""

import functools
import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends import list_steps, samples
from at2ff_stream.backends.layers import CHANNELS
from at2ff_stream.backends.list_steps import BLOCK, GROUP, Convolve
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.networks.network import CLASSIFIER, CLASSIFIER_SIDE, SPECK_CLASSES, stored_weights
from at2ff_stream.filter.pictures.view import View, as_list, mark_squares

_SITES_AT_ONCE = 256
_SAMPLES_FOR_FLATNESS = 2000
_CHANGED = 8  # levels, from which a sample of the thumbnail counts towards the picture's activity


class Candidates(NamedTuple):
    """The most speck-like pixel of each cell of a picture."""

    scores: Array  # rows x columns of cells: how like a speck on calm ground it is
    sites: Array  # a row for each cell, in reading order: its x and y in the proxy


def candidates_in(view: View) -> Candidates:
    rows = view.saliency.shape[0]
    found = view.lane.peek(view.saliency).reshape(rows, -1, 4).copy()
    return Candidates(found[..., 0], found[..., 1:3].reshape(-1, 2))


class Patches(NamedTuple):
    """What the classifier sees around some sites."""

    corners: Array  # of the patches, in the proxy
    trajectories: Plane  # for each site, the signs that its speck lies on a path


def patches_around(view: View, sites: Array) -> Patches:
    """It also makes the view's estimates in those patches."""
    corners = as_list(sites // 2 * 2 - (CLASSIFIER_SIDE - 1))
    blocks = view.no_blocks()
    mark_squares(blocks, corners, 2 * CLASSIFIER_SIDE)
    vectors = view.estimate(view.grid_of(blocks, "around sites"))

    shape = len(sites), list_steps.Trajectory.figures
    if not vectors:
        return Patches(corners, view.lane.upload("no trajectory", np.zeros(shape, np.float32)))
    block_numbers = sites[:, 1] // BLOCK * blocks.shape[1] + sites[:, 0] // BLOCK
    listed = view.lane.upload("sites", as_list(np.column_stack([sites, block_numbers])))
    trajectories = view.lane.buffer("trajectory", shape, np.float32)
    step = list_steps.Trajectory(both_past=view.arrangement == "two past")
    nearer, farther = view.unaligned
    view.lane.run(step, listed, view.proxy, nearer, vectors[0], farther, vectors[-1], out=trajectories)
    return Patches(corners, trajectories)


def conditions_of(view: View) -> dict[str, float]:
    """What the classifier is told of the whole picture.

    Activity follows the share of the picture that has changed, flicker the unsteadiness of its light, and flatness the
    share that lies in its four commonest levels, as in a drawing.
    """
    step = max(2, math.isqrt(math.prod(view.shape) // _SAMPLES_FOR_FLATNESS)) | 1
    sampled = view.lane.peek(view.luma_of(view.proxy)[::step, ::step])
    in_commonest_levels = np.sort(np.bincount(sampled.ravel()))[-4:].sum()
    conditions: dict[str, float] = {view.arrangement: 1, "flatness": 2 * in_commonest_levels / sampled.size}

    own = view.current.corner_samples if view.references else 0
    changes = [(reference.corner_samples - own)[1:-1, 1:-1] for reference in view.references]
    if changes:
        conditions["activity"] = 2 * math.sqrt(np.mean(abs(changes[0]) > _CHANGED))
    if len(changes) == 2:
        second_difference = changes[1] + (1 if view.arrangement == "either side" else -2) * changes[0]
        conditions["flicker"] = math.log1p(np.median(abs(second_difference.mean(axis=2))))
    return conditions


class Verdicts(NamedTuple):
    """The arrays have a row for each site."""

    log_odds: Array  # of each of SPECK_CLASSES, against the speck being part of the picture
    trajectories: Array  # the figures of `list_steps.Trajectory`
    conditions: Mapping[str, float]  # of the whole picture


class Classifier:
    def __init__(self, lane: Lane, no_defects: Plane) -> None:
        """`no_defects` has a zero byte for each position of the proxy's luma."""
        self._lane = lane
        self._no_defects = no_defects
        stored = stored_weights(CLASSIFIER.name)
        self._weights = [lane.upload(f"classifier {layer.name}", _by_group(layer.name)) for layer in CLASSIFIER.layers]
        self._biases = np.hstack([stored[f"{layer.name}.bias"] for layer in CLASSIFIER.layers], dtype=np.float32)

    def __call__(self, view: View, sites: Array) -> Verdicts:
        """`sites` has an x and a y in the proxy for each speck."""
        logits = np.zeros((len(sites), 1 + len(SPECK_CLASSES)))
        if not len(sites):
            return Verdicts(logits[:, 1:], np.zeros((0, list_steps.Trajectory.figures)), {})
        patches, conditions = patches_around(view, sites), conditions_of(view)
        shifts = CLASSIFIER.values(conditions)[:, None] * self._biases[1:]
        biases = self._lane.upload("classifier biases", self._biases[:1] + shifts.sum(axis=0))

        for start in range(0, len(sites), _SITES_AT_ONCE):
            batch = slice(start, start + _SITES_AT_ONCE)
            features = self._features(view, patches.corners[batch])
            outputs = self.forward(biases, features=features, trajectory=patches.trajectories[batch])
            logits[batch] = self._lane.peek(outputs)[:, : logits.shape[1]]
        return Verdicts(logits[:, 1:] - logits[:, :1], self._lane.peek(patches.trajectories).copy(), conditions)

    def _features(self, view: View, corners: Array) -> Plane:
        features = self._lane.buffer("features", (len(corners), CLASSIFIER_SIDE**2 * CHANNELS), np.float32)
        inputs = self._lane.upload("patches", corners), view.proxy, *view.estimates, *view.unaligned, self._no_defects
        self._lane.run(list_steps.Features(side=CLASSIFIER_SIDE), *inputs, out=features)
        return features

    def forward(self, biases: Plane, **tensors: Plane) -> Plane:
        """Runs the layers on the input tensors, which go by name. `biases` is one row, for all the layers."""
        count = tensors["features"].shape[0]
        sides = {"features": CLASSIFIER_SIDE, "trajectory": 1}
        bias_starts = itertools.accumulate((layer.channels for layer in CLASSIFIER.layers), initial=0)
        for layer, weights, bias_start in zip(CLASSIFIER.layers, self._weights, bias_starts, strict=False):
            source, side = tensors[layer.source], sides[layer.source]
            sides[layer.name] = layer.side(side)
            step = Convolve(
                side=side,
                channels=source.shape[1] // side**2,
                taps=layer.taps,
                stride=layer.stride,
                skip_side=sides[layer.skip] if layer.skip else 0,
                rectify=layer.rectify,
            )
            shape = count, sides[layer.name] ** 2 * layer.channels
            tensors[layer.name] = self._lane.buffer(f"layer {layer.name}", shape, np.float32)
            own_biases = biases[:, bias_start : bias_start + layer.channels]
            skipped = tensors[layer.skip or layer.source]
            self._lane.run(step, source, weights, own_biases, skipped, out=tensors[layer.name])
        return tensors[CLASSIFIER.layers[-1].name]


@functools.cache
def _by_group(layer: str) -> Array:
    """A layer's weights as `Convolve` takes them: a row for each group of outputs."""
    weight = stored_weights(CLASSIFIER.name)[f"{layer}.weight"]
    grouped = weight.reshape(len(weight) // GROUP, GROUP, -1).transpose(0, 2, 1)
    rows = samples.aligned((len(grouped), grouped[0].size), np.float32)
    rows[...] = grouped.reshape(rows.shape)
    return rows
