"""Cleaning whole frames: which planes and parts of planes are filtered apart."""

from collections.abc import Callable, Sequence

from at2ff_stream.backends import open_backend
from at2ff_stream.backends.protocol import Lane, Plane
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.plane import run_paper
from at2ff_stream.filter.settings import Settings


class FrameFilter:
    """Cleans the frames of one stream, one at a time."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.backend = open_backend(settings.backend, settings.threads, settings.simd)
        self._kind: object = None
        self._parts: list[tuple[int, tuple[slice, slice], Lane]] = []

    def submit(self, sources: Sequence[Plane], targets: Sequence[Plane], layout: Layout) -> Callable[[], None]:
        """Starts to clean the planes that `layout` has levels for; the result waits for the end."""
        kind = layout, sources[0].dtype, [source.shape for source in sources]
        if kind != self._kind:
            self._kind, self._parts = kind, self._split(sources, layout)
        begun = [lane.begin(sources[i][part], targets[i][part]) for i, part, lane in self._parts]
        waits = []
        for (index, _, lane), (source, out) in zip(self._parts, begun, strict=True):
            run_paper(lane, self.settings, self.settings.levels or layout.levels[index], source, out)
            waits.append(lane.end())

        def wait() -> None:
            for one in waits:
                one()

        return wait

    def _split(self, sources: Sequence[Plane], layout: Layout) -> list[tuple[int, tuple[slice, slice], Lane]]:
        fields = 2 if layout.interlaced else 1
        parts = []
        for index, source in enumerate(sources[: len(layout.levels)]):
            for field in range(min(fields, source.shape[0])):
                part = slice(field, None, fields), slice(None)
                parts.append((index, part, self.backend.lane(source[part].shape, source.dtype.type)))
        return parts
