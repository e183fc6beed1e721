"""Wide damage at light effort: one plain step in the restorer's place."""

from collections.abc import Collection, Sequence

from at2ff_stream.backends import steps
from at2ff_stream.backends.list_steps import MARGIN
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.filter.networks.proxy import Format
from at2ff_stream.filter.repairs.sites import Sites
from at2ff_stream.filter.tuning import DIRT, FIXED_DIRT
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

    def has(self, number: int | None) -> bool:
        return number in self._kept

    def __call__(
        self, kinds: Collection[str], sites: Sites, reference: int | None, planes: Sequence[tuple[Plane, Plane]]
    ) -> None:
        previous = self._kept.get(reference or -1)
        passing = next((figures for kind, figures in DIRT.items() if kind in kinds and previous), None)
        figures, (bright, dark) = passing or FIXED_DIRT, self._settings.sides
        for index, (source, out) in enumerate(planes):
            (down, across), (height, width) = self._format.shifts[index], source.shape
            step = steps.RemoveDirt(
                radius=max(2, figures.radius >> across),
                floor=figures.floor * self._format.level / self._settings.sensitivity / (1 + bool(across)),
                is_passing=passing is not None,
                is_dashed=figures.is_dashed,
                motion=figures.motion,
                bright=bright or bool(across),  # chroma has no side
                dark=dark or bool(across),
            )
            defects = sites.mask(down, across)[MARGIN >> down :, MARGIN >> across :][:height, :width]
            self._lane.run(step, source, previous[index] if passing and previous else source, defects, out=out)
