"""The engine: it holds the frames of a file or a stream, and takes each through the stages in order.

    features and plan -> repairs -> protection of the subject -> noise reduction

A frame waits before a stage for as many later frames as it may. A file's frames bring their plans from `survey`, and
may wait for all that is of use. A stream's may wait for `lookahead` frames, which is none unless the user says so. A
single picture is a stream of one frame.
"""

import collections
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from at2ff_stream.backends.protocol import Backend, Plane, wait_for_all
from at2ff_stream.backends.samples import Array
from at2ff_stream.errors import SettingsError
from at2ff_stream.filter.damage.defect_maps import map_of
from at2ff_stream.filter.decision.plan import Plan
from at2ff_stream.filter.layout import Layout
from at2ff_stream.filter.lookahead import Delays, delays_for
from at2ff_stream.filter.noise.recipes import COST_OF_A_SAMPLE, LIGHT_COST_OF_A_SAMPLE
from at2ff_stream.filter.noise.reducers import StreamReducer
from at2ff_stream.filter.pictures.role import role_of
from at2ff_stream.filter.planning.stream import StreamPlanner
from at2ff_stream.filter.protect.review import VETO_REACH, Protector, Review
from at2ff_stream.filter.race import backend_for
from at2ff_stream.filter.repair import Outcome, repair_frame
from at2ff_stream.filter.timeline import Position, Reference, Timeline, Transition
from at2ff_stream.filter.warming import load_for_pictures
from at2ff_stream.filter.workspace import InputFrame, Workspace
from at2ff_stream.settings.fields import Settings

_MOST_REMEMBERED = 1 << 26  # pixels, of all the channels that have a memory of their own


@dataclass(eq=False)
class Job:
    """A frame to clean. Alpha, and whatever lies outside the region of interest, is not written."""

    sources: Sequence[Plane]
    targets: Sequence[Plane]  # they get the repairs
    layout: Layout  # once the job is done, it has any fields or mosaic that were found
    denoised: Sequence[Plane] | None = None  # if they are given, they get the repairs with their noise reduced
    plan: Plan | None = None  # a file's frame brings its shot's plan, and its transition
    transition: Transition = field(default_factory=Transition)
    is_fresh: bool = False  # earlier results are to have no bearing on it
    keeps_unvetoed: bool = False
    settings: Settings | None = None  # its own, in place of the engine's
    # The engine sets the rest.
    outcome: Outcome = field(default_factory=Outcome)
    unvetoed: list[Plane] | None = None  # the targets before any repair was taken back, if some may have been
    is_done: bool = False


@dataclass(eq=False)
class _Held:
    """A job on its way through the engine."""

    job: Job
    frame: InputFrame
    settings: Settings
    delays: Delays | None  # a stream's. A file's frame waits for pictures, however many frames repeat them
    position: Position = field(init=False)  # once its transition is known
    reviews: Sequence[Review] = ()
    wait: Callable[[], None] = field(init=False)  # once it is repaired. It returns when the targets hold the repairs
    reduce_noise: Callable[[], Callable[[], None]] | None = None  # if that has to wait until its reviews are done


class _Memory:
    """What is kept from frame to frame of one channel."""

    def __init__(self, backend: Backend, defect_map: Array | None) -> None:
        self._backend = backend
        self.workspace = Workspace(backend, defect_map)
        self.timeline = Timeline()
        self.protector = Protector(backend)
        self.noise = StreamReducer(backend)
        self.planner: StreamPlanner | None = None
        self.planner_is_for: object = None
        self.film = 0

    def reset(self) -> None:
        self.workspace.reset()
        self.noise.reset()
        self.timeline, self.protector, self.planner = Timeline(), Protector(self._backend), None


