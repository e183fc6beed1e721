"""Recognising a picture that a shot shows again later, as a clip does that is looped or played backwards.

Such a picture is no new evidence. If it counted each time, a film's dirt would seem to stay in place as the scene
does, and one mark of the subject would seem to be many marks of damage.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.pictures.view import View

_SIDE = 16  # samples of a glimpse, across and down
_REPLAY_SHARE = 0.5  # of a picture's change from its neighbours, under which another picture is the same one
_LEAST_CHANGE = 1  # in levels. A scene that changes less looks the same again whenever one of its lamps blinks
_LATEST = 64  # pictures that all others are compared with, so that a long shot takes little time


class Glimpse(NamedTuple):
    """A few samples from all over a picture."""

    samples: Array
    change: float  # their mean distance from those of the more alike of its references


NO_GLIMPSE = Glimpse(np.zeros(_SIDE**2, np.int16), 0)


class Glimpsed(Protocol):
    """A kind's features in one picture, if they have its glimpse."""

    @property
    def glimpse(self) -> Glimpse: ...


GlimpsedT = TypeVar("GlimpsedT", bound=Glimpsed)


def glimpse_of(view: View) -> Glimpse:
    if not view.references:
        return NO_GLIMPSE
    grid = np.ix_(*(np.arange(1, 2 * _SIDE, 2) * side // (2 * _SIDE) for side in view.current.host_thumbnail.shape))
    own, *others = (proxy.host_thumbnail[grid].ravel().astype(np.int16) for proxy in (view.current, *view.references))
    return Glimpse(own, min(float(abs(own - other).mean()) for other in others))


def each_once(frames: Sequence[Sequence[GlimpsedT]]) -> list[Sequence[GlimpsedT]]:
    """The frames' features, without those of a frame that is shown again later."""
    moving = [index for index, frame in enumerate(frames) if frame[0].glimpse.change > _LEAST_CHANGE]
    if len(moving) < 2:
        return list(frames)
    are_again = _are_shown_again([frames[index][0].glimpse for index in moving])
    left_out = set(itertools.compress(moving, are_again))
    return [frame for index, frame in enumerate(frames) if index not in left_out]


def _are_shown_again(glimpses: Sequence[Glimpse]) -> Array:
    """For each picture, whether a later one among the last _LATEST is the same picture."""
    samples = np.array([glimpse.samples for glimpse in glimpses])
    changes = np.array([glimpse.change for glimpse in glimpses])
    order = np.arange(len(glimpses))
    distances = abs(samples[:, None] - samples[-_LATEST:]).mean(axis=2)
    are_the_same = distances < _REPLAY_SHARE * np.minimum.outer(changes, changes[-_LATEST:])
    is_later = order[:, None] < order[-_LATEST:]
    return np.asarray((are_the_same & is_later).any(axis=1))
