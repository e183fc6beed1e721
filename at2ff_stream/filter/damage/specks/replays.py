"""Recognising a picture that a shot shows again later, as a clip does that is looped or played backwards.

Its dirt then comes back in the same places, which would otherwise show that the specks belong to the scene.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.pictures.view import View

_SIDE = 16  # samples of a glimpse, across and down
_REPLAY_SHARE = 0.5  # of a picture's change from its neighbours, under which another picture is the same one
_LEAST_CHANGE = 1  # in levels. A scene that changes less looks the same again whenever one of its lamps blinks


class Glimpse(NamedTuple):
    """A few samples from all over a picture."""

    samples: Array
    change: float  # their mean distance from those of the more alike of its references


NO_GLIMPSE = Glimpse(np.zeros(_SIDE**2, np.int16), 0)


def glimpse_of(view: View) -> Glimpse:
    if not view.references:
        return NO_GLIMPSE
    grid = np.ix_(*(np.arange(1, 2 * _SIDE, 2) * side // (2 * _SIDE) for side in view.current.host_thumbnail.shape))
    own, *others = (proxy.host_thumbnail[grid].ravel().astype(np.int16) for proxy in (view.current, *view.references))
    return Glimpse(own, min(float(abs(own - other).mean()) for other in others))


def are_shown_again(glimpses: Sequence[Glimpse]) -> Array:
    """For each picture, whether a later one of these is the same picture."""
    samples = np.array([glimpse.samples for glimpse in glimpses]).reshape(-1, _SIDE**2)
    changes = np.array([glimpse.change for glimpse in glimpses])
    distances = abs(samples[:, None] - samples).mean(axis=2)
    lesser_changes = np.minimum.outer(changes, changes)
    are_the_same = (lesser_changes > _LEAST_CHANGE) & (distances < _REPLAY_SHARE * lesser_changes)
    return np.asarray(np.triu(are_the_same, 1).any(axis=1))