class Engine:
    """Jobs are done in the order in which they are pushed."""

    def __init__(self, settings: Settings) -> None:
        if settings.plan or settings.is_long_job:
            raise SettingsError("plan, resume, jobs and scheduler are for cleaning one file, with `clean`.")
        self.settings = settings  # it may be replaced between frames, for the same backend
        self.allowance = math.inf  # what a frame may cost; see `damage/effort.py`. It may be changed between frames
        self.backend, self.timing = backend_for(settings, _grey_cleaner)
        self.defect_map = map_of(settings)
        self._memory = _Memory(self.backend, self.defect_map)
        self._channels = {0: self._memory}
        self._pushed = 0
        # A job passes through these in turn.
        self._unlabelled: collections.deque[_Held] = collections.deque()  # its transition is not known yet
        self._unrepaired: collections.deque[_Held] = collections.deque()
        self._in_flight: collections.deque[_Held] = collections.deque()  # a GPU may still be at its repairs
        self._unreviewed: collections.deque[_Held] = collections.deque()

    def get_ready_for(self, job: Job) -> None:
        """Loads all that a stream of such frames may come to need, so that none of them has to wait for it."""
        role = role_of(job.layout, 0, job.sources[0].dtype, self.settings)
        if self.settings.uses_networks and role.may_be_film:
            load_for_pictures()

    def freeze(self) -> None:
        """Ends the analysis of the stream. Its later frames all get the last one's plan."""
        self.flush()
        if self._memory.planner:
            self._memory.planner.freeze()

    def known_defects(self, repaired: Array) -> Array:
        """A mask of the stream's fixed defects: those of the map, and those that have been learned.

        `repaired` is a mask of the pixels that were repaired in most of the last few frames.
        """
        known = np.zeros(repaired.shape, bool) if self.defect_map is None else self.defect_map > 0
        findings = self._memory.planner.last_plan.findings if self._memory.planner else {}
        for picture in self._memory.workspace.pictures:
            own_repaired, own_known = (picture.region.within(mask) for mask in (repaired, known))
            for kind, damage in self._memory.workspace.kinds[picture].items():
                if kind in findings:
                    damage.mark_fixed_defects(findings[kind], own_repaired, own_known)
        return known

    def clean(self, job: Job) -> Outcome:
        """Does a job at once, with no later frame."""
        self.push(job)
        self.flush()
        return job.outcome

    def push(self, job: Job) -> None:
        """Takes the next frame, and repairs all that are ready. The last of those may be left in flight."""
        settings = job.settings or self.settings
        self._pushed += 1
        frame = InputFrame(self._pushed, job.sources, job.targets, job.layout)
        held = _Held(job, frame, settings, delays_for(settings) if job.plan is None else None)
        if job.plan is None and settings.surveys:
            planner = self._planner_for(held)
            self._unlabelled.append(held)
            self._label(planner.push(frame, is_hurried=self.allowance < math.inf))
        else:
            self._drop_planner()
            job.plan = job.plan or Plan()
            self._enter(held, job.transition, job.plan.structure.has_pulldown)
        while self._unrepaired and self._is_ready_for_repair(self._unrepaired[0]):
            self._repair(self._unrepaired.popleft())

    def settle(self) -> None:
        """Does all that can be done without another frame."""
        while self._in_flight:
            newest = self._in_flight.popleft()
            newest.wait()
            for review in newest.reviews:
                review.note()
            self._unreviewed.append(newest)
            # A verdict goes by the pictures within its reach, and by none after them.
            while self._unreviewed and self._is_ready_for_verdict(self._unreviewed[0], newest):
                self._finish(self._unreviewed.popleft())

    def flush(self) -> None:
        """Does every job, with the frames that there are."""
        if self._memory.planner:
            self._label(self._memory.planner.flush())
        while self._unrepaired:
            self._repair(self._unrepaired.popleft())
        self.settle()
        while self._unreviewed:
            self._finish(self._unreviewed.popleft())

    def reset(self) -> None:
        """Forgets the previous frames, and drops the jobs that are not done."""
        for queue in self._unlabelled, self._unrepaired, self._in_flight, self._unreviewed:
            queue.clear()
        self._memory.reset()

    def turn_to(self, channel: int, film: int, pixels: int) -> None:
        """The next frames follow from the channel's last, if that was of the same film. Channels count from 0."""
        self.flush()
        if channel * pixels > _MOST_REMEMBERED:
            channel = 0
        if channel not in self._channels:
            self._channels[channel] = _Memory(self.backend, self.defect_map)
        self._memory = self._channels[channel]
        if self._memory.film != film:
            self._memory.film = film
            self._memory.reset()

    def _planner_for(self, held: _Held) -> StreamPlanner:
        """A stream's evidence begins anew when its settings or its format change."""
        memory, settings, first_plane = self._memory, held.settings, held.frame.sources[0]
        stream = settings, held.frame.layout, first_plane.dtype, first_plane.shape
        is_remembered = settings.temporal or (memory.planner is not None and memory.planner.is_frozen)
        if memory.planner is None or stream != memory.planner_is_for or not is_remembered:
            if memory.planner and memory.planner.is_frozen and stream != memory.planner_is_for:
                raise SettingsError("the frames have changed their shape or type since freeze(). Call reset() first.")
            self._drop_planner()
            delay = delays_for(settings).planning
            for_stats = for_samples = memory.workspace
            if delay:  # the frames that are measured are then not those that are repaired, and a GPU is kept for these
                for_stats, for_samples = (memory.workspace.another_on_the_host() for _ in range(2))
            memory.planner, memory.planner_is_for = StreamPlanner(for_stats, for_samples, settings, delay), stream
        return memory.planner

    def _drop_planner(self) -> None:
        if self._memory.planner and (self._unlabelled or self._unrepaired):
            self.flush()
        self._memory.planner = None

    def _label(self, transitions: Sequence[Transition]) -> None:
        assert self._memory.planner is not None
        for transition in transitions:
            self._enter(self._unlabelled.popleft(), transition, self._memory.planner.has_pulldown)

    def _enter(self, held: _Held, transition: Transition, has_pulldown: bool) -> None:
        """Puts a frame on the timeline. With no delay, the caller may use its planes again as soon as it is done."""
        is_kept = held.delays is None or held.delays.planning > 0
        reference = Reference(held.frame.number, held.frame.sources if is_kept else None)
        held.position = self._memory.timeline.append(
            reference, transition, held.frame.layout.interlaced or has_pulldown
        )
        self._unrepaired.append(held)

    def _is_ready_for_repair(self, held: _Held) -> bool:
        if held.delays is not None:
            return self._pushed - held.frame.number >= held.delays.planning
        would_wait = held.job.plan and held.job.plan.needs_later_frames and held.settings.looks_ahead
        return not would_wait or self._memory.timeline.has_later_references(held.position)

    def _repair(self, held: _Held) -> None:
        job, memory = held.job, self._memory
        if job.plan is None:
            assert memory.planner is not None
            job.plan = memory.planner.next_plan(held.frame.number)
        if job.is_fresh:
            memory.workspace.forget_results()
        job.layout = job.plan.structure.applied_to(job.layout)
        memory.workspace.load(held.frame._replace(layout=job.layout), held.settings)
        references = memory.timeline.references(held.position)
        memory.timeline.forget_before(held.position)

        noisy_samples = sum(math.prod(plane.shape) for plane in job.denoised or ())
        allowance = max(self.allowance - noisy_samples * LIGHT_COST_OF_A_SAMPLE, 0)
        job.outcome, pictures = repair_frame(memory.workspace, held.settings, job.plan, references, allowance)
        protection, is_hurried = job.plan.protection, job.outcome.is_light
        held.reviews = memory.protector.reviews(held.frame, held.position, pictures, protection, is_hurried)
        held.wait = memory.workspace.unload()
        self._start_noise_reduction(held, noisy_samples)

        self.settle()  # the earlier frames, while a GPU works on this one
        self._in_flight.append(held)

    def _start_noise_reduction(self, held: _Held, samples: int) -> None:
        job, memory = held.job, self._memory
        if job.denoised is None:
            memory.noise.reset()
            return
        cost = job.outcome.cost + samples * COST_OF_A_SAMPLE
        job.outcome = replace(job.outcome, cost=cost, is_light=job.outcome.is_light or cost > self.allowance)
        start = functools.partial(
            memory.noise.start, job.targets, job.denoised, job.layout, held.settings, job.outcome.is_light
        )
        # The host may yet take repairs back, of this frame or of one whose noise must be reduced before this one's.
        # Stripes are removed from the targets, and not from the repairs where the backend has them.
        is_after_the_host = held.reviews or held.settings.destripe
        if is_after_the_host or any(earlier.reduce_noise for earlier in (*self._in_flight, *self._unreviewed)):
            held.reduce_noise = start
        else:
            held.wait = wait_for_all([held.wait, start(memory.workspace.output_in)])

    def _is_ready_for_verdict(self, held: _Held, newest: _Held) -> bool:
        if held.delays is None:
            is_out_of_time = not held.settings.looks_ahead
        else:
            is_out_of_time = newest.frame.number - held.frame.number >= held.delays.veto
        if is_out_of_time or newest.position.is_ahead_of(held.position, VETO_REACH):
            return True
        return not any(review.waits_for_later_pictures() for review in held.reviews)

    def _finish(self, held: _Held) -> None:
        job = held.job
        if job.keeps_unvetoed and held.reviews:
            job.unvetoed = [target.copy() for target in job.targets]
        for review in held.reviews:
            review.take_back()
            job.outcome = review.amended(job.outcome)
        if held.reduce_noise:
            held.reduce_noise()()
        job.is_done = True


def _grey_cleaner(settings: Settings) -> Callable[[Array], object]:
    engine, layout = Engine(settings), Layout("grey", ((0, 255),))
    return lambda frame: engine.clean(Job([frame], [np.empty_like(frame)], layout))
