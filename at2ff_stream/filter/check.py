"""Taking repairs back from a frame that is cleaned. It works on the host, wherever the planes are."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from at2ff_stream.backends.numpy.windows import NEIGHBOURS, mirrored
from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array, on_host, store_in
from at2ff_stream.filter.cells import GRID
from at2ff_stream.filter.defects import shrunk
from at2ff_stream.filter.plan import Plan
from at2ff_stream.filter.tuning import OPTICS

if TYPE_CHECKING:
    from at2ff_stream.filter.veto import Veto


@dataclass
class Check:
    """The veto on one picture."""

    veto: "Veto"
    number: int  # of the picture
    plan: Plan
    sources: Sequence[Plane]
    targets: Sequence[Plane]
    watched: int  # the plane whose changes count
    certain: Sequence[Array | None]  # for each plane, where its repairs stay. It may be finer than the plane
    small: tuple[Array, Array] | None = None  # of a scan, what counts instead, before and after
    factor: int = 1  # by which that is smaller
    is_hurried: bool = False

    def _certain(self, index: int) -> Array | None:
        mask, shape = self.certain[index], self.sources[index].shape
        return mask if mask is None or mask.shape == shape else shrunk(mask, shape)

    def note(self) -> None:
        self._before, self._after = (list(map(on_host, planes)) for planes in (self.sources, self.targets))
        before, after = self.small or (self._before[self.watched], self._after[self.watched])
        if not self.small and (certain := self._certain(self.watched)) is not None:
            before = np.where(certain, after, before)
        self.veto.note(self.number, before, after, self.plan, self.is_hurried)

    def take_back(self) -> None:
        rows, columns = self.veto(self.number, self.plan)
        shape = self._before[0].shape
        for index, (source, after) in enumerate(zip(self._before, self._after, strict=True) if len(rows) else ()):
            down, across = (
                max(GRID * self.factor // -(-whole // own), 1) for whole, own in zip(shape, source.shape, strict=True)
            )
            y = np.minimum(rows[:, None, None] * down + np.arange(down)[:, None], source.shape[0] - 1)
            x = np.minimum(columns[:, None, None] * across + np.arange(across), source.shape[1] - 1)
            certain = self._certain(index)
            after[y, x] = source[y, x] if certain is None else np.where(certain[y, x], after[y, x], source[y, x])
            store_in(self.targets[index], after)


@dataclass
class MosaicCheck:
    """In one colour of a mosaic, the subject may be one sample wide. The other colours show its shoulders."""

    source: Plane
    target: Plane
    certain: Sequence[tuple[tuple[slice, slice], Array]]  # of each site that has any, its region and its known defects

    def take_back(self) -> None:
        before, after = on_host(self.source), on_host(self.target)
        is_changed = before != after
        for region, known in self.certain:
            is_changed[region] &= known == 0
        y, x = np.divmod(np.flatnonzero(is_changed), before.shape[1])
        if not len(y):
            return

        def at(steps: Array) -> Array:
            rows, columns = (
                mirrored(own + step[..., None], side)
                for own, step, side in zip((y, x), steps, before.shape, strict=True)
            )
            return np.asarray(before[rows, columns], np.float64)

        beside, around = np.array([(0, 0, -1, 1), (-1, 1, 0, 0)]), 2 * np.array(NEIGHBOURS).T
        with np.errstate(invalid="ignore"):  # a sample that was not finite stays repaired
            shoulders = at(beside) - np.median(at(beside[:, :, None] + around[:, None]), axis=1)
            is_subject = (
                np.sort(shoulders / (before[y, x].astype(np.float64) - after[y, x]), axis=0)[-2] > OPTICS.across_colours
            )
        after[y[is_subject], x[is_subject]] = before[y[is_subject], x[is_subject]]
        store_in(self.target, after)
