"""Passing damage at light effort: one plain step in the restorer's place."""

from collections.abc import Collection, Sequence

from at2ff_stream.backends import steps
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.filter.networks.proxy import Format, Planes
from at2ff_stream.filter.tuning import DIRT
from at2ff_stream.settings.fields import Settings


class LightRepair:
    def __init__(self, lane: Lane, settings: Settings, form: Format) -> None:
        self._lane, self._settings, self._format = lane, settings, form
        self._kept: dict[int, list[Plane]] = {}  # by the frame's number
        self._names: dict[int, str] = {}

    def remember(self, number: int, sources: Sequence[Plane], reference: int | None) -> None:
        """Keeps this frame for the next, and also its reference, which a repeat of it will need."""
        name = "previous" if self._names.get(reference or -1) != "previous" else "other previous"
        copies = [self._lane.buffer(f"{name} {n}", source.shape, source.dtype) for n, source in enumerate(sources)]
        for source, copy in zip(sources, copies, strict=True):
            self._lane.copy(source, copy)
        self._kept = {key: planes for key, planes in self._kept.items() if key == reference} | {number: copies}
        self._names = {key: one for key, one in self._names.items() if key == reference} | {number: name}

    def __call__(self, kinds: Collection[str], reference: int | None, planes: Planes) -> None:
        previous, (bright, dark) = self._kept.get(reference or -1), self._settings.sides
        figures = next((figures for kind, figures in DIRT.items() if kind in kinds), None)
        if not (previous and figures):
            return
        for n, ((source, out), before, (_, across)) in enumerate(
            zip(planes, previous, self._format.shifts, strict=True)
        ):
            radius, dirt = max(2, figures.radius >> across), self._lane.buffer(f"dirt {n}", source.shape, source.dtype)
            floor = figures.floor * self._format.level / self._settings.sensitivity / (1 + bool(across))
            find = steps.Dirt(radius=radius, floor=floor, is_dashed=figures.is_dashed, motion=figures.motion)
            self._lane.run(find, source, before, out=dirt)
            # Chroma has no side.
            remove = steps.RemoveDirt(radius=radius, bright=bright or bool(across), dark=dark or bool(across))
            self._lane.run(remove, source, before, dirt, out=out)
