"""The veto on one picture of a frame, and the taking back. It works on the host, wherever the planes are."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from at2ff_stream.backends.protocol import Plane
from at2ff_stream.backends.samples import Array, on_host, store_in
from at2ff_stream.filter.defects import shrunk
from at2ff_stream.filter.plan import Plan

if TYPE_CHECKING:
    from at2ff_stream.filter.veto import Veto


@dataclass
class Check:
    veto: "Veto"
    number: int  # of the picture
    plan: Plan
    sources: Sequence[Plane]
    targets: Sequence[Plane]
    watched: int  # the plane whose changes count
    certain: Sequence[Array | None]  # for each plane, where its repairs stay. It may be finer than the plane
    small: tuple[Array, Array] | None = None  # of a scan, what counts instead, before and after
    factor: int = 1  # by which that is smaller

    def _certain(self, index: int) -> Array | None:
        mask, shape = self.certain[index], self.sources[index].shape
        return mask if mask is None or mask.shape == shape else shrunk(mask, shape)

    def note(self) -> None:
        self._before, self._after = (list(map(on_host, planes)) for planes in (self.sources, self.targets))
        before, after = self.small or (self._before[self.watched], self._after[self.watched])
        if not self.small and (certain := self._certain(self.watched)) is not None:
            before = np.where(certain, after, before)
        self.veto.note(self.number, before, after, self.plan)

    def take_back(self) -> None:
        side, rows, columns = self.veto(self.number, self.plan)
        shape = self._before[0].shape
        for index, (source, after) in enumerate(zip(self._before, self._after, strict=True) if len(rows) else ()):
            down, across = (
                max(side * self.factor // -(-whole // own), 1) for whole, own in zip(shape, source.shape, strict=True)
            )
            y = np.minimum(rows[:, None, None] * down + np.arange(down)[:, None], source.shape[0] - 1)
            x = np.minimum(columns[:, None, None] * across + np.arange(across), source.shape[1] - 1)
            certain = self._certain(index)
            after[y, x] = source[y, x] if certain is None else np.where(certain[y, x], after[y, x], source[y, x])
            store_in(self.targets[index], after)
