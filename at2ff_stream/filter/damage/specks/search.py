"""Searching a whole picture for fixed defects. The restorer finds more of them than the classifier is shown.

The restorer is tried on the picture strip by strip, and changes nothing. A defect is where it would make a change pass
after pass, whatever ground lies under it.
"""

import numpy as np

from at2ff_stream.backends.list_steps import BLOCK, MARGIN
from at2ff_stream.backends.samples import Array
from at2ff_stream.filter.cells import true_places
from at2ff_stream.filter.damage.specks.classes import FIXED, among
from at2ff_stream.filter.damage.specks.pooled import PooledVotes
from at2ff_stream.filter.networks.restorer import Restorer, Trial
from at2ff_stream.filter.pictures.view import View
from at2ff_stream.settings.fields import Settings

_PASSES = 3  # over the picture, after which the search has settled
_STRIP = 256  # blocks
_SUSPECT = 20  # levels of change, from which the next trial is told of a site: busy ground hides it at times
_LEAST_VOTES, _LEAST_SITES = 1.5, 3  # in a picture, from which there are likely to be more defects than were voted
_SIDE = BLOCK // 2  # of a block, in positions of 2x2 pixels


def is_worth_a_search(votes: PooledVotes, settings: Settings) -> bool:
    """Whether the votes suggest more fixed defects than the classifier has been shown."""
    if votes.is_still:
        return False
    fixed_votes = float(votes.rates @ among(*FIXED))
    if settings.detect == "hot" or fixed_votes >= _LEAST_VOTES:
        return True
    # One frame does not show which sites recur, so its sites count only if most of its votes are for fixed defects.
    do_sites_count = votes.frames > 1 or fixed_votes > votes.rates.sum() / 2
    return bool(do_sites_count) and len(votes.sites) >= _LEAST_SITES


class DefectSearch:
    """For one picture of a stream."""

    def __init__(self, restorer: Restorer) -> None:
        self._restorer = restorer
        self._passes = 0
        self._next_row = 0  # of blocks
        self._means: _Means | None = None
        self.points: Array | None = None  # each defect's x and y in the proxy, once it has made one pass

    @property
    def is_settled(self) -> bool:
        return self._passes >= _PASSES

    def advance(self, view: View, is_whole: bool) -> None:
        """Goes on by one strip, or to the end of the picture."""
        blocks, edge = view.no_blocks(), MARGIN // BLOCK
        means = self._means = self._means or _Means(blocks.shape)
        top, end = self._next_row, -(-view.shape[0] // BLOCK)
        bottom = end if is_whole else min(top + max(1, _STRIP // blocks.shape[1]), end)
        blocks[edge + top : edge + bottom, edge:-edge] = True
        if is_whole and self._passes == _PASSES - 1:
            # What has not changed yet cannot win a majority now. The first row stays, as a trial needs some block.
            blocks[edge + top + 1 :] &= means.changed_blocks()[edge + top + 1 :]

        trial = self._restorer.trial(view, blocks, FIXED, means.suspects)
        means.add(trial, weight=1 / min(self._passes + 1, _PASSES))
        self._next_row = bottom % end
        if bottom == end:
            self._passes += 1
            self.points = means.peaks(view.shape)


class _Means:
    """The running means of the trials, for each position of the proxy's luma."""

    def __init__(self, blocks_shape: tuple[int, ...]) -> None:
        shape = blocks_shape[0] * _SIDE, blocks_shape[1] * _SIDE
        self._share_changed, self._change, self._rightwards, self._downwards = np.zeros((4, *shape), np.float32)
        self.suspects = np.zeros(shape, np.uint8)

    def add(self, trial: Trial, weight: float) -> None:
        rows = slice(trial.first_row, trial.first_row + len(trial.largest))
        for mean, newest in (
            (self._share_changed, trial.largest > 0),
            (self._change, trial.largest),
            (self._rightwards, trial.rightwards),
            (self._downwards, trial.downwards),
        ):
            mean[rows] += weight * (newest - mean[rows])
        self.suspects[rows] = self._change[rows] > _SUSPECT

    def changed_blocks(self) -> Array:
        rows = len(self._share_changed) // _SIDE
        in_rows_of_blocks = self._share_changed.reshape(rows, _SIDE, -1).any(axis=1)
        return np.asarray(in_rows_of_blocks.reshape(rows, -1, _SIDE).any(axis=2))

    def peaks(self, shape: tuple[int, ...]) -> Array:
        """A change beside a greater one is its shoulder or its ringing, unless it stands apart and is half as great."""
        middle_y, middle_x = true_places(self._share_changed > 0.5)
        down, across = np.indices((3, 3)).reshape(2, 9, 1) - 1
        y, x = middle_y + down, middle_x + across  # a row for each of the nine positions around
        pixel_y, pixel_x = 2 * y + (self._downwards[y, x] > 0), 2 * x + (self._rightwards[y, x] > 0)
        changes = self._change[y, x]
        own_y, own_x, own_change = pixel_y[4], pixel_x[4], changes[4]

        is_apart = np.maximum(abs(pixel_y - own_y), abs(pixel_x - own_x)) > 1
        most_beside = np.where(is_apart & (own_change > _SUSPECT), 2, 1) * own_change
        is_peak = (changes <= most_beside).all(axis=0) & (own_y < MARGIN + shape[0]) & (own_x < MARGIN + shape[1])
        return np.asarray(np.column_stack([own_x, own_y])[is_peak], np.int32)
