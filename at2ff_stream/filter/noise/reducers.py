"""Reducing the noise in whole frames: a stream's at once, and a file's when the frames after them have come."""

import collections
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from at2ff_stream.backends import samples
from at2ff_stream.backends.protocol import Backend, Later, Plane, wait_for_all
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.noise.picture import FrameKind, NoisyPicture, noisy_pictures
from at2ff_stream.filter.noise.recipes import FAST, LIVE, recipe_for_a_file
from at2ff_stream.filter.noise.recursive import RecursiveFilter
from at2ff_stream.filter.noise.units import Units, units_of_a_measurement
from at2ff_stream.filter.noise.window import WindowFilter
from at2ff_stream.filter.pictures.regions import Region
from at2ff_stream.filter.pictures.scale import some_rows
from at2ff_stream.settings.fields import Settings

# Gives a region of the frame where the backend has it already, or None.
AtHand = Callable[[Region], Plane | None]


def _amount(settings: Settings) -> float:
    """A strength under 1 makes only that share of the change, which leaves the grain's own look."""
    return min(settings.noise_strength, 1)


def _exaggeration(settings: Settings) -> float:
    """A strength over 1 takes the noise to be so many times what is measured."""
    return max(settings.noise_strength, 1)


class _Stripes:
    """Removes a stream's stripes, if the settings ask for that."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._destriper: Callable[..., None] | None = None

    def forget(self) -> None:
        self._destriper = None

    def removed(
        self, sources: Sequence[Plane], targets: Sequence[Plane], layout: Layout, settings: Settings
    ) -> Sequence[Plane]:
        """The planes without stripes: the targets once it has written them, or else the sources."""
        if not settings.destripe:
            self.forget()
            return sources
        if self._destriper is None:
            from at2ff_stream.filter.noise.stripes import Destriper  # SciPy takes a while to load

            self._destriper = Destriper(self._backend)
        self._destriper(sources, targets, layout, settings)
        return targets


class _StreamPicture:
    def __init__(self, picture: NoisyPicture) -> None:
        self.picture, self.filter = picture, RecursiveFilter(picture.estimator)
        self._rows: Later | None = None
        self._gain = 1.0

    def units(self, luma: Plane) -> Units:
        """A measurement's units come from the frame before, so that a GPU is not waited for."""
        if self.picture.fixed_units:
            return self.picture.fixed_units
        rows, self._rows = self._rows, self.picture.lanes[0].fetch(some_rows(luma))
        units = units_of_a_measurement((rows or self._rows)())
        if units.gain != self._gain:
            self._gain = units.gain
            self.filter.forget()
        return units


class StreamReducer:
    """Takes the frames of one stream in order. The settings may change from one to the next."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._kind: FrameKind | None = None
        self._pictures: list[_StreamPicture] = []
        self._stripes = _Stripes(backend)

    def reset(self) -> None:
        """Forgets the previous frames, and frees their memory."""
        self._kind, self._pictures = None, []
        self._stripes.forget()

    def start(
        self,
        sources: Sequence[Plane],
        targets: Sequence[Plane],
        layout: Layout,
        settings: Settings,
        is_hurried: bool,
        at_hand: AtHand | None = None,
    ) -> Callable[[], None]:
        """The targets hold the result once the returned function has run."""
        sources = self._stripes.removed(sources, targets, layout, settings)
        if not settings.noise_strength:
            self._kind, self._pictures = None, []
            return lambda: None
        if (kind := FrameKind.of(sources, layout, settings)) != self._kind:
            self._pictures = []  # which frees their memory first
            self._pictures = [_StreamPicture(one) for one in noisy_pictures(self._backend, sources, layout, settings)]
            self._kind = kind
        recipe = FAST if is_hurried or settings.preset == "fast" else LIVE
        for stream in self._pictures:
            picture = stream.picture
            parts = zip(picture.lanes, picture.regions, picture.of(sources), picture.of(targets), strict=True)
            planes = [lane.begin(source, target, at_hand and at_hand(region)) for lane, region, source, target in parts]
            units = stream.units(planes[0][0])
            if not settings.temporal:
                stream.filter.forget()
            smoothed = stream.filter([source for source, _ in planes], units, recipe, _exaggeration(settings))
            picture.store(smoothed, units, _amount(settings), planes)
        return _ended([stream.picture for stream in self._pictures])


@dataclass(eq=False)
class NoisyFrame:
    """A frame on the host that waits for its noise to be reduced."""

    sources: Sequence[Plane]
    targets: Sequence[Plane]
    layout: Layout
    settings: Settings
    is_after_a_cut: bool = False
    is_done: bool = False


class FileReducer:
    """Takes the frames of one film in order. They are done in that order too."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._built_for: object = None
        self._pictures: list[tuple[NoisyPicture, WindowFilter]] = []
        self._waiting: collections.deque[tuple[NoisyFrame, list[Units]]] = collections.deque()
        self._stripes = _Stripes(backend)

    def push(self, frame: NoisyFrame) -> None:
        settings, recipe = frame.settings, recipe_for_a_file(frame.settings.preset)
        frame.sources = self._stripes.removed(frame.sources, frame.targets, frame.layout, settings)
        if not settings.noise_strength:
            self._finish_waiting()
            frame.is_done = True
            return
        needs = FrameKind.of(frame.sources, frame.layout, settings), recipe, _exaggeration(settings)
        if needs != self._built_for or frame.is_after_a_cut:
            self._finish_waiting()
        if needs != self._built_for:
            pictures = noisy_pictures(self._backend, frame.sources, frame.layout, settings)
            self._pictures = [(one, WindowFilter(one.estimator, recipe, _exaggeration(settings))) for one in pictures]
            self._built_for = needs
        units = [_units_on_the_host(picture, frame.sources) for picture, _ in self._pictures]
        if self._waiting and [one.gain for one in units] != [one.gain for one in self._waiting[-1][1]]:
            self._finish_waiting()
        self._waiting.append((frame, units))
        self._advance(frame, units)
        if not settings.temporal:
            self._finish_waiting()

    def flush(self) -> None:
        """Does every frame, with those that there are. The next one then begins afresh."""
        self._finish_waiting()
        self._stripes.forget()

    def _finish_waiting(self) -> None:
        while self._waiting:
            self._advance(None, self._waiting[-1][1])
        for _, window in self._pictures:
            window.forget()

    def _advance(self, newest: NoisyFrame | None, newest_units: Sequence[Units]) -> None:
        """Moves every picture's window on by a frame, and stores the frame that leaves them, if one does."""
        oldest, oldest_units = self._waiting[0]
        is_due = False
        for (picture, window), units, own_units in zip(self._pictures, newest_units, oldest_units, strict=True):
            if smoothed := window.advance(picture.uploaded(newest.sources) if newest else None, units):
                parts = zip(picture.lanes, picture.of(oldest.sources), picture.of(oldest.targets), strict=True)
                begun = [lane.begin(source, target) for lane, source, target in parts]
                picture.store(smoothed, own_units, _amount(oldest.settings), begun)
                is_due = True
        if is_due:
            _ended([picture for picture, _ in self._pictures])()
            self._waiting.popleft()[0].is_done = True


def _units_on_the_host(picture: NoisyPicture, frame: Sequence[Plane]) -> Units:
    return picture.fixed_units or units_of_a_measurement(samples.loaded(some_rows(picture.of(frame)[0])))


def _ended(pictures: Sequence[NoisyPicture]) -> Callable[[], None]:
    return wait_for_all([lane.end() for picture in pictures for lane in picture.lanes])
