"""Asking the classifier what some of a picture's specks are."""

import functools
import itertools

import numpy as np

from at2ff_stream.backends import samples
from at2ff_stream.backends.list_steps import GROUP, Convolve
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.networks.network import CLASSIFIER, CLASSIFIER_SIDE, KINDS, stored_weights
from at2ff_stream.filter.networks.view import View

_AT_ONCE = 256  # sites


@functools.cache
def _by_group(layer: str) -> Array:
    """A layer's weights as `Convolve` takes them: a row for each group of outputs."""
    weight = stored_weights(CLASSIFIER.name)[f"{layer}.weight"]
    grouped = weight.reshape(len(weight) // GROUP, GROUP, -1).transpose(0, 2, 1)
    rows = samples.aligned((len(grouped), grouped[0].size), np.float32)
    rows[...] = grouped.reshape(rows.shape)
    return rows


class Classifier:
    def __init__(self, lane: Lane, no_defects: Plane) -> None:
        self._lane, self._no_defects, stored = lane, no_defects, stored_weights(CLASSIFIER.name)
        self._weights = [lane.upload(f"classifier {one.name}", _by_group(one.name)) for one in CLASSIFIER.layers]
        self._biases = np.hstack([stored[f"{one.name}.bias"] for one in CLASSIFIER.layers], dtype=np.float32)

    def __call__(self, view: View, sites: Array) -> tuple[Array, Array]:
        """For each site: the log odds of each of KINDS against picture, and whether the ground under it moves."""
        if not len(sites):
            return np.zeros((0, len(KINDS))), np.zeros(0, bool)
        (corners, trajectories), logits = view.around(sites), np.zeros((len(sites), 1 + len(KINDS)))
        shifts = CLASSIFIER.values(view.conditions)[:, None] * self._biases[1:]
        biases = self._lane.upload("classifier biases", self._biases[:1] + shifts.sum(axis=0))
        for some in (np.s_[start : start + _AT_ONCE] for start in range(0, len(sites), _AT_ONCE)):
            features = view.features(corners[some], CLASSIFIER_SIDE, self._no_defects)
            said = self.through(biases, features=features, trajectory=trajectories[some])
            logits[some] = self._lane.peek(said)[:, : logits.shape[1]]
        return logits[:, 1:] - logits[:, :1], self._lane.peek(trajectories)[:, 1] > 0

    def through(self, biases: Plane, **tensors: Plane) -> Plane:
        """`biases` is one row, of all the layers."""
        sides, count = {"features": CLASSIFIER_SIDE, "trajectory": 1}, tensors["features"].shape[0]
        starts = itertools.accumulate((layer.channels for layer in CLASSIFIER.layers), initial=0)
        for layer, weights, start in zip(CLASSIFIER.layers, self._weights, starts, strict=False):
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
            tensors[layer.name] = out = self._lane.buffer(f"layer {layer.name}", shape, np.float32)
            own = biases[:, start : start + layer.channels]
            self._lane.run(step, source, weights, own, tensors[layer.skip or layer.source], out=out)
        return out
