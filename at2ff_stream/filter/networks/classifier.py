"""Asking the classifier what some of a picture's specks are."""

import numpy as np

from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.networks.network import CLASSIFIER, CLASSIFIER_SIDE, KINDS, Network
from at2ff_stream.filter.networks.view import View


class Classifier:
    def __init__(self, lane: Lane, no_defects: Plane) -> None:
        self._lane, self._network, self._no_defects = lane, Network(lane, CLASSIFIER), no_defects

    def __call__(self, view: View, sites: Array) -> tuple[Array, Array]:
        """For each site: the log odds of each of KINDS against picture, and whether the ground under it moves."""
        if not len(sites):
            return np.zeros((0, len(KINDS))), np.zeros(0, bool)
        corners, trajectories = view.around(sites)
        features = view.features(corners, CLASSIFIER_SIDE, self._no_defects)
        self._network.assume(view.conditions)
        said = self._lane.buffer("said", (len(sites), CLASSIFIER.layers[-1].channels), np.float32)
        inputs = {"features": features, "trajectory": trajectories}
        self._lane.chain(self._network.links(CLASSIFIER_SIDE, inputs, said), len(sites))
        logits = self._lane.peek(said)[:, : 1 + len(KINDS)].astype(np.float64)
        return logits[:, 1:] - logits[:, :1], self._lane.peek(trajectories)[:, 1] > 0
