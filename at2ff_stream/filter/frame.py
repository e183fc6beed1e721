"""Cleaning whole frames: by a plan that is given, or by a stream's own."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from at2ff_stream.backends.protocol import Plane, wait_for_all
from at2ff_stream.backends.samples import Array
from at2ff_stream.errors import SettingsError
from at2ff_stream.filter.check import Check, MosaicCheck
from at2ff_stream.filter.defects import read_map
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.monitor import Monitor
from at2ff_stream.filter.noise.reducers import StreamReducer
from at2ff_stream.filter.outcome import Outcome
from at2ff_stream.filter.parts import Neighbours, Parts, field_of
from at2ff_stream.filter.plan import Plan
from at2ff_stream.filter.race import backend_for
from at2ff_stream.filter.specks import References
from at2ff_stream.filter.tuning import COST
from at2ff_stream.settings.fields import Settings

_ALONE = References(0), References(0)
_MOST_REMEMBERED = 1 << 26  # pixels, of all the channels that have a memory of their own


class Work:
    """A frame that is being cleaned. Calling it finishes it."""

    def __init__(
        self,
        outcome: Outcome,
        layout: Layout,
        wait: Callable[[], None],
        checks: list[Check],
        mosaic: MosaicCheck | None,
    ) -> None:
        self.outcome, self.may_be_vetoed, self._checks = outcome, bool(checks), checks
        self.layout = layout  # with the fields or the mosaic that the plan has found
        self.last_step: Callable[[], None] | None = None  # what is to be done after the veto
        self._mosaic = mosaic
        self._wait: Callable[[], None] | None = wait

    def wait(self) -> None:
        """Until the targets hold the repairs, which then bear on the veto of the frames around."""
        if self._wait:
            self._wait()
            self._wait = None
            if self._mosaic:
                self._mosaic.take_back()
            for check in self._checks:
                check.note()

    def __call__(self) -> None:
        self.wait()
        for check in self._checks:
            check.take_back()
        if step := self.last_step:
            self.last_step = None
            step()


@dataclass
class _Memory:
    """What is kept from frame to frame."""

    parts: Parts
    noise: StreamReducer
    monitor: Monitor = field(default_factory=Monitor)
    monitored: object = None
    film: int = 0


class FrameFilter:
    """Cleans the frames of one stream, one at a time."""

    def __init__(self, settings: Settings) -> None:
        if settings.plan or settings.is_long_job:
            raise SettingsError("plan, resume, jobs and scheduler are for cleaning one file, with `clean`.")
        self.settings = settings  # may be replaced between frames, for the same backend
        self.backend, self.timing = backend_for(settings, _grey_cleaner)
        self.outcome = Outcome()  # of the last frame
        self.allowance = math.inf  # what a frame may cost, by tuning.Costs; may be changed between frames
        self.defects = read_map(settings.defects) if settings.defects else None
        self._memory = self._new_memory()
        self._channels = {0: self._memory}
        self._last_work: Work | None = None  # of those whose noise reduction had to wait

    def _new_memory(self) -> _Memory:
        return _Memory(Parts(self.backend, self.defects), StreamReducer(self.backend))

    def reset(self) -> None:
        """Forgets the previous frames."""
        self._memory.parts.reset()
        self._memory.noise.reset()
        self._memory.monitored = None

    def forget(self) -> None:
        """Only the results so far. The next frames then depend on none but their neighbours and each other."""
        self._memory.parts.forget()

    def turn_to(self, channel: int, film: int, pixels: int) -> None:
        """The next frames follow from the channel's last, if that was of the same film. Channels count from 0."""
        channel *= channel * pixels <= _MOST_REMEMBERED
        if channel not in self._channels:
            self._channels[channel] = self._new_memory()
        self._memory = self._channels[channel]
        if self._memory.film != film:
            self._memory.film = film
            self.reset()

    def submit(
        self,
        sources: Sequence[Plane],
        targets: Sequence[Plane],
        layout: Layout,
        plan: Plan | None = None,
        neighbours: Neighbours = _ALONE,
        denoised: Sequence[Plane] | None = None,
    ) -> Work:
        """Starts to clean a frame. With no plan, it goes by the frames so far.

        `targets` get the repairs. `denoised`, if it is given, gets those with their noise reduced, as a stream's is.
        Alpha, and whatever lies outside the region of interest, is not written.
        """
        settings, memory, parts = self.settings, self._memory, self._memory.parts
        if plan is None and settings.surveys:
            stream = settings, layout, sources[0].dtype, sources[0].shape
            if stream != memory.monitored or not settings.temporal:
                memory.monitor, memory.monitored = Monitor(memory.monitor.number), stream
            neighbours = memory.monitor(parts, sources, targets, layout, settings, self.allowance < math.inf)
            plan = memory.monitor.plan
        else:
            plan = plan or Plan()
            parts.start(sources, targets, plan.applied_to(layout), settings)
        parts.obey(plan)
        samples = sum(math.prod(plane.shape) for plane in denoised or ())
        share = max(self.allowance - samples * COST.light_noise_reduction, 0) / len(parts.pictures)
        outcomes = [picture.finish(plan, neighbours[field_of(picture)], share) for picture in parts.pictures]
        self.outcome = functools.reduce(operator.or_, outcomes)
        made = (one.check(plan, neighbours[field_of(one)].picture, sources, targets) for one in parts.pictures)
        checks = [replace(check, is_hurried=self.outcome.is_light) for check in made if check]
        wait, mosaic = parts.end(), parts.mosaic_check(plan, sources[0], targets[0])
        if denoised is None:
            memory.noise.reset()
            return Work(self.outcome, parts.layout, wait, checks, mosaic)

        cost = self.outcome.cost + samples * COST.noise_reduction
        self.outcome = replace(self.outcome, cost=cost, is_light=self.outcome.is_light or cost > self.allowance)
        start = functools.partial(memory.noise.start, targets, denoised, parts.layout, settings, self.outcome.is_light)
        if checks or mosaic or (self._last_work and self._last_work.last_step):
            # The host may yet take repairs back, of this frame or of one that must go first.
            work = self._last_work = Work(self.outcome, parts.layout, wait, checks, mosaic)
            work.last_step = lambda: start()()
            return work
        return Work(self.outcome, parts.layout, wait_for_all([wait, start(parts.result_in)]), checks, mosaic)


def _grey_cleaner(settings: Settings) -> Callable[[Array], None]:
    cleaner, layout = FrameFilter(settings), Layout("grey", ((0, 255),))
    return lambda frame: cleaner.submit([frame], [np.empty_like(frame)], layout)()
